"""First-order self-energies of an insulator: exchange with the bare line, and GW with the screened one.

    Σx[i,i'](k)     = −(1/N) Σ_q Σ_{j filled} M̃†[i,j] M̃[i',j]
    Σc[i,i'](k, iω) = −(1/N) Σ_q Σ_j ∫ dΩ/2π  M̃†[i,j] (ε⁻¹ − 1)(q, iΩ) M̃[i',j] / (iω − iΩ − ξ_{k−q,j})

The channel that diverges at q = 0 has j = i, and enters with the source's `coulomb_head`. The products M̃† W M̃ are
kept for as long as the screened line lives, so another evaluation with shifted energies only convolves again.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from opt_einsum import contract

from hedin.arrays import Array, Complex, Real
from hedin.backends.blas import matmul, times_upper_triangle
from hedin.backends.progress import Advance, stage, track
from hedin.backends.threads import parallel_map, worker_count
from hedin.diagrams.bands import states_at
from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.one_body import Propagator, require_gap
from hedin.diagrams.self_energy import Term
from hedin.diagrams.vertex import Vertex
from hedin.frequency.levels import Levels
from hedin.frequency.spline import spline_basis

NEAREST_FAR_STATE = 0.75  # Ha from the Fermi level, and at least half as far again as any state that is asked for


@dataclass(frozen=True, eq=False)
class _Products:
    """exchange: [k, band...]. screened: [k, level, Ω, band...], the mean of M̃† (ε⁻¹ − 1) M̃ over q."""

    levels: Levels
    exchange: Array
    screened: Array


_kept: WeakKeyDictionary[Screened, dict[Targets, _Products]] = WeakKeyDictionary()


def accepts(graph: Graph) -> bool:
    fermions, bosons = graph.with_role("fermion"), graph.with_role("boson")
    if graph.kind != "self-energy" or len(graph.lines) != 2 or len(fermions) != 1 or len(bosons) != 1:
        return False
    is_tadpole = len(set(fermions[0].ends)) == 1
    return (
        isinstance(fermions[0].block, Propagator) and isinstance(bosons[0].block, Coulomb | Screened) and not is_tadpole
    )


def evaluate(graph: Graph, targets: Targets) -> Term:
    propagator, line = graph.with_role("fermion")[0].block, graph.with_role("boson")[0].block
    assert isinstance(propagator, Propagator)
    if not isinstance(line, Screened):
        return Term(targets.assemble(_PairSum(graph.vertex, targets).run("exchange")))

    precision, energies = line.source.precision, propagator.energies - propagator.fermi_level
    basis, known = spline_basis(precision.frequencies), _kept.setdefault(line, {})
    if targets not in known or known[targets].levels.moved_to(energies) is None:
        farthest = max(np.abs(energies[star, span]).max() for star, span in targets.spans().items())
        with stage("convolution"):
            levels = Levels(basis, energies, max(NEAREST_FAR_STATE, 1.5 * farthest), precision.low_rank_tolerance)
        sums = _ScreenedPairSum(graph.vertex, targets, line, levels)
        known[targets] = _Products(
            levels, targets.assemble(sums.run("screening and Σ")), targets.assemble(sums.screened)
        )
    products = known[targets]
    positions = products.levels.moved_to(energies)
    assert positions is not None

    def correlation(frequencies: Real) -> Complex:
        with stage("convolution"):
            return contract("wsm,ksm...->wk...", basis.convolution(positions, frequencies), products.screened)

    return Term(products.exchange, correlation)


class _PairSum:
    """The exchange, summed over the irreducible pairs (k, q) whose k lies in a wanted star."""

    def __init__(self, vertex: Vertex, targets: Targets) -> None:
        self.vertex, self.targets, self.source = vertex, targets, vertex.source
        self.filled, self.spans = require_gap(self.source), targets.spans()
        self.exchange = {
            star: -self.source.coulomb_head * self.diagonal(np.array(span) < self.filled)
            for star, span in self.spans.items()
        }

    def diagonal(self, values: Array) -> Array:
        """Values [..., i] in the shape of the result."""
        return values[..., None] * np.eye(values.shape[-1], dtype=complex) if self.targets.matrix else values

    def products(self, left: Complex, right: Complex) -> Array:
        """The Hermitian part of Σ_l conj(left[i,j,l]) right[i',j,l], as [j, i, i'] or its diagonal [j, i]."""
        if not self.targets.matrix:
            return np.vecdot(left.view(float), right.view(float)).T
        matrices = matmul(left.conj().swapaxes(0, 1), right.transpose(1, 2, 0))
        return (matrices + matrices.conj().swapaxes(1, 2)) / 2

    def run(self, label: str) -> dict[int, Array]:
        mesh = self.source.mesh
        orbits = {int(q): mesh.orbits(q) for q in mesh.irreducible}
        with track(label, sum(len(points) for points, _ in orbits.values())) as advance:
            for q, (points, counts) in orbits.items():
                weights = counts * mesh.weights[mesh.star[q]] / (len(mesh) * mesh.weights[mesh.star[points]])
                wanted = [
                    (int(k), weight) for k, weight in zip(points, weights, strict=True) if mesh.star[k] in self.spans
                ]
                self.add_momentum(q, wanted, advance, work=len(points))
        return self.exchange

    def add_momentum(self, q: int, pairs: list[tuple[int, float]], advance: Advance, work: int) -> None:
        """Add the points k and their weights for one q. Half of its `work` is taken to be in preparing it."""
        self.prepare(q)
        advance(work / 2)
        batch = 2 * worker_count()
        for start in range(0, len(pairs), batch):
            points, weights = zip(*pairs[start : start + batch], strict=True)
            with stage("vertex"):
                blocks = parallel_map(lambda k: self.block(k, q), points)
            with stage("self_energy"):
                self.add_blocks(q, list(points), list(weights), blocks)
            advance(work / 2 * len(points) / len(pairs))

    def prepare(self, q: int) -> None:
        self.source.channels(q)  # a source sets up a new q here, on all cores

    def columns(self, k: int) -> range:
        return range(self.filled)

    def block(self, k: int, q: int) -> Complex:
        mesh = self.source.mesh
        return self.vertex.block(k, q, self.spans[int(mesh.star[k])], self.columns(mesh.minus(k, q)))

    def add_blocks(self, q: int, points: list[int], weights: list[float], blocks: list[Complex]) -> None:
        for k, weight, block in zip(points, weights, blocks, strict=True):
            products = self.products(block[:, : self.filled], block[:, : self.filled]).sum(axis=0)
            self.exchange[int(self.source.mesh.star[k])] -= weight * self.targets.to_irreducible(products, k)


class _ScreenedPairSum(_PairSum):
    """The exchange, and beside it M̃† (ε⁻¹ − 1) M̃ by level."""

    def __init__(self, vertex: Vertex, targets: Targets, line: Screened, levels: Levels) -> None:
        super().__init__(vertex, targets)
        self.line, self.levels = line, levels
        shape = len(levels), self.source.precision.frequencies
        self.screened = {star: np.zeros(shape + values.shape, values.dtype) for star, values in self.exchange.items()}
        self._reduced: list[Complex] = []

    def prepare(self, q: int) -> None:
        self._reduced = []
        screening = self.line.screening(q)
        with stage("self_energy"):
            for star, span in self.spans.items() if screening.head.any() else ():
                shares = self.levels.shares(star)[:, span.start : span.stop].toarray()
                self.screened[star] += self.source.coulomb_head * self.diagonal(
                    shares[:, None] * screening.head[:, None]
                )
            # Twice the upper triangle, with the diagonal once, has the same Hermitian part at half the cost.
            size = screening.body.shape[1]
            doubled = 2 - np.eye(size)
            flat = screening.body.reshape(len(screening.body), -1).view(float)

            def reduce(compression: Real) -> Complex:
                matrices = matmul(compression, flat).view(complex).reshape(-1, size, size)
                return np.multiply(matrices, doubled, out=matrices)

            self._reduced = parallel_map(reduce, [compression.reduce for compression in self.levels.compressions])

    def columns(self, k: int) -> range:
        return states_at(self.source, k)

    def add_blocks(self, q: int, points: list[int], weights: list[float], blocks: list[Complex]) -> None:
        super().add_blocks(q, points, weights, blocks)
        mesh = self.source.mesh
        inner = [int(mesh.star[mesh.minus(k, q)]) for k in points]
        spectra = parallel_map(lambda pair: self._spectra(*pair), zip(blocks, inner, strict=True))
        for k, weight, star, values in zip(points, weights, inner, spectra, strict=True):
            total = self.screened[int(mesh.star[k])]
            values = weight * self.targets.to_irreducible(values, k).reshape(len(values), -1)
            total += (self.levels.shares(star) @ values).reshape(total.shape)

    def _spectra(self, block: Complex, star: int) -> Array:
        """M̃† (ε⁻¹ − 1) M̃ as [j, Ω, i...], for the states j of a star."""
        groups, parts = self.levels.groups(star), []
        for group in np.unique(groups):
            vertices = np.compress(groups == group, block[..., : self._reduced[group].shape[1]], axis=1)
            rows = vertices.reshape(-1, vertices.shape[2])
            applied = (times_upper_triangle(rows, matrix).reshape(vertices.shape) for matrix in self._reduced[group])
            reduced = np.array([self.products(vertices, right) for right in applied])
            parts.append(np.tensordot(self.levels.compressions[group].expand, reduced, 1).swapaxes(0, 1))
        return np.concatenate(parts)[np.argsort(np.argsort(groups, kind="stable"))]
