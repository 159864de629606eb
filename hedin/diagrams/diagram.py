"""Diagrams and their sums."""

from collections.abc import Iterable
from copy import copy
from numbers import Real as Number

from numpy.typing import ArrayLike

from hedin.diagrams.evaluators import bubble, gw, insertion
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Block, Graph, Line
from hedin.diagrams.polarization import Polarization
from hedin.diagrams.self_energy import SelfEnergy
from hedin.diagrams.vertex import Vertex
from hedin.errors import InputError
from hedin.frequency.spline import spline_basis

SELF_ENERGY_EVALUATORS = (gw, insertion)


class Diagram:
    """A Feynman diagram, or a sum of them with real factors.

        bubble = Diagram(G(0, 1), G(1, 0), vertex=M)
        gw = Diagram(G(0, 1), W(0, 1), vertex=M)
        sigma = (gw - Diagram(Vxc(0), vertex=M)).evaluate(bands=range(8))

    The external legs, the sign and the spin factor follow from the graph, and its topology picks the evaluator.
    """

    __array_ufunc__ = None  # so that a numpy scalar on the left defers to __rmul__

    def __init__(self, *lines: Line[Block], vertex: Vertex) -> None:
        if not isinstance(vertex, Vertex):
            raise InputError(f"The vertex of a diagram must be a Vertex, not {type(vertex).__name__}.")
        graph = Graph(lines, vertex)
        self.kind, self.source = graph.kind, vertex.source
        self._terms = [(1.0, graph)]

    def __repr__(self) -> str:
        return f"<{self.kind} diagram {' '.join(f'{factor:+g} {graph}' for factor, graph in self._terms)}>"

    def _with(self, terms: list[tuple[float, Graph]]) -> "Diagram":
        diagram = copy(self)
        diagram._terms = terms
        return diagram

    def __add__(self, other: "Diagram") -> "Diagram":
        if not isinstance(other, Diagram):
            return NotImplemented
        if other.kind != self.kind or other.source is not self.source:
            raise InputError(f"Only diagrams of one kind and one source can be added; got {self} and {other}.")
        return self._with(self._terms + other._terms)

    def __radd__(self, other: int) -> "Diagram":
        return self if other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Diagram":
        if not isinstance(factor, Number):
            return NotImplemented
        return self._with([(float(factor) * own, graph) for own, graph in self._terms])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Diagram":
        return self * (1 / divisor)

    def __neg__(self) -> "Diagram":
        return self * -1

    def __sub__(self, other: "Diagram") -> "Diagram":
        return self + -other

    def evaluate(
        self,
        k: ArrayLike | None = None,
        bands: Iterable[int] | None = None,
        matrix: bool = False,
        continuation: str = "pade",
    ) -> SelfEnergy:
        """The self-energy, as a function of frequency.

        k: fractional points of the mesh; by default the irreducible ones. bands: counted from the first above the
        core; by default the valence and low conduction bands. matrix: whether to keep off-diagonal elements.
        continuation: "pade", or "contour" to compute W on the real axis as far as these bands need it.
        """
        if self.kind == "polarization":
            raise InputError("A polarization diagram has no bands. Call its polarization(), or give it to Screened.")
        targets, plan = Targets.of(self.source, k, bands, matrix, continuation), []
        for factor, graph in self._terms:
            evaluator = next((evaluator for evaluator in SELF_ENERGY_EVALUATORS if evaluator.accepts(graph)), None)
            if evaluator is None:
                raise _unsupported(graph)
            plan.append((factor, evaluator, graph))
        terms = [(factor, evaluator.evaluate(graph, targets)) for factor, evaluator, graph in plan]
        source, frequencies = self.source, spline_basis(self.source.precision.frequencies, self.source.is_metal).points
        numbers = [state - source.core_states for state in targets.states]
        return SelfEnergy(terms, frequencies, source.mesh.points[list(targets.points)], numbers)

    def polarization(self) -> Polarization:
        """The polarization, as a function of momentum and frequency."""
        if self.kind != "polarization":
            raise InputError(f"{self} is not a polarization diagram.")
        for _, graph in self._terms:
            if not bubble.accepts(graph):
                raise _unsupported(graph)
        return Polarization([(factor, bubble.Bubble(graph)) for factor, graph in self._terms], self.source.mesh)


def _unsupported(graph: Graph) -> NotImplementedError:
    return NotImplementedError(
        f"No evaluator handles the {graph.kind} diagram {graph}. "
        "There are evaluators for the bubble of one propagator, exchange, GW and the counter-term."
    )
