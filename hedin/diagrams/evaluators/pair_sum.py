"""The mean over q of M̃† M̃ and M̃† (ε⁻¹ − 1) M̃, resolved by the energy of the intermediate state.

This is all of a first-order self-energy but the convolution with G. It runs over the irreducible pairs (k, q) whose
k lies in a wanted star. The time goes as pairs × wanted bands × all states × channels².
"""

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.backends.blas import combine, rounded, times_upper_triangle
from hedin.backends.progress import Advance, stage, track
from hedin.backends.threads import kernel, parallel_map
from hedin.diagrams.bands import span
from hedin.diagrams.bosons import Screened
from hedin.diagrams.evaluators.batches import Batch, rounds
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.ladder import Ladder
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.polarization import OPTICAL, dipoles, optical_channels
from hedin.diagrams.vertex import Vertex
from hedin.frequency.contour import Contour
from hedin.frequency.levels import Levels

SOFTENING = 0.05  # Ha: d = p/Δ is damped under this Δ, where k·p theory holds over a tiny part of the zone


class PairSum:
    """The samples are the bare line, then W − v at the points of its basis, then W − v on the contour's real axis."""

    def __init__(
        self,
        propagator: Propagator,
        line: Screened | None,
        vertex: Vertex,
        targets: Targets,
        levels: Levels,
        contour: Contour | None,
    ) -> None:
        self._line, self._vertex, self._targets, self._levels, self._contour = line, vertex, targets, levels, contour
        self._source, self._ladder, self._spans = vertex.source, Ladder(vertex.source), targets.spans()
        self._single = vertex.source.precision.single_precision
        self._exists = np.isfinite(propagator.energies)
        self._matters = propagator.included & (True if line else propagator.occupied.occupations > 0)
        self._compressions = levels.compressions(line.basis, line.polarization.threshold) if line else []
        self._has_residue = np.abs(propagator.energies - propagator.fermi_level) < (contour.reach if contour else 0)
        self._imaginary = len(line.basis.points) if line else 0
        self._reduced: list[Array] = []
        self._retarded: list[Array] = []

        self._slots = np.zeros(len(propagator.energies), int)
        self._slots[list(self._spans)] = range(len(self._spans))
        widest = max(map(len, self._spans.values()))
        samples = 1 + self._imaginary + (2 * len(contour.points) if contour else 0)
        shape = len(self._spans), len(levels), samples, *[widest] * (1 + targets.matrix)
        self._totals: Array = np.zeros(shape, self._source.dtype if targets.matrix else float)
        self._depth = self._totals[0, 0].nbytes // widest

    def run(self) -> Array:
        """[k, level, sample, band...]."""
        mesh = self._source.mesh
        work = {int(q): self._work(q) for q in mesh.irreducible}
        with stage("coulomb"):
            parallel_map(self._source.channels, work)
        with track("screening and Σ" if self._line else "exchange", sum(work.values())) as advance:
            for q in work:
                self._add_momentum(q, advance, work[q])
        return self._targets.assemble({star: self._of(star) for star in self._spans})

    def _work(self, q: int) -> float:
        """Roughly, for the time estimate: the columns of M̃ that go into P and Σ."""
        points = self._source.mesh.orbits(q)[0]
        columns = np.array([len(span(rung.nearness > 0)) + 20 for rung in self._ladder.rungs])
        return float(columns[self._ladder.coarsest_holding(np.append(points, [q] * len(points)))].sum())

    def _of(self, star: int) -> Array:
        return self._totals[(self._slots[star], ..., *[slice(len(self._spans[star]))] * (1 + self._targets.matrix))]

    def _add_momentum(self, q: int, advance: Advance, work: float) -> None:
        mesh, head = self._source.mesh, self._prepare(q)
        if q == 0 and self._source.is_long_ranged:
            self._add_head(head)
        advance(work / 2)

        points, counts = mesh.orbits(q)
        wanted = np.isin(mesh.star[points], list(self._spans))
        points, stars = points[wanted], mesh.star[points[wanted]]
        weights = counts[wanted] * mesh.weights[mesh.star[q]] / (len(mesh) * mesh.weights[stars])
        state_weights = self._ladder.state_weights(q) * self._matters
        columns = [span(own) for own in state_weights > 0]
        blocks = [(self._spans[a], columns[b]) for a, b in zip(stars, mesh.star[mesh.minus(points, q)], strict=True)]
        depth = np.dtype(self._source.dtype).itemsize * self._source.channels(q) + self._depth
        for batches in rounds(mesh, points, weights, blocks, depth):
            with stage("vertex"):
                vertices = parallel_map(
                    lambda own: self._vertex.rounded_block(own.k, q, own.rows, own.columns), batches
                )
            if not optical_channels(self._source, q):
                self._add_pairs(q, batches, vertices, state_weights)
                continue
            # The dense mesh leaves out the diverging channel between different states, at one point in N. A sub-mesh
            # would leave it out of a larger part of the zone, so it is put back for all but that one point.
            self._add_pairs(q, batches, [np.pad(own, [(0, 0)] * 3 + [(OPTICAL, 0)]) for own in vertices], self._matters)
            if len(self._ladder.rungs) > 1:
                with stage("vertex"):
                    vertices = parallel_map(lambda task: self._with_dipoles(*task), zip(batches, vertices, strict=True))
                self._add_pairs(q, batches, vertices, state_weights - self._matters)
        advance(work / 2)

    def _with_dipoles(self, batch: Batch, block: Array) -> Array:
        def inverse(gaps: Real) -> Real:
            return gaps**3 / (gaps**4 + SOFTENING**4) / np.sqrt(OPTICAL)

        optical = [dipoles(self._source, k, batch.rows, batch.columns, inverse) for k in batch.k]
        return np.concatenate([optical, block], axis=-1)

    def _add_pairs(self, q: int, batches: list[Batch], vertices: list[Array], state_weights: Real) -> None:
        mesh = self._source.mesh
        with stage("self_energy"):
            results = parallel_map(lambda task: self._values(q, *task), zip(batches, vertices, strict=True))
            for batch, values in zip(batches, results, strict=True):
                inner = mesh.minus(batch.k, q)
                factors = batch.weights[:, None] * state_weights[mesh.states(inner, batch.columns)]
                self._add(mesh.star[batch.k], mesh.star[inner], batch.columns, factors, values)

    def _prepare(self, q: int) -> Real:
        """Reduce W at a new q to what each group of levels needs, and return the head of each sample."""
        self._reduced, self._retarded = [], []
        if not self._line:
            return np.ones(1)
        screening = self._line.screening(q)
        # Twice the upper triangle, with the diagonal once, has the same Hermitian part at half the cost.
        doubled, heads = 2 - np.eye(screening.matrices.shape[1]), [np.ones(1), screening.head.real]
        with stage("self_energy"):
            self._reduced = parallel_map(
                lambda part: rounded(doubled * combine(part.reduce, screening.matrices), self._single),
                self._compressions,
            )
        if self._contour:
            retarded = self._line.retarded_screening(q, self._contour.points)
            self._retarded = [rounded(doubled * matrix, self._single) for matrix in retarded.matrices]
            heads.append(retarded.head.real)
        return np.concatenate(heads)

    def _add_head(self, head: Real) -> None:
        """The channel that diverges at q = 0 joins each state to itself."""
        weights = self._ladder.head_weights * self._matters
        for star, states in self._spans.items():
            unit = np.eye(len(states))
            values = head[:, None] * unit[:, None]
            values = values[..., None] * unit if self._targets.matrix else values
            self._add(np.array([star]), np.array([star]), states, weights[None, star, states], values[None])

    def _values(self, q: int, batch: Batch, block: Array) -> Array:
        """[k, j, sample, i...] from M̃[k, i, j, l]."""
        mesh, totals = self._source.mesh, self._totals
        inner = mesh.states(mesh.minus(batch.k, q), batch.columns)
        shape = len(batch.k), len(batch.columns), totals.shape[2], *[len(batch.rows)] * (1 + self._targets.matrix)
        values, groups = np.zeros(shape, totals.dtype), np.where(self._exists[inner], self._levels.groups[inner], -1)
        for group in np.unique(groups[groups >= 0]):
            k, j = np.nonzero(groups == group)
            vertices = block[k, :, j]
            values[k, j, 0] = self._products(vertices, vertices)
            if self._line:
                spectra = combine(self._compressions[group].expand, self._sandwiches(vertices, self._reduced[group]))
                values[k, j, 1 : 1 + self._imaginary] = spectra.swapaxes(0, 1)
        k, j = np.nonzero(self._has_residue[inner])
        if len(k):
            values[k, j, 1 + self._imaginary :] = self._sandwiches(block[k, :, j], self._retarded).swapaxes(0, 1)
        if self._targets.matrix:  # into the gauge of the irreducible point
            reverse = mesh.is_time_reversed(batch.k)
            values[reverse] = values[reverse].conj()
        return values

    def _sandwiches(self, vertices: Array, matrices: Array | list[Array]) -> Array:
        """M̃† matrix M̃ as [matrix, n, i...], for vertices [n, i, l]."""
        screened = np.ascontiguousarray(vertices[..., : len(matrices[0])], matrices[0].dtype)
        rows = screened.reshape(-1, screened.shape[2])
        return np.array(
            [self._products(screened, times_upper_triangle(rows, m).reshape(screened.shape)) for m in matrices],
            self._totals.dtype,
        )

    def _products(self, left: Array, right: Array) -> Array:
        """The Hermitian part of Σ_l conj(left[n,i,l]) right[n,i',l], as [n, i, i'] or its diagonal [n, i]."""
        if not self._targets.matrix:
            return np.vecdot(left.view(left.real.dtype), right.view(left.real.dtype))
        matrices = left.conj() @ right.swapaxes(1, 2)
        return (matrices + matrices.conj().swapaxes(1, 2)) / 2

    def _add(self, outer: Integer, inner: Integer, states: range, weights: Real, values: Array) -> None:
        """Add values [k, j, sample, i...] with weights [k, j], given the stars of k and of k − q."""
        shares, first = self._levels.shares, inner * self._exists.shape[1] + states.start
        totals, values = (array if self._targets.matrix else array[:, :, :, None] for array in (self._totals, values))
        _scatter(totals, self._slots[outer], first, weights, values, shares.indptr, shares.indices, shares.data)


@kernel
def _scatter(
    totals: Array,
    slots: Integer,
    first: Integer,
    weights: Real,
    values: Array,
    starts: Integer,
    levels: Integer,
    shares: Real,
) -> None:
    """totals[slots[k], level] += weights[k,j] share values[k,j], over column first[k] + j of a compressed matrix."""
    for k in range(len(values)):
        for j in range(values.shape[1]):
            for entry in range(starts[first[k] + j], starts[first[k] + j + 1]):
                factor = weights[k, j] * shares[entry]
                for sample in range(values.shape[2]):
                    for a in range(values.shape[3]):
                        for b in range(values.shape[4]):
                            totals[slots[k], levels[entry], sample, a, b] += factor * values[k, j, sample, a, b]
