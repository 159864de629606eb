"""Electron densities: from bands, and from spherical atoms or cores."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from hedin.arrays import Complex, Real
from hedin.basis.fields import Field, FieldBasis
from hedin.basis.harmonics import Y00
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.radial_grid import RadialGrid
from hedin.basis.waves import Waves
from hedin.zone.crystal import integer_box


def band_density(
    basis: FieldBasis, radial_bases: list[RadialBasis], states: Sequence[Waves], electrons: Sequence[Real]
) -> Field:
    """Σ electrons[k][n] |states[k][n]|², before symmetrisation."""
    box = basis.pair_box
    table = np.zeros(len(box), complex)
    matrices = [np.zeros((len(radial.layout),) * 2) for radial in radial_bases]
    for waves, weights in zip(states, electrons, strict=True):
        pairs: Complex = (waves.plane.T * weights) @ waves.plane.conj()
        np.add.at(table, box.differences(waves.vectors, waves.vectors).ravel(), pairs.ravel())
        for matrix, sphere in zip(matrices, waves.spheres, strict=True):
            parts = np.concatenate([sphere.real, sphere.imag])
            matrix += (parts.T * np.tile(weights, 2)) @ parts
    plane = np.zeros(len(basis.box), complex)
    plane[basis.box.indices(integer_box(box.extent))] = table / basis.tins.crystal.volume
    spheres = [radial.density(matrix, basis.lmax) for radial, matrix in zip(radial_bases, matrices, strict=True)]
    return Field(basis, plane[basis.box.indices(basis.vectors)], spheres)


def superposition(basis: FieldBasis, densities: Sequence[tuple[RadialGrid, Real]], electrons: float) -> Field:
    """The sum of a spherical density on each atom, with the tails that reach beyond its sphere.

    Each density is made smooth inside its own sphere and summed in plane waves. A sphere gets the spherical
    part of its neighbours' tails. What little charge is then missing is spread evenly.
    """
    tins, field = basis.tins, basis.zeros()
    shells, shell_of = np.unique(basis.lengths.round(9), return_inverse=True)
    own_parts = []
    for atom, (grid, density) in enumerate(densities):
        radius, profile = tins.radii[atom], CubicSpline(grid.r, density)
        r = np.arange(0, grid.radius, 0.04)
        edge, decay = float(profile(radius)), 0.0
        if edge > 1e-12:
            decay = float(np.clip(-profile(radius, 1) / (2 * radius * edge), 0, 8 / radius**2))
        smooth = np.where(r < radius, edge * np.exp(decay * (radius**2 - r**2)), profile(r))
        form = np.sinc(np.outer(shells, r) / np.pi) @ (4 * np.pi * r**2 * smooth * r[1]) / tins.crystal.volume
        field.plane[:] += form[shell_of] * basis.phases[atom].conj()
        inner = tins.grids[atom].r
        own_parts.append(profile(inner) - edge * np.exp(decay * (radius**2 - inner**2)))
    for atom, grid in enumerate(tins.grids):
        amplitudes = np.bincount(shell_of, (field.plane * basis.phases[atom]).real)
        r = np.linspace(0, grid.radius, 60)
        average = CubicSpline(r, amplitudes @ np.sinc(np.outer(shells, r) / np.pi), bc_type=("clamped", "not-a-knot"))
        field.spheres[atom][0] = (own_parts[atom] + average(grid.r)) / Y00
    return field.shifted((electrons - field.integral()) / tins.crystal.volume)
