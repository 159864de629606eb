"""Tetrahedron weights of transitions from below the Fermi level to above it.

Each tetrahedron is cut to where the first band is filled and the second empty. What is integrated over the pieces is
the distribution of the transition energy, which is smooth and positive. So one geometry serves all frequencies, on
either axis, and no singular terms have to cancel.
"""

from typing import NamedTuple

import numpy as np

from hedin.arrays import Integer, Real
from hedin.backends.threads import inner_kernel, kernel
from hedin.frequency.transitions import Bins, deposit, resolution
from hedin.zone.tetrahedra import clip, simplex_distribution, tent_knots, volume_fraction

GAUSS, WHOLE = np.array(np.polynomial.legendre.leggauss(4)), np.eye(4)


class Surface(NamedTuple):
    """Bands for kernels, as [star, state] from the Fermi level.

    `corners` are the values to interpolate, and `lowest` and `highest` their extremes around each point.
    """

    energies: Real
    corners: Real
    lowest: Real
    highest: Real
    occupations: Real


@inner_kernel
def _deposit_tent(weights: Real, values: Real, amount: float, bins: Bins, scratch: Real) -> None:
    """Add the distribution of a linear energy under the tent function of the first of four corners."""
    knots, recurrence, splines = scratch[:5], scratch[5:10], scratch[10:]
    tent_knots(values, knots)
    if knots[4] - knots[0] < 1.3 * resolution(knots[4], bins):  # two points match its first three moments
        mean, variance, skew = (knots[0] + knots[1] + knots[2] + knots[3] + knots[4]) / 5, 1e-40, 0.0
        for place in range(5):
            variance += (knots[place] - mean) ** 2 / 30
            skew += (knots[place] - mean) ** 3 / 105
        offset = skew / (2 * variance)
        half = np.sqrt(variance + offset**2)
        deposit(weights, mean + offset - half, amount * (half + offset) / (2 * half), bins, splines)
        deposit(weights, mean + offset + half, amount * (half - offset) / (2 * half), bins, splines)
        return
    for piece in range(4):  # between knots, the distribution is a cubic
        high, bottom = knots[piece + 1], max(knots[piece], 0.0)
        while high > bottom + 1e-9 * knots[4]:
            low = max(high - resolution(high, bins), bottom) if high > 0.01 * knots[4] else bottom
            for point in range(GAUSS.shape[1]):
                energy = (high + low) / 2 + (high - low) / 2 * GAUSS[0, point]
                share = simplex_distribution(knots, energy, recurrence)[1] * (high - low) / 2 * GAUSS[1, point]
                deposit(weights, energy, amount * share, bins, splines)
            high = low


@inner_kernel
def _extremes(values: Real) -> tuple[float, float]:
    return min(values[0], values[1], values[2], values[3]), max(values[0], values[1], values[2], values[3])


@inner_kernel
def deposit_tetrahedron(
    weights: Real, initial: Real, final: Real, amount: float, bins: Bins, scratch: Real, pieces: Real
) -> None:
    """Add one tetrahedron's weight for its first corner, given both bands at its four corners.

    `scratch` has room for 19 + bins.degree values, and `pieces` is [6, 4, 4].
    """
    gaps, values, scratch = scratch[:4], scratch[4:8], scratch[8:]
    (lowest, top), (bottom, highest) = _extremes(initial), _extremes(final)
    if lowest >= 0 or highest <= 0:
        return
    if top <= 0 <= bottom:
        for corner in range(4):
            gaps[corner] = final[corner] - initial[corner]
        _deposit_tent(weights, gaps, amount, bins, scratch)
        return
    for part in range(clip(WHOLE, initial, 1.0, pieces)):
        for number in range(clip(pieces[part], final, -1.0, pieces[3:])):
            piece = pieces[3 + number]
            volume = volume_fraction(piece)
            for vertex in range(4):
                values[vertex] = 0
                for corner in range(4):
                    values[vertex] += piece[vertex, corner] * (final[corner] - initial[corner])
            for vertex in range(4):  # on a piece, the tent function is a mixture of the piece's own four
                if volume * piece[vertex, 0] > 1e-14 and _extremes(values)[1] > 0:
                    for other in range(4):
                        gaps[other] = values[(vertex + other) % 4]
                    _deposit_tent(weights, gaps, amount * volume * piece[vertex, 0], bins, scratch)


@kernel
def transition_weights(
    surface: Surface, stars: Integer, shares: Real, states: Integer, reach: tuple[float, float], bins: Bins
) -> Real:
    """[k, i, j, bin], for corner stars [2, k, tetrahedron, 4] around k and k − q, and ranges of states [2, 2].

    A transition is far, and takes the occupation and the energy at the point itself, if it exceeds reach[0], or
    reach[1] times the variation of its bands.
    """
    result = np.zeros((stars.shape[1], states[0, 1] - states[0, 0], states[1, 1] - states[1, 0], bins.size))
    initial, final, scratch, pieces = np.empty(4), np.empty(4), np.empty(19 + bins.degree), np.empty((6, 4, 4))
    energies, corners, lowest, highest, occupations = surface
    for k in range(stars.shape[1]):
        a, b = stars[0, k, 0, 0], stars[1, k, 0, 0]
        for i in range(states[0, 0], states[0, 1]):
            for j in range(states[1, 0], states[1, 1]):
                gap, weights = energies[b, j] - energies[a, i], result[k, i - states[0, 0], j - states[1, 0]]
                variation = highest[a, i] - lowest[a, i] + highest[b, j] - lowest[b, j]
                if not np.isfinite(gap):
                    continue
                if gap > min(reach[0], reach[1] * variation) or not np.isfinite(variation):
                    deposit(weights, gap, occupations[a, i] * (1 - occupations[b, j]), bins, scratch)
                elif lowest[a, i] < 0 < highest[b, j]:
                    for t in range(len(shares)):
                        for corner in range(4):
                            initial[corner] = corners[stars[0, k, t, corner], i]
                            final[corner] = corners[stars[1, k, t, corner], j]
                        deposit_tetrahedron(weights, initial, final, shares[t], bins, scratch, pieces)
    return result
