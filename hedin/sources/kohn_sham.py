"""A crystal's Kohn-Sham states from the embedded all-electron ground state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms

from hedin.dft.functionals import FUNCTIONALS
from hedin.dft.ground_state import check_for_ghosts, core_leaks, solve_ground_state
from hedin.dft.species import choose_species, wave_cutoff
from hedin.errors import chosen
from hedin.precision import Precision, resolve_precision
from hedin.sources.lapw import LapwSource, Orbitals, mesh_of
from hedin.sources.outline import Outline, outline
from hedin.units import BOHR_ANGSTROM
from hedin.zone import symmetry as groups
from hedin.zone.crystal import Crystal, from_atoms

NOTABLE_MOVE = 1e-6  # Å


class KohnSham(LapwSource):
    """All-electron Kohn-Sham states of a crystal, as a source for diagrams. Making one solves the ground state.

        silicon = KohnSham(bulk("Si", a=5.43), xc="PBE", kmesh=(4, 4, 4))

    The cell is reduced to a primitive one, to which `kmesh` refers, unless `primitive=False`. `precision` is "fast",
    "normal" or "accurate", and any further keyword replaces one of its cut-offs. With `symmetry=False`, states
    and diagrams are computed at every point of the mesh; the density keeps the symmetry of the crystal.
    """

    def __init__(
        self,
        atoms: Atoms,
        xc: str = "PBE",
        kmesh: Sequence[int] | None = None,
        *,
        precision: str = "normal",
        symmetry: bool = True,
        primitive: bool = True,
        **cutoffs: Any,
    ) -> None:
        resolved, xc = resolve_precision(precision, cutoffs), chosen("functional", xc, FUNCTIONALS)
        crystal, notes = tidied(from_atoms(atoms), primitive)
        operations = groups.space_group(crystal)
        settings = {"xc": xc, "precision": precision.lower(), "symmetry": bool(symmetry)}

        def orbitals() -> Orbitals:
            self._ground_state = state = solve_ground_state(crystal, operations, xc, resolved)
            potential, settings["density_kmesh_used"] = state.potential, state.mesh.size.tolist()
            self._hamiltonian = potential.hamiltonian(resolved.high_energy_orbitals, resolved.high_energy_extra_l)
            return Orbitals(
                self._hamiltonian.radial_bases,
                [species.valence_l for species in potential.species],
                state.xc_potential,
                potential.core_states,
                self._hamiltonian.solve,
                (state.energies, state.filling),
                core_leaks(potential),
                potential.hamiltonian(),
            )

        super().__init__(crystal, operations, kmesh, resolved, settings, orbitals)
        check_for_ghosts(self.energies, self._ground_state.potential, self._ground_state.potential.core_levels())
        self.notes = notes + self.notes


def outline_of_atoms(atoms: Atoms, kmesh: Sequence[int] | None, precision: Precision, symmetry: bool) -> Outline:
    crystal = tidied(from_atoms(atoms))[0]
    operations, species = groups.space_group(crystal), choose_species(crystal, precision)
    mesh = mesh_of(crystal, operations, kmesh, symmetry)
    return outline(mesh, operations, species, wave_cutoff(species, precision), precision)


def tidied(given: Crystal, primitive: bool = True) -> tuple[Crystal, list[str]]:
    """The primitive cell with exact symmetry, and notes on what that changed."""
    reduced, notes = groups.primitive_cell(given) if primitive else given, []
    if reduced is not given:
        notes.append(
            f"The cell of {len(given.numbers)} atoms was reduced to a primitive one of {len(reduced.numbers)}."
        )
    crystal = groups.symmetrised(reduced)
    moves = (crystal.positions - reduced.positions) @ crystal.lattice, crystal.lattice - reduced.lattice
    if (move := np.linalg.norm(np.vstack(moves), axis=1).max() * BOHR_ANGSTROM) > NOTABLE_MOVE:
        notes.append(f"The atoms and the cell were moved by up to {move:.1g} Å, onto their exact symmetry.")
    return crystal, notes
