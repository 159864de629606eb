"""The exchange-correlation potential of a crystal, V = ∂f/∂ρ − ∇·(2 ∂f/∂σ ∇ρ)."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.integrate import lebedev_rule

from hedin.arrays import Array, Complex, Real
from hedin.backends.threads import parallel_map
from hedin.basis.fields import Field
from hedin.basis.harmonics import gradient_matrix, harmonics
from hedin.basis.radial_grid import RadialGrid
from hedin.dft.functionals import Functional
from hedin.zone.symmetry import Operation

QUADRATURE_DEGREE = 29
# The gradient term is faded out within this fraction of the 1s radius, where no state has weight. There the small
# component makes the density follow the potential point by point, and its second derivative would feed back.
NUCLEAR_REGION = 0.01


def xc_potential(density: Field, functional: Functional, operations: Sequence[Operation]) -> Field:
    """Spheres are computed once for each kind of site, and copied by the symmetrisation."""
    tins = density.basis.tins
    multiplicities = np.bincount(tins.first_equivalent, minlength=len(tins.grids))

    def region(atom: int | None) -> Array:
        if atom is None:
            return _in_interstitial(density, functional)
        if multiplicities[atom] == 0:
            return np.zeros_like(density.spheres[atom])
        charge = tins.crystal.numbers[atom]
        return multiplicities[atom] * _in_sphere(tins.grids[atom], charge, density.spheres[atom], functional)

    plane, *spheres = parallel_map(region, [None, *range(len(tins.grids))])
    return Field(density.basis, plane, spheres).symmetrised(operations)


def _in_interstitial(density: Field, functional: Functional) -> Complex:
    basis = density.basis
    derivatives = 1j * basis.cartesian.T
    gradient = np.array([basis.to_grid(derivative * density.plane) for derivative in derivatives])
    _, by_density, by_sigma = functional(basis.to_grid(density.plane), np.sum(gradient**2, axis=0))
    flux = np.array([basis.from_grid(2 * by_sigma * component) for component in gradient])
    return basis.from_grid(by_density) - np.sum(derivatives * flux, axis=0)


@cache
def _quadrature(lmax: int) -> tuple[Real, Real, Real]:
    """Weights [point], harmonics [point, LM], and their gradients on the unit sphere [3, point, LM]."""
    directions, weights = lebedev_rule(QUADRATURE_DEGREE)
    values, size = harmonics(lmax + 1, directions.T), (lmax + 1) ** 2
    return weights, values[:, :size], values @ gradient_matrix(lmax + 1)[:, :, :size]


def _in_sphere(grid: RadialGrid, charge: int, density: Real, functional: Functional) -> Real:
    weights, values, gradients = _quadrature(int(np.sqrt(len(density))) - 1)
    radial, angular = values @ grid.derivative(density), gradients @ (density / grid.r)
    _, by_density, by_sigma = functional(values @ density, radial**2 + np.sum(angular**2, axis=0))
    coupling = 2 * by_sigma * weights[:, None] * -np.expm1(-((charge * grid.r / NUCLEAR_REGION) ** 2))
    outflow = grid.derivative(grid.r**2 * (values.T @ (coupling * radial))) / grid.r**2
    along_sphere = np.tensordot(gradients, coupling * angular, ((0, 1), (0, 1))) / grid.r  # integrated by parts
    return (values.T * weights) @ by_density - outflow + along_sphere
