"""The self-consistent Kohn-Sham potential.

The loop mixes the potential. It starts on a mesh of half the final density, where iterations are cheap. A crystal
that turns out to be a metal finishes on one of twice the density.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hedin.arrays import Array, Real
from hedin.backends.checkpoints import active_pieces, key
from hedin.backends.mpi import from_first_rank, spread_map
from hedin.backends.progress import track
from hedin.backends.threads import serial_blas
from hedin.basis.fields import Field, FieldBasis
from hedin.basis.lapw import Hamiltonian
from hedin.basis.muffin_tins import MuffinTins
from hedin.dft.atom import Level, solve_atom, solve_shell
from hedin.dft.density import band_density, superposition
from hedin.dft.functionals import FUNCTIONALS
from hedin.dft.linearisation import radial_basis
from hedin.dft.mixing import Anderson
from hedin.dft.poisson import Poisson
from hedin.dft.species import Species, choose_species, wave_cutoff
from hedin.dft.xc import xc_potential
from hedin.errors import CalculationError
from hedin.precision import Precision
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.crystal import Crystal
from hedin.zone.mesh import Mesh, mesh_for_range
from hedin.zone.occupations import Filling, fill
from hedin.zone.symmetry import Operation, first_equivalent_atoms, with_time_reversal
from hedin.zone.tetrahedra import Tetrahedra

COARSE_TOLERANCE = 1e-4  # Ha: the residual at which the loop leaves the coarse mesh
COARSE_ITERATIONS = 20  # and when it does so anyway, since a metal may never settle there
SERIOUS_LEAK = 0.03  # core electrons outside a sphere
# The cut-offs that the ground state depends on, and the arrays of its checkpoint.
INPUTS = (
    "rkmax",
    "sphere_radius_angstrom",
    "core_below_ev",
    "radial_order",
    "potential_lmax",
    "density_range_angstrom",
    "density_kmesh",
    "scf_tolerance_ev",
)
SAVED = "vectors", "fields", "levels", "mesh", "energies", "occupations"


@dataclass(frozen=True, eq=False)
class Potential:
    """A Kohn-Sham potential with what is needed to find its states. species: [atom]."""

    field: Field
    species: list[Species]
    fermi_level: float
    radial_order: int

    @property
    def core_states(self) -> int:
        return sum(2 * level.shell.l + 1 for species in self.species for level in species.core)

    @property
    def filled_states(self) -> float:
        return sum(species.charge for species in self.species) / 2

    def hamiltonian(self, high_energy_orbitals: int = 0, extra_l: int = 0) -> Hamiltonian:
        """With so many high-energy orbitals for each l, up to each atom's valence l plus `extra_l`."""
        tins, bases = self.field.basis.tins, {}
        for atom in np.unique(tins.first_equivalent):
            species = self.species[atom]
            lmax = int(np.ceil(tins.radii[atom] * self.field.basis.wave_cutoff - 1e-6)) + 2
            extra = [high_energy_orbitals] * (species.valence_l + extra_l + 1)
            potential = self.field.spherical(atom)
            bases[atom] = radial_basis(species, potential, self.fermi_level, lmax, self.radial_order, extra)
        return Hamiltonian(self.field, [bases[atom] for atom in tins.first_equivalent])

    def core_levels(self) -> list[list[Level]]:
        """[atom][shell], from Dirac's equation on the species' long grid."""
        first_equivalent, levels = self.field.basis.tins.first_equivalent, {}
        for atom in np.unique(first_equivalent):
            species = self.species[atom]
            potential = species.extended(self.field.spherical(atom))
            levels[atom] = [solve_shell(species.long_grid, potential, free.shell, free.energy) for free in species.core]
        return [levels[atom] for atom in first_equivalent]


@dataclass(frozen=True, eq=False)
class GroundState:
    """`energies` [star, state] and `filling` are on the density's `mesh`, with the core states first."""

    potential: Potential
    density: Field
    xc_potential: Field
    mesh: Mesh
    energies: Real
    filling: Filling


def field_basis(
    crystal: Crystal, operations: Sequence[Operation], species: list[Species], precision: Precision
) -> FieldBasis:
    tins = MuffinTins(crystal, [kind.grid for kind in species], first_equivalent_atoms(operations))
    cutoff = wave_cutoff(species, precision)
    return FieldBasis(tins, max(12.0, 3.2 * cutoff), precision.potential_lmax, cutoff)


def solve_ground_state(crystal: Crystal, operations: Sequence[Operation], xc: str, precision: Precision) -> GroundState:
    """Converge the density of a crystal under a group of its spatial operations, or find it among the checkpoints."""
    species = choose_species(crystal, precision)
    basis, pieces = field_basis(crystal, operations, species, precision), active_pieces()
    name = f"ground-state-{key(crystal.identity, len(operations), xc, precision.model_dump(include={*INPUTS}))}"
    if pieces and (saved := from_first_rank(lambda: pieces.load(name, *SAVED))):
        return _restored(saved, basis, operations, species, precision)
    state = _converged(basis, operations, species, xc, precision)
    if pieces:
        fields = np.array([field.pack() for field in (state.potential.field, state.density, state.xc_potential)])
        levels = state.potential.fermi_level, state.filling.fermi_level, state.filling.is_metal
        arrays = basis.vectors, fields, levels, state.mesh.size, state.energies, state.filling.occupations
        from_first_rank(lambda: pieces.save(name, **dict(zip(SAVED, arrays, strict=True))))
    return state


def _restored(
    saved: list[Array], basis: FieldBasis, operations: Sequence[Operation], species: list[Species], precision: Precision
) -> GroundState:
    vectors, packed, (linearisation, fermi_level, is_metal), size, energies, occupations = saved
    places = np.zeros(len(basis.box), int)  # rounding decides the order of equally long vectors
    places[basis.box.indices(vectors)] = range(len(vectors))
    order = places[basis.box.indices(basis.vectors)]
    field, density, xc = (replace(own, plane=own.plane[order]) for own in map(basis.unpack, packed))
    potential = Potential(field, species, float(linearisation), precision.radial_order)
    mesh = Mesh(basis.tins.crystal, size.tolist(), with_time_reversal(operations))
    return GroundState(potential, density, xc, mesh, energies, Filling(occupations, float(fermi_level), bool(is_metal)))


def _converged(
    basis: FieldBasis, operations: Sequence[Operation], species: list[Species], xc: str, precision: Precision
) -> GroundState:
    crystal, poisson, tolerance = basis.tins.crystal, Poisson(basis), precision.scf_tolerance_ev / HARTREE_EV
    tetrahedra_for = partial(density_tetrahedra, crystal, operations, precision)
    with serial_blas(), track("ground state", 1.0) as advance:
        atoms = [solve_atom(kind.charge) for kind in species]
        density = superposition(basis, [(atom.grid, atom.density) for atom in atoms], crystal.numbers.sum())
        field = poisson(density) + xc_potential(density, FUNCTIONALS["LDA"], operations)
        potential = Potential(field, species, field.interstitial_mean + 0.4, precision.radial_order)
        mixer, scale, tetrahedra, done = Anderson(), 0.5, tetrahedra_for(0.5), 0.0
        for iteration in range(precision.scf_iterations):
            density, energies, filling = _occupy(potential, tetrahedra)
            density = density.symmetrised(operations)
            exchange_correlation = xc_potential(density, FUNCTIONALS[xc], operations)
            residual = poisson(density) + exchange_correlation - potential.field
            weighted = residual.in_metric()
            error = float(np.linalg.norm(weighted))
            final_scale = max(scale, 2.0 if filling.is_metal else 1.0)
            if error < tolerance and scale == final_scale:
                return GroundState(potential, density, exchange_correlation, tetrahedra.mesh, energies, filling)

            field = basis.unpack(mixer.next_input(potential.field.pack(), residual.pack(), weighted))
            potential = replace(potential, field=field, fermi_level=filling.fermi_level)
            is_settled = error < max(tolerance, COARSE_TOLERANCE * (10 if filling.is_metal else 1))
            if (is_settled or iteration >= COARSE_ITERATIONS) and scale < final_scale:
                scale, tetrahedra = final_scale, tetrahedra_for(final_scale)
                mixer.change_problem()
            reached = float(np.clip(np.log(error) / np.log(tolerance), 0, 1)) ** 3  # the early digits are cheap
            advance(max(reached - done, 0))
            done = max(done, reached)
    raise CalculationError(
        f"The ground state did not converge in {precision.scf_iterations} iterations: its residual is "
        f"{error * HARTREE_EV:.1e} eV. Check the structure, and try a larger scf_iterations, "
        "or for a metal a larger density_range_angstrom."
    )


def density_tetrahedra(
    crystal: Crystal, operations: Sequence[Operation], precision: Precision, scale: float
) -> Tetrahedra:
    """On the density's mesh, or on one with a supercell so many times as wide."""
    distance = scale * precision.density_range_angstrom / BOHR_ANGSTROM
    size = precision.density_kmesh or mesh_for_range(crystal, operations, distance)
    return Tetrahedra(Mesh(crystal, size, with_time_reversal(operations)))


def _occupy(potential: Potential, tetrahedra: Tetrahedra) -> tuple[Field, Real, Filling]:
    """The density of a potential before symmetrisation, with the energies and filling that give it."""
    mesh, basis, core = tetrahedra.mesh, potential.field.basis, potential.core_states
    hamiltonian, core_levels = potential.hamiltonian(), potential.core_levels()
    count = int(potential.filled_states + 0.2 * (potential.filled_states - core)) + 6
    solutions = spread_map(lambda k: hamiltonian.solve(k, count), list(mesh.points[mesh.irreducible]))
    energies = np.array([levels for levels, _ in solutions])
    check_for_ghosts(energies, potential, core_levels)
    filling = fill(tetrahedra, energies, potential.filled_states)

    bands = slice(core, int(np.flatnonzero(filling.occupations.any(axis=0))[-1]) + 1)
    electrons = list(2 * mesh.weights[:, None] * filling.occupations[:, bands])
    density = band_density(basis, hamiltonian.radial_bases, [waves[bands] for _, waves in solutions], electrons)
    cores = [
        (kind.long_grid, sum((level.density for level in levels), np.zeros(len(kind.long_grid))))
        for kind, levels in zip(potential.species, core_levels, strict=True)
    ]
    return density + superposition(basis, cores, 2 * core), energies, filling


def check_for_ghosts(energies: Real, potential: Potential, core_levels: list[list[Level]]) -> None:
    """The lowest states [k, state] must be the core's, and the next no deeper than the atoms can bind."""
    levels = [level for atom in core_levels for level in atom]
    expected = np.sort([level.energy for level in levels for _ in range(2 * level.shell.l + 1)])
    misplaced = np.abs(energies[:, : len(expected)] - expected) > 0.1 + 0.05 * np.abs(expected)
    outer = [level.energy for s in potential.species for level in solve_atom(s.charge).levels if level not in s.core]
    if misplaced.any() or energies[:, len(expected)].min() < 1.3 * min(outer) - 2:
        raise CalculationError(
            "A ghost band appeared: the lowest states are not those of the atoms' cores. "
            "Try a lower rkmax, a lower core_below_ev or a smaller sphere_radius_angstrom."
        )


def core_leaks(potential: Potential) -> list[str]:
    """A warning for each element whose core has spread beyond what its free atom foretold."""
    leaks = {}
    for species, levels in zip(potential.species, potential.core_levels(), strict=True):
        grid = species.long_grid
        outside = 4 * np.pi * grid.r**2 * grid.weights * (grid.r > species.grid.radius)
        leak = sum(level.density @ outside for level in levels)
        if leak > SERIOUS_LEAK:
            leaks[species.symbol] = leak
    return [
        f"{leak:.3f} core electrons of {name} are outside its sphere. Lower core_below_ev."
        for name, leak in leaks.items()
    ]
