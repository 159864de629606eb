"""A self-energy on the whole real axis that is causal, so that its spectral function is positive and has weight one.

Padé's approximant finds plasmon satellites well, but its imaginary part may change sign. Its spectrum is therefore
only the model, from which the positive spectrum of greatest entropy is found that fits the imaginary axis.
"""

import numpy as np

from hedin.arrays import Complex, Real
from hedin.frequency.maxent import anneal, exact_errors, hat_transforms
from hedin.frequency.pade import Pade

STEP, UNIFORM, FARTHEST = 0.003, 1.0, 3000.0  # Ha: nodes are about a step apart up to the second, and reach the third
FLOOR = 1e-3  # of the model, relative to the largest value


class CausalFit:
    """From values [point] on the imaginary axis. Where the real axis is known, `known` gives frequencies and values."""

    def __init__(self, points: Complex, values: Complex, known: tuple[Real, Complex]) -> None:
        end = np.arcsinh(FARTHEST / UNIFORM)
        inner = np.arange(0, 1.5, STEP / UNIFORM)
        positive = UNIFORM * np.sinh(np.concatenate([inner, np.linspace(1.5, end, 150)]))
        self._nodes = np.concatenate([-positive[:0:-1], positive])
        x, widths = self._nodes[1:-1], np.gradient(self._nodes)[1:-1]
        spectrum = np.abs(Pade(points, values)(x + 0.5j * widths)[0].imag)
        if len(known[0]):
            spectrum = np.where(np.abs(x) < known[0].max(), np.interp(x, known[0], -known[1].imag), spectrum)
        size = max(float(np.abs(values).max()), 1e-12)
        model = np.maximum(spectrum, FLOOR * size * (x / (1 + x**2)) ** 2 + 1e-30) * widths / np.pi
        errors = size * exact_errors(points)
        matrix, data = hat_transforms(self._nodes, points) / errors[:, None], values / errors
        parts = np.vstack([matrix.real, matrix.imag]), np.hstack([data.real, data.imag])
        self._weights = anneal(*parts, model, [1.0], enough=2 * len(data))[1]

    def __call__(self, z: Complex) -> Complex:
        """On or above the real axis."""
        return np.concatenate([hat_transforms(self._nodes, part) @ self._weights for part in np.array_split(z, 16)])
