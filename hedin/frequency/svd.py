"""The singular functions of the kernel that takes a spectrum to the imaginary axis."""

import numpy as np
from scipy.linalg import qr

from hedin.arrays import Complex, Real

PER_DECADE = 24


class SvdBasis:
    """The fewest functions that hold S(iΩ) = −Σ_p 2p R_p / (Ω² + p²), for any poles p from `lowest` to `highest`.

    S is sampled at one point for each function. Since the functions are sums of poles, the convolution is analytic.
    `error` is the largest that was found for a single pole, relative to its static value.
    """

    def __init__(self, lowest: float, highest: float, tolerance: float) -> None:
        self._poles = _grid(lowest, highest)
        frequencies = _grid(lowest / 10, 10 * highest)
        weights = np.hypot(1, frequencies)  # the tail counts in an integral over frequency
        kernel = -2 * self._poles / (frequencies[:, None] ** 2 + self._poles**2)
        norms = np.linalg.norm(weights[:, None] * kernel, axis=0)
        left, singular, right = np.linalg.svd(weights[:, None] * kernel / norms, full_matrices=False)
        self.error, rank = np.inf, int(np.count_nonzero(singular > 100 * tolerance * singular[0])) - 1
        while self.error > tolerance and singular[rank] > 1e-15 * singular[0]:
            rank += 1
            chosen = np.sort(qr(left[:, :rank].T, pivoting=True, mode="r")[1][:rank])
            self._fit = np.linalg.inv(left[chosen, :rank]) * weights[chosen]
            misfit = (left[:, :rank] / weights[:, None]) @ self._fit @ kernel[chosen] - kernel
            self.error = float(np.abs(misfit / kernel[0]).max())
        self.points: Real = frequencies[chosen]
        self._residues = right[:rank].T / singular[:rank] / norms[:, None]

    def convolution(self, levels: Real, frequencies: Real) -> Complex:
        poles = levels[:, None] + np.copysign(self._poles, levels[:, None])
        weights = [(1 / (1j * frequency - poles) @ self._residues) @ self._fit for frequency in frequencies]
        return np.array(weights).reshape(len(frequencies), len(levels), len(self.points))


def _grid(lowest: float, highest: float) -> Real:
    return np.geomspace(lowest, highest, int(PER_DECADE * np.log10(highest / lowest)) + 2)
