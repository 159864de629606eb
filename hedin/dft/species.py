"""What each element brings to a crystal: a sphere, a core, and its share of the plane-wave cut-off."""

from dataclasses import dataclass

import numpy as np
from ase.data import chemical_symbols, covalent_radii

from hedin.arrays import Real
from hedin.basis.radial_grid import RadialGrid
from hedin.dft.atom import Level, Shell, solve_atom
from hedin.errors import InputError
from hedin.precision import Precision
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.crystal import Crystal

LARGEST_RADIUS = 2.5  # bohr: larger spheres would leave the interstitial too few plane waves for empty states
FILLING = 0.98  # of the distance between neighbours
CORE_LEAK = 5e-3  # electrons that a core shell of the free atom may have outside the sphere
SEPARATION = 0.5  # Ha: between core and semicore levels, and between semicore and valence levels
TAIL_RANGE = 5.0  # how far core states are followed beyond the sphere, in the grid's own measure


@dataclass(frozen=True, eq=False)
class Species:
    """`core` holds levels of the free atom. `long_grid` continues `grid` beyond the sphere."""

    charge: int
    grid: RadialGrid
    long_grid: RadialGrid
    core: list[Level]
    semicore: list[Shell]
    valence: list[Shell]

    @property
    def symbol(self) -> str:
        return chemical_symbols[self.charge]

    @property
    def valence_l(self) -> int:
        """The highest l among the shells outside the core, and at least 1."""
        return max([1, *(shell.l for shell in self.semicore + self.valence)])

    @property
    def hardness(self) -> float:
        """Plane waves needed relative to an s-p element in the same sphere: more for d and f, fewer for hydrogen."""
        return 0.6 if self.charge == 1 else 1 + 0.15 * (self.valence_l - 1)

    def extended(self, potential: Real) -> Real:
        """A spherical potential, held at its boundary value on the long grid."""
        return np.pad(potential, (0, len(self.long_grid) - len(self.grid)), mode="edge")


def sphere_radii(crystal: Crystal) -> Real:
    """[atom]: the spheres of each element grow together until they nearly touch.

    Rates follow the covalent radii only weakly, since unequal spheres make the basis nearly singular.
    """
    rates = covalent_radii[crystal.numbers] ** 0.25 * np.where(crystal.numbers == 1, 0.7, 1)
    radii, growing = np.zeros(len(rates)), np.ones(len(rates), bool)
    while growing.any():
        speeds = rates * growing
        room = FILLING * crystal.distances - radii[:, None] - radii
        closing = np.maximum(speeds[:, None] + speeds, 1e-300)
        times = np.where(growing, np.minimum((room / closing).min(axis=1), (LARGEST_RADIUS - radii) / rates), np.inf)
        radii += times.min() * speeds
        growing &= ~np.isin(crystal.numbers, crystal.numbers[times < times.min() + 1e-9])
    return np.floor(radii * 1e3 + 1e-4) / 1e3


def _fixed_radii(crystal: Crystal, radius_angstrom: float) -> Real:
    largest = crystal.distances.min() / 2 * BOHR_ANGSTROM
    if radius_angstrom > largest:
        raise InputError(
            f"Spheres of {radius_angstrom} Å overlap: sphere_radius_angstrom can be {largest:.3f} at most."
        )
    return np.full(len(crystal.numbers), radius_angstrom / BOHR_ANGSTROM)


def _core_ceiling(radii: dict[int, float], ceiling: float) -> float:
    """Lower the ceiling until no core shell leaks, and the core of every element lies well below all the bands."""
    energies = []
    for charge, radius in radii.items():
        atom = solve_atom(charge)
        outside = 4 * np.pi * atom.grid.r**2 * atom.grid.weights * (atom.grid.r > radius)
        ceiling = min([ceiling, *(level.energy for level in atom.levels if level.density @ outside > CORE_LEAK)])
        energies += [level.energy for level in atom.levels]
    lowest_band = min(energy for energy in energies if energy >= ceiling)
    for energy in sorted(energies, reverse=True):
        if lowest_band - SEPARATION < energy < lowest_band:
            lowest_band = energy
    return lowest_band


def choose_species(crystal: Crystal, precision: Precision) -> list[Species]:
    """[atom]. Atoms of one element share an object."""
    fixed = precision.sphere_radius_angstrom
    by_atom = sphere_radii(crystal) if fixed is None else _fixed_radii(crystal, fixed)
    radii = dict(zip(crystal.numbers.tolist(), by_atom.tolist(), strict=True))
    ceiling = _core_ceiling(radii, precision.core_below_ev / HARTREE_EV)
    cores = {charge: [level.shell for level in solve_atom(charge).levels if level.energy < ceiling] for charge in radii}
    species = {charge: species_with_core(charge, radius, cores[charge]) for charge, radius in radii.items()}
    return [species[charge] for charge in crystal.numbers]


def wave_cutoff(species: list[Species], precision: Precision) -> float:
    return precision.rkmax * max(kind.hardness / kind.grid.radius for kind in species)


def species_with_core(charge: int, radius: float, shells: list[Shell]) -> Species:
    """The other shells of the free atom are sorted into semicore and valence."""
    levels = solve_atom(charge).levels
    if strange := set(shells).difference(level.shell for level in levels):
        raise InputError(f"{chemical_symbols[charge]} has no full {strange.pop()} shell.")
    highest, period = max(level.energy for level in levels), max(level.shell.n for level in levels)
    core, semicore, valence = [], [], []
    for level in levels:
        if level.shell in shells:
            core.append(level)
        elif level.energy < highest - SEPARATION or (level.shell.l <= 1 and level.shell.n < period):
            semicore.append(level.shell)
        else:
            valence.append(level.shell)
    grids = RadialGrid.around(charge, radius), RadialGrid.around(charge, radius, beyond=TAIL_RANGE)
    return Species(charge, *grids, core, semicore, valence)
