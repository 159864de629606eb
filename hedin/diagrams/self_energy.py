"""The value of a self-energy diagram, as a function of frequency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Complex, Real
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.noise import Statistics, standard_error
from hedin.errors import InputError
from hedin.frequency.continuation import Continuation, Continued
from hedin.frequency.maxent import MaxEnt
from hedin.frequency.pade import METALLIC_NOISE, NOISE, Pade
from hedin.frequency.spline import spline_basis


class RealAxis(Protocol):
    """A dynamic part that is computed on the real axis, up to `reach` from the Fermi level, on a mesh of `step`."""

    step: float
    reach: float

    def __call__(self, k: slice, frequencies: Real, stride: int) -> Complex:
        """[ω, k, band...] at some of the points, from every so many points of the mesh."""


@dataclass(frozen=True, eq=False)
class Term:
    """What an evaluator returns. static: [k, band...]. dynamic: from real ω to the rest at iω, as [ω, k, band...].

    real_axis: parts, with factors, that add up to the dynamic part there. off_axis: the dynamic part at any complex z.
    deviations: from ω to the noise of the whole, [chain, ω, k, band...]. points: the ω to continue from.
    """

    static: Array
    dynamic: Callable[[Real], Complex] | None = None
    real_axis: Sequence[tuple[float, RealAxis]] = ()
    off_axis: Callable[[Complex], Complex] | None = None
    deviations: Callable[[Real], Complex] | None = None
    statistics: Sequence[Statistics] = ()
    points: Real | None = None


class SelfEnergy:
    """Σ(z) = static + a part that vanishes at infinity. Frequencies count from the Fermi level, in Hartree.

    On the imaginary axis it is computed directly. Elsewhere it is continued from a mesh of imaginary frequencies,
    unless it was computed on the real axis too, up to `reach`. There it is retarded. In a crystal, diagonal
    elements are averaged over degenerate states, which makes them independent of how those states were chosen.

    static: [k, band], or [k, band, band] for a matrix. It is the exchange of a GW diagram.
    k, bands: the fractional points and the band numbers along those axes. statistics: of each sampled order.
    points: the ω of the imaginary mesh.
    """

    def __init__(self, terms: Sequence[Term], targets: Targets) -> None:
        source = targets.source
        self.k, self.bands = source.mesh.points[list(targets.points)], [n - source.core_states for n in targets.states]
        self.static: Array = np.sum([term.static for term in terms], axis=0)
        self.statistics = [record for term in terms for record in term.statistics]
        self._terms, self._real_axis = terms, [part for term in terms for part in term.real_axis]
        self.step = min((part.step for _, part in self._real_axis), default=0.0)
        self.reach = min((part.reach for _, part in self._real_axis), default=np.inf)
        default = spline_basis(source.precision.frequencies, source.is_metal).points
        self.points = next((term.points for term in terms if term.points is not None), default)
        method = targets.continuation or ("maxent" if self.statistics else "pade")
        pade = partial(Pade, noise=METALLIC_NOISE if source.is_metal else NOISE)
        self._method: Continuation = method if callable(method) else MaxEnt if method == "maxent" else pade
        self._known: dict[float, Complex] = {}

    def __call__(self, frequencies: ArrayLike) -> Complex:
        """[k, frequency, band], or [k, frequency, band, band]."""
        z, dynamic = _checked(frequencies), [term for term in self._terms if term.dynamic]
        on_axis = z.real == 0
        values = np.zeros((len(z), *self.static.shape), complex)
        if on_axis.any():
            values[on_axis] = self._on_imaginary_axis(z[on_axis].imag)
        if all(term.off_axis for term in dynamic) and not on_axis.all():
            values[~on_axis] = sum(term.off_axis(z[~on_axis]) for term in dynamic if term.off_axis)
        else:
            if (is_direct := ~on_axis & (z.imag == 0) & bool(self._real_axis)).any():
                self._check_reach(z[is_direct])
                values[is_direct] = self._tabulated(slice(None), z[is_direct].real)
            for index in np.flatnonzero(~on_axis & ~is_direct):
                value = self._continued(np.full(self.static.shape, complex(z[index].real, abs(z[index].imag))))[0]
                below = (value if self.static.ndim == 2 else value.swapaxes(-1, -2)).conj()
                values[index] = below if z[index].imag < 0 else value
        return np.moveaxis(values + self.static, 0, 1)

    def error(self, frequencies: ArrayLike) -> Complex:
        """The standard errors of a sampled Σ at imaginary frequencies, in its real and imaginary parts."""
        z = _checked(frequencies)
        if z.real.any():
            raise InputError("Standard errors are known on the imaginary axis. On the real one, see uncertainty().")
        return np.moveaxis(standard_error(self._deviations(z.imag)), 0, 1)

    def _deviations(self, frequencies: Real) -> Complex:
        zero = np.zeros((1, len(frequencies), *self.static.shape), complex)
        return sum((term.deviations(frequencies) for term in self._terms if term.deviations), zero)

    def on_shell(self, energies: ArrayLike) -> tuple[Complex, Complex]:
        """Σ and dΣ/dω, with each element at a real energy of its own: energies are broadcast against `static`."""
        value, slope = self._continued(np.broadcast_to(np.asarray(energies, dtype=complex), self.static.shape))
        return value + self.static, slope

    def uncertainty(self, energies: ArrayLike) -> Real:
        """How far Re Σ at these energies moves when a quarter of the points, or half the real ones, are left out.

        For a sampled Σ the errors are doubled too, and the noise at its lowest frequency is added.
        """
        z = np.broadcast_to(np.asarray(energies, dtype=complex), self.static.shape)
        if self._real_axis:
            return np.abs((self._on_real_axis(z.real[None], stride=2) - self._on_real_axis(z.real[None])).real)[0]
        changes = [np.abs((other(z)[0] - self._fit(z)[0]).real) for other in self._subsets]
        return np.hypot(np.median(changes, axis=0), standard_error(self._deviations(self.points[:1]))[0].real)

    def _continued(self, z: Complex) -> tuple[Complex, Complex]:
        if not self._real_axis or z.imag.any():
            return self._fit(z)
        self._check_reach(z)
        step = self.step
        below, value, above = self._on_real_axis(z.real + step * np.array([-1, 0, 1]).reshape(3, *[1] * z.ndim))
        return value, (above - below) / (2 * step)

    def _check_reach(self, z: Array) -> None:
        if np.abs(z).max() > self.reach:
            raise InputError(f"Σ was computed on the real axis up to {self.reach:.3f} Ha. Ask for bands further out.")

    def _tabulated(self, k: slice, frequencies: Real, stride: int = 1) -> Complex:
        return np.sum([factor * part(k, frequencies, stride) for factor, part in self._real_axis], axis=0)

    def _on_real_axis(self, energies: Real, stride: int = 1) -> Complex:
        """[n, k, band...], each at its own energy."""
        values = np.zeros(energies.shape, complex)
        for k in range(len(self.static)):
            distinct, places = np.unique(energies[:, k], return_inverse=True)
            values[:, k] = np.take_along_axis(self._tabulated(slice(k, k + 1), distinct, stride)[:, 0], places, 0)
        return values

    def _on_imaginary_axis(self, frequencies: Real) -> Complex:
        if len(new := np.setdiff1d(frequencies, list(self._known))):
            zero = np.zeros((len(new), *self.static.shape), complex)
            values = sum((term.dynamic(new) for term in self._terms if term.dynamic), zero)
            self._known |= dict(zip(new.tolist(), values, strict=True))
        return np.array([self._known[frequency] for frequency in frequencies.tolist()])

    def _fitted(self, points: Real, doubt: float = 1.0) -> Continued:
        if self._method is MaxEnt and self.static.ndim == 3:
            raise InputError("Maximum entropy continues diagonal elements. Evaluate without matrix=True.")
        errors = None
        if self.statistics:
            errors = doubt * np.moveaxis(np.abs(standard_error(self._deviations(points))), 0, -1) / np.sqrt(2)
        return self._method(1j * points, np.moveaxis(self._on_imaginary_axis(points), 0, -1), errors)

    @cached_property
    def _fit(self) -> Continued:
        return self._fitted(self.points)

    @cached_property
    def _subsets(self) -> list[Continued]:
        self._on_imaginary_axis(self.points)
        return [self._fitted(self.points[np.arange(len(self.points)) % 4 != omitted], 2.0) for omitted in (1, 2, 3)]


def _checked(frequencies: ArrayLike) -> Complex:
    z = np.atleast_1d(np.asarray(frequencies, dtype=complex))
    if z.ndim != 1 or not np.isfinite(z).all():
        raise InputError("Frequencies must be a sequence of finite numbers.")
    return z
