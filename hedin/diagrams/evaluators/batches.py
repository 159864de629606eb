"""How the points k of one q are divided among ranks and threads.

Batches and bundles do not depend on the machine. Sums in single precision stay within one, so their rounding errors
are the same for any number of ranks and threads.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Integer, Real
from hedin.backends.memory import memory_budget
from hedin.backends.mpi import team
from hedin.backends.threads import worker_count
from hedin.zone.mesh import Mesh

SMALL_BATCH, LARGE_BATCH, BUNDLE = 4e6, 1e8, 1.5e8  # bytes
ROUND_SHARE = 0.15  # of the memory budget


@dataclass(frozen=True, eq=False)
class Batch:
    """Points that need the same block of M̃, with their weights. It takes `depth` bytes an element."""

    k: Integer
    weights: Real
    rows: range
    columns: range
    depth: int

    @property
    def nbytes(self) -> int:
        return len(self.k) * len(self.rows) * len(self.columns) * self.depth


def batches(
    mesh: Mesh, k: Integer, weights: Real, blocks: Sequence[tuple[range, range]], depth: int, split_rows: bool = True
) -> Iterator[Batch]:
    """Each is large enough to hide the interpreter's overhead. Points with empty blocks are dropped."""
    places = defaultdict(list)
    for place in np.argsort(mesh.star[k], kind="stable"):  # the points of a star share work
        places[blocks[place]].append(place)
    for (rows, columns), members in places.items():
        if size := len(rows) * len(columns) * depth:
            pieces = min(math.ceil(size / LARGE_BATCH), len(rows)) if split_rows else 1
            edges = [rows.start + len(rows) * piece // pieces for piece in range(pieces + 1)]
            for part in np.array_split(members, min(math.ceil(len(members) * size / SMALL_BATCH), len(members))):
                for start, stop in itertools.pairwise(edges):
                    yield Batch(k[part], weights[part], range(start, stop), columns, depth)


def bundles(all_batches: Iterator[Batch]) -> list[list[Batch]]:
    """Enough transitions together for an efficient update of a matrix."""
    groups: list[list[Batch]] = [[]]
    for batch in all_batches:
        if len(groups[-1]) % 2 == 0 and sum(own.nbytes for own in groups[-1]) > BUNDLE:
            groups.append([])
        groups[-1].append(batch)
    return groups


def rounds(groups: Sequence[list[Batch]]) -> Iterator[list[list[Batch]]]:
    """This rank's share of some groups, in lists that are held at once and have work for every thread."""
    current, count, size, workers = list[list[Batch]](), 0, 0, worker_count()
    for group in filter(None, team().share(groups)):
        current.append(group)
        count, size = count + len(group), size + sum(batch.nbytes for batch in group)
        is_even = count % workers == 0 or count > 4 * workers
        if size > (BUNDLE if is_even else max(BUNDLE, ROUND_SHARE * memory_budget())):
            yield current
            current, count, size = [], 0, 0
    if current:
        yield current
