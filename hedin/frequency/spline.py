"""Bosonic functions on a tangent mesh of imaginary frequencies, and their convolution with a propagator."""

from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from hedin.arrays import Complex, Real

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

    def convolution(self, levels: Real, frequencies: Real) -> Complex:
        """By quadrature. The integrand peaks at Ω = ω when ξ is small, so its value there is subtracted and
        integrated exactly, and the points are graded towards it."""
        scale = self._scale
        nodes, node_weights = np.polynomial.legendre.leggauss(8)
        grading = self._step * 3.0 ** -np.arange(10)
        weights = []
        for frequency in frequencies:
            peak = np.arctan(frequency / scale)
            edges = np.concatenate([self._angles, peak - grading, peak + grading, np.pi / 2 - grading, [0, peak, 2]])
            edges = np.unique(np.clip(edges, 0, np.pi / 2))
            halves = np.diff(edges)[:, None] / 2
            x = (edges[:-1, None] + halves * (1 + nodes)).ravel()
            z = 1j * frequency - levels[:, None]
            kernel = z / (z**2 + (scale * np.tan(x)) ** 2) * (halves * node_weights).ravel() * scale / np.pi
            exact = scale / 2 / (z - np.copysign(scale, levels)[:, None])
            weights.append(-kernel @ (self._cardinal(x) - self._cardinal(peak)) - exact * self._cardinal(peak))
        return np.array(weights).reshape(len(frequencies), len(levels), len(self.points))


@cache
def spline_basis(count: int, is_metal: bool = False) -> SplineBasis:
    """A metal's W has structure down to zero frequency, and gets half as many points again."""
    return SplineBasis(count + count // 2 * is_metal, is_metal)
