"""The sizes of a crystal's calculation, from its free atoms and the empty lattice. This takes no ground state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Real
from hedin.basis.gauge import Gauge
from hedin.basis.product_basis import sphere_products
from hedin.dft.atom import solve_atom
from hedin.dft.linearisation import radial_basis
from hedin.dft.species import Species
from hedin.precision import Precision
from hedin.sources.source import BandEnergies
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.crystal import Crystal, lattice_points
from hedin.zone.mesh import Mesh, mesh_for_range
from hedin.zone.symmetry import Operation, with_time_reversal

NOT_METALLIC = {1, 2, 5, 6, 7, 8, 9, 10, 14, 15, 16, 17, 18, 32, 33, 34, 35, 36, 51, 52, 53, 54}
OCCUPATIONS = np.array([0.6, 0.02, 5e-4])  # typical, of the successive radial functions of a valence shell


@dataclass(frozen=True)
class Sizes:
    """At a typical point: the plane waves and the sphere orbitals of a state, the functions of the product basis in the
    interstitial and in the spheres, and the screened channels. `mixed` sums orbitals × products over the atoms."""

    waves: float
    orbitals: float
    product_waves: float
    product_orbitals: float
    mixed: float
    screened: float

    @property
    def channels(self) -> float:
        return self.product_waves + self.product_orbitals


@dataclass(eq=False)
class Outline(BandEnergies):
    """A stand-in for a source. `density_points` is zero where no ground state is needed."""

    mesh: Mesh
    precision: Precision
    energies: Real
    core_states: int
    filled_states: float
    fermi_level: float
    is_metal: bool
    dtype: type
    sizes: Sizes
    density_points: int = 0


def outline(
    mesh: Mesh, operations: Sequence[Operation], species: list[Species], cutoff: float, precision: Precision
) -> Outline:
    """species: [atom]. cutoff: of the states' plane waves."""
    crystal, kinds = mesh.crystal, {kind: _sphere(kind, cutoff, precision) for kind in set(species)}
    local, orbitals, products, strong = np.array([kinds[kind] for kind in species]).T

    def waves_within(length: float) -> float:
        return crystal.volume * length**3 / (6 * np.pi**2)

    waves, product_waves = waves_within(cutoff), waves_within(precision.product_cutoff * cutoff)
    free_space = waves_within(np.sqrt(2 * precision.eigenbasis_cutoff_ev / HARTREE_EV))
    screened = min(strong.sum() + product_waves, free_space)
    sizes = Sizes(waves, orbitals.sum(), product_waves, products.sum(), orbitals @ products, screened)

    electrons = int(crystal.numbers.sum())
    is_metal = bool(electrons % 2) or NOT_METALLIC.isdisjoint(crystal.numbers.tolist())
    distance = (1 + is_metal) * precision.density_range_angstrom / BOHR_ANGSTROM
    density_size = precision.density_kmesh or mesh_for_range(crystal, operations, distance)
    return Outline(
        mesh,
        precision,
        _energies(crystal, mesh, species, cutoff, int(local.sum()), precision),
        sum(2 * level.shell.l + 1 for kind in species for level in kind.core),
        electrons / 2,
        0.0,
        is_metal,
        Gauge.of(mesh.operations).dtype,
        sizes,
        len(Mesh(crystal, density_size, with_time_reversal(operations)).irreducible),
    )


def _sphere(species: Species, cutoff: float, precision: Precision) -> tuple[int, int, int, int]:
    """The numbers of local orbitals, orbitals, product functions, and those of them that are screened."""
    atom, grid = solve_atom(species.charge), species.grid
    screening = atom.grid.coulomb_potential(atom.density, 0) - np.cbrt(3 * atom.density / np.pi)
    potential = np.interp(grid.r, atom.grid.r, screening) - species.charge / grid.r
    extra = [precision.high_energy_orbitals] * (species.valence_l + precision.high_energy_extra_l + 1)
    level, lmax = max(level.energy for level in atom.levels), int(np.ceil(grid.radius * cutoff)) + 2
    basis = radial_basis(species, potential, level, lmax, precision.radial_order, extra)

    layout, occupations = basis.layout, np.zeros(len(basis.layout.radial_l))
    for l in range(layout.lmax + 1):
        core, semicore = (sum(s.l == l for s in own) for own in ([c.shell for c in species.core], species.semicore))
        amounts = np.concatenate([OCCUPATIONS[:2], OCCUPATIONS[: 2 * semicore], OCCUPATIONS[2:]])
        radials = occupations[layout.radials(l)][core:]
        radials[: len(amounts)] = amounts[: len(radials)] * 0.1 ** max(l - species.valence_l, 0)
    top = precision.product_lmax or species.valence_l + precision.product_extra_l
    tolerance, reach = precision.product_tolerance_ev, precision.product_energy_cutoff_ev or np.inf
    products = sphere_products(
        basis, np.diag(occupations[layout.radial]), top, tolerance / HARTREE_EV, level + reach / HARTREE_EV
    )
    matched = sum((2 * l + 1) * len(basis.boundary(l)) for l in range(layout.lmax + 1))
    strong = np.linalg.eigvalsh(products.coulomb) > 2 * np.pi * HARTREE_EV / precision.eigenbasis_cutoff_ev
    return len(layout) - matched, len(layout), len(products.layout), int(strong.sum())


def _energies(
    crystal: Crystal, mesh: Mesh, species: list[Species], cutoff: float, local: int, precision: Precision
) -> Real:
    """[star, state] from the Fermi level: flat inner, d and f shells, free electrons, and high local orbitals."""
    flat, free = [], 0.0
    for kind in species:
        levels = solve_atom(kind.charge).levels
        highest = max(level.energy for level in levels)
        for level in levels:
            if level.shell in kind.valence and level.shell.l < 2:
                free += level.shell.electrons
            else:
                flat += [level.energy - highest - 0.05] * (2 * level.shell.l + 1)
    fermi_level = np.cbrt(3 * np.pi**2 * free / crystal.volume) ** 2 / 2
    others = np.concatenate([flat, np.geomspace(cutoff**2 / 4, 10 * cutoff**2, max(local - len(flat), 0))])
    vectors, points = lattice_points(crystal.reciprocal, cutoff), mesh.points[mesh.irreducible]
    plane = np.sum((((points - np.rint(points))[:, None] + vectors) @ crystal.reciprocal) ** 2, axis=2) / 2
    energies = np.sort(np.hstack([plane - fermi_level, np.tile(others, (len(points), 1))]), axis=1)
    return energies[:, energies.min(axis=0) < (precision.band_cutoff_ev or np.inf) / HARTREE_EV]
