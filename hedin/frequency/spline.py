"""Bosonic functions on a tangent mesh of imaginary frequencies, and their convolution with a propagator."""

from functools import cache, lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from hedin.arrays import Complex, Real
from hedin.backends.threads import kernel

# Ha. Half the mesh lies below this, between the gap and the plasmon of a semiconductor, and lower in a metal. It
# leans low because Padé's method magnifies errors at low frequencies the most.
SCALE, METALLIC_SCALE = 0.35, 0.2
DEGREE = 7


class SplineBasis:
    """An even S(iΩ) that falls as 1/Ω², known at the `points` Ω = w tan x, for evenly spaced x in (0, π/2).

    S / cos²x is even about π/2, so a spline in x represents it out to infinite frequency. In an insulator it is
    even about 0 too. In a metal, Landau damping gives it a kink there, and the spline's end is left free.
    """

    def __init__(self, count: int, is_metal: bool) -> None:
        self._step, self._scale = np.pi / (2 * count), METALLIC_SCALE if is_metal else SCALE
        self._angles = (np.arange(count) + 0.5) * self._step
        self.points: Real = self._scale * np.tan(self._angles)
        samples = np.diag(1 / np.cos(self._angles) ** 2)
        angles, samples = (
            np.concatenate([self._angles, np.pi - self._angles[::-1]]),
            np.vstack([samples, samples[::-1]]),
        )
        if not is_metal:
            angles, samples = np.append(-angles[0], angles), np.vstack([samples[:1], samples])
        self._cardinal = make_interp_spline(angles, samples, k=DEGREE, bc_type=None if is_metal else "periodic")
        self._quadrature = lru_cache(maxsize=128)(self._find_quadrature)

    def convolution(self, levels: Real, frequencies: Real) -> Complex:
        """By quadrature. The integrand peaks at Ω = ω when ξ is small, so its value there is subtracted and
        integrated exactly, and the points are graded towards it."""
        weights = np.empty((len(frequencies), len(levels), len(self.points)), complex)
        for frequency, own in zip(frequencies.tolist(), weights, strict=True):
            squares, differences, at_peak = self._quadrature(frequency)
            z = 1j * frequency - levels[:, None]
            exact = self._scale / 2 / (z - np.copysign(self._scale, levels)[:, None])
            real, imaginary = _kernel(levels, frequency, squares) @ differences
            own[:] = -real - 1j * imaginary - exact * at_peak
        return weights

    def _find_quadrature(self, frequency: float) -> tuple[Real, Real, Real]:
        """Ω² at the nodes, the weighted functions there less their values at the peak, and those values."""
        nodes, weights = np.polynomial.legendre.leggauss(8)
        grading, peak = self._step * 3.0 ** -np.arange(10), np.arctan(frequency / self._scale)
        edges = np.concatenate([self._angles, peak - grading, peak + grading, np.pi / 2 - grading, [0, peak, 2]])
        edges = np.unique(np.clip(edges, 0, np.pi / 2))
        halves = np.diff(edges)[:, None] / 2
        x, at_peak = (edges[:-1, None] + halves * (1 + nodes)).ravel(), self._cardinal(peak)
        differences = (halves * weights).reshape(-1, 1) * self._scale / np.pi * (self._cardinal(x) - at_peak)
        return (self._scale * np.tan(x)) ** 2, differences, at_peak


@kernel
def _kernel(levels: Real, frequency: float, squares: Real) -> Real:
    """z / (z² + Ω²) for z = iω − ξ, as [real or imaginary part, level, node]."""
    parts = np.empty((2, len(levels), len(squares)))
    for level in range(len(levels)):
        xi = levels[level]
        for node in range(len(squares)):
            a, b = xi * xi + (squares[node] - frequency * frequency), -2 * xi * frequency
            inverse = 1 / (a * a + b * b)
            parts[0, level, node] = (frequency * b - xi * a) * inverse
            parts[1, level, node] = (frequency * a + xi * b) * inverse
    return parts


@cache
def spline_basis(count: int, is_metal: bool = False) -> SplineBasis:
    """A metal's W has structure down to zero frequency, and gets half as many points again."""
    return SplineBasis(count + count // 2 * is_metal, is_metal)
