"""Bases for the energy Δ of a transition, which contributes 2Δ/(Δ² − z²) to the polarization at frequency z.

A transition puts non-negative weights in a few bins, however many frequencies are wanted. The function of z that
belongs to a bin is itself a sum of poles, so the result can still be continued analytically.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hedin.arrays import Array, Complex, Real
from hedin.backends.threads import inner_kernel, kernel

WIDTHS = (0.6, 0.5, 0.4, 0.35, 0.3, 0.25)  # in ln Δ. Each bin holds a matrix, so the degree rises before they narrow.
GROWTH = 1.12  # of successive nodes beyond the real frequencies that are wanted


class Bins(NamedTuple):
    """For kernels: hat functions on `nodes`, or if there are none, B-splines in ln Δ with knots at multiples of
    `width`, from number `first`. Transitions under `floor` are raised to it, keeping their oscillator strength."""

    size: int
    floor: float
    nodes: Real
    degree: int = 1
    width: float = 0.0
    first: int = 0


class TransitionBasis(Protocol):
    @property
    def bins(self) -> Bins: ...

    @property
    def centres(self) -> Real:
        """[bin]: roughly the energy of each."""

    def functions(self, z: Complex) -> Array:
        """F[bin, z], such that weights @ F is 2Δ/(Δ² − z²)."""


@dataclass(frozen=True)
class LogSplines:
    """For imaginary frequencies, where a pole is smooth in ln Δ."""

    bins: Bins

    @classmethod
    def covering(cls, lowest: float, highest: float, tolerance: float) -> "LogSplines":
        """The cheapest basis with a relative error below `tolerance` for each transition in a range."""
        for degree in range(1, 12):
            for width in WIDTHS:
                if cls._spanning(0.5, 2.0, degree, width).error(0.5, 2.0) < tolerance:  # the same in every octave
                    return cls._spanning(lowest, highest, degree, width)
        raise ValueError(f"No basis reaches the tolerance {tolerance}")

    @classmethod
    def _spanning(cls, lowest: float, highest: float, degree: int, width: float) -> "LogSplines":
        first, last = int(np.floor(np.log(lowest) / width)) - 2, int(np.floor(np.log(highest) / width)) + 2
        floor = float(np.exp(width * (first + 1e-9)))
        return cls(Bins(last - first + degree + 1, floor, np.empty(0), degree, width, first - degree))

    @property
    def centres(self) -> Real:
        return np.exp(self.bins.width * (self.bins.first + np.arange(self.bins.size) + (self.bins.degree + 1) / 2))

    def error(self, lowest: float, highest: float) -> float:
        """The largest relative error of a transition in a range, at any frequency."""
        energies, z = np.geomspace(lowest, highest, 101), 1j * np.geomspace(lowest / 10, highest * 10, 101)
        return float(np.abs(sharp_weights(energies, self.bins) @ self.functions(z) / _poles(energies, z) - 1).max())

    def functions(self, z: Complex) -> Real:
        """A least-squares fit, so that the error has zero mean."""
        size, _, _, degree, width, first = self.bins
        samples = 2 * (degree + 1)
        energies = np.exp(width * (first + degree + (np.arange(samples * (size - degree)) + 0.5) / samples))
        splines = sharp_weights(energies, self.bins)
        norms = np.linalg.norm(splines, axis=0)
        return np.linalg.lstsq(splines / norms, _poles(energies, z), rcond=None)[0] / norms[:, None]


@dataclass(frozen=True)
class Hats:
    """For frequencies near the real axis. The spectrum is piecewise linear, and its Hilbert transform is exact."""

    bins: Bins

    @classmethod
    def covering(cls, step: float, resolved: float, highest: float) -> "Hats":
        """Nodes `step` apart up to the energy `resolved`, and ever wider from there."""
        nodes = [0.0, step]
        while nodes[-2] < max(highest, resolved):
            nodes.append(nodes[-1] + max(step, (GROWTH - 1) * (nodes[-1] - resolved)))
        return cls(Bins(len(nodes), 0.0, np.array(nodes)))

    @property
    def centres(self) -> Real:
        return self.bins.nodes

    def functions(self, z: Complex) -> Complex:
        """For z above the real axis. The first and last hats are empty or carry no strength."""
        nodes = self.bins.nodes[:, None]
        twice_integrated = (nodes - z) * np.log(nodes - z) + (nodes + z) * np.log(nodes + z)
        slopes = np.diff(twice_integrated, axis=0) / np.diff(nodes, axis=0)
        return np.pad(2 * np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2]), ((1, 1), (0, 0)))


def _poles(energies: Real, z: Complex) -> Real:
    return 2 * energies[:, None] / (z.imag**2 + energies[:, None] ** 2)


@inner_kernel
def _cell(nodes: Real, energy: float) -> int:
    """The last node under an energy."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] < energy else (low, middle)
    return low


@inner_kernel
def deposit(weights: Real, energy: float, amount: float, bins: Bins, splines: Real) -> None:
    """Add `amount` of a transition to weights [bin]. `splines` is scratch space for degree + 1 values."""
    if energy <= 0:
        return
    if energy < bins.floor:
        energy, amount = bins.floor, amount * energy / bins.floor
    if len(bins.nodes):
        cell = _cell(bins.nodes, energy)
        t = (energy - bins.nodes[cell]) / (bins.nodes[cell + 1] - bins.nodes[cell])
    else:
        position = np.log(energy) / bins.width
        t = position - np.floor(position)
        cell = int(np.floor(position)) - bins.degree - bins.first
    splines[0] = amount
    for order in range(1, bins.degree + 1):
        splines[order] = t * splines[order - 1] / order
        for i in range(order - 1, 0, -1):
            splines[i] = ((t + order - i) * splines[i - 1] + (i + 1 - t) * splines[i]) / order
        splines[0] *= (1 - t) / order
    for i in range(bins.degree + 1):
        weights[cell + i] += splines[i]


@inner_kernel
def resolution(energy: float, bins: Bins) -> float:
    """The range below an energy over which the bins' functions are close to polynomials."""
    if len(bins.nodes):
        cell = _cell(bins.nodes, energy)
        return float(bins.nodes[cell + 1] - bins.nodes[cell])
    return 0.25 * energy


@kernel
def sharp_weights(energies: Real, bins: Bins) -> Real:
    """[transition, bin]."""
    result, splines = np.zeros((len(energies), bins.size)), np.empty(bins.degree + 1)
    for transition in range(len(energies)):
        deposit(result[transition], energies[transition], 1.0, bins, splines)
    return result
