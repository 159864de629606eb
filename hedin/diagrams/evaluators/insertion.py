"""A one-body insertion on its own."""

from hedin.backends.progress import stage
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.one_body import OneBody
from hedin.diagrams.self_energy import Term


def accepts(graph: Graph) -> bool:
    return len(graph.lines) == 1 and isinstance(graph.lines[0].block, OneBody)


def evaluate(graph: Graph, targets: Targets) -> Term:
    source, block, by_star = graph.vertex.source, graph.lines[0].block, {}
    assert isinstance(block, OneBody)
    with stage("counter_term"):
        for star, span in targets.spans().items():
            matrix = block.matrix(int(source.mesh.irreducible[star]), span)
            by_star[star] = matrix if targets.matrix else matrix.diagonal().real
        return Term(targets.assemble(by_star))
