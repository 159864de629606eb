"""The processes that an MPI launcher started. Without one there is a single process, and MPI is not imported."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from hedin.backends.threads import parallel_map
from hedin.errors import InputError

Item = TypeVar("Item")
Value = TypeVar("Value")

LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK")


@cache
def _world() -> Any:
    if not any(name in os.environ for name in LAUNCHED):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"This run is under an MPI launcher, but MPI cannot be loaded: {error}") from None
    return MPI.COMM_WORLD


def rank() -> int:
    return int(_world().rank) if _world() else 0


def rank_count() -> int:
    return int(_world().size) if _world() else 1


def ranks_on_this_machine() -> int:
    return 1


def from_first_rank(function: Callable[[], Value]) -> Value:
    """Call a function on the first rank alone, and give its value or its exception to all."""
    return spread_map(lambda _: function(), [None])[0]


def spread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`[function(item) for item in items]` on all ranks and their threads. Every rank gets the list, or the error."""
    if rank_count() == 1:
        return parallel_map(function, items)
    try:
        own: list[Value] | Exception = parallel_map(function, items[rank() :: rank_count()])
    except Exception as error:  # the other ranks are waiting, and must hear of it
        own = error
    parts = _world().allgather(own)
    for part in parts:
        if isinstance(part, Exception):
            raise part
    return [parts[place % len(parts)][place // len(parts)] for place in range(len(items))]
