"""How tasks are dealt to teams of ranks."""

from dataclasses import dataclass

import numpy as np

from hedin.arrays import Real


@dataclass(frozen=True)
class Schedule:
    """sizes, tasks: [team]. `duration` is the cost for the slowest team."""

    sizes: list[int]
    tasks: list[list[int]]
    duration: float


def schedule(shared: Real, repeated: Real, ranks: int) -> Schedule:
    """For tasks that take a team of n ranks shared / n + repeated. Each number of teams is tried."""
    counts = np.unique(np.geomspace(1, min(ranks, len(shared)), 40).round().astype(int))
    return min((_with_teams(shared, repeated, ranks, count) for count in counts[::-1]), key=lambda plan: plan.duration)


def _with_teams(shared: Real, repeated: Real, ranks: int, count: int) -> Schedule:
    """The longest task goes to the least busy team, and then each spare rank to the busiest."""
    tasks: list[list[int]] = [[] for _ in range(count)]
    loads, sizes, mean = np.zeros((2, count)), np.ones(count, int), ranks / count
    for task in np.argsort(-shared / mean - repeated, kind="stable").tolist():
        team = int(np.argmin(loads[0] / mean + loads[1]))
        tasks[team].append(task)
        loads[:, team] += shared[task], repeated[task]
    for _ in range(ranks - count):
        sizes[np.argmax(loads[0] / sizes + loads[1])] += 1
    return Schedule(sizes.tolist(), [sorted(own) for own in tasks], float(np.max(loads[0] / sizes + loads[1])))
