"""A model of the parallel efficiency, from the measured cost of each q on one thread.

OMP_NUM_THREADS=1 python benchmarks/ranks.py benchmarks/si.toml [KEY=VALUE ...]

The real scheduler deals out the q by their estimated costs, and the measured ones then give each team's time. Within a
team, work is divided in the pieces that the code divides it into. Messages go at 5 GB/s.
"""

import math
import sys
from collections import defaultdict

import numpy as np
from run import measure

from hedin.backends.progress import recording
from hedin.backends.schedule import schedule
from hedin.diagrams.evaluators import bubble, pair_sum
from hedin.diagrams.evaluators.workload import CHANNEL_COST
from hedin.recipes.settings import parse_assignment

BANDWIDTH, SERIAL_IN_GROUND_STATE = 5e9, 0.4
pieces: dict[str, list[int]] = defaultdict(list)
ledgers: dict[str, list[dict[str, float]]] = defaultdict(list)
sums: list[pair_sum.PairSum] = []


def watch(method: str) -> None:
    original = getattr(pair_sum.PairSum, method)

    def timed(self: pair_sum.PairSum, q: int) -> object:
        with recording() as ledger:
            value = original(self, q)
        sums.append(self)
        ledgers[method].append(ledger.seconds)
        return value

    setattr(pair_sum.PairSum, method, timed)


def count_pieces(module: object, name: str) -> None:
    original = module.rounds
    module.rounds = lambda groups: pieces[name].append(len(groups)) or original(groups)


def main(path: str, *words: str) -> None:
    watch("_prepare"), watch("_add_momentum"), count_pieces(bubble, "P"), count_pieces(pair_sum, "Σ")
    run = measure(path, dict(map(parse_assignment, words)))
    seconds, costs, source = run.ledger.seconds, sums[0]._costs, sums[0]._source
    matrices = run.plan.frequencies * np.dtype(source.dtype).itemsize * source.screened_channels(0) ** 2

    def spread(time: float, count: int, ranks: int) -> float:
        return time * math.ceil(count / ranks) / max(count, 1)

    def one_momentum(q: int, ranks: int) -> float:
        prepare, sigma = ledgers["_prepare"][q], ledgers["_add_momentum"][q]
        repeated = prepare["self_energy"] + seconds["coulomb"] / len(costs) + (ranks > 1) * 6 * matrices / BANDWIDTH
        return (
            repeated
            + spread(prepare["vertex"] + prepare["polarization"], pieces["P"][q], ranks)
            + spread(prepare["screening"] + prepare["symmetrisation"], run.plan.frequencies, ranks)
            + spread(sum(sigma.values()), pieces["Σ"][q], ranks)
        )

    in_sum = sum(one_momentum(q, 1) for q in range(len(costs)))
    rest = run.seconds - in_sum - seconds["ground_state"] - seconds["bands"]
    print(f"{run.seconds:.0f} s on one thread.\n{'ranks':>6}{'seconds':>9}{'efficiency':>12}{'of the sum over q':>19}")
    for ranks in 4 ** np.arange(6):
        plan = schedule(costs, np.full(len(costs), CHANNEL_COST * source.channels(0)), int(ranks))
        gw = max(sum(one_momentum(q, size) for q in own) for size, own in zip(plan.sizes, plan.tasks, strict=True))
        gw += (ranks > 1) * 2 * sums[0]._totals.nbytes / BANDWIDTH
        solving = spread((1 - SERIAL_IN_GROUND_STATE) * seconds["ground_state"], run.plan.outline.density_points, ranks)
        total = gw + rest + solving + SERIAL_IN_GROUND_STATE * seconds["ground_state"]
        total += spread(seconds["bands"], len(costs), ranks)
        print(f"{ranks:6}{total:9.1f}{run.seconds / ranks / total:12.0%}{in_sum / ranks / gw:19.0%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
