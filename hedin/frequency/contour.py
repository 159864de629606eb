"""The convolution of G and W at a real frequency, by deforming the contour onto the imaginary axis.

    Σ(ω) = −∫ dΩ/2π S(iΩ) / (ω − iΩ − ξ)  +  S(ω − ξ) if 0 < ξ < ω,  or  − S*(ξ − ω) if ω < ξ < 0

for one level at ξ, where S on the real axis is retarded.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from hedin.arrays import Complex, Real
from hedin.frequency.basis import FrequencyBasis

BROADENING = 0.25  # of the step: enough to keep an undamped plasmon finite
DISTANCES = np.linspace(np.log(1e-8), np.log(1e6), 400)  # ln |ξ − ω|


class Contour:
    """S is known at the basis's points, and at the `points` just above the real axis, `step` apart up to `reach`."""

    def __init__(self, basis: FrequencyBasis, step: float, reach: float) -> None:
        count = 2 * int(np.ceil(reach / step / 2)) + 1
        self.step, self.reach = step, step * (count - 1)
        self.points: Complex = step * (np.arange(count) + 1j * BROADENING)
        self._on_axis = CubicSpline(DISTANCES, basis.convolution(np.exp(DISTANCES), np.zeros(1))[0].real)

    def weights(self, levels: Real, frequency: float, stride: int = 1) -> Complex:
        """[level, sample]: of S on the imaginary axis, then its Hermitian and anti-Hermitian parts on the real one.

        With `stride`, only every so many real points are used.
        """
        offsets = levels - frequency
        sides = np.where(offsets == 0, np.sign(levels), np.sign(offsets))
        imaginary = sides[:, None] * self._on_axis(np.log(np.clip(np.abs(offsets), *np.exp(DISTANCES[[0, -1]]))))
        residues = (np.sign(levels) - sides)[:, None] / 2
        position = np.minimum(np.abs(offsets), self.reach)[:, None] / self.step
        nodes = np.arange(len(self.points))
        hats = np.maximum(1 - np.abs(position - nodes) / stride, 0) * (nodes % stride == 0)
        # The static value is taken from the imaginary axis, so that Σ has no step where a level enters the contour.
        hats[:, 0] -= 1
        imaginary += 2 * residues * self._on_axis(DISTANCES[0])
        return np.hstack([imaginary, residues * hats, 1j * np.abs(residues) * hats])
