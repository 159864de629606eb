"""The value of a self-energy diagram, as a function of frequency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Complex, Real
from hedin.errors import InputError
from hedin.frequency.pade import Pade


class RealAxis(Protocol):
    """A dynamic part that is computed on the real axis, up to `reach` from the Fermi level, on a mesh of `step`."""

    step: float
    reach: float

    def __call__(self, k: int, frequency: float, stride: int) -> Complex:
        """[band...] at the kth point, from every so many points of the mesh."""


@dataclass(frozen=True, eq=False)
class Term:
    """What an evaluator returns. static: [k, band...]. dynamic: from ω ≥ 0 to its value at iω, [ω, k, band...]."""

    static: Array
    dynamic: Callable[[Real], Complex] | None = None
    real_axis: RealAxis | None = None


class SelfEnergy:
    """Σ(z) = static + a part that vanishes at infinity. Frequencies count from the Fermi level, in Hartree.

    On the imaginary axis it is computed directly. Elsewhere it is continued by Padé's method from the `points` of
    the frequency mesh, unless it was computed on the real axis too, up to `reach`. There it is retarded. Diagonal
    elements are averaged over degenerate states, which makes them independent of how those states were chosen.

    static: [k, band], or [k, band, band] for a matrix. It is the exchange of a GW diagram.
    k, bands: the fractional points and the band numbers along those axes.
    """

    def __init__(self, terms: Sequence[tuple[complex, Term]], points: Real, k: Real, bands: list[int]) -> None:
        self.k, self.bands = k, bands
        self.static: Array = np.sum([factor * term.static for factor, term in terms], axis=0)
        self._dynamic = [(factor, term.dynamic) for factor, term in terms if term.dynamic]
        self._real_axis = [(factor, term.real_axis) for factor, term in terms if term.real_axis]
        self._points = points
        self.reach = min((part.reach for _, part in self._real_axis), default=np.inf)

    def __call__(self, frequencies: ArrayLike) -> Complex:
        """[k, frequency, band], or [k, frequency, band, band]."""
        z = np.atleast_1d(np.asarray(frequencies, dtype=complex))
        if z.ndim != 1 or not np.isfinite(z).all():
            raise InputError("Frequencies must be a sequence of finite numbers.")
        below, on_axis = z.imag < 0, z.real == 0
        values = np.zeros((len(z), *self.static.shape), complex)
        if on_axis.any():
            values[on_axis] = self._on_imaginary_axis(np.abs(z[on_axis].imag))
        for index in np.flatnonzero(~on_axis):
            values[index] = self._continued(np.full(self.static.shape, complex(z[index].real, abs(z[index].imag))))[0]
        values[below] = (values[below] if self.static.ndim == 2 else values[below].swapaxes(-1, -2)).conj()
        return np.moveaxis(values + self.static, 0, 1)

    def on_shell(self, energies: ArrayLike) -> tuple[Complex, Complex]:
        """Σ and dΣ/dω, with each element at a real energy of its own: energies are broadcast against `static`."""
        value, slope = self._continued(np.broadcast_to(np.asarray(energies, dtype=complex), self.static.shape))
        return value + self.static, slope

    def uncertainty(self, energies: ArrayLike) -> Real:
        """How far Re Σ at these energies moves when a quarter of the points, or half the real ones, are left out."""
        z = np.broadcast_to(np.asarray(energies, dtype=complex), self.static.shape)
        if self._real_axis:
            return np.abs((self._on_real_axis(z.real, stride=2) - self._on_real_axis(z.real)).real)
        return np.median([np.abs((subset(z)[0] - self._pade(z)[0]).real) for subset in self._subsets], axis=0)

    def _continued(self, z: Complex) -> tuple[Complex, Complex]:
        if not self._real_axis or z.imag.any():
            return self._pade(z)
        if np.abs(z).max() > self.reach:
            raise InputError(f"Σ was computed on the real axis up to {self.reach:.3f} Ha. Ask for bands further out.")
        step = self._real_axis[0][1].step
        below, value, above = (self._on_real_axis(z.real + offset) for offset in (-step, 0, step))
        return value, (above - below) / (2 * step)

    def _on_real_axis(self, energies: Real, stride: int = 1) -> Complex:
        values = np.zeros(self.static.shape, complex)
        for k, (wanted, out) in enumerate(zip(energies, values, strict=True)):
            for energy in np.unique(wanted):
                out += (wanted == energy) * sum(factor * part(k, energy, stride) for factor, part in self._real_axis)
        return values

    def _on_imaginary_axis(self, frequencies: Real) -> Complex:
        zero = np.zeros((len(frequencies), *self.static.shape), complex)
        return sum((factor * dynamic(frequencies) for factor, dynamic in self._dynamic), zero)

    @cached_property
    def _samples(self) -> Complex:
        return np.moveaxis(self._on_imaginary_axis(self._points), 0, -1)

    @cached_property
    def _pade(self) -> Pade:
        return Pade(1j * self._points, self._samples)

    @cached_property
    def _subsets(self) -> list[Pade]:
        masks = [np.arange(len(self._points)) % 4 != omitted for omitted in (1, 2, 3)]
        return [Pade(1j * self._points[kept], self._samples[..., kept]) for kept in masks]
