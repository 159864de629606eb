"""Bosonic functions on a tangent mesh of imaginary frequencies, and their convolution with a propagator."""

from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from hedin.arrays import Complex, Real

# Ha. Half the mesh lies below this, between the gap and the plasmon of a semiconductor. It leans towards the gap
# because Padé's method magnifies errors at low frequencies the most.
SCALE = 0.35
DEGREE = 7


class SplineBasis:
    """An even S(iΩ) that falls as 1/Ω², known at the `points` Ω = w tan x, for evenly spaced x in (0, π/2).

    S / cos²x is even about both ends, so a periodic spline in x represents it out to infinite frequency.
    """

    def __init__(self, count: int) -> None:
        self._step = np.pi / (2 * count)
        self._angles = (np.arange(count) + 0.5) * self._step
        self.points: Real = SCALE * np.tan(self._angles)
        samples = np.diag(1 / np.cos(self._angles) ** 2)
        period = np.concatenate([-self._angles[::-1], self._angles, [np.pi - self._angles[-1]]])
        mirrored = np.vstack([samples[::-1], samples, samples[-1:]])
        self._cardinal = make_interp_spline(period, mirrored, k=DEGREE, bc_type="periodic")

    def convolution(self, levels: Real, frequencies: Real) -> Complex:
        """C[ω, level, point], such that C·S = −∫ dΩ/2π S(iΩ) / (iω − iΩ − ξ) for a level at ξ, and ω ≥ 0.

        The integrand peaks at Ω = ω when ξ is small. Its value there is subtracted and integrated exactly, and
        the quadrature is graded towards it.
        """
        nodes, node_weights = np.polynomial.legendre.leggauss(8)
        grading = self._step * 3.0 ** -np.arange(10)
        weights = []
        for frequency in frequencies:
            peak = np.arctan(frequency / SCALE)
            edges = np.concatenate([self._angles, peak - grading, peak + grading, np.pi / 2 - grading, [0, peak, 2]])
            edges = np.unique(np.clip(edges, 0, np.pi / 2))
            halves = np.diff(edges)[:, None] / 2
            x = (edges[:-1, None] + halves * (1 + nodes)).ravel()
            z = 1j * frequency - levels[:, None]
            kernel = z / (z**2 + (SCALE * np.tan(x)) ** 2) * (halves * node_weights).ravel() * SCALE / np.pi
            exact = SCALE / 2 / (z - np.copysign(SCALE, levels)[:, None])
            weights.append(-kernel @ (self._cardinal(x) - self._cardinal(peak)) - exact * self._cardinal(peak))
        return np.array(weights).reshape(len(frequencies), len(levels), len(self.points))


@cache
def spline_basis(count: int) -> SplineBasis:
    return SplineBasis(count)
