"""Bosonic lines. Since M̃ carries √v, the bare interaction is the unit matrix and the screened one is ε⁻¹."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import lebedev_rule
from scipy.linalg import block_diag

from hedin.arrays import Array, Complex, Real
from hedin.backends.blas import inverse_of_positive
from hedin.backends.memory import memory_budget
from hedin.backends.mpi import team, world
from hedin.backends.progress import stage
from hedin.backends.threads import parallel_map
from hedin.diagrams.graph import Block, Graph, Line
from hedin.diagrams.polarization import OPTICAL, Polarization, optical_channels
from hedin.diagrams.vertex import Vertex
from hedin.errors import CalculationError, InputError, chosen
from hedin.frequency.basis import FrequencyBasis
from hedin.frequency.spline import spline_basis
from hedin.frequency.svd import SvdBasis
from hedin.sources.source import Source

KEPT_SHARE = 0.08  # of the memory budget: the ε⁻¹ that a screened line keeps for later evaluations
SPECTRUM = 5e-4, 500.0  # Ha: the range of excitations that a basis is made for, where none is known
NEARLY_STATIC = 1e-6  # Ha, which stands for zero where a Drude term diverges


class Boson(Block):
    """A line in the channels of M̃: an instantaneous part, and a retarded one that vanishes at high frequency.

    A subclass overrides one or both. Their matrices may cover just the leading channels, and the rest stay bare.
    At q = 0 in a long-ranged source, the first row and column belong to the channel that diverges. `line(a, b)`
    joins two vertices, and must not depend on which comes first.
    """

    role, symbol = "boson", "D"

    def __init__(self, vertex: Vertex) -> None:
        if not isinstance(vertex, Vertex):
            raise InputError(f"{type(self).__name__} takes a Vertex, not {type(vertex).__name__}.")
        self.vertex, self.source = vertex, vertex.source

    def __call__(self, start: int, end: int) -> Line["Boson"]:
        return Line(self, (start, end))

    def instantaneous(self, q: int) -> Array | None:
        """[l, l'] at a point of the mesh, or None for the bare interaction."""
        return None

    def retarded(self, q: int, frequencies: Real) -> Array:
        """[Ω, l, l'] at the imaginary frequencies iΩ."""
        raise InputError(f"The line {self.symbol} has no retarded part.")

    @property
    def spectrum(self) -> tuple[float, float]:
        """The lowest and the highest energy that the poles of the retarded part can have."""
        return SPECTRUM

    @property
    def has_matrix(self) -> bool:
        return type(self).instantaneous is not Boson.instantaneous

    @property
    def is_dynamic(self) -> bool:
        return type(self).retarded is not Boson.retarded

    def static(self) -> "Static":
        """The instantaneous line that equals this one at zero frequency."""
        return Static(self)


class Coulomb(Boson):
    """The bare interaction."""

    symbol, is_symmetric = "v", True

    @property
    def identity(self) -> Hashable:
        return self.symbol, id(self.source)


class Static(Boson):
    """A `line` frozen at zero frequency."""

    def __init__(self, line: Boson) -> None:
        super().__init__(line.vertex)
        self.line, self.symbol, self.is_symmetric = line, f"{line.symbol}₀", line.is_symmetric
        self._kept: dict[int, Array | None] = {}

    @property
    def identity(self) -> Hashable:
        return Static, self.line.identity

    def instantaneous(self, q: int) -> Array | None:
        if q not in self._kept:
            matrix = self.line.instantaneous(q)
            if self.line.is_dynamic:
                retarded, own = self.line.retarded(q, np.zeros(1))[0], np.eye(0) if matrix is None else matrix
                size = max(len(retarded), len(own))
                matrix = block_diag(own, np.eye(size - len(own))) + np.pad(retarded, (0, size - len(retarded)))
            self._kept[q] = matrix
        return self._kept[q]


@runtime_checkable
class PolarizationDiagram(Protocol):
    """What a screened line needs of a `Diagram`."""

    source: Source

    @property
    def terms(self) -> Sequence[tuple[float, Graph]]: ...

    def polarization(self) -> Polarization: ...


@dataclass(frozen=True, eq=False)
class Screening:
    """ε⁻¹ − 1 at one q, as Hermitian matrices [sample, l, l'].

    At q = 0 three `optical` channels come first. With the vertices d/√3, where q̂·d is that of the diverging channel,
    they give the mean over the directions q̂.
    """

    matrices: Array
    optical: int

    @property
    def body(self) -> Array:
        return self.matrices[:, self.optical :, self.optical :]

    @property
    def head(self) -> Array:
        return self.matrices[:, : self.optical, : self.optical].trace(axis1=1, axis2=2) / OPTICAL


class Screened(Boson):
    """W = v + v P W, for a polarization diagram P.

    `basis` is "spline" or "svd", and says how W is held on the imaginary axis. At q = 0 it is ε⁻¹ that is averaged
    over the directions of q. With `keep`, W is held for later evaluations if it fits well into memory.
    """

    symbol = "W"

    def __init__(
        self, bare: Coulomb, polarization: PolarizationDiagram, basis: str = "spline", *, keep: bool = True
    ) -> None:
        if not isinstance(bare, Coulomb) or not isinstance(polarization, PolarizationDiagram):
            raise InputError("Screened takes a Coulomb line and a polarization diagram: Screened(v, bubble).")
        if polarization.source is not bare.source:
            raise InputError("The Coulomb line and the polarization belong to different sources.")
        super().__init__(bare.vertex)
        self.diagram, self.polarization = polarization, polarization.polarization()
        self.is_symmetric = all(graph.is_symmetric for _, graph in polarization.terms)
        precision = self.source.precision
        self.basis: FrequencyBasis = spline_basis(precision.frequencies, self.source.is_metal)
        if chosen("frequency basis", basis, ("spline", "svd")) == "svd":
            lowest = max(self.polarization.threshold / 2, SPECTRUM[0])
            self.basis = SvdBasis(lowest, SPECTRUM[1], precision.svd_tolerance)
        self._keeps, self._kept = keep, dict[int, Screening]()

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """Collective modes lie above the transitions, by at most what the f-sum rule allows."""
        highest = 2 * self.polarization.reach or 1.0
        if not self.source.is_long_ranged:
            highest *= np.sqrt(1 + 2 * np.linalg.norm(self.polarization((0, 0, 0), [1j * highest])[0], 2))
        return self.polarization.threshold / 2 or SPECTRUM[0], 2 * highest

    def retarded(self, q: int, frequencies: Real) -> Array:
        has_head = optical_channels(self.source, q) > 0
        if has_head and self.source.is_metal:
            frequencies = np.where(frequencies == 0, NEARLY_STATIC, frequencies)
        screening = self._inverse(q, 1j * frequencies)
        matrices = np.pad(screening.body, ((0, 0), (int(has_head), 0), (int(has_head), 0)))
        matrices[:, 0, 0] += screening.head.real
        return matrices

    def dielectric_tensor(self, frequencies: ArrayLike = (0,), local_fields: bool = True) -> Array:
        """The macroscopic ε[frequency, 3, 3], which is real on the imaginary axis. It needs q = 0 alone."""
        if not self.source.is_long_ranged:
            raise InputError("Only a crystal with a long-ranged interaction has a dielectric tensor.")
        return self.macroscopic(0, frequencies)[0 if local_fields else 1]

    def macroscopic(self, q: int, frequencies: ArrayLike) -> tuple[Array, Array]:
        """ε with local fields and without: [frequency, 3, 3] at q = 0, and elsewhere [frequency, 1, 1].

        The plane wave of a q in the first zone is the strongest channel. On the zone's surface there are several.
        """
        matrices, on_axis = self.polarization(self.source.mesh.points[q], frequencies), not np.real(frequencies).any()
        if q == 0:
            bare = np.eye(OPTICAL) - matrices[:, :OPTICAL, :OPTICAL]
            full = np.array(parallel_map(lambda matrix: _eliminate_body(matrix, on_axis)[0], matrices))
        else:
            strengths = self.source.coulomb_eigenvalues(q)
            heads = np.flatnonzero(strengths > strengths[0] * (1 - 1e-4))
            bare = 1 - matrices[:, heads, heads].mean(axis=1)[:, None, None]
            inverses = parallel_map(lambda matrix: _screen(matrix, on_axis)[heads, heads].mean(), matrices)
            full = 1 / np.array(inverses)[:, None, None]
        full, bare = ((own + own.swapaxes(1, 2)) / 2 for own in (full, bare))
        return (full.real, bare.real) if on_axis else (full, bare)

    def screening(self, q: int) -> Screening:
        """The part beyond the bare line at a mesh point, at the points of the basis."""
        if all(team().gather(q in self._kept)):
            return self._kept[q]
        screening = self._inverse(q, 1j * self.basis.points)
        everything = screening.matrices.nbytes * len(self.source.mesh.irreducible) / world().size
        if self._keeps and everything <= KEPT_SHARE * memory_budget():
            self._kept[q] = screening
        return screening

    def retarded_screening(self, q: int, frequencies: Complex) -> Screening:
        """The same above the real axis, as H + iA: first H at each frequency, and then A."""
        matrices, optical = self._inverse(q, frequencies).matrices, optical_channels(self.source, q)
        if self.source.dtype is float:
            return Screening(np.concatenate([matrices.real, matrices.imag]), optical)
        adjoint = matrices.conj().swapaxes(1, 2)
        return Screening(np.concatenate([(matrices + adjoint) / 2, (matrices - adjoint) / 2j]), optical)

    def _inverse(self, q: int, z: Complex) -> Screening:
        matrices, optical = self.polarization(self.source.mesh.points[q], z), optical_channels(self.source, q)
        on_axis = not z.real.any() and self.is_symmetric and self.source.has_time_reversal  # so P is Hermitian

        def invert(matrix: Array) -> None:
            matrix[:] = (_at_zone_centre if optical else _screen)(matrix, on_axis)
            matrix[np.diag_indices_from(matrix)] -= 1

        with stage("screening"):
            team().update(invert, matrices)
        return Screening(matrices, optical)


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


def _at_zone_centre(polarization: Array, is_hermitian: bool) -> Array:
    """ε⁻¹ with its optical channels, averaged over directions."""
    tensor, inverse = _eliminate_body(polarization, is_hermitian)
    dyads, weights = sphere_quadrature()
    moments = ((weights / (dyads @ tensor.ravel())) @ dyads).reshape(3, 3)  # ⟨q̂ q̂ / q̂·ε·q̂⟩
    column, row = inverse @ polarization[OPTICAL:, :OPTICAL], polarization[:OPTICAL, OPTICAL:] @ inverse
    head, left, top = OPTICAL * moments, np.sqrt(OPTICAL) * column @ moments, np.sqrt(OPTICAL) * moments @ row
    return np.block([[head, top], [left, inverse + column @ moments @ row]])


@cache
def sphere_quadrature() -> tuple[Real, Real]:
    """The dyads q̂ q̂ as [direction, 9], and weights that add up to one."""
    directions, weights = lebedev_rule(59)
    return (directions[:, None] * directions).reshape(9, -1).T, weights / weights.sum()
