"""The electrostatic potential of electrons and point nuclei (Weinert, J. Math. Phys. 22, 2433).

The charge in each sphere is replaced by a smooth one with the same multipoles, which gives the interstitial
potential by Fourier series. That is then the boundary value for the true charge in each sphere.
"""

import numpy as np

from hedin.arrays import Real
from hedin.basis.fields import Field, FieldBasis
from hedin.basis.harmonics import Y00, bessel_moments, bessels, block, degrees, double_factorial, rayleigh


class Poisson:
    """Call it on an electron density to get an electron's potential energy, with zero mean in the interstitial."""

    def __init__(self, basis: FieldBasis) -> None:
        self._basis = basis
        self._angular = rayleigh(basis.lmax, basis.cartesian)
        self._radial = {radius: self._radial_tables(radius) for radius in set(basis.tins.radii)}

    def _radial_tables(self, radius: float) -> tuple[Real, Real, Real]:
        """Each [G, l]: a plane wave's multipole and boundary value, and the transform of a smooth unit multipole."""
        basis, x = self._basis, self._basis.lengths * radius
        orders = [max(round(basis.cutoff * radius / 2), l + 3) for l in range(basis.lmax + 1)]
        values = bessels(max(orders), x)
        smooth = np.zeros((len(x), basis.lmax + 1))
        for l, order in enumerate(orders):  # of r^l (1 − r²/R²)^(order − l − 1)
            scale = double_factorial(2 * order + 1) / double_factorial(2 * l + 1) / radius**l
            smooth[1:, l] = scale * values[1:, order] / x[1:] ** (order - l)
        return bessel_moments(basis.lmax, basis.lengths, radius), values[:, : basis.lmax + 1], smooth

    def __call__(self, density: Field) -> Field:
        basis, tins, l = self._basis, self._basis.tins, degrees(self._basis.lmax)
        blocks = [block(degree) for degree in range(basis.lmax + 1)]

        def expand(coefficients: np.ndarray, radial: Real) -> Real:
            parts = [
                (coefficients * column) @ self._angular[:, lm] for lm, column in zip(blocks, radial.T, strict=False)
            ]
            return np.concatenate(parts).real

        pseudo = density.plane.copy()
        for atom, grid in enumerate(tins.grids):
            moments, _, smooth = self._radial[grid.radius]
            missing = (density.spheres[atom] * grid.r ** (l[:, None] + 2)) @ grid.weights
            missing[0] -= tins.crystal.numbers[atom] * Y00
            missing -= expand(density.plane * basis.phases[atom], moments)
            shape = sum(
                self._angular[:, lm] @ missing[lm] * column for lm, column in zip(blocks, smooth.T, strict=True)
            )
            pseudo += np.conj(shape * basis.phases[atom]) / tins.crystal.volume

        plane = np.concatenate([[0], 4 * np.pi * pseudo[1:] / basis.lengths[1:] ** 2])
        spheres = []
        for atom, grid in enumerate(tins.grids):
            boundary = expand(plane * basis.phases[atom], self._radial[grid.radius][1])
            sphere = boundary[:, None] * (grid.r / grid.radius) ** l[:, None]
            for degree, lm in enumerate(blocks):
                sphere[lm] += grid.coulomb_potential(density.spheres[atom][lm], degree, grounded=True)
            sphere[0] -= tins.crystal.numbers[atom] * (1 / grid.r - 1 / grid.radius) / Y00
            spheres.append(sphere)
        potential = Field(basis, plane, spheres)
        return potential.shifted(-potential.interstitial_mean)
