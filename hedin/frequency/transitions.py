"""The low-rank frequency dependence of the polarization.

A transition of energy Δ contributes 2Δ/(Ω² + Δ²), which is smooth in ln Δ at every Ω. Expanded in B-splines of
ln Δ, it puts a non-negative weight in just degree + 1 bins, however many frequencies are wanted. The function of Ω
that belongs to a bin is itself a sum of poles, so the result can still be continued analytically.
"""

from dataclasses import dataclass

import numpy as np

from hedin.arrays import Real
from hedin.backends.threads import kernel
from hedin.zone.tetrahedra import simplex_distribution, tent_knots

WIDTHS = (
    0.6,
    0.5,
    0.4,
    0.35,
    0.3,
    0.25,
)  # in ln Δ. Each bin holds a matrix, so the degree is raised before they get narrower.
GAUSS = np.array(np.polynomial.legendre.leggauss(4))


@dataclass(frozen=True)
class TransitionBasis:
    """`count` uniform B-splines in ln Δ. Their knots are multiples of `width`, and the lowest is number `first`."""

    degree: int
    width: float
    first: int
    count: int

    @classmethod
    def covering(cls, lowest: float, highest: float, tolerance: float) -> "TransitionBasis":
        """The cheapest basis with a relative error below `tolerance` for each transition in a range."""
        for degree in range(1, 12):
            for width in WIDTHS:
                if cls._spanning(0.5, 2.0, degree, width).error(0.5, 2.0) < tolerance:  # the same in every octave
                    return cls._spanning(lowest, highest, degree, width)
        raise ValueError(f"No basis reaches the tolerance {tolerance}")

    @classmethod
    def _spanning(cls, lowest: float, highest: float, degree: int, width: float) -> "TransitionBasis":
        first, last = int(np.floor(np.log(lowest) / width)) - 2, int(np.floor(np.log(highest) / width)) + 2
        return cls(degree, width, first - degree, last - first + degree + 1)

    def error(self, lowest: float, highest: float) -> float:
        """The largest relative error of a transition in a range, at any frequency."""
        energies, frequencies = np.geomspace(lowest, highest, 101), np.geomspace(lowest / 10, highest * 10, 101)
        return float(
            np.abs(self.weights(energies) @ self.functions(frequencies) / _poles(energies, frequencies) - 1).max()
        )

    def weights(self, energies: Real) -> Real:
        """[transition, bin], for transitions of sharp energies."""
        return _sharp_weights(energies, self.degree, self.width, self.first, self.count)

    def tetrahedron_weights(self, corners: Real, shares: Real) -> Real:
        """[transition, bin], for energies [transition, tetrahedron, corner] around a mesh point."""
        return _tetrahedron_weights(corners, shares, self.degree, self.width, self.first, self.count)

    def functions(self, frequencies: Real) -> Real:
        """F[bin, Ω], such that weights @ F is 2Δ/(Ω² + Δ²). A least-squares fit, so the error has zero mean."""
        samples = 2 * (self.degree + 1)
        steps = (np.arange(samples * (self.count - self.degree)) + 0.5) / samples
        energies = np.exp(self.width * (self.first + self.degree + steps))
        splines = self.weights(energies)
        norms = np.linalg.norm(splines, axis=0)
        return np.linalg.lstsq(splines / norms, _poles(energies, frequencies), rcond=None)[0] / norms[:, None]


def _poles(energies: Real, frequencies: Real) -> Real:
    return 2 * energies[:, None] / (frequencies**2 + energies[:, None] ** 2)


@kernel
def _deposit(bins: Real, energy: float, amount: float, width: float, first: int, splines: Real) -> None:
    """Add `amount` times the B-splines at one energy. `splines` is scratch space for degree + 1 values."""
    position, degree = np.log(energy) / width, len(splines) - 1
    cell = int(np.floor(position))
    t = position - cell
    splines[0] = amount
    for order in range(1, degree + 1):
        splines[order] = t * splines[order - 1] / order
        for i in range(order - 1, 0, -1):
            splines[i] = ((t + order - i) * splines[i - 1] + (i + 1 - t) * splines[i]) / order
        splines[0] *= (1 - t) / order
    for i in range(degree + 1):
        bins[cell - degree - first + i] += splines[i]


@kernel
def _sharp_weights(energies: Real, degree: int, width: float, first: int, count: int) -> Real:
    result, splines = np.zeros((len(energies), count)), np.empty(degree + 1)
    for transition in range(len(energies)):
        _deposit(result[transition], energies[transition], 1.0, width, first, splines)
    return result


@kernel
def _tetrahedron_weights(corners: Real, shares: Real, degree: int, width: float, first: int, count: int) -> Real:
    result, splines = np.zeros((len(corners), count)), np.empty(degree + 1)
    knots, scratch = np.empty(5), np.empty(5)
    for transition in range(len(corners)):
        for tetrahedron in range(len(shares)):
            tent_knots(corners[transition, tetrahedron], knots)
            if knots[4] - knots[0] < 1e-6 * knots[4]:
                _deposit(result[transition], knots.mean(), shares[tetrahedron], width, first, splines)
                continue
            for piece in range(4):  # between knots, the distribution of the energy is a cubic
                low = knots[piece]
                while low < knots[piece + 1]:
                    high = min(1.25 * low, knots[piece + 1])
                    for point in range(GAUSS.shape[1]):
                        energy = (high + low) / 2 + (high - low) / 2 * GAUSS[0, point]
                        amount = simplex_distribution(knots, energy, scratch)[1] * (high - low) / 2 * GAUSS[1, point]
                        _deposit(result[transition], energy, shares[tetrahedron] * amount, width, first, splines)
                    low = high
    return result
