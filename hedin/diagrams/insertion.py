"""A static self-energy as a one-body term."""

from functools import cache

from hedin.arrays import Array
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.evaluators.networks import networks
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.one_body import OneBody
from hedin.errors import InputError


class Insertion(OneBody):
    """A sum of self-energy diagrams that does not depend on frequency, to be placed at one vertex.

        U = Insertion(exchange - Diagram(Vxc(0), vertex=M))

    This groups the counter-term with the exchange that it nearly cancels. Use it in diagrams with no Fock insertions.
    """

    def __init__(self, diagram: Diagram) -> None:
        if not isinstance(diagram, Diagram) or diagram.kind != "self-energy":
            raise InputError(f"An insertion is made from a self-energy diagram; got {diagram!r}.")
        for term in diagram.terms:
            if any(network.is_dynamic for network in networks([term])):
                raise InputError(f"The diagram {term[1]} depends on frequency, so it cannot sit at one vertex.")
        super().__init__(diagram.source)
        self.is_symmetric = all(graph.is_symmetric for _, graph in diagram.terms)
        self._diagram, self._evaluated = diagram, cache(self._evaluate)

    def _evaluate(self, k: int, states: range) -> Array:
        return self._diagram.for_targets(Targets(self.source, (k,), tuple(states), matrix=True)).static[0]

    def matrix(self, k: int, states: range) -> Array:
        mesh = self.source.mesh
        if not self.is_symmetric:
            return self._evaluated(k, states)
        matrix = self._evaluated(int(mesh.irreducible[mesh.star[k]]), states)
        return matrix.conj() if mesh.operation_to(k).time_reversal else matrix
