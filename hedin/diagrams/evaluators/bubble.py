"""The bubble of an insulator.

    P[l,l'](q, iΩ) = −(Ns/N) Σ_k Σ_{i filled, j empty} M̃[i,j,l] M̃*[i,j,l'] 2Δ / (Ω² + Δ²)

with Δ = ε_{k−q,j} − ε_{k,i}. Time reversal has supplied the terms with i empty. Only the k that are irreducible
under the little group of q are summed, and the result is symmetrised. The time goes as pairs × filled states ×
all states × channels², and does not depend on the number of frequencies.
"""

import numpy as np
from scipy import sparse

from hedin.arrays import Complex, Real
from hedin.backends.blas import add_outer_products, from_lower_triangle, matmul
from hedin.backends.progress import stage
from hedin.backends.threads import kernel, parallel_map, worker_count
from hedin.diagrams.bands import band_count, states_at
from hedin.diagrams.graph import Graph
from hedin.diagrams.one_body import Propagator, require_gap
from hedin.diagrams.polarization import OPTICAL
from hedin.diagrams.vertex import Vertex
from hedin.frequency.transitions import TransitionBasis
from hedin.zone.occupations import multiplet_mean
from hedin.zone.symmetry import coset_chain
from hedin.zone.tetrahedra import Tetrahedra

# Ha. Larger transitions take their energy at the mesh point: it varies little over a tetrahedron by comparison,
# and band indices no longer say which states continue one another.
TETRAHEDRON_RANGE = 2.0
BATCH_BYTES = 4e8


def accepts(graph: Graph) -> bool:
    if graph.kind != "polarization" or len(graph.lines) != 2:
        return False
    return isinstance(graph.lines[0].block, Propagator) and graph.lines[0].block is graph.lines[1].block


class Bubble:
    """Call it with a mesh index q and frequencies Ω to get P[Ω, l, l']."""

    def __init__(self, graph: Graph) -> None:
        propagator = graph.lines[0].block
        assert isinstance(propagator, Propagator)
        self._vertex: Vertex = graph.vertex
        self._source, self._energies = graph.vertex.source, propagator.energies
        self._filled = require_gap(self._source)
        self._tetrahedra = Tetrahedra(self._source.mesh)
        filled, empty = np.split(self._energies, [self._filled], axis=1)
        extremes = empty.min() - filled.max(), empty[np.isfinite(empty)].max() - filled.min()
        self._basis = TransitionBasis.covering(*extremes, self._source.precision.low_rank_tolerance)

    def __call__(self, q: int, frequencies: Real) -> Complex:
        source, mesh = self._source, self._source.mesh
        size = source.screened_channels(q) + (OPTICAL if q == 0 else 0)
        bins = np.zeros((self._basis.count, size, size), complex)
        orbits = list(zip(*mesh.orbits(q), strict=True))
        batch = worker_count() * max(
            1, int(BATCH_BYTES / (16 * size * self._energies.shape[1] * self._filled * worker_count()))
        )
        for start in range(0, len(orbits), batch):
            self._accumulate(bins, q, orbits[start : start + batch])

        with stage("symmetrisation"):
            self._symmetrise(bins, q)
        with stage("polarization"):
            functions = -source.spin_degeneracy / len(mesh) * self._basis.functions(frequencies)
            return matmul(functions.T, bins.reshape(len(bins), -1).view(float)).view(complex).reshape(-1, size, size)

    def _accumulate(self, bins: Complex, q: int, orbits: list[tuple[int, int]]) -> None:
        """Add the transitions at some k, each counted for its orbit, to the lower triangles of the bins."""
        with stage("vertex"):
            vertices, weights = zip(*parallel_map(lambda orbit: self._transitions(q, *orbit), orbits), strict=True)

        def add_to(index: int) -> None:
            rows = np.empty((counts[index], bins.shape[1]), complex)
            end = 0
            for vertex, weight in zip(vertices, weights, strict=True):
                end += _gather(vertex, weight[index], rows[end:])
            add_outer_products(bins[index], rows)

        with stage("polarization"):
            counts = np.sum([np.count_nonzero(weight, axis=1) for weight in weights], axis=0)
            parallel_map(add_to, np.argsort(-counts))

    def _transitions(self, q: int, k: int, multiplicity: int) -> tuple[Complex, Real]:
        """Vertices [transition, l] and their weights [bin, transition]."""
        filled, empty = range(self._filled), states_at(self._source, self._source.mesh.minus(k, q))[self._filled :]
        vertex = self._vertex.block(k, q, filled, empty)
        if q == 0:
            vertex = np.concatenate([self._source.optical_vertex(k, filled, empty), vertex], axis=2)
        weights = multiplicity * self._weights(q, k, empty).reshape(-1, self._basis.count)
        return vertex.reshape(-1, vertex.shape[2]), np.ascontiguousarray(weights.T)

    def _weights(self, q: int, k: int, empty: range) -> Real:
        """[i, j, bin], equal within each multiplet so that the choice of degenerate states does not matter."""
        mesh, tetrahedra = self._source.mesh, self._tetrahedra
        lower = self._energies[mesh.star[tetrahedra.corners(k)], : self._filled]
        corners = mesh.star[tetrahedra.corners(mesh.minus(k, q))]
        initial, final = lower[0, 0], self._energies[corners[0, 0], empty]
        gaps = final - initial[:, None]
        weights = self._basis.weights(gaps.ravel()).reshape(*gaps.shape, -1)

        everywhere = band_count(self._source) + self._source.core_states - self._filled
        i, j = np.nonzero(gaps[:, :everywhere] < TETRAHEDRON_RANGE)
        around = self._energies[corners[..., None], self._filled + j] - lower[..., i]
        weights[i, j] = self._basis.tetrahedron_weights(np.moveaxis(around, -1, 0).copy(), tetrahedra.shares)
        return multiplet_mean(multiplet_mean(weights, initial, axis=0), final, axis=1)

    def _symmetrise(self, matrices: Complex, q: int) -> None:
        """Complete the lower triangles, and average over the little group of q."""
        chain = coset_chain(self._source.mesh.little_group(q))
        operations = [g for cosets in chain for g in cosets]
        size = self._source.screened_channels(q)
        blocks = parallel_map(lambda g: self._source.channel_rotation(g, q)[:size, :size], operations)
        rotations = dict(zip(operations, blocks, strict=True))
        if q == 0:
            rotations = {g: sparse.block_diag([g.sign * g.cartesian, d], format="csr") for g, d in rotations.items()}

        def average(matrix: Complex) -> None:
            matrix[:] = from_lower_triangle(matrix)
            for cosets in chain:
                original = matrix.copy()
                for g in cosets:
                    d = rotations[g]
                    _add_rotated(matrix, original.conj() if g.time_reversal else original, d.indptr, d.indices, d.data)
                matrix /= len(cosets) + 1

        parallel_map(average, [matrix for matrix in matrices if matrix.diagonal().any()])


@kernel
def _gather(vertices: Complex, weights: Real, rows: Complex) -> int:
    """Fill rows with the leading channels of √weight M̃* where the weight is not zero, and return their number."""
    count = 0
    for transition in range(len(weights)):
        if weights[transition] != 0:
            root = np.sqrt(weights[transition])
            for channel in range(rows.shape[1]):
                value = vertices[transition, channel]
                rows[count, channel] = complex(root * value.real, -root * value.imag)
            count += 1
    return count


@kernel
def _add_rotated(total: Complex, matrix: Complex, starts: np.ndarray, columns: np.ndarray, values: Complex) -> None:
    """total += D matrix D†, for D in compressed rows."""
    row = np.empty(len(matrix), np.complex128)
    for a in range(len(matrix)):
        row[:] = 0
        for entry in range(starts[a], starts[a + 1]):
            for b in range(len(row)):
                row[b] += values[entry] * matrix[columns[entry], b]
        for b in range(len(row)):
            for entry in range(starts[b], starts[b + 1]):
                total[a, b] += row[columns[entry]] * np.conj(values[entry])
