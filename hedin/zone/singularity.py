"""The integrable singularities at q = 0 on a mesh."""

from functools import lru_cache

import numpy as np
from scipy.special import erfc

from hedin.arrays import Real
from hedin.zone.crystal import lattice_points, reduced_basis
from hedin.zone.mesh import Mesh


@lru_cache(maxsize=8)
def singularity_correction(mesh: Mesh) -> float:
    """What the mean of 4π / (V |q + G|²) over the mesh lacks when the term q + G = 0 is left out.

    It is the zone integral of 4π exp(−αq²) / (V q²) less the mean over the mesh, in the limit α → 0. That limit
    is the Madelung energy of the mesh's supercell.
    """
    return _madelung(mesh.size[:, None] * mesh.crystal.lattice)


def inverse_length_correction(mesh: Mesh) -> float:
    """The same for the mean of 1 / |q|."""
    return _madelung(mesh.crystal.reciprocal / mesh.size[:, None]) / len(mesh)


def _madelung(lattice: Real) -> float:
    """The integral of 1/r less its sum over the other points of a lattice, by Ewald's method."""
    lattice = reduced_basis(lattice)[0]
    volume, reciprocal = abs(np.linalg.det(lattice)), 2 * np.pi * np.linalg.inv(lattice).T
    eta = np.sqrt(np.pi) / np.cbrt(volume)
    r = np.sort(np.linalg.norm(lattice_points(lattice, 6 / eta) @ lattice, axis=1))[1:]
    q = np.sort(np.linalg.norm(lattice_points(reciprocal, 12 * eta) @ reciprocal, axis=1))[1:]
    sums = np.sum(erfc(eta * r) / r) + 4 * np.pi / volume * np.sum(np.exp(-((q / eta) ** 2) / 4) / q**2)
    return float(2 * eta / np.sqrt(np.pi) + np.pi / (eta**2 * volume) - sums)
