"""Diagrams and their sums."""

from collections.abc import Iterable
from copy import copy
from numbers import Real as Number
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hedin.diagrams import drawing
from hedin.diagrams.bosons import Screened, Static
from hedin.diagrams.evaluators.general import General
from hedin.diagrams.evaluators.protocol import Cost, Energy, Evaluator, Terms
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.evaluators.tuned import Tuned
from hedin.diagrams.graph import Block, Graph, Line
from hedin.diagrams.polarization import Polarization
from hedin.diagrams.self_energy import SelfEnergy
from hedin.diagrams.vertex import Vertex
from hedin.errors import InputError
from hedin.frequency.continuation import Continuation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUES = {"self-energy": "evaluate()", "polarization": "polarization(), or give it to Screened", "energy": "energy()"}


class Diagram:
    """A Feynman diagram, or a sum of them with real factors.

        bubble = Diagram(G(0, 1), G(1, 0), vertex=M)
        gw = Diagram(G(0, 1), W(0, 1), vertex=M)
        sox = Diagram(G(0, 1), G(1, 2), G(2, 3), v(0, 2), v(1, 3), vertex=M)
        sigma = (gw + sox).evaluate(bands=range(8))

    The external legs, the sign, the spin and symmetry factors and the momenta follow from the graph. Its topology
    picks the evaluator, unless one is given. Diagrams are equal whatever their labels, and equal terms are merged.
    """

    __array_ufunc__ = None  # so that a numpy scalar on the left defers to __rmul__

    def __init__(self, *lines: Line[Block], vertex: Vertex) -> None:
        if not isinstance(vertex, Vertex):
            raise InputError(f"The vertex of a diagram must be a Vertex, not {type(vertex).__name__}.")
        graph = Graph(lines, vertex)
        self.kind, self.source = graph.kind, vertex.source
        self._factors = {graph: 1.0}

    @property
    def terms(self) -> Terms:
        """Each graph with its factor. Where all have cancelled, one is left with a factor of zero."""
        terms = [(factor, graph) for graph, factor in self._factors.items()]
        return [term for term in terms if term[0]] or terms[:1]

    def __repr__(self) -> str:
        return f"<{self.kind} diagram {' '.join(f'{factor:+g} {graph}' for factor, graph in self.terms)}>"

    def _key(self) -> frozenset[tuple[float, Graph]]:
        return frozenset(term for term in self.terms if term[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagram) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _with(self, factors: dict[Graph, float]) -> "Diagram":
        diagram = copy(self)
        diagram._factors = factors
        return diagram

    def __add__(self, other: "Diagram") -> "Diagram":
        if not isinstance(other, Diagram):
            return NotImplemented
        if other.kind != self.kind or other.source is not self.source:
            raise InputError(f"Only diagrams of one kind and one source can be added; got {self} and {other}.")
        return self._with(self._factors | {g: self._factors.get(g, 0.0) + own for g, own in other._factors.items()})

    def __radd__(self, other: int) -> "Diagram":
        return self if other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Diagram":
        if not isinstance(factor, Number):
            return NotImplemented
        if not np.isfinite(factor):
            raise InputError(f"A diagram cannot be multiplied by {factor}.")
        return self._with({graph: float(factor) * own for graph, own in self._factors.items()})

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Diagram":
        return self * (1 / divisor)

    def __neg__(self) -> "Diagram":
        return self * -1

    def __sub__(self, other: "Diagram") -> "Diagram":
        return self + -other

    def _shares(self, kind: str, evaluator: Evaluator | None) -> list[tuple[Evaluator, Terms]]:
        """Each term goes to the first evaluator that accepts it."""
        if self.kind != kind:
            raise InputError(f"{self} is not {'an' if kind == 'energy' else 'a'} {kind}. Call its {VALUES[self.kind]}.")
        if evaluator is not None and (isinstance(evaluator, type) or not hasattr(evaluator, "accepts")):
            raise InputError(f"The evaluator must be an object such as General() or MonteCarlo(); got {evaluator!r}.")
        shares: list[tuple[Evaluator, list[tuple[float, Graph]]]]
        shares = [(candidate, []) for candidate in (evaluator, Tuned(), General()) if candidate is not None]
        for term in self.terms:
            next(terms for candidate, terms in shares if candidate.accepts(term[1])).append(term)
        return [(candidate, terms) for candidate, terms in shares if terms]

    def evaluate(
        self,
        k: ArrayLike | None = None,
        bands: Iterable[int] | None = None,
        matrix: bool = False,
        continuation: str | Continuation | None = None,
        evaluator: Evaluator | None = None,
    ) -> SelfEnergy:
        """The self-energy, as a function of frequency.

        k: fractional points of the mesh; by default the irreducible ones. bands: counted from the first above the
        core; by default the valence and low conduction bands. matrix: whether to keep off-diagonal elements.
        continuation: "pade", "maxent", which is the default for sampled values, or "contour" to compute the W of GW
        on the real axis as far as these bands need it.
        """
        self._shares("self-energy", evaluator)
        return self.for_targets(Targets.of(self.source, k, bands, matrix, continuation), evaluator)

    def for_targets(self, targets: Targets, evaluator: Evaluator | None = None) -> SelfEnergy:
        """`evaluate`, by mesh and state indices."""
        shares = self._shares("self-energy", evaluator)
        for candidate, terms in shares:
            if targets.continuation == "contour" and not isinstance(candidate, Tuned):
                raise InputError(f"Contour deformation serves GW alone, and not {terms[0][1]}. Use Padé's method.")
        # The general evaluator defers its work, but finds its faults at once.
        parts = [candidate.self_energy(terms, targets) for candidate, terms in shares[::-1]]
        return SelfEnergy(parts, targets)

    def polarization(self, evaluator: Evaluator | None = None) -> Polarization:
        """The polarization, as a function of momentum and frequency."""
        shares = self._shares("polarization", evaluator)
        return Polarization([candidate.polarization(terms) for candidate, terms in shares], self.source.mesh)

    def energy(self, evaluator: Evaluator | None = None) -> Energy:
        """What a closed diagram adds to the grand potential of one cell, or at zero temperature to its energy."""
        parts = [candidate.energy(terms) for candidate, terms in self._shares("energy", evaluator)]
        deviations = sum((part.deviations for part in parts), np.zeros(1))
        return Energy(sum(parts), deviations, [record for part in parts for record in part.statistics])

    def cost(
        self,
        k: ArrayLike | None = None,
        bands: Iterable[int] | None = None,
        matrix: bool = False,
        frequencies: int = 1,
        evaluator: Evaluator | None = None,
    ) -> Cost:
        """An estimate of the flops and bytes that so many frequencies take: at one q, for a polarization.

        It includes the polarizations of screened lines, even where these are known already.
        """
        targets = Targets.of(self.source, k, bands, matrix, None) if self.kind == "self-energy" else None
        total = sum(
            (own.cost(terms, targets, frequencies) for own, terms in self._shares(self.kind, evaluator)), Cost()
        )
        for block in {line.block for _, graph in self.terms for line in graph.lines}:
            line = block.line if isinstance(block, Static) else block
            if isinstance(line, Screened) and isinstance(line.diagram, Diagram):
                one = line.diagram.cost(frequencies=len(line.basis.points) if line is block else 1)
                total += Cost(one.flops * len(self.source.mesh.irreducible), one.bytes)
        return total

    def draw(self) -> "Figure":
        """A matplotlib figure with one panel for each term. Its `savefig(path)` writes a file."""
        return drawing.draw(self.terms)

    def _repr_svg_(self) -> str:
        return drawing.as_svg(self.terms)
