"""Independent Markov chains, their checkpoints, and the estimate that they give together.

Each chain has a seed of its own, so the result does not depend on threads, ranks or interruptions. The chains are
independent, so their scatter is an error that includes the autocorrelation within them.
"""

import json
import time
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hedin.arrays import Complex, Real
from hedin.backends.checkpoints import Pieces, active_pieces, key
from hedin.backends.mpi import from_first_rank, spread_map
from hedin.backends.progress import stage, track
from hedin.diagrams.evaluators.monte_carlo.sampler import BINS, Plan, Tables, walk
from hedin.diagrams.noise import Statistics
from hedin.errors import AccuracyWarning, InputError

ARRAYS = ("position", "sums", "moments")
CHAINS = 64
WARM_UP, PILOT = 1000, 4000  # steps that each chain discards, and those of each trial that sets the floor
FLOOR = 0.4  # of the mean of |f|
ROUND, BETWEEN_SAVES = 1.0, 20.0  # seconds


@dataclass(eq=False)
class _Chain:
    position: Real
    rng: np.random.Generator
    sums: Complex
    moments: Real

    @classmethod
    def started(cls, plan: Plan, tables: Tables, seed: list[int]) -> "_Chain":
        rng = np.random.default_rng(seed)
        return cls(rng.random(plan.offsets[2]), rng, np.zeros((BINS + 1, len(tables.legs)), complex), np.zeros(2))

    def walked(self, plan: Plan, tables: Tables, floor: float, steps: int) -> "_Chain":
        walk(plan, tables, self.position, self.rng, floor, steps, self.sums, self.moments)
        return self

    def cleared(self) -> "_Chain":
        self.sums[:], self.moments[:] = 0, 0
        return self


@dataclass(frozen=True, eq=False)
class Estimate:
    """values: [1 + chain, bin, target], the integral over each bin of time and then its deviations."""

    values: Complex
    statistics: Statistics


def sample(plan: Plan, tables: Tables, samples: int, seed: int, order: int, folder: Path | None) -> Estimate:
    """Go on from the checkpoint of this very integral and seed, if the folder has one."""
    pieces = Pieces(folder) if folder else active_pieces()
    name = f"order{order}-seed{seed}-{key(*map(np.asarray, (*plan, *tables)))}" if pieces else ""
    with stage("monte_carlo"):
        saved = from_first_rank(lambda: _load(pieces, name)) if pieces else None
        chains, floor, done = saved or _start(plan, tables, [seed, order])
        wanted, steps, last_save = -(-samples // CHAINS), 256, time.monotonic()
        with track(f"order {order}", max(wanted - done, 1)) as advance:
            while done < wanted:
                steps, start = min(steps, wanted - done), time.monotonic()
                chains = spread_map(partial(_Chain.walked, plan=plan, tables=tables, floor=floor, steps=steps), chains)
                done += steps
                advance(steps)
                elapsed, unsaved = from_first_rank(partial(_seconds_since, start, last_save))
                steps *= 2 if elapsed < ROUND else 1
                if pieces and (unsaved > BETWEEN_SAVES or done == wanted):
                    from_first_rank(partial(_save, pieces, name, chains, floor, done))
                    last_save = time.monotonic()
    return _estimate(chains, floor, done, order)


def _seconds_since(*moments: float) -> list[float]:
    return [time.monotonic() - moment for moment in moments]


def _start(plan: Plan, tables: Tables, seed: list[int]) -> tuple[list[_Chain], float, int]:
    pilot, floor = _Chain.started(plan, tables, [*seed, CHAINS]), 1.0
    for _ in range(12):
        share = pilot.cleared().walked(plan, tables, floor, PILOT).moments[0] / PILOT
        change = FLOOR * share / max(1 - share, 1e-4) or 1e-3
        floor *= change
        if 0.5 < change < 2:
            break
    chains = [_Chain.started(plan, tables, [*seed, number]) for number in range(CHAINS)]
    return spread_map(lambda chain: chain.walked(plan, tables, floor, WARM_UP).cleared(), chains), floor, 0


def _estimate(chains: list[_Chain], floor: float, steps: int, order: int) -> Estimate:
    sums, (first, second) = np.array([chain.sums for chain in chains]), np.array([chain.moments for chain in chains]).T
    norms = (steps - first) / floor
    mean = sums.sum(axis=0) / norms.sum()
    deviations = (sums - norms[:, None, None] * mean) / norms.sum() * np.sqrt(CHAINS / (CHAINS - 1))

    variance = second.mean() / steps - (first.mean() / steps) ** 2
    autocorrelation = float(first.var(ddof=1) / steps / variance / 2) if variance > 1e-12 else 0.5
    sign = np.abs(np.add.reduceat(sums.sum(axis=0), [0, BINS // 2, BINS])).sum() / first.sum() if first.any() else 1.0
    if autocorrelation > min(WARM_UP / 3, steps / 10):
        warnings.warn(
            f"At order {order} the chains stay correlated for {autocorrelation:.0f} steps of their {steps}, so the "
            "result may be biased. Take more samples, or narrow the bands.",
            AccuracyWarning,
            stacklevel=2,
        )
    if not first.any():
        warnings.warn(f"At order {order} every sample was zero.", AccuracyWarning, stacklevel=2)
    return Estimate(
        np.concatenate([mean[None], deviations]), Statistics(order, CHAINS * steps, float(sign), autocorrelation)
    )


def _save(pieces: Pieces, name: str, chains: list[_Chain], floor: float, steps: int) -> None:
    header = {"floor": floor, "steps": steps, "rng": [chain.rng.bit_generator.state for chain in chains]}
    arrays = {part: np.array([getattr(chain, part) for chain in chains]) for part in ARRAYS}
    pieces.save(name, header=np.array(json.dumps(header)), **arrays)


def _load(pieces: Pieces, name: str) -> tuple[list[_Chain], float, int] | None:
    try:
        pieces.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot keep checkpoints in '{pieces.folder}': {error.strerror}.") from None
    if (content := pieces.load(name, "header", *ARRAYS)) is None:
        if pieces.file(name).exists():
            message = f"The checkpoint '{pieces.file(name)}' is damaged, so sampling starts again."
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return None
    header, arrays = json.loads(str(content[0])), content[1:]
    chains = [_Chain(position, np.random.default_rng(0), *sums) for position, *sums in zip(*arrays, strict=True)]
    for chain, state in zip(chains, header["rng"], strict=True):
        chain.rng.bit_generator.state = state
    return chains, header["floor"], header["steps"]
