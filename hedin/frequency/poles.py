"""A compact basis of real poles for a bosonic function, at any temperature.

S(iΩ) = Σ_p (F_p / (p − iΩ) + B_p / (p + iΩ)) is, in imaginary time, a sum of exponentials that run forwards and
backwards. Its even and odd parts are both sums of 1/(Ω² + p²). That is a Cauchy kernel, whose interpolation has the
relative error r(Ω²)/r(−p²), where r is the rational function with zeros at the points and poles at the poles.
Both are chosen one at a time where that error is largest (Leja and Bagby's rule).
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from hedin.arrays import Array, Real

PER_DECADE = 60


class PoleBasis:
    """For any spectrum from `lowest` to `highest`. `error` is the largest relative error of one of its poles.

    points: the Ω ≥ 0 at which S is sampled. At a finite temperature they are Matsubara frequencies, and the spectrum
    may reach zero. energies, amplitudes: [pole], where a pole is amplitude × exp(−energy × τ) for 0 < τ < β.
    """

    def __init__(self, lowest: float, highest: float, tolerance: float, beta: float = np.inf) -> None:
        self._is_thermal = beta < np.inf
        if self._is_thermal:
            step, lowest, highest = 2 * np.pi / beta, 0.05 / beta, max(highest, 1 / beta)
            x = (step * np.unique(np.rint(_grid(1, 100 * highest / step + 100)))) ** 2
        else:
            x = _grid(lowest / 100, 100 * highest) ** 2
        y = _grid(lowest, highest) ** 2
        on_points, on_poles, points, poles = np.ones(len(x)), np.ones(len(y)), [], []
        while (error := on_points.max() * on_poles.max()) > tolerance:
            points.append(x[on_points.argmax()])
            poles.append(y[on_poles.argmax()])
            on_points *= np.abs(x - points[-1]) / (x + poles[-1])
            on_poles *= np.abs(y - poles[-1]) / (y + points[-1])
        self.error, x, y = float(error), np.sort(points), np.sort(poles)
        self._scales = np.sqrt(x + y)
        self._factors = lu_factor(np.outer(self._scales, self._scales) / (x[:, None] + y))
        self.points: Real = np.sqrt(x)
        self.energies: Real = np.sqrt(y)
        self.amplitudes: Real = -1 / np.expm1(-beta * self.energies)
        if self._is_thermal:  # what S(0) has beyond the poles is constant in time
            self.points, self.energies = np.append(self.points, 0), np.append(self.energies, 0)
            self.amplitudes = np.append(self.amplitudes, 1 / beta)

    def fit(self, above: Array, below: Array | None = None) -> tuple[Array, Array]:
        """F and B as [pole, ...], from S [point, ...] at iΩ and at −iΩ. An even S needs only the first."""
        count, shape = len(self._scales), above.shape
        even = (above if below is None else (above + below) / 2).reshape(len(above), -1)
        mean = self._solve(even[:count]) / self.energies[:count, None] / 2
        if self._is_thermal:
            mean = np.concatenate([mean, even[count:] / 2 - 1 / self.energies[None, :count] @ mean])
        if below is None:
            return (mean.reshape(shape),) * 2
        odd = np.zeros(mean.shape, complex)
        odd[:count] = self._solve((above - below).reshape(len(above), -1)[:count] / self.points[:count, None] / 4j)
        return (mean + odd).reshape(shape), (mean - odd).reshape(shape)

    def _solve(self, values: Array) -> Array:
        """Elimination leaves a misfit of rounding errors alone. The inverse of so singular a matrix would not."""
        scaled = np.ascontiguousarray(self._scales[:, None] * values)
        return self._scales[:, None] * np.ascontiguousarray(lu_solve(self._factors, scaled.view(float))).view(
            scaled.dtype
        )

    def total(self, values: Real) -> float:
        """The Matsubara sum (1/β) Σ_Ω, or ∫ dΩ/2π, of an even S [point]."""
        return float(self.fit(values[:, None])[0][:, 0] @ (2 * self.amplitudes - (self.energies > 0)))


def _grid(lowest: float, highest: float) -> Real:
    return np.geomspace(lowest, highest, int(PER_DECADE * np.log10(highest / lowest)) + 40)
