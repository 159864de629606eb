"""The mean over q of M̃† M̃ and M̃† (ε⁻¹ − 1) M̃, resolved by the energy of the intermediate state.

This is all of a first-order self-energy but the convolution with G. It runs over the irreducible pairs (k, q) whose
k lies in a wanted star. The time goes as pairs × wanted bands × all states × channels².
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.backends.blas import combine
from hedin.backends.checkpoints import coarsely, key
from hedin.backends.mpi import Team, working_as, world
from hedin.backends.progress import stage, track
from hedin.backends.threads import kernel, parallel_map
from hedin.diagrams.bands import span
from hedin.diagrams.bosons import Screened
from hedin.diagrams.evaluators import bubble
from hedin.diagrams.evaluators.batches import Batch, batches, rounds
from hedin.diagrams.evaluators.momentum_sum import add_up
from hedin.diagrams.evaluators.sandwiches import Sandwiches, products
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.evaluators.workload import CHANNEL_COST, Workload
from hedin.diagrams.graph import Block
from hedin.diagrams.ladder import Ladder
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.polarization import OPTICAL, dipoles, optical_channels
from hedin.diagrams.vertex import Vertex
from hedin.frequency.contour import Contour
from hedin.frequency.levels import Levels

SOFTENING = 0.05  # Ha: d = p/Δ is damped under this Δ, where k·p theory holds over a tiny part of the zone


class PairSum:
    """The samples are the bare line and then W − v at the points of its basis, or else W − v on a contour."""

    def __init__(
        self,
        propagator: Propagator,
        line: Screened | None,
        vertex: Vertex,
        targets: Targets,
        levels: Levels,
        contour: Contour | None = None,
    ) -> None:
        self._line, self._vertex, self._targets, self._levels, self._contour = line, vertex, targets, levels, contour
        self._source, self._ladder, self._spans = vertex.source, Ladder(vertex.source), targets.spans()
        self._single, self._propagator = vertex.source.precision.single_precision, propagator
        self._exists = np.isfinite(propagator.energies)
        self._matters = propagator.included & (True if line else propagator.occupied.occupations > 0)
        self._compressions, samples = [], 1
        if contour:  # only the states between the Fermi level and ω leave a residue
            self._matters &= np.abs(propagator.energies - propagator.fermi_level) < contour.reach
            samples = 2 * len(contour.points)
        elif line:
            self._compressions = levels.compressions(line.basis, line.polarization.threshold)
            samples += len(line.basis.points)
        self._sandwiches: list[Sandwiches] = []

        self._slots = np.zeros(len(propagator.energies), int)
        self._slots[list(self._spans)] = range(len(self._spans))
        widest = max(map(len, self._spans.values()))
        shape = len(self._spans), len(levels), samples, *[widest] * (1 + targets.matrix)
        self._totals: Array = np.zeros(shape, self._source.dtype if targets.matrix else float)
        self._depth = self._totals[0, 0].nbytes // widest
        self._channels = np.zeros((len(propagator.energies), 2), int)  # [irreducible q]: all, and the screened ones
        self._costs = Workload.of(self._source, self._spans).costs

    def run(self) -> Array:
        """[k, level, sample, band...]."""
        source, momenta = self._source, self._source.mesh.irreducible
        if self._line and not all(bubble.accepts(graph) for _, graph in self._line.diagram.terms):
            self._add_momenta(Team(), list(range(len(momenta))), lambda _: None)  # its evaluators use the ranks
        else:
            with stage("coulomb"):
                repeated = np.full(len(momenta), CHANNEL_COST * source.channels(0) if world().size > 1 else 0)
            add_up(self._add_momenta, [self._totals, self._channels], self._costs, repeated, self._name)
            with stage("coulomb"):  # so that the source knows its largest sizes, wherever those q were summed
                parallel_map(source.channels, momenta[np.unique(self._channels.argmax(axis=0))])
        return self._targets.assemble({star: self._of(star) for star in self._spans}, self._totals)

    def _name(self) -> str:
        source, line, contour = self._source, self._line, self._contour
        inputs: list[Any] = [source.identity(), _key_of(self._propagator), self._levels.groups, self._totals.shape]
        inputs += [[(star, span.start, span.stop) for star, span in self._spans.items()]]
        inputs += [source.fingerprint(0) if self._targets.matrix else None]  # only a matrix depends on the gauge
        if line:
            inputs += [coarsely(line.basis.points), contour and contour.reach, round(self._levels.edge, 6)]
            inputs += [(factor, _key_of(graph.lines[0].block)) for factor, graph in line.diagram.terms]
        return f"{'residues' if contour else 'self-energy' if line else 'exchange'}-{key(*inputs)}"

    def _add_momenta(self, members: Team, numbers: list[int], finished: Callable[[int], None]) -> None:
        source, momenta = self._source, self._source.mesh.irreducible
        if not numbers:
            return
        with stage("coulomb"):
            parallel_map(source.channels, momenta[numbers])
        with track("screening and Σ" if self._line else "exchange", self._costs[numbers].sum()) as advance:
            for number in numbers:
                q = int(momenta[number])
                # Unlike processors may choose other phases for the channels, and then cannot add up one matrix.
                is_alike = members.size == 1 or len(set(members.gather(source.fingerprint(q)))) == 1
                with working_as(members if is_alike else Team()):
                    head = self._prepare(q)
                advance(self._costs[number] / 2)
                with working_as(members):
                    self._add_momentum(q)
                if members.rank == 0:
                    self._channels[number] = source.channels(q), source.screened_channels(q)
                    if optical_channels(source, q):
                        self._add_head(head)
                advance(self._costs[number] / 2)
                finished(number)
        self._sandwiches = []

    def _of(self, star: int) -> Array:
        return self._totals[(self._slots[star], ..., *[slice(len(self._spans[star]))] * (1 + self._targets.matrix))]

    def _add_momentum(self, q: int) -> None:
        mesh = self._source.mesh
        points, counts = mesh.orbits(q)
        wanted = np.isin(mesh.star[points], list(self._spans))
        points, stars = points[wanted], mesh.star[points[wanted]]
        weights = counts[wanted] * mesh.weights[mesh.star[q]] / (len(mesh) * mesh.weights[stars])
        state_weights = self._ladder.state_weights(q) * self._matters
        columns = [span(own) for own in state_weights > 0]
        blocks = [(self._spans[a], columns[b]) for a, b in zip(stars, mesh.star[mesh.minus(points, q)], strict=True)]
        depth = np.dtype(self._source.dtype).itemsize * self._source.channels(q) + self._depth
        alone = [[batch] for batch in batches(mesh, points, weights, blocks, depth, not self._targets.matrix)]
        for groups in rounds(alone):
            self._add_round(q, [batch for (batch,) in groups], state_weights)

    def _add_round(self, q: int, batches: list[Batch], state_weights: Real) -> None:
        with stage("vertex"):
            vertices = parallel_map(lambda own: self._vertex.rounded_block(own.k, q, own.rows, own.columns), batches)
        if not optical_channels(self._source, q):
            self._add_pairs(q, batches, vertices, state_weights)
            return
        # The dense mesh leaves out the diverging channel between different states, at one point in N. A sub-mesh
        # would leave it out of a larger part of the zone, so it is put back for all but that one point.
        self._add_pairs(q, batches, [np.pad(own, [(0, 0)] * 3 + [(OPTICAL, 0)]) for own in vertices], self._matters)
        if len(self._ladder.rungs) > 1:
            with stage("vertex"):
                vertices = parallel_map(lambda task: self._with_dipoles(*task), zip(batches, vertices, strict=True))
            self._add_pairs(q, batches, vertices, state_weights - self._matters)

    def _with_dipoles(self, batch: Batch, block: Array) -> Array:
        def inverse(gaps: Real) -> Real:
            return gaps**3 / (gaps**4 + SOFTENING**4) / np.sqrt(OPTICAL)

        optical = [dipoles(self._source, k, batch.rows, batch.columns, inverse) for k in batch.k]
        return np.concatenate([optical, block], axis=-1)

    def _add_pairs(self, q: int, batches: list[Batch], vertices: list[Array], state_weights: Array) -> None:
        mesh = self._source.mesh
        with stage("self_energy"):
            results = parallel_map(lambda task: self._values(q, *task), zip(batches, vertices, strict=True))
            for batch, values in zip(batches, results, strict=True):
                inner = mesh.minus(batch.k, q)
                factors = batch.weights[:, None] * state_weights[mesh.states(inner, batch.columns)]
                self._add(mesh.star[batch.k], mesh.star[inner], batch.rows, batch.columns, factors, values)

    def _prepare(self, q: int) -> Real:
        """Reduce W at a new q to what each group of levels needs, and return the head of each sample."""
        self._sandwiches, line = [], self._line
        if not line:
            return np.ones(1)
        screening = line.retarded_screening(q, self._contour.points) if self._contour else line.screening(q)
        with stage("self_energy"):
            if self._contour:
                self._sandwiches = [Sandwiches(screening.matrices, self._single)]
                return screening.head.real
            self._sandwiches = parallel_map(
                lambda part: Sandwiches(combine(part.reduce, screening.matrices), self._single), self._compressions
            )
        return np.append(1, screening.head.real)

    def _add_head(self, head: Real) -> None:
        """The channel that diverges at q = 0 joins each state to itself."""
        weights = self._ladder.head_weights * self._matters
        for star, states in self._spans.items():
            unit = np.eye(len(states))
            values = head[:, None] * unit[:, None]
            values = values[..., None] * unit if self._targets.matrix else values
            self._add(np.array([star]), np.array([star]), states, states, weights[None, star, states], values[None])

    def _values(self, q: int, batch: Batch, block: Array) -> Array:
        """[k, j, sample, i...] from M̃[k, i, j, l]."""
        mesh, totals, whole = self._source.mesh, self._totals, self._targets.matrix
        inner = mesh.states(mesh.minus(batch.k, q), batch.columns)
        shape = len(batch.k), len(batch.columns), totals.shape[2], *[len(batch.rows)] * (1 + whole)
        values, groups = np.zeros(shape, totals.dtype), np.where(self._exists[inner], self._levels.groups[inner], -1)
        for group in np.unique(groups[groups >= 0]):
            k, j = np.nonzero(groups == group)
            vertices = block[k, :, j]
            if self._contour:
                values[k, j] = self._sandwiches[0](vertices, whole).swapaxes(0, 1)
                continue
            values[k, j, 0] = products(vertices, vertices, whole)
            if self._line:
                spectra = combine(self._compressions[group].expand, self._sandwiches[group](vertices, whole))
                values[k, j, 1:] = spectra.swapaxes(0, 1)
        if whole:  # into the gauge of the irreducible point
            reverse = mesh.is_time_reversed(batch.k)
            values[reverse] = values[reverse].conj()
        return values

    def _add(self, outer: Integer, inner: Integer, rows: range, columns: range, weights: Real, values: Array) -> None:
        """Add values [k, j, sample, i...] with weights [k, j], given the stars of k and of k − q."""
        shares, first = self._levels.shares, inner * self._exists.shape[1] + columns.start
        offset = rows.start - self._spans[outer[0]].start
        totals, values = (array if self._targets.matrix else array[:, :, :, None] for array in (self._totals, values))
        _scatter(totals, self._slots[outer], offset, first, weights, values, shares.indptr, shares.indices, shares.data)


def _key_of(propagator: Block) -> str:
    assert isinstance(propagator, Propagator)
    finite = np.isfinite(propagator.energies)
    shifts = propagator.energies[finite] - propagator.source.energies[finite]
    numbers = map(coarsely, (shifts, propagator.occupied.occupations, propagator.fermi_level))
    return key(repr(propagator.integration), propagator.included, *numbers)


@kernel
def _scatter(
    totals: Array,
    slots: Integer,
    offset: int,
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
                total, factor = totals[slots[k], levels[entry]], weights[k, j] * shares[entry]
                for sample in range(values.shape[2]):
                    for a in range(values.shape[3]):
                        for b in range(values.shape[4]):
                            total[sample, a, offset + b] += factor * values[k, j, sample, a, b]
