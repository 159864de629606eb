"""Analytic continuation by a rational function through all the points."""

import numpy as np

from hedin.arrays import Complex, Real

# The relative misfit below which interpolants count as equally good. A metal's W has structure down to zero frequency,
# and its Σ differs by some 10⁻⁶ between frequency bases. A closer fit would magnify that to 10 meV.
NOISE, METALLIC_NOISE = 1e-9, 1e-6


class Pade:
    """Interpolates values[..., point], given at complex points, for functions that vanish at infinity.

    It has the barycentric form Σ w_s f_s/(z − z_s) / Σ w_s/(z − z_s) over half of the points, and the weights are
    the null vector of the conditions at the others. Unlike a continued fraction this never divides by the data,
    so values near zero and functions with few poles are harmless.

    With tens of points, many vectors are null to within the noise of the data, and rounding would pick among
    them. So for each z the weights minimise |misfit|² + noise² |w|², with the denominator held at 1 there. That
    keeps spurious poles away from z, and makes the result a smooth function of the data. `errors` are ignored: noisy
    data need another method.
    """

    def __init__(self, points: Complex, values: Complex, errors: Real | None = None, noise: float = NOISE) -> None:
        is_support = np.arange(len(points)) % 2 == 0
        is_support[-1] = True
        self._support, self._values = points[is_support], values[..., is_support]
        others = points[~is_support][:, None]
        conditions = (values[..., ~is_support, None] - self._values[..., None, :]) / (others - self._support)
        if len(points) % 2 == 0:  # one weight is still free
            conditions = np.concatenate([conditions, self._values[..., None, :]], axis=-2)
        conditions *= np.abs(self._support)
        conditions /= np.maximum(np.linalg.norm(conditions, axis=-1, keepdims=True), 1e-300)
        _, singular, right = np.linalg.svd(conditions)
        misfits = np.concatenate([singular, np.zeros_like(singular[..., :1])], axis=-1)
        self._candidates = right.conj() * np.abs(self._support) / np.hypot(misfits, noise)[..., None]

    def __call__(self, z: Complex) -> tuple[Complex, Complex]:
        """The value and the derivative at z, which is broadcast against the leading axes of the data."""
        distances = np.asarray(z)[..., None] - self._support
        distances[distances == 0] = 1e-100
        denominators = np.matvec(self._candidates, 1 / distances)
        terms = np.vecmat(denominators / np.abs(denominators).max(axis=-1, keepdims=True), self._candidates) / distances
        value = np.sum(terms * self._values, axis=-1) / terms.sum(axis=-1)
        return value, np.sum(terms * (value[..., None] - self._values) / distances, axis=-1) / terms.sum(axis=-1)
