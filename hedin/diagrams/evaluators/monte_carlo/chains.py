"""Independent Markov chains, their checkpoints, and the estimate that they give together.

Each chain has a seed of its own, so the result does not depend on threads, ranks or interruptions. The chains are
independent, so their scatter is an error that includes the autocorrelation within them.
"""

import json
import time
import warnings
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hedin.arrays import Array, Complex, Real
from hedin.backends.mpi import from_first_rank, spread_map
from hedin.backends.progress import stage, track
from hedin.diagrams.evaluators.monte_carlo.sampler import BINS, Plan, Tables, walk
from hedin.diagrams.noise import Statistics
from hedin.errors import AccuracyWarning, CalculationError, InputError
from hedin.sources.source import digest

FORMAT = 1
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
    file = None
    if folder:
        file = folder / f"order{order}-seed{seed}-{digest(np.asarray(part) for part in (*plan, *tables))}.npz"
    with stage("monte_carlo"):
        saved = from_first_rank(lambda: _load(file)) if file else None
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
                if file and (unsaved > BETWEEN_SAVES or done == wanted):
                    from_first_rank(partial(_save, file, chains, floor, done))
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


def _save(file: Path, chains: list[_Chain], floor: float, steps: int) -> None:
    arrays: dict[str, Array] = {
        name: np.array([getattr(c, name) for c in chains]) for name in ("position", "sums", "moments")
    }
    header = {"format": FORMAT, "floor": floor, "steps": steps, "rng": [c.rng.bit_generator.state for c in chains]}
    try:
        with (unfinished := file.with_suffix(".partial")).open("wb") as stream:
            np.savez(stream, allow_pickle=False, header=np.array(json.dumps(header)), **arrays)
        unfinished.replace(file)
    except OSError as error:
        raise CalculationError(f"Cannot write the checkpoint '{file}': {error.strerror}.") from None


def _load(file: Path) -> tuple[list[_Chain], float, int] | None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot keep checkpoints in '{file.parent}': {error.strerror}.") from None
    if not file.exists():
        return None
    try:
        with file.open("rb") as stream, np.load(stream) as content:
            header = json.loads(str(content["header"]))
            arrays = [content[name] for name in ("position", "sums", "moments")] if header["format"] == FORMAT else None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        warnings.warn(f"The checkpoint '{file}' is damaged, so sampling starts again.", AccuracyWarning, stacklevel=2)
        return None
    if arrays is None:
        raise InputError(f"The checkpoint '{file}' has format {header['format']}. Upgrade hedin to read it.")
    chains = [_Chain(position, np.random.default_rng(0), *sums) for position, *sums in zip(*arrays, strict=True)]
    for chain, state in zip(chains, header["rng"], strict=True):
        chain.rng.bit_generator.state = state
    return chains, header["floor"], header["steps"]
