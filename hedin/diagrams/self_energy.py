"""The value of a self-energy diagram, as a function of frequency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Complex, Real
from hedin.errors import InputError
from hedin.frequency.pade import Pade


@dataclass(frozen=True, eq=False)
class Term:
    """What an evaluator returns. static: [k, band...]. dynamic: from ω ≥ 0 to its value at iω, [ω, k, band...]."""

    static: Array
    dynamic: Callable[[Real], Complex] | None = None


class SelfEnergy:
    """Σ(z) = static + a part that vanishes at infinity. Frequencies count from the Fermi level, in Hartree.

    On the imaginary axis it is computed directly. Elsewhere it is continued by Padé's method from the `points`
    of the frequency mesh, and on the real axis it is the retarded function. Diagonal elements are averaged over
    degenerate states, which makes them independent of how those states were chosen.

    static: [k, band], or [k, band, band] for a matrix. It is the exchange of a GW diagram.
    k, bands: the fractional points and the band numbers along those axes.
    """

    def __init__(self, terms: Sequence[tuple[complex, Term]], points: Real, k: Real, bands: list[int]) -> None:
        self.k, self.bands = k, bands
        self.static: Array = np.sum([factor * term.static for factor, term in terms], axis=0)
        self._dynamic = [(factor, term.dynamic) for factor, term in terms if term.dynamic]
        self._points = points

    def __call__(self, frequencies: ArrayLike) -> Complex:
        """[k, frequency, band], or [k, frequency, band, band]."""
        z = np.atleast_1d(np.asarray(frequencies, dtype=complex))
        if z.ndim != 1 or not np.isfinite(z).all():
            raise InputError("Frequencies must be a sequence of finite numbers.")
        below, on_axis = z.imag < 0, z.real == 0
        values = np.zeros((len(z), *self.static.shape), complex)
        values[on_axis] = self._on_imaginary_axis(np.abs(z[on_axis].imag))
        if not on_axis.all():
            above = np.where(below, z.conj(), z)[~on_axis]
            values[~on_axis] = self._continuation(above.reshape(-1, *[1] * self.static.ndim))[0]
        values[below] = (values[below] if self.static.ndim == 2 else values[below].swapaxes(-1, -2)).conj()
        return np.moveaxis(values + self.static, 0, 1)

    def on_shell(self, energies: ArrayLike) -> tuple[Complex, Complex]:
        """Σ and dΣ/dω as [k, band], each state at a real energy [k, band] of its own."""
        value, slope = self._continuation(np.asarray(energies, dtype=complex))
        return value + self.static, slope

    def uncertainty(self, energies: ArrayLike) -> Real:
        """[k, band]: how far Re Σ at these energies moves when a quarter of the points are left out."""
        z, changes = np.asarray(energies, dtype=complex), []
        for omitted in (1, 2, 3):
            kept = np.arange(len(self._points)) % 4 != omitted
            changes.append(Pade(1j * self._points[kept], self._samples[..., kept])(z)[0] - self._continuation(z)[0])
        return np.median(np.abs(np.real(changes)), axis=0)

    def _on_imaginary_axis(self, frequencies: Real) -> Complex:
        zero = np.zeros((len(frequencies), *self.static.shape), complex)
        return sum((factor * dynamic(frequencies) for factor, dynamic in self._dynamic), zero)

    @cached_property
    def _samples(self) -> Complex:
        return np.moveaxis(self._on_imaginary_axis(self._points), 0, -1)

    @cached_property
    def _continuation(self) -> Pade:
        return Pade(1j * self._points, self._samples)
