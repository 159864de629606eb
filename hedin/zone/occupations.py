"""Occupations and the Fermi level at zero temperature, and degenerate multiplets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq

from hedin.arrays import Array, Integer, Real
from hedin.backends.threads import kernel
from hedin.zone.tetrahedra import Tetrahedra, simplex_distribution, tent_knots

DEGENERACY = 2e-6  # Ha: levels closer than this form one multiplet


@dataclass(frozen=True, eq=False)
class Filling:
    """occupations: [star, state], one for a full state. In an insulator the Fermi level is in mid-gap."""

    occupations: Real
    fermi_level: float
    is_metal: bool


def multiplets(energies: Real) -> Integer:
    """[state]: a label that degenerate states share, counting up from the lowest. Padding (+∞) stands alone."""
    order = np.argsort(energies, kind="stable")
    with np.errstate(invalid="ignore"):
        is_new = ~(np.diff(energies[order], prepend=-np.inf) < DEGENERACY)
    labels = np.empty(len(energies), int)
    labels[order] = np.cumsum(is_new) - 1
    return labels


def whole_multiplets(energies: Real, states: range) -> range:
    """The smallest range that holds the given states and splits no multiplet of theirs."""
    labels = multiplets(energies)
    inside = np.flatnonzero(np.isin(labels, labels[states]))
    return range(int(inside[0]), int(inside[-1]) + 1)


def multiplet_mean(values: Array, energies: Real, axis: int = 0) -> Array:
    """Replace each value along an axis by its mean over the degenerate states."""
    labels = multiplets(energies)
    same = labels[:, None] == labels
    return np.moveaxis(np.tensordot(same / same.sum(axis=1), values, (1, axis)), 0, axis)


class Multiplets:
    """The multiplets at every point, for energies [star, state]."""

    def __init__(self, energies: Real) -> None:
        self.labels: Integer = np.array([multiplets(row) + star * len(row) for star, row in enumerate(energies)])

    def mean(self, values: Real) -> Real:
        """Replace values [star, state] by their mean over each multiplet."""
        labels = self.labels.ravel()
        return np.bincount(labels, values.ravel())[self.labels] / np.bincount(labels)[self.labels]


def lowest_conduction_state(energies: Real, fermi_level: float) -> int:
    """The first state above the highest gap that starts under the Fermi level. It takes a dense mesh to tell."""
    lowest, highest = energies.min(axis=0), energies.max(axis=0)
    gaps = np.flatnonzero((highest[:-1] < lowest[1:] - DEGENERACY) & (highest[:-1] < fermi_level))
    return int(gaps[-1]) + 1 if len(gaps) else 0


def fill_to_gap(energies: Real, filled: float) -> Filling | None:
    """The filling of an insulator with `filled` states a point, or None if energies [star, state] have no gap there."""
    ordered, whole = np.sort(energies, axis=1), int(filled)
    if whole == filled and (top := ordered[:, whole - 1].max()) < (bottom := ordered[:, whole].min()) - DEGENERACY:
        return Filling((energies <= top).astype(float), float(top + bottom) / 2, is_metal=False)
    return None


def count_electrons(occupations: Callable[[float], Real], weights: Real, energies: Real, filled: float) -> float:
    """The level at which occupations(level) [star, state] hold `filled` states a point."""
    ordered = np.sort(energies, axis=1)
    bracket = ordered[:, max(int(filled) - 1, 0)].min() - 0.5, ordered[:, int(filled)].max() + 0.5
    return float(brentq(lambda level: weights @ occupations(level).sum(axis=1) - filled, *bracket, xtol=1e-13))


def fraction_below(tetrahedra: Tetrahedra, energies: Real, level: float, bloechl: bool = False) -> Real:
    """[star, state]: the part of the tent function around each point where a band lies below a level."""
    return _tetrahedron_occupations(energies, tetrahedra.corner_stars, tetrahedra.shares, level, bloechl)


def fill(tetrahedra: Tetrahedra, energies: Real, filled: float) -> Filling:
    """Occupations for the density. A metal gets Blöchl's correction."""
    if insulator := fill_to_gap(energies, filled):
        return insulator
    occupations = partial(fraction_below, tetrahedra, tetrahedra.unbiased(energies), bloechl=True)
    level = count_electrons(occupations, tetrahedra.mesh.weights, energies, filled)
    return Filling(Multiplets(energies).mean(occupations(level)), level, is_metal=True)


@kernel
def _tetrahedron_occupations(energies: Real, corners: Integer, shares: Real, level: float, bloechl: bool) -> Real:
    result = np.zeros(energies.shape)
    values, knots, scratch = np.empty(4), np.empty(5), np.empty(5)
    for band in range(energies.shape[1]):
        if energies[:, band].max() < level:
            result[:, band] = 1.0
        elif energies[:, band].min() < level and np.isfinite(energies[:, band].max()):
            for k in range(len(energies)):
                for t in range(len(shares)):
                    for corner in range(4):
                        values[corner] = energies[corners[k, t, corner], band]
                    tent_knots(values, knots)
                    weight = simplex_distribution(knots, level, scratch)[0]
                    if bloechl and knots[0] < level < knots[4]:
                        density = simplex_distribution(np.sort(values), level, scratch)[1]
                        weight += density * (values.sum() - 4 * values[0]) / 10  # Blöchl, PRB 49, 16223
                    result[k, band] += shares[t] * weight
    return result
