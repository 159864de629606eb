"""Bosonic lines. Since M̃ carries √v, the bare interaction is the unit matrix and the screened one is ε⁻¹."""

from dataclasses import dataclass
from functools import cache
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import lebedev_rule

from hedin.arrays import Array, Complex, Real
from hedin.backends.blas import inverse_of_positive
from hedin.backends.progress import stage
from hedin.backends.threads import parallel_map
from hedin.diagrams.graph import Block, Line
from hedin.diagrams.polarization import OPTICAL, Polarization
from hedin.diagrams.vertex import Vertex
from hedin.errors import CalculationError, InputError, chosen
from hedin.frequency.basis import FrequencyBasis
from hedin.frequency.spline import spline_basis
from hedin.frequency.svd import SvdBasis
from hedin.sources.source import Source

MEMORY_BUDGET = 1.5e9  # bytes of ε⁻¹ that a screened line keeps for later evaluations
SPECTRUM = 5e-4, 500.0  # Ha: the widest range of excitations that the SVD basis is made for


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
    """ε⁻¹ − 1 at one q, as Hermitian matrices body [sample, l, l'] and head [sample]. The head is zero but at q = 0."""

    body: Array
    head: Real


class Screened(Block):
    """W = v + v P W, for a polarization diagram P. `W(a, b)` joins two vertices.

    `basis` is "spline" or "svd", and says how W is held on the imaginary axis. At q = 0 it is ε⁻¹ that is averaged
    over the directions of q. The wings are odd in the direction, and drop out.
    """

    role, symbol = "boson", "W"

    def __init__(self, bare: Coulomb, polarization: PolarizationDiagram, basis: str = "spline") -> None:
        if not isinstance(bare, Coulomb) or not isinstance(polarization, PolarizationDiagram):
            raise InputError("Screened takes a Coulomb line and a polarization diagram: Screened(v, bubble).")
        if polarization.source is not bare.source:
            raise InputError("The Coulomb line and the polarization belong to different sources.")
        self.source, self.polarization = bare.source, polarization.polarization()
        precision = self.source.precision
        self.basis: FrequencyBasis = spline_basis(precision.frequencies, self.source.is_metal)
        if chosen("frequency basis", basis, ("spline", "svd")) == "svd":
            lowest = max(self.polarization.threshold / 2, SPECTRUM[0])
            self.basis = SvdBasis(lowest, SPECTRUM[1], precision.svd_tolerance)
        self._kept: dict[int, Screening] = {}

    def __call__(self, start: int, end: int) -> Line["Screened"]:
        return Line(self, (start, end))

    def dielectric_tensor(self, frequencies: ArrayLike = (0,), local_fields: bool = True) -> Array:
        """The macroscopic ε[frequency, 3, 3], which is real on the imaginary axis. It needs q = 0 alone."""
        matrices, on_axis = self.polarization((0, 0, 0), frequencies), not np.real(frequencies).any()
        tensors = np.eye(OPTICAL) - matrices[:, :OPTICAL, :OPTICAL]
        if local_fields:
            tensors = np.array([_eliminate_body(matrix, on_axis)[0] for matrix in matrices])
        tensors = (tensors + tensors.swapaxes(1, 2)) / 2
        return tensors.real if on_axis else tensors

    def screening(self, q: int) -> Screening:
        """The part beyond the bare line at a mesh point, at the points of the basis."""
        if q in self._kept:
            return self._kept[q]
        body, head = self._inverse(q, 1j * self.basis.points)
        screening = Screening(body, head.real)
        if body.nbytes * len(self.source.mesh.irreducible) <= MEMORY_BUDGET:
            self._kept[q] = screening
        return screening

    def retarded_screening(self, q: int, frequencies: Complex) -> Screening:
        """The same above the real axis, as H + iA: first H at each frequency, and then A."""
        body, head = self._inverse(q, frequencies)
        if self.source.dtype is float:
            return Screening(np.concatenate([body.real, body.imag]), np.concatenate([head.real, head.imag]))
        adjoint = body.conj().swapaxes(1, 2)
        return Screening(
            np.concatenate([(body + adjoint) / 2, (body - adjoint) / 2j]), np.concatenate([head.real, head.imag])
        )

    def _inverse(self, q: int, z: Complex) -> tuple[Array, Complex]:
        matrices, on_axis = self.polarization(self.source.mesh.points[q], z), not z.real.any()
        body = matrices[:, OPTICAL:, OPTICAL:] if q == 0 else matrices

        def invert(point: int) -> complex:
            matrix = matrices[point]
            head, inverse = _at_zone_centre(matrix, on_axis) if q == 0 else (1.0, _screen(matrix, on_axis))
            body[point] = inverse - np.eye(len(inverse))
            return head - 1

        with stage("screening"):
            head = np.array(parallel_map(invert, range(len(z))), dtype=complex)
        return np.ascontiguousarray(body), head


def _screen(polarization: Array, is_hermitian: bool) -> Array:
    try:
        return (inverse_of_positive if is_hermitian else np.linalg.inv)(np.eye(len(polarization)) - polarization)
    except np.linalg.LinAlgError:
        raise CalculationError("The dielectric matrix is not positive: this polarization is unstable.") from None


def _eliminate_body(polarization: Array, is_hermitian: bool) -> tuple[Array, Array]:
    """The macroscopic tensor, and the inverse of the body."""
    top, bottom = polarization[:OPTICAL], polarization[OPTICAL:]
    inverse = _screen(bottom[:, OPTICAL:], is_hermitian)
    return np.eye(OPTICAL) - top[:, :OPTICAL] - top[:, OPTICAL:] @ inverse @ bottom[:, :OPTICAL], inverse


def _at_zone_centre(polarization: Array, is_hermitian: bool) -> tuple[complex, Array]:
    """The head and body of ε⁻¹, averaged over directions."""
    tensor, inverse = _eliminate_body(polarization, is_hermitian)
    dyads, weights = _directions()
    moments = ((weights / (dyads @ tensor.ravel())) @ dyads).reshape(3, 3)  # ⟨q̂ q̂ / q̂·ε·q̂⟩
    column, row = inverse @ polarization[OPTICAL:, :OPTICAL], polarization[:OPTICAL, OPTICAL:] @ inverse
    return complex(moments.trace()), inverse + column @ moments @ row


@cache
def _directions() -> tuple[Real, Real]:
    directions, weights = lebedev_rule(59)
    return (directions[:, None] * directions).reshape(9, -1).T, weights / weights.sum()
