"""The bubble.

    P[l,l'](q, z) = −(Ns/N) Σ_kij f_i (1 − f_j) M̃[i,j,l] M̃*[i,j,l'] 2Δ / (Δ² − z²)

with Δ = ε_{k−q,j} − ε_{k,i}. Time reversal has supplied the terms with i empty. Only the k that are irreducible
under the little group of q are summed, and the result is symmetrised. The time goes as pairs × filled states ×
all states × channels², and on the imaginary axis does not depend on the number of frequencies.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from opt_einsum import contract

from hedin.arrays import Array, Complex, Real
from hedin.backends.blas import add_outer_products, combine, from_lower_triangle, single_type
from hedin.backends.mpi import team
from hedin.backends.progress import stage
from hedin.backends.threads import kernel, parallel_map
from hedin.diagrams.bands import span
from hedin.diagrams.evaluators.batches import Batch, batches, bundles, rounds
from hedin.diagrams.evaluators.little_group import average_polarization
from hedin.diagrams.evaluators.transitions import Filling, Transitions
from hedin.diagrams.graph import Graph
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.polarization import OPTICAL, PolarizationTerm, dipoles, optical_channels, transition_range
from hedin.errors import InputError
from hedin.frequency.transitions import Hats, LogSplines, TransitionBasis
from hedin.units import HARTREE_EV
from hedin.zone.occupations import DEGENERACY

SMALLEST_TRANSITION = 2e-4  # Ha, that is resolved in a metal
# In d = p/Δ, a Δ that is this much smaller than its mean over the tetrahedra is raised. Otherwise a near crossing of
# bands that happens to lie on a mesh point would stand for all of its surroundings.
ACCIDENTAL = 1.5


def accepts(graph: Graph) -> bool:
    if graph.kind != "polarization" or len(graph.lines) != 2:
        return False
    return isinstance(graph.lines[0].block, Propagator) and graph.lines[0].block is graph.lines[1].block


class Bubble(PolarizationTerm):
    """Call it with a mesh index q and complex frequencies z to get P[z, l, l']."""

    def __init__(self, graph: Graph) -> None:
        propagator = graph.lines[0].block
        assert isinstance(propagator, Propagator)
        self._vertex, self._source, self._occupied = graph.vertex, graph.vertex.source, propagator.occupied
        self._filling = Filling(propagator)
        self.threshold, self.reach = transition_range([propagator])
        # Tetrahedra at the edge of a window have corners outside it, so the bins cover all states.
        energies = propagator.energies[np.isfinite(propagator.energies)]
        self._highest = 1.5 * float(np.ptp(energies))
        self.plasma_tensor = self._plasma_tensor(propagator) if self._source.is_long_ranged else np.zeros((3, 3))
        lowest = max(self.threshold, SMALLEST_TRANSITION)
        self._splines = LogSplines.covering(lowest, self._highest, self._source.precision.low_rank_tolerance)

    def __call__(self, q: int, z: Complex) -> Array:
        source, mesh, optical = self._source, self._source.mesh, optical_channels(self._source, q)
        has_drude = optical and self._occupied.is_metal
        if has_drude and not z.all():
            raise InputError("At q = 0 the polarization of a metal diverges at zero frequency. Give a finite one.")
        basis: TransitionBasis = self._splines
        if z.real.any():
            step = source.precision.real_frequency_step_ev / HARTREE_EV
            basis = Hats.covering(step, float(np.abs(z.real).max()) + 2 * step, self._highest)

        size = source.screened_channels(q) + optical
        bins: Array = np.zeros((basis.bins.size, size, size), source.dtype)
        transitions = Transitions(self._filling, q, basis.bins)
        depth = bins.itemsize * size + 8 * len(bins)
        weights = 1.0 * transitions.counts
        for groups in rounds(bundles(batches(mesh, transitions.points, weights, transitions.blocks, depth))):
            self._add_round(bins, groups, partial(self._weighted, q, transitions, basis))
        with stage("waiting"):
            team().add(bins)
        with stage("symmetrisation"):
            parallel_map(lambda matrix: np.copyto(matrix, from_lower_triangle(matrix)), bins)
            average_polarization(source, bins, q)
        with stage("polarization"):
            matrices = combine(-source.spin_degeneracy / len(mesh) * basis.functions(z).T, bins)
            if has_drude:
                matrices[:, :OPTICAL, :OPTICAL] += self.plasma_tensor / np.real_if_close(z**2)[:, None, None]
        return matrices

    def _plasma_tensor(self, propagator: Propagator) -> Real:
        """Squared plasma frequency, ω²[a,b] = (4π Ns / V) Σ_kn δ(ε_kn − μ) v_a v_b, with a trace over multiplets."""
        source, mesh, tensor = self._source, self._source.mesh, np.zeros((3, 3))
        for star, weights in enumerate(self._occupied.fermi_weights * propagator.included * mesh.weights[:, None]):
            if states := span(weights > 0):
                momenta = source.momentum(mesh.irreducible[star], states, states)
                labels = self._filling.labels[star, states]
                pairs = weights[states] * (labels[:, None] == labels)
                tensor += contract("ij,ija,jib->ab", pairs, momenta, momenta).real
        tensor = np.mean([g.cartesian @ tensor @ g.cartesian.T for g in mesh.operations], axis=0)
        return 4 * np.pi * source.spin_degeneracy / mesh.crystal.volume * tensor

    def _add_round(
        self, bins: Array, groups: list[list[Batch]], weighted: Callable[[Batch], tuple[Array, Real]]
    ) -> None:
        with stage("vertex"):
            parts = iter(parallel_map(weighted, [batch for group in groups for batch in group]))
        with stage("polarization"):
            for group in groups:
                self._accumulate(bins, [next(parts) for _ in group])

    def _accumulate(self, bins: Array, parts: list[tuple[Array, Real]]) -> None:
        """Add vertices [transition, l] with weights [bin, transition] to the lower triangles of the bins."""
        counts = np.sum([np.count_nonzero(weights, axis=1) for _, weights in parts], axis=0)
        dtype = single_type(bins.dtype) if self._source.precision.single_precision else bins.dtype

        def add_to(index: int) -> None:
            rows, end = np.empty((counts[index], bins.shape[1]), dtype), 0
            for vertices, weights in parts:
                end += _gather(vertices, weights[index], rows[end:])
            add_outer_products(bins[index], rows)

        parallel_map(add_to, np.argsort(-counts)[: np.count_nonzero(counts)])

    def _weighted(self, q: int, transitions: Transitions, basis: TransitionBasis, batch: Batch) -> tuple[Array, Real]:
        vertices = self._vertex.rounded_block(batch.k, q, batch.rows, batch.columns)
        weights = transitions.weights(batch)
        if optical_channels(self._source, q):
            typical = weights @ basis.centres / np.maximum(weights.sum(axis=-1), 1e-300)
            optical = [self._optical(k, batch, own) for k, own in zip(batch.k, typical, strict=True)]
            vertices = np.concatenate([optical, vertices], axis=-1)
        return vertices.reshape(-1, vertices.shape[-1]), np.ascontiguousarray(weights.reshape(-1, basis.bins.size).T)

    def _optical(self, k: int, batch: Batch, typical_gaps: Real) -> Array:
        floor = np.maximum(typical_gaps / ACCIDENTAL, DEGENERACY)
        return dipoles(self._source, k, batch.rows, batch.columns, lambda gaps: 1 / np.maximum(gaps, floor))


@kernel
def _gather(vertices: Array, weights: Real, rows: Array) -> int:
    """Fill rows with the leading channels of √weight M̃* where the weight is not zero, and return their number."""
    count = 0
    for transition in range(len(weights)):
        if weights[transition] != 0:
            root = np.sqrt(max(weights[transition], 0.0))
            for channel in range(rows.shape[1]):
                rows[count, channel] = root * np.conj(vertices[transition, channel])
            count += 1
    return count
