"""Work over MPI ranks. Every rank runs the same program, and ends up with the same results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hedin.arrays import Array, Real
from hedin.backends.launcher import job
from hedin.backends.schedule import schedule
from hedin.backends.threads import is_worker, parallel_map

Item = TypeVar("Item")
Value = TypeVar("Value")

MESSAGE = 1 << 22  # numbers in one message, which MPI copies


@dataclass(frozen=True)
class Team:
    """Ranks that work together, or without a communicator this rank alone. All members make the same calls."""

    communicator: Any = None

    @property
    def rank(self) -> int:
        return int(self.communicator.rank) if self.communicator else 0

    @property
    def size(self) -> int:
        return int(self.communicator.size) if self.communicator else 1

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[self.rank :: self.size]

    def gather(self, value: Value) -> list[Value]:
        """[member]."""
        return list(self.communicator.allgather(value)) if self.size > 1 else [value]

    def add(self, array: Array) -> None:
        """Replace a contiguous array by its sum over the members."""
        if self.size > 1:
            flat = array.reshape(-1, copy=False)
            for part in np.split(flat, range(MESSAGE, len(flat), MESSAGE)):
                self.communicator.Allreduce(part.copy(), part)

    def update(self, function: Callable[[Array], None], arrays: Array) -> None:
        """Change each of some arrays in place, on the threads of all members."""
        parallel_map(function, arrays[self.rank :: self.size])
        arrays[np.arange(len(arrays)) % self.size != self.rank] = 0
        self.add(arrays)


_teams = [Team()]


def world() -> Team:
    return Team(job().world)


def team() -> Team:
    """The ranks that share the current momentum."""
    return Team() if is_worker() else _teams[-1]


@contextmanager
def working_as(members: Team) -> Iterator[None]:
    _teams.append(members)
    try:
        yield
    finally:
        _teams.pop()


@contextmanager
def in_teams(shared: Real, repeated: Real) -> Iterator[tuple[Team, list[int]]]:
    """Divide the world for tasks with these costs, and give this rank's team and its tasks."""
    everyone = world()
    if everyone.size == 1 or not len(shared):
        yield everyone, list(range(len(shared)))
        return
    plan = from_first_rank(lambda: schedule(shared, repeated, everyone.size))
    number = int(np.searchsorted(np.cumsum(plan.sizes), everyone.rank, side="right"))
    communicator = everyone.communicator.Split(number)
    yield Team(communicator), plan.tasks[number]
    communicator.Free()


def from_first_rank(function: Callable[[], Value]) -> Value:
    """Call a function on the first rank alone, and give its value or its exception to all."""
    return _shared(lambda: [function()] if world().rank == 0 else [])[0][0]


def spread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`[function(item) for item in items]` on all ranks and their threads. Every rank gets the list, or the error."""
    parts = _shared(lambda: parallel_map(function, world().share(items)))
    return [parts[place % len(parts)][place // len(parts)] for place in range(len(items))]


def _shared(function: Callable[[], Value]) -> list[Value]:
    if world().size == 1:
        return [function()]
    try:
        own: Value | Exception = function()
    except Exception as error:  # the other ranks are waiting, and must hear of it
        own = error
    values = []
    for part in world().gather(own):
        if isinstance(part, Exception):
            raise part
        values.append(part)
    return values
