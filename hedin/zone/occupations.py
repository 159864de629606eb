"""Occupations and the Fermi level at zero temperature, and degenerate multiplets."""

from dataclasses import dataclass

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
    """The smallest range that holds the given states and splits no multiplet of the sorted energies."""
    labels = multiplets(energies)
    inside = np.flatnonzero((labels >= labels[states.start]) & (labels <= labels[states.stop - 1]))
    return range(int(inside[0]), int(inside[-1]) + 1)


def multiplet_mean(values: Array, energies: Real, axis: int = 0) -> Array:
    """Replace each value along an axis by its mean over the degenerate states."""
    labels = multiplets(energies)
    same = labels[:, None] == labels
    return np.moveaxis(np.tensordot(same / same.sum(axis=1), values, (1, axis)), 0, axis)


def lowest_conduction_state(energies: Real, fermi_level: float) -> int:
    """The first state above the highest gap that starts under the Fermi level. It takes a dense mesh to tell."""
    lowest, highest = energies.min(axis=0), energies.max(axis=0)
    gaps = np.flatnonzero((highest[:-1] < lowest[1:] - DEGENERACY) & (highest[:-1] < fermi_level))
    return int(gaps[-1]) + 1 if len(gaps) else 0


def fill(tetrahedra: Tetrahedra, energies: Real, filled: float) -> Filling:
    """Occupy `filled` states a point, given energies [star, state]. A metal gets Blöchl's correction."""
    whole = int(filled)
    if whole == filled:
        top, bottom = energies[:, :whole].max(), energies[:, whole:].min()
        if bottom - top > DEGENERACY:
            return Filling((energies <= top).astype(float), float(top + bottom) / 2, is_metal=False)

    mesh = tetrahedra.mesh
    corners = mesh.star[tetrahedra.corners(mesh.irreducible)]

    def occupations(level: float) -> Real:
        return _tetrahedron_occupations(energies, corners, tetrahedra.shares, level)

    bracket = energies[:, max(whole - 1, 0)].min() - 1e-3, energies[:, whole].max() + 1e-3
    level = brentq(lambda level: mesh.weights @ occupations(level).sum(axis=1) - filled, *bracket, xtol=1e-13)
    shared = [multiplet_mean(row, levels) for row, levels in zip(occupations(level), energies, strict=True)]
    return Filling(np.array(shared), level, is_metal=True)


@kernel
def _tetrahedron_occupations(energies: Real, corners: Integer, shares: Real, level: float) -> Real:
    result = np.zeros(energies.shape)
    values, knots, scratch = np.empty(4), np.empty(5), np.empty(5)
    for band in range(energies.shape[1]):
        if energies[:, band].max() < level:
            result[:, band] = 1.0
        elif energies[:, band].min() < level:
            for k in range(len(energies)):
                for t in range(len(shares)):
                    for corner in range(4):
                        values[corner] = energies[corners[k, t, corner], band]
                    tent_knots(values, knots)
                    weight = simplex_distribution(knots, level, scratch)[0]
                    if knots[0] < level < knots[4]:
                        density = simplex_distribution(np.sort(values), level, scratch)[1]
                        weight += density * (values.sum() - 4 * values[0]) / 10  # Blöchl, PRB 49, 16223
                    result[k, band] += shares[t] * weight
    return result
