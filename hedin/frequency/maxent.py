"""Analytic continuation of noisy data, by the spectrum of greatest entropy that fits them."""

import numpy as np

from hedin.arrays import Complex, Real

NODES, LEAST_ERROR = 301, 1e-5  # of the spectrum, and the least relative error of noisy data
STEPS, RESOLUTION = 80, 0.15
FITTED, GAIN = 2.0, 4.0  # the χ² of one datum that counts as a fit, and the fall in χ² that is more than noise


class MaxEnt:
    """f(z) = ∫ dx A(x) / (z − x) for a real, piecewise linear A, from values [..., point] on the imaginary axis.

    A maximises α S − χ²/2. S is its entropy relative to a model that vanishes as x² at the Fermi level, like any
    self-energy's spectrum. α is halved until that only fits noise. A spectrum of one sign is tried first. If none
    fits, as for a single diagram beyond GW, it is the difference of two positive ones.
    """

    def __init__(self, points: Complex, values: Complex, errors: Real | None = None) -> None:
        self._scale = scale = float(np.median(np.abs(points)))
        reach = 30 * (scale if errors is not None else np.abs(points).max())  # exact data see the far tails
        self._nodes = scale / 10 * np.sinh(np.linspace(-1, 1, NODES) * np.arcsinh(10 * reach / scale))
        kernel = hat_transforms(self._nodes, points)
        inner = self._nodes[1:-1]
        shape = np.gradient(self._nodes)[1:-1] * (inner / (inner**2 + scale**2)) ** 2
        self._weights = np.zeros((*values.shape[:-1], len(shape)))
        for place in np.ndindex(values.shape[:-1]):
            if (size := np.abs(values[place]).max()) > 0:
                noise = size * exact_errors(points) if errors is None else np.maximum(errors[place], LEAST_ERROR * size)
                matrix, data = kernel / noise[:, None], values[place] / noise
                model = size * scale * shape / shape.sum()
                self._weights[place] = _fit(
                    np.vstack([matrix.real, matrix.imag]), np.hstack([data.real, data.imag]), model
                )

    def __call__(self, z: Complex) -> tuple[Complex, Complex]:
        """Ripples finer than the data can resolve are left out, by a Taylor series from a little above the axis."""
        width = RESOLUTION * np.hypot(np.real(z), self._scale)
        lift, step = 1j * np.maximum(width - np.imag(z), 0), width / 10
        below, value, above = (
            np.sum(self._weights * hat_transforms(self._nodes, z + lift + n * step), axis=-1) for n in (-1, 0, 1)
        )
        slope = (above - below) / (2 * step)
        return value - lift * slope, slope


def exact_errors(points: Complex) -> Real:
    """Relative to the largest value. The low-rank forms of Σ are this good, and best at low frequencies."""
    return 1e-3 * (0.1 + np.abs(points))


def hat_transforms(nodes: Real, z: Complex) -> Complex:
    """[..., inner node]: ∫ dx hat(x) / (z − x), for hat functions of unit area."""
    distances: Complex = np.asarray(z)[..., None] + 1e-300j - nodes
    slopes = np.diff(distances * np.log(distances)) / np.diff(nodes)
    return np.asarray(2 * np.diff(slopes) / (nodes[2:] - nodes[:-2]), complex)


def _fit(matrix: Real, data: Real, model: Real) -> Real:
    """The weights [node] for data of unit error."""
    fits = []
    for signs in ([1.0], [-1.0], [1.0, -1.0]):
        fits.append(anneal(matrix, data, model, signs))
        if fits[-1][0] < FITTED * len(data):
            break
    return min(fits, key=lambda fit: fit[0])[1]


def anneal(matrix: Real, data: Real, model: Real, signs: list[float], enough: float = 0.0) -> tuple[float, Real]:
    """χ² and the weights, once χ² stalls or is small `enough`. The work is in the kernel's singular vectors (Bryan)."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    seen = singular > 1e-10 * singular[0]
    reduced, target = singular[seen, None] * right[seen], left[:, seen].T @ data
    signed, models = np.hstack([sign * reduced for sign in signs]), np.tile(model, len(signs))
    multipliers: Real = np.zeros(len(target))
    alpha, misfit = float(np.sum(reduced**2 @ model)), np.inf
    for _ in range(STEPS):
        multipliers, weights = _maximise(signed, target, models, alpha, multipliers)
        spectrum = np.array(signs) @ weights.reshape(len(signs), -1)
        previous, misfit = misfit, float(np.sum((matrix @ spectrum - data) ** 2))
        if previous - misfit < max(GAIN, 0.01 * misfit) and (misfit < FITTED * len(data) or alpha * model.sum() < 1):
            break
        if misfit < enough:
            break
        alpha /= 2
    return misfit, spectrum


def _maximise(matrix: Real, data: Real, model: Real, alpha: float, start: Real) -> tuple[Real, Real]:
    """Newton's method on the dual problem, which is convex. The weights are model × exp(multipliers @ matrix)."""

    def dual(multipliers: Real) -> tuple[float, Real]:
        weights = model * np.exp(np.minimum(multipliers @ matrix, 200))
        return float(weights.sum() - multipliers @ data + alpha * multipliers @ multipliers / 2), weights

    multipliers, (value, weights) = start, dual(start)
    for _ in range(STEPS):
        gradient = matrix @ weights - data + alpha * multipliers
        step = np.linalg.solve((matrix * weights) @ matrix.T + alpha * np.eye(len(data)), gradient)
        if gradient @ step < 1e-12 * weights.sum():
            break
        while (trial := dual(multipliers - step))[0] > value and np.abs(step @ matrix).max() > 1e-10:
            step /= 2
        multipliers, (value, weights) = multipliers - step, trial
    return multipliers, weights
