"""The radial part of the product basis: few functions that represent the products of two states in a sphere.

One factor of a product is a valence or low conduction state, and the other is any state, the core's included. For
each L the basis holds r^L, which carries the multipole, and the principal components of what remains of the
products, measured by their Coulomb energy and weighted by how much they occur.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hedin.arrays import Integer, Real
from hedin.basis.harmonics import block, gaunt
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.radial_grid import RadialGrid
from hedin.basis.waves import Layout

HIGH_ENERGY = 2.0  # Ha: a partner at energy E counts (1 + E / this)⁻² as much, since it screens that much less


@dataclass(frozen=True, eq=False)
class SphereProducts:
    """functions: [ν, r], orthonormal under r² dr. The first of each L is proportional to r^L.

    expansion: [n, n', ν], the coefficients of the product of two radial functions. They are the overlaps where
    the basis is complete. Elsewhere they keep the multipole exact and minimise the Coulomb energy of the error,
    which makes the error of a Coulomb integral second order.
    """

    grid: RadialGrid
    layout: Layout
    functions: Real
    expansion: Real

    def moments(self, extra_power: int = 0) -> Real:
        """[ν]: ∫ r^(L + extra_power) χ r² dr."""
        return (self.functions * self.grid.r ** (self.layout.radial_l[:, None] + 2 + extra_power)) @ self.grid.weights

    @cached_property
    def coulomb(self) -> Real:
        """[orbital, orbital]: the interaction within one isolated sphere."""
        blocks = []
        for l in range(self.layout.lmax + 1):
            functions = self.functions[self.layout.radials(l)]
            radial = (functions * self.grid.r**2 * self.grid.weights) @ self.grid.coulomb_potential(functions, l).T
            blocks.append(np.kron((radial + radial.T) / 2, np.eye(2 * l + 1)))
        return block_diag(*blocks)


def sphere_products(
    basis: RadialBasis, density_matrix: Real, lmax: int, tolerance: float, highest: float = np.inf
) -> SphereProducts:
    """density_matrix: [orbital, orbital], of the states that make the first factor.

    The second goes up to the `highest` energy. That and the `tolerance` are in Hartree.
    """
    grid, orbital_lmax = basis.grid, basis.layout.lmax
    r, volume = grid.r, grid.r**2 * grid.weights
    first, first_l = _natural_orbitals(basis, density_matrix)
    second, second_l = _damped_eigenfunctions(basis, highest), basis.layout.radial_l
    candidates = np.einsum("acr,bcr->abr", first, second) / r**2
    table, starts = gaunt(orbital_lmax, orbital_lmax, lmax), np.arange(orbital_lmax + 1) ** 2

    functions, duals, radial_l = [], [], []
    for l in range(lmax + 1):
        squares = np.mean(table[:, :, block(l)] ** 2, axis=2)
        coupling = np.add.reduceat(np.add.reduceat(squares, starts, 0), starts, 1)[np.ix_(first_l, second_l)]
        power = r**l / np.sqrt(r ** (2 * l) @ volume)
        products = (candidates * np.sqrt(coupling)[:, :, None])[coupling > 0]
        products -= np.outer(products @ (power * volume), power)
        components = _principal_components(grid, products, l, tolerance)

        orthonormal = np.linalg.qr((np.vstack([power, components]) * np.sqrt(volume)).T)[0].T / np.sqrt(volume)
        orthonormal[0] = power
        probes = np.vstack([power, grid.coulomb_potential(orthonormal[1:], l, grounded=True)])
        functions.append(orthonormal)
        duals.append(np.linalg.solve((probes * volume) @ orthonormal.T, probes))
        radial_l += [l] * len(orthonormal)
    expansion = basis.products @ (np.vstack(duals) * grid.weights).T
    return SphereProducts(grid, Layout(np.array(radial_l)), np.vstack(functions), expansion)


def _principal_components(grid: RadialGrid, densities: Real, l: int, tolerance: float) -> Real:
    potentials = grid.coulomb_potential(densities, l, grounded=True)
    energies, mixtures = np.linalg.eigh((densities * grid.r**2 * grid.weights) @ potentials.T)
    return mixtures[:, energies > tolerance].T[::-1] @ densities


def _natural_orbitals(basis: RadialBasis, density_matrix: Real) -> tuple[Real, Integer]:
    """Radial functions [a, component, r] scaled by the root of their occupation, and their l."""
    orbitals, degrees = [], []
    for l in range(basis.layout.lmax + 1):
        span, functions = basis.layout.orbitals(l), basis.functions[basis.layout.radials(l)]
        matrix = density_matrix[span, span].reshape(len(functions), 2 * l + 1, len(functions), 2 * l + 1)
        occupations, mixtures = np.linalg.eigh(np.einsum("ambm->ab", matrix) / (2 * l + 1))
        for occupation, mixture in zip(occupations, mixtures.T, strict=True):
            if occupation > 1e-9:
                orbitals.append(np.sqrt(occupation) * np.tensordot(mixture, functions, 1))
                degrees.append(l)
    return np.array(orbitals), np.array(degrees)


def _damped_eigenfunctions(basis: RadialBasis, highest: float) -> Real:
    """[n, component, r]: the radial functions, recombined by energy and scaled down where that is high."""
    functions = []
    for l in range(basis.layout.lmax + 1):
        span = basis.layout.radials(l)
        energies, mixtures = np.linalg.eigh(basis.radial_hamiltonian[span, span])
        scaled = mixtures * (energies < highest) / (1 + np.maximum(energies, 0) / HIGH_ENERGY)
        functions.append(np.tensordot(scaled.T, basis.functions[span], 1))
    return np.concatenate(functions)
