"""The types that a new line, insertion, source, evaluator or continuation is written against."""

from hedin.diagrams.bosons import Boson
from hedin.diagrams.evaluators.protocol import Cost, Energy, Evaluator
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.one_body import OneBody
from hedin.diagrams.polarization import PolarizationTerm
from hedin.diagrams.self_energy import Term
from hedin.frequency.continuation import Continuation
from hedin.sources.plain import PlainSource
from hedin.sources.source import Source

__all__ = [
    "Boson",
    "Continuation",
    "Cost",
    "Energy",
    "Evaluator",
    "Graph",
    "OneBody",
    "PlainSource",
    "PolarizationTerm",
    "Source",
    "Targets",
    "Term",
]
