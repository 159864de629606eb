"""Completes a polarization that was summed over the irreducible momenta alone."""

import numpy as np
from scipy import sparse

from hedin.arrays import Array, Integer
from hedin.backends.mpi import team
from hedin.backends.threads import kernel, parallel_map
from hedin.diagrams.polarization import optical_channels
from hedin.sources.source import Source
from hedin.zone.symmetry import coset_chain


def average_polarization(source: Source, matrices: Array, q: int) -> None:
    """Average matrices [n, l, l'] over the little group of q, in place."""
    chain = coset_chain(source.mesh.little_group(q))
    operations, size = [g for cosets in chain for g in cosets], source.screened_channels(q)
    blocks = parallel_map(lambda g: source.channel_rotation(g, q)[:size, :size], operations)
    rotations = dict(zip(operations, blocks, strict=True))
    if optical_channels(source, q):
        rotations = {g: sparse.block_diag([g.sign * g.cartesian, d], format="csr") for g, d in rotations.items()}

    def average(matrix: Array) -> None:
        for cosets in chain if matrix.any() else ():
            original = matrix.copy()
            for g in cosets:
                d = rotations[g]
                _add_rotated(matrix, original.conj() if g.time_reversal else original, d.indptr, d.indices, d.data)
            matrix /= len(cosets) + 1

    team().update(average, matrices)


@kernel
def _add_rotated(total: Array, matrix: Array, starts: Integer, columns: Integer, values: Array) -> None:
    """total += D matrix D†, for D in compressed rows."""
    row = np.empty_like(matrix[0])
    for a in range(len(matrix)):
        row[:] = 0
        for entry in range(starts[a], starts[a + 1]):
            for b in range(len(row)):
                row[b] += values[entry] * matrix[columns[entry], b]
        for b in range(len(row)):
            for entry in range(starts[b], starts[b + 1]):
                total[a, b] += row[columns[entry]] * np.conj(values[entry])
