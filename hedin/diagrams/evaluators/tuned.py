"""The evaluators that are made for one topology each: the bubble, exchange, GW and a lone insertion."""

import math

import numpy as np

from hedin.arrays import Complex, Real
from hedin.diagrams.bands import span
from hedin.diagrams.evaluators import bubble, gw, insertion
from hedin.diagrams.evaluators.batches import BUNDLE
from hedin.diagrams.evaluators.protocol import Cost, Evaluator, Terms
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.polarization import PolarizationSum, PolarizationTerm
from hedin.diagrams.self_energy import Term

LOW_RANK, BINS = 4, 40  # typical: updates of P for each transition, or products with W for each state; matrices in P


class Tuned(Evaluator):
    """They integrate over frequency at zero temperature, and rely on time reversal and the source's symmetry."""

    def accepts(self, graph: Graph) -> bool:
        source = graph.vertex.source
        if not (graph.is_symmetric and source.has_time_reversal and source.beta == math.inf):
            return False
        return bubble.accepts(graph) or gw.accepts(graph) or insertion.accepts(graph)

    def self_energy(self, terms: Terms, targets: Targets) -> Term:
        parts = [(factor, (gw if gw.accepts(graph) else insertion).evaluate(graph, targets)) for factor, graph in terms]
        dynamic = [(factor, part.dynamic) for factor, part in parts if part.dynamic]

        def total(frequencies: Real) -> Complex:
            return np.sum([factor * part(frequencies) for factor, part in dynamic], axis=0)

        static = np.sum([factor * part.static for factor, part in parts], axis=0)
        real_axis = [(factor * own, axis) for factor, part in parts for own, axis in part.real_axis]
        return Term(static, total if dynamic else None, real_axis)

    def polarization(self, terms: Terms) -> PolarizationTerm:
        return PolarizationSum([(factor, bubble.Bubble(graph)) for factor, graph in terms])

    def cost(self, terms: Terms, targets: Targets | None, frequencies: int) -> Cost:
        return sum((_cost(graph, targets, frequencies) for _, graph in terms if not insertion.accepts(graph)), Cost())


def _cost(graph: Graph, targets: Targets | None, frequencies: int) -> Cost:
    source, propagator = graph.vertex.source, graph.with_role("fermion")[0].block
    assert isinstance(propagator, Propagator)
    mesh, size, occupations = source.mesh, np.dtype(source.dtype).itemsize, propagator.occupied.occupations
    pairs = sum(len(mesh.orbits(q)[0]) for q in mesh.irreducible) / len(mesh.irreducible)
    filled, empty = (len(span(propagator.included & part)) for part in (occupations > 0, occupations < 1))
    each = (size / 8) ** 2 * source.screened_channels(0) ** 2 * LOW_RANK
    memory = 2 * BUNDLE + size * source.screened_channels(0) ** 2 * (BINS + frequencies)
    if targets is None:
        return Cost(pairs * filled * empty * each, memory)
    rows = sum(map(len, targets.spans().values()))
    if gw.screened_line(graph) is None:
        return Cost(pairs * rows * filled * size**2 / 32 * source.channels(0), 2 * BUNDLE)
    return Cost(pairs * rows * (filled + empty) * each, memory)
