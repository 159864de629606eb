"""The orthonormal radial functions of one sphere, and matrices between its orbitals.

A function g(r) Y_lm has three components: r g, and the radial and angular parts of r ∇g / (2Mc), with
M = 1 − V/(2c²). Their squares add up to the density. The Hamiltonian ∇·(1/2M)∇ + V in this norm is Koelling and
Harmon's, expanded to first order in E/c². It is Hermitian and independent of energy, so functions of any energy
can be mixed, and the band problem stays variational.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from opt_einsum import contract

from hedin.arrays import Complex, Integer, Real
from hedin.backends.threads import kernel
from hedin.basis.harmonics import gaunt, gradient_matrix, unit_vector_matrix
from hedin.basis.radial_grid import RadialGrid
from hedin.basis.waves import Layout
from hedin.units import SPEED_OF_LIGHT

DEPENDENT = 1e-5  # a function with less than this outside the span of the earlier ones is dropped


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """functions: [n, component, r], in the spherical `potential` [r].

    Plane waves are matched in value for the l in `apw` (APW+lo), and otherwise in value and slope (LAPW).
    """

    grid: RadialGrid
    potential: Real
    layout: Layout
    functions: Real
    apw: Container[int]

    @classmethod
    def spanning(
        cls,
        grid: RadialGrid,
        potential: Real,
        solutions: Sequence[Sequence[tuple[float, Real]]],
        apw: Container[int],
        has_angular_part: bool = True,
    ) -> "RadialBasis":
        """Orthonormalise solutions[l], each an energy and its (P, Q) from the radial equation.

        Without the angular part the norm is WIEN2k's, which differs by up to 10⁻³ for a semicore state.
        """
        functions: list[Real] = []
        radial_l = []
        for l, channel in enumerate(solutions):
            first = len(functions)
            for energy, solution in channel:
                function = cls.components(grid, potential, l * has_angular_part, energy, solution)
                for earlier in 2 * functions[first:]:  # a second sweep removes the rounding of the first
                    function -= np.sum((earlier * function) @ grid.weights) * earlier
                remainder = np.sqrt(np.sum(function**2 @ grid.weights))
                if remainder > DEPENDENT:
                    functions.append(function / remainder)
                    radial_l.append(l)
        return cls(grid, potential, Layout(np.array(radial_l)), np.array(functions), apw)

    @staticmethod
    def components(grid: RadialGrid, potential: Real, l: int, energy: float, solution: Real) -> Real:
        """[component, r]: the normalised function of a solution (P, Q)."""
        c, mass, (large, small) = SPEED_OF_LIGHT, _mass(potential), solution
        angular = np.sqrt(l * (l + 1)) * large / (2 * mass * c * grid.r)
        function = np.array([large, (1 + energy / (2 * mass * c**2)) * small / c, angular])
        return function / np.sqrt(np.sum(function**2 @ grid.weights))

    @cached_property
    def products(self) -> Real:
        """[n, n', r]: r² times the radial part of a pair's density."""
        return np.einsum("ncr,mcr->nmr", self.functions, self.functions)

    def boundary(self, l: int) -> Real:
        """[condition, n]: the value, and where it is matched the slope, of the functions of one l on the sphere."""
        large, small = self.functions[self.layout.radials(l), :2, -1].T / self.grid.radius
        return np.array([large] if l in self.apw else [large, 2 * _mass(self.potential)[-1] * SPEED_OF_LIGHT * small])

    @cached_property
    def radial_hamiltonian(self) -> Real:
        """[n, n']: the kinetic energy and the spherical potential. Zero between different l."""
        l, large = self.layout.radial_l[:, None], self.functions[:, 0]
        weighted = self.functions[:, :2] * np.array([self.potential, 2 * SPEED_OF_LIGHT**2 - self.potential])
        weighted[:, 0] += l * (l + 1) * large / (2 * _mass(self.potential) * self.grid.r**2)
        return (l == l.T) * np.tensordot(weighted * self.grid.weights, self.functions[:, :2], ((1, 2), (1, 2)))

    def hamiltonian(self, potential: Real, aspherical_lmax: float = np.inf) -> Real:
        """[orbital, orbital] for a potential [LM, r] whose spherical part is the one that the basis was made in.

        The rest of it acts between the orbitals up to `aspherical_lmax`.
        """
        radial, lm = self.layout.radial, self.layout.lm
        aspherical = np.concatenate([0 * potential[:1], potential[1:]])
        feels = self.layout.radial_l[radial] <= aspherical_lmax
        spherical = self.radial_hamiltonian[np.ix_(radial, radial)] * (lm[:, None] == lm)
        return spherical + self.matrix(aspherical) * np.outer(feels, feels)

    def matrix(self, field: Real) -> Real:
        """[orbital, orbital] of a function given as [LM, r]."""
        table = gaunt(self.layout.lmax, self.layout.lmax, int(np.sqrt(len(field))) - 1)
        return _couple(self.products @ (field * self.grid.weights).T, table, self.layout.radial, self.layout.lm)

    def density(self, density_matrix: Real, lmax: int) -> Real:
        """ρ[LM, r] of a density matrix [orbital, orbital]."""
        table = gaunt(self.layout.lmax, self.layout.lmax, lmax)
        coefficients = _project(density_matrix, table, self.layout.radial, self.layout.lm)
        return np.tensordot(coefficients, self.products, ((0, 1), (0, 1))) / self.grid.r**2

    @cached_property
    def momentum(self) -> Complex:
        """[3, orbital, orbital]: the Hermitian part of −i∇/M, which is the velocity of this Hamiltonian."""
        large, small = self.functions[:, 0], self.functions[:, 1]
        radial = 2 * SPEED_OF_LIGHT * (large * self.grid.weights) @ small.T
        angular = (large * self.grid.weights / (_mass(self.potential) * self.grid.r)) @ large.T
        n, lm, lmax = self.layout.radial, self.layout.lm, self.layout.lmax
        directions = np.array([unit_vector_matrix(lmax), gradient_matrix(lmax)])[:, :, lm[:, None], lm]
        gradient = contract("pxab,pab->xab", directions, np.array([radial, angular])[:, n[:, None], n])
        return -0.5j * (gradient - gradient.swapaxes(1, 2))


def _mass(potential: Real) -> Real:
    return 1 - potential / (2 * SPEED_OF_LIGHT**2)


@kernel
def _couple(integrals: Real, table: Real, radial: Integer, lm: Integer) -> Real:
    """result[a,b] = Σ_LM integrals[n_a, n_b, LM] table[lm_a, lm_b, LM]."""
    result = np.zeros((len(lm), len(lm)))
    for a in range(len(lm)):
        for b in range(a + 1):
            total = 0.0
            for harmonic in range(table.shape[2]):
                total += integrals[radial[a], radial[b], harmonic] * table[lm[a], lm[b], harmonic]
            result[a, b] = result[b, a] = total
    return result


@kernel
def _project(matrix: Real, table: Real, radial: Integer, lm: Integer) -> Real:
    """The adjoint of `_couple`."""
    result = np.zeros((radial[-1] + 1, radial[-1] + 1, table.shape[2]))
    for a in range(len(lm)):
        for b in range(len(lm)):
            for harmonic in range(table.shape[2]):
                result[radial[a], radial[b], harmonic] += matrix[a, b] * table[lm[a], lm[b], harmonic]
    return result
