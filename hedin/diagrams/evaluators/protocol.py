"""What an evaluator has to do, and the values that are not functions of frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hedin.arrays import Real
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.noise import Statistics, standard_error
from hedin.diagrams.polarization import PolarizationTerm
from hedin.diagrams.self_energy import Term
from hedin.errors import InputError

Terms = Sequence[tuple[float, Graph]]


@dataclass(frozen=True)
class Cost:
    """Floating-point operations, and the most bytes that are held at once. Making the vertices is not counted."""

    flops: float = 0.0
    bytes: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.flops + other.flops, max(self.bytes, other.bytes))

    def __repr__(self) -> str:
        return f"Cost(flops={self.flops:.2g}, bytes={self.bytes:.2g})"


class Energy(float):
    """A contribution to the grand potential of one cell, in Hartree. `error` is zero unless it was sampled."""

    deviations: Real
    statistics: list[Statistics]

    def __new__(cls, value: float, deviations: Real | None = None, statistics: Sequence[Statistics] = ()) -> "Energy":
        energy = super().__new__(cls, value)
        energy.deviations, energy.statistics = np.zeros(1) if deviations is None else deviations, list(statistics)
        return energy

    @property
    def error(self) -> float:
        return float(standard_error(self.deviations).real)

    def __repr__(self) -> str:
        return f"{self:.6g} ± {self.error:.1g}" if self.statistics else float.__repr__(self)


class Evaluator(Protocol):
    """Computes sums of graphs, each with a factor. A subclass defines `accepts`, and the kinds that it accepts."""

    def accepts(self, graph: Graph) -> bool:
        """The graphs that it declines go to the built-in evaluators."""

    def self_energy(self, terms: Terms, targets: Targets) -> Term:
        raise InputError(f"{type(self).__name__} does not evaluate self-energies.")

    def polarization(self, terms: Terms) -> PolarizationTerm:
        raise InputError(f"{type(self).__name__} does not evaluate polarizations.")

    def energy(self, terms: Terms) -> Energy:
        raise InputError(f"{type(self).__name__} does not evaluate energies.")

    def cost(self, terms: Terms, targets: Targets | None, frequencies: int) -> Cost:
        """Of the targets of a self-energy, one q of a polarization, or an energy."""
        raise InputError(f"{type(self).__name__} does not estimate its cost.")
