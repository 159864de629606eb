"""How the points k of one q are divided among threads."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Integer, Real
from hedin.backends.threads import worker_count
from hedin.zone.mesh import Mesh

BATCH_BYTES, ROUND_BYTES = 4e6, 2e8


@dataclass(frozen=True, eq=False)
class Batch:
    """Points that need the same block of M̃, with their weights."""

    k: Integer
    weights: Real
    rows: range
    columns: range

    @property
    def elements(self) -> int:
        return len(self.k) * len(self.rows) * len(self.columns)


def rounds(
    mesh: Mesh, k: Integer, weights: Real, blocks: Sequence[tuple[range, range]], depth: int
) -> Iterator[list[Batch]]:
    """Lists of batches to be held at once, for `depth` bytes an element. Points with empty blocks are dropped.

    A batch is large enough to hide the interpreter's overhead, and a round has work for every thread.
    """
    places = defaultdict(list)
    for place in np.argsort(mesh.star[k], kind="stable"):  # the points of a star share work
        places[blocks[place]].append(place)
    current: list[Batch] = []
    for (rows, columns), members in places.items():
        count = min(math.ceil(len(members) * len(rows) * len(columns) * depth / BATCH_BYTES), len(members))
        for part in np.array_split(members, count) if count else ():
            current.append(Batch(k[part], weights[part], rows, columns))
            if len(current) % worker_count() == 0 and depth * sum(batch.elements for batch in current) > ROUND_BYTES:
                yield current
                current = []
    if current:
        yield current
