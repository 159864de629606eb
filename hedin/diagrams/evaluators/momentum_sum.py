"""A sum over momenta on teams of ranks, which can be resumed.

Each team keeps a running total with the list of its finished terms, and saves both from time to time. A later run adds
up whichever saved totals are intact and have no term in common.
"""

import time
import uuid
from collections.abc import Callable

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.backends.checkpoints import Pieces, active_pieces
from hedin.backends.mpi import Team, from_first_rank, in_teams, world
from hedin.backends.progress import stage

SAVING_SHARE, DISK_RATE = 0.03, 5e8  # of the time, and the bytes a second that are assumed before the first save

Terms = Callable[[Team, list[int], Callable[[int], None]], None]


def add_up(terms: Terms, totals: list[Array], shared: Real, repeated: Real, name: Callable[[], str]) -> None:
    """Complete `totals`, which start at zero, on every rank.

    `terms(team, numbers, finished)` adds its part of those terms to the totals, and calls `finished` after each.
    shared, repeated: [term], the costs as for a `Schedule`. `name` must change with anything that changes the sum.
    """
    pieces = active_pieces()
    prefix = from_first_rank(name) if pieces else ""
    with stage("checkpoints"):
        found = from_first_rank(lambda: _intact(pieces, prefix)) if pieces else {}
    left = np.setdiff1d(np.arange(len(shared)), [term for done in found.values() for term in done])

    with in_teams(shared[left], repeated[left]) as (team, own):
        writer = _Writer(pieces, f"{prefix}-{uuid.uuid4().hex[:8]}", team, totals, len(own))
        terms(team, left[own].tolist(), writer.finished)
    with stage("checkpoints"):
        if pieces and world().rank == 0:
            for part in found:
                for key, total in zip(_keys(totals), totals, strict=True):
                    pieces.add_to(part, key, total)
    with stage("waiting"):
        for total in totals:
            world().add(total)
    if pieces and (len(left) or len(found) > 1):
        with stage("checkpoints"):
            from_first_rank(lambda: _replace_all(pieces, prefix, totals, len(shared)))


def _keys(totals: list[Array]) -> list[str]:
    return [f"total{number}" for number in range(len(totals))]


def _intact(pieces: Pieces, prefix: str) -> dict[str, Integer]:
    lists = {name: content[0] for name in pieces.names(prefix) if (content := pieces.load(name, "terms"))}
    chosen: dict[str, Integer] = {}
    for name in sorted(lists, key=lambda name: -len(lists[name])):
        if not any(np.isin(lists[name], done).any() for done in chosen.values()):
            chosen[name] = lists[name]
    return chosen


def _replace_all(pieces: Pieces, prefix: str, totals: list[Array], count: int) -> None:
    pieces.save(prefix, terms=np.arange(count), **dict(zip(_keys(totals), totals, strict=True)))
    for name in pieces.names(f"{prefix}-"):
        pieces.file(name).unlink()


class _Writer:
    def __init__(self, pieces: Pieces | None, name: str, team: Team, totals: list[Array], count: int) -> None:
        self._pieces, self._name, self._team, self._totals, self._count = pieces, name, team, totals, count
        self._done: list[int] = []
        self._due = time.monotonic() + sum(total.nbytes for total in totals) / DISK_RATE / SAVING_SHARE

    def finished(self, term: int) -> None:
        self._done.append(term)
        if not self._pieces or (len(self._done) == self._count and self._team.size == world().size):
            return
        if not self._team.gather((start := time.monotonic()) > self._due)[0]:
            return
        with stage("checkpoints"):
            for total in self._totals:  # the team's first rank takes over what the others have
                self._team.add(total)
                total *= self._team.rank == 0
            if self._team.rank == 0:
                arrays = dict(zip(_keys(self._totals), self._totals, strict=True))
                self._pieces.save(self._name, terms=np.array(self._done), **arrays)
        self._due = time.monotonic() + (time.monotonic() - start) / SAVING_SHARE
