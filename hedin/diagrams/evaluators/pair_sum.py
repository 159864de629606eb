"""The mean over q of M̃† M̃ and M̃† (ε⁻¹ − 1) M̃, resolved by the energy of the intermediate state.

This is all of a first-order self-energy but the convolution with G. It runs over the irreducible pairs (k, q) whose
k lies in a wanted star. The time goes as pairs × wanted bands × all states × channels².
"""

from functools import partial

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.backends.blas import combine, times_upper_triangle
from hedin.backends.progress import Advance, stage, track
from hedin.backends.threads import kernel, parallel_map
from hedin.diagrams.bosons import Screened
from hedin.diagrams.evaluators.batches import Batch, rounds
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.evaluators.two_meshes import TwoMeshes, span
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.vertex import Vertex
from hedin.frequency.contour import Contour
from hedin.frequency.levels import Levels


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
        self._source, self._meshes, self._spans = vertex.source, TwoMeshes(propagator), targets.spans()
        self._matters = np.isfinite(propagator.energies) if line else propagator.occupied.occupations > 0
        self._compressions = levels.compressions(line.basis, line.polarization.threshold) if line else []
        self._has_residue = np.abs(propagator.energies - propagator.fermi_level) < (contour.reach if contour else 0)
        self._imaginary = len(line.basis.points) if line else 0
        self._reduced: list[Array] = []
        self._retarded: list[Array] = []

        self._slots = np.zeros(len(propagator.energies), int)
        self._slots[list(self._spans)] = range(len(self._spans))
        self._widest = max(map(len, self._spans.values()))
        samples = 1 + self._imaginary + (2 * len(contour.points) if contour else 0)
        shape = len(self._spans), len(levels), samples, *[self._widest] * (1 + targets.matrix)
        self._totals: Array = np.zeros(shape, self._source.dtype if targets.matrix else float)

    def run(self) -> Array:
        """[k, level, sample, band...]."""
        mesh = self._source.mesh
        work = {int(q): self._work(q) for q in mesh.irreducible}
        with track("screening and Σ" if self._line else "exchange", sum(work.values())) as advance:
            for q in work:
                self._add_momentum(q, advance, work[q])
        return self._targets.assemble({star: self._of(star) for star in self._spans})

    def _work(self, q: int) -> float:
        """Roughly, for the time estimate: the columns of M̃ that go into P and Σ."""
        points = self._source.mesh.orbits(q)[0]
        everything, near = self._matters.shape[1], len(span(self._meshes.nearness > 0))
        in_polarization = np.where(self._meshes.on_coarse(points), everything, near).sum()
        return float(in_polarization + len(points) * (everything if self._meshes.on_coarse(q) else near))

    def _of(self, star: int) -> Array:
        return self._totals[(self._slots[star], ..., *[slice(len(self._spans[star]))] * (1 + self._targets.matrix))]

    def _add_momentum(self, q: int, advance: Advance, work: float) -> None:
        mesh, channels = self._source.mesh, self._source.channels(q)
        head = self._prepare(q)
        if q == 0:
            self._add_head(head)
        advance(work / 2)

        points, counts = mesh.orbits(q)
        wanted = np.isin(mesh.star[points], list(self._spans))
        points, stars = points[wanted], mesh.star[points[wanted]]
        weights = counts[wanted] * mesh.weights[mesh.star[q]] / (len(mesh) * mesh.weights[stars])
        state_weights = self._meshes.state_weights(q) * self._matters
        columns = span(state_weights > 0)
        depth = np.dtype(self._source.dtype).itemsize * channels + self._totals[0, 0].nbytes // self._widest
        for batches in rounds(points, weights, [(self._spans[star], columns) for star in stars], depth):
            with stage("vertex"):
                blocks = parallel_map(lambda batch: self._vertex.block(batch.k, q, batch.rows, batch.columns), batches)
            with stage("self_energy"):
                for entries in parallel_map(
                    partial(self._entries, q, state_weights), zip(batches, blocks, strict=True)
                ):
                    self._add(*entries)
            advance(work / 2 * sum(len(batch.k) for batch in batches) / len(points))

    def _prepare(self, q: int) -> Real:
        """Reduce W at a new q to what each group of levels needs, and return the head of each sample."""
        self._reduced, self._retarded = [], []
        if not self._line:
            return np.ones(1)
        screening = self._line.screening(q)
        # Twice the upper triangle, with the diagonal once, has the same Hermitian part at half the cost.
        doubled, heads = 2 - np.eye(screening.body.shape[1]), [np.ones(1), screening.head]
        with stage("self_energy"):
            self._reduced = parallel_map(
                lambda part: doubled * combine(part.reduce, screening.body), self._compressions
            )
        if self._contour:
            retarded = self._line.retarded_screening(q, self._contour.points)
            self._retarded = [doubled * matrix for matrix in retarded.body]
            heads.append(retarded.head)
        return np.concatenate(heads)

    def _add_head(self, head: Real) -> None:
        """The channel that diverges at q = 0 joins each state to itself."""
        weights = self._meshes.head_weights
        for star, states in self._spans.items():
            unit = np.eye(len(states))
            values = head[:, None] * unit[:, None]
            values = values[..., None] * unit if self._targets.matrix else values
            stars = np.full(len(states), star)
            self._add(stars, stars, np.array(states), weights[star, states], values)

    def _entries(self, q: int, state_weights: Real, task: tuple[Batch, Array]) -> tuple[Array, ...]:
        """For each k and state j: the stars of k and of k − q, then j, its weight and values [sample, i...]."""
        (batch, block), mesh = task, self._source.mesh
        inner = mesh.star[mesh.minus(batch.k, q)]
        place, column = np.nonzero(state_weights[inner][:, batch.columns])
        stars, states = inner[place], batch.columns.start + column
        values = np.zeros(
            (len(place), self._totals.shape[2], *[len(batch.rows)] * (1 + self._targets.matrix)), self._totals.dtype
        )
        groups = self._levels.groups[stars, states]
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            vertices = block[place[members], :, column[members]]
            values[members, 0] = self._products(vertices, vertices)
            if self._line:
                reduced = self._sandwiches(vertices, self._reduced[group])
                values[members, 1 : 1 + self._imaginary] = combine(self._compressions[group].expand, reduced).swapaxes(
                    0, 1
                )
        if len(members := np.flatnonzero(self._has_residue[stars, states])):
            vertices = block[place[members], :, column[members]]
            values[members, 1 + self._imaginary :] = self._sandwiches(vertices, self._retarded).swapaxes(0, 1)
        if self._targets.matrix:  # into the gauge of the irreducible point
            reverse = mesh.is_time_reversed(batch.k[place])
            values[reverse] = values[reverse].conj()
        return mesh.star[batch.k[place]], stars, states, batch.weights[place] * state_weights[stars, states], values

    def _sandwiches(self, vertices: Array, matrices: Array | list[Array]) -> Array:
        """M̃† matrix M̃ as [matrix, n, i...], for vertices [n, i, l]."""
        screened = np.ascontiguousarray(vertices[..., : len(matrices[0])])
        rows = screened.reshape(-1, screened.shape[2])
        return np.array(
            [self._products(screened, times_upper_triangle(rows, m).reshape(screened.shape)) for m in matrices]
        )

    def _products(self, left: Array, right: Array) -> Array:
        """The Hermitian part of Σ_l conj(left[n,i,l]) right[n,i',l], as [n, i, i'] or its diagonal [n, i]."""
        if not self._targets.matrix:
            return np.vecdot(left.view(float), right.view(float))
        matrices = left.conj() @ right.swapaxes(1, 2)
        return (matrices + matrices.conj().swapaxes(1, 2)) / 2

    def _add(self, outer: Integer, inner: Integer, states: Integer, weights: Real, values: Array) -> None:
        padded = np.zeros((len(values), *self._totals.shape[2:]), self._totals.dtype)
        padded[tuple(map(slice, values.shape))] = values
        shares, totals = self._levels.shares, self._totals.reshape(*self._totals.shape[:2], -1)
        columns = inner * self._matters.shape[1] + states
        flat = padded.reshape(len(padded), totals.shape[2])
        _scatter(totals, self._slots[outer], columns, weights, flat, shares.indptr, shares.indices, shares.data)


@kernel
def _scatter(
    totals: Array,
    slots: Integer,
    columns: Integer,
    weights: Real,
    values: Array,
    starts: Integer,
    levels: Integer,
    shares: Real,
) -> None:
    """totals[slots[n], level] += weights[n] share values[n], over the entries of a column of a compressed matrix."""
    for n in range(len(values)):
        for entry in range(starts[columns[n]], starts[columns[n] + 1]):
            total, factor = totals[slots[n], levels[entry]], weights[n] * shares[entry]
            for element in range(len(total)):
                total[element] += factor * values[n, element]
