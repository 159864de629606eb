"""The spherical, spin-unpolarised free atom. It seeds the crystal's density and sorts core from valence."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hedin.arrays import Real
from hedin.basis.radial_equation import RadialEquation
from hedin.basis.radial_grid import RadialGrid
from hedin.dft.functionals import Functional, lda
from hedin.dft.mixing import Anderson
from hedin.errors import CalculationError
from hedin.units import SPEED_OF_LIGHT

MADELUNG_ORDER = sorted((n + l, n, l) for n in range(1, 8) for l in range(min(n, 4)))


@dataclass(frozen=True)
class Shell:
    n: int
    l: int
    electrons: float

    def __str__(self) -> str:
        return f"{self.n}{'spdf'[self.l]}"


@dataclass(frozen=True, eq=False)
class Level:
    """A shell's energy, averaged over j, and the density [r] of its electrons."""

    shell: Shell
    energy: float
    density: Real


@dataclass(frozen=True, eq=False)
class Atom:
    grid: RadialGrid
    levels: list[Level]
    energy: float

    @property
    def density(self) -> Real:
        return np.sum([level.density for level in self.levels], axis=0)


def configuration(charge: int) -> list[Shell]:
    """Shells filled by Madelung's rule. Its exceptions do not matter to a starting density."""
    shells, left = [], charge
    for _, n, l in MADELUNG_ORDER:
        if left > 0:
            shells.append(Shell(n, l, min(left, 4 * l + 2)))
        left -= 4 * l + 2
    return shells


def solve_shell(
    grid: RadialGrid, potential: Real, shell: Shell, guess: float, light_speed: float = SPEED_OF_LIGHT
) -> Level:
    """Solve Dirac's equation for j = l ± ½, and share the electrons between them as 2j + 1."""
    energy, density = 0.0, np.zeros(len(grid))
    for kappa in {shell.l, -shell.l - 1} - {0}:
        share = abs(kappa) / (2 * shell.l + 1)
        level, (large, small) = RadialEquation(grid, potential, shell.l, kappa, light_speed).bound_state(shell.n, guess)
        energy += share * level
        density += share * (large**2 + (small / light_speed) ** 2)
    return Level(shell, energy, shell.electrons * density / (4 * np.pi * grid.r**2))


@cache
def solve_atom(charge: int, functional: Functional = lda, light_speed: float = SPEED_OF_LIGHT) -> Atom:
    """The self-consistent neutral atom in a local functional. An infinite speed of light is Schrödinger's atom."""
    grid = RadialGrid.around(charge, 30.0)
    r, volume = grid.r, 4 * np.pi * grid.r**2 * grid.weights
    shells = configuration(charge)
    energies = [-0.5 * (charge / shell.n**1.5) ** 2 for shell in shells]
    screening = (charge - 1) * (1 - 1 / (1 + 0.6 * np.cbrt(charge) * r) ** 2) / r  # roughly Thomas-Fermi
    mixer = Anderson(step=0.3, memory=6)
    for _ in range(300):
        levels = [
            solve_shell(grid, screening - charge / r, shell, energy, light_speed)
            for shell, energy in zip(shells, energies, strict=True)
        ]
        energies = [level.energy for level in levels]
        density = np.sum([level.density for level in levels], axis=0)
        hartree = grid.coulomb_potential(density, 0)
        xc_energy, xc_potential, _ = functional(density, np.zeros_like(density))
        residual = hartree + xc_potential - screening
        if np.sqrt(residual**2 @ (density * volume)) < 1e-7:
            band_energy = sum(level.shell.electrons * level.energy for level in levels)
            return Atom(grid, levels, band_energy + (density * (hartree / 2 - screening) + xc_energy) @ volume)
        screening = mixer.next_input(screening, residual, residual * np.sqrt(grid.weights / (1 + r**2)))
    raise CalculationError(f"The free atom with Z = {charge} did not converge.")
