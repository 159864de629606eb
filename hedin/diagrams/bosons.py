"""Bosonic lines. Since M̃ carries √v, the bare interaction is the unit matrix and the screened one is ε⁻¹."""

from dataclasses import dataclass
from functools import cache
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import lebedev_rule

from hedin.arrays import Complex, Real
from hedin.backends.blas import inverse_of_positive
from hedin.backends.progress import stage
from hedin.backends.threads import parallel_map
from hedin.diagrams.graph import Block, Line
from hedin.diagrams.polarization import OPTICAL, Polarization
from hedin.diagrams.vertex import Vertex
from hedin.errors import CalculationError, InputError
from hedin.frequency.spline import spline_basis
from hedin.sources.source import Source

MEMORY_BUDGET = 1.5e9  # bytes of ε⁻¹ that a screened line keeps for later evaluations


class Coulomb(Block):
    """The bare interaction. `v(a, b)` joins two vertices."""

    role, symbol = "boson", "v"

    def __init__(self, vertex: Vertex) -> None:
        if not isinstance(vertex, Vertex):
            raise InputError(f"Coulomb takes a Vertex, not {type(vertex).__name__}.")
        self.source = vertex.source

    def __call__(self, start: int, end: int) -> Line["Coulomb"]:
        return Line(self, (start, end))


@runtime_checkable
class PolarizationDiagram(Protocol):
    """What a screened line needs of a `Diagram`."""

    source: Source

    def polarization(self) -> Polarization: ...


@dataclass(frozen=True, eq=False)
class Screening:
    """ε⁻¹ − 1 at one q, as body [Ω, l, l'] and head [Ω]. The head is zero except at q = 0."""

    body: Complex
    head: Real


class Screened(Block):
    """W = v + v P W, for a polarization diagram P. `W(a, b)` joins two vertices.

    At q = 0 it is ε⁻¹ that is averaged over the directions of q. The wings are odd in the direction, and drop out.
    """

    role, symbol = "boson", "W"

    def __init__(self, bare: Coulomb, polarization: PolarizationDiagram) -> None:
        if not isinstance(bare, Coulomb) or not isinstance(polarization, PolarizationDiagram):
            raise InputError("Screened takes a Coulomb line and a polarization diagram: Screened(v, bubble).")
        if polarization.source is not bare.source:
            raise InputError("The Coulomb line and the polarization belong to different sources.")
        self.source = bare.source
        self._polarization = polarization.polarization()
        self._kept: dict[int, Screening] = {}

    def __call__(self, start: int, end: int) -> Line["Screened"]:
        return Line(self, (start, end))

    def dielectric_tensor(self, frequencies: ArrayLike = (0,), local_fields: bool = True) -> Real:
        """The macroscopic ε[frequency, 3, 3] at imaginary frequencies. It needs q = 0 alone."""
        matrices = self._polarization((0, 0, 0), frequencies)
        if local_fields:
            return np.array([_eliminate_body(matrix)[0] for matrix in matrices])
        return np.eye(OPTICAL) - matrices[:, :OPTICAL, :OPTICAL].real

    def screening(self, q: int) -> Screening:
        """The part beyond the bare line at a mesh point, on the source's frequency mesh."""
        if q in self._kept:
            return self._kept[q]
        points = spline_basis(self.source.precision.frequencies).points
        matrices = self._polarization(self.source.mesh.points[q], 1j * points)
        body = matrices[:, OPTICAL:, OPTICAL:] if q == 0 else matrices

        def invert(point: int) -> float:
            head, inverse = _at_zone_centre(matrices[point]) if q == 0 else (1.0, _screen(matrices[point]))
            body[point] = inverse - np.eye(len(inverse))
            return head - 1

        with stage("screening"):
            screening = Screening(body, np.array(parallel_map(invert, range(len(points)))))
        if body.nbytes * len(self.source.mesh.irreducible) <= MEMORY_BUDGET:
            self._kept[q] = screening
        return screening


def _screen(polarization: Complex) -> Complex:
    try:
        return inverse_of_positive(np.eye(len(polarization)) - polarization)
    except np.linalg.LinAlgError:
        raise CalculationError("The dielectric matrix is not positive: this polarization is unstable.") from None


def _eliminate_body(polarization: Complex) -> tuple[Real, Complex, Complex]:
    """The macroscopic tensor, the inverse of the body, and that inverse times the wings [l, 3]."""
    wings, inverse = polarization[OPTICAL:, :OPTICAL], _screen(polarization[OPTICAL:, OPTICAL:])
    screened_wings = inverse @ wings
    tensor = np.eye(OPTICAL) - polarization[:OPTICAL, :OPTICAL] - wings.conj().T @ screened_wings
    return tensor.real, inverse, screened_wings


def _at_zone_centre(polarization: Complex) -> tuple[float, Complex]:
    """The head and body of ε⁻¹, averaged over directions."""
    tensor, inverse, wings = _eliminate_body(polarization)
    values, axes = np.linalg.eigh(tensor)
    squares, weights = _directions()
    moments = squares @ (weights / (values @ squares))  # ⟨q̂_a² / q̂·ε·q̂⟩ along the principal axes
    return float(moments.sum()), inverse + (wings @ axes * moments) @ (wings @ axes).conj().T


@cache
def _directions() -> tuple[Real, Real]:
    directions, weights = lebedev_rule(59)
    return directions**2, weights / weights.sum()
