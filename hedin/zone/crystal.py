"""A periodic arrangement of nuclei."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.geometry import minkowski_reduce

from hedin.arrays import Integer, Real
from hedin.backends.checkpoints import coarsely, key
from hedin.errors import InputError
from hedin.units import BOHR_ANGSTROM

HEAVIEST_ELEMENT, MOST_ATOMS = 83, 500
CLOSEST_APPROACH = 0.5 / BOHR_ANGSTROM  # well under the shortest bond, which is hydrogen's 0.74 Å


@dataclass(frozen=True, eq=False)
class Crystal:
    """lattice: [vector, 3] in bohr. positions: [atom, 3], fractional. numbers: [atom], the nuclear charges."""

    lattice: Real
    positions: Real
    numbers: Integer

    @cached_property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.lattice)))

    @cached_property
    def reciprocal(self) -> Real:
        """Rows b_i, with a_i·b_j = 2π δ_ij."""
        return 2 * np.pi * np.linalg.inv(self.lattice).T

    @property
    def identity(self) -> str:
        return key(coarsely(self.lattice, 8), coarsely(coarsely(self.positions, 8) % 1, 8), self.numbers.tolist())

    @property
    def symbols(self) -> list[str]:
        return [chemical_symbols[number] for number in self.numbers]

    @cached_property
    def distances(self) -> Real:
        """[atom, atom]: to the nearest periodic image, which on the diagonal is not the atom itself."""
        reduced = reduced_basis(self.lattice)[0]
        fractional = self.positions @ self.lattice @ np.linalg.inv(reduced)
        offsets = fractional[:, None] - fractional
        nearest = np.full(offsets.shape[:2], np.inf)
        for shift in integer_box(np.full(3, 2)):
            lengths = np.linalg.norm((offsets - np.rint(offsets) + shift) @ reduced, axis=-1)
            nearest = np.minimum(nearest, lengths if shift.any() else lengths + np.diag([np.inf] * len(lengths)))
        return nearest


def reduced_basis(lattice: Real) -> tuple[Real, Integer]:
    """The shortest basis of a lattice, and the integer matrix that makes it from the given one."""
    transform = minkowski_reduce(lattice)[1]
    return transform @ lattice, transform


def integer_box(extent: Integer) -> Integer:
    """All integer vectors with |n_i| ≤ extent[i], as [vector, 3]."""
    return np.indices(tuple(2 * extent + 1)).reshape(3, -1).T - extent


def lattice_points(lattice: Real, radius: float, centre: Real | None = None) -> Integer:
    """The integer vectors n with |(centre + n) @ lattice| ≤ radius, in whole shells."""
    centre = np.zeros(3) if centre is None else centre
    extent = np.ceil(radius * np.linalg.norm(np.linalg.inv(lattice), axis=0) + 0.5).astype(int)
    box = integer_box(extent) - np.rint(centre).astype(int)
    return box[np.linalg.norm((centre + box) @ lattice, axis=1) <= radius * (1 + 1.2345e-9)]


def from_atoms(atoms: Atoms) -> Crystal:
    """Convert an ASE structure, refusing what cannot be a non-magnetic, ordered, three-dimensional crystal."""
    if not isinstance(atoms, Atoms):
        raise InputError(f"The structure must be an ase.Atoms, not {type(atoms).__name__}. Read a file with ase.io.")
    if len(atoms) == 0:
        raise InputError("The structure has no atoms.")
    if len(atoms) > MOST_ATOMS:
        raise InputError(f"The structure has {len(atoms)} atoms, and the limit is {MOST_ATOMS}.")
    if not (np.isfinite(atoms.cell.array).all() and np.isfinite(atoms.positions).all()):
        raise InputError("The structure has a cell or a position that is not a finite number.")
    if abs(np.linalg.det(atoms.cell.array)) < 1e-3 or not atoms.pbc.all():
        raise InputError("The structure needs a unit cell of non-zero volume that is periodic in three directions.")
    for number in atoms.numbers:
        if not 1 <= number <= HEAVIEST_ELEMENT:
            raise InputError(f"Element '{chemical_symbols[number]}' is outside the supported range, H to Bi.")
    for site in atoms.info.get("occupancy", {}).values():
        if len(site) > 1 or abs(sum(site.values()) - 1) > 1e-3:
            raise InputError(f"A site is partially occupied ({site}). Build an ordered cell.")
    if np.any(atoms.get_initial_magnetic_moments()):
        raise InputError(
            "The structure has magnetic moments, and spin polarisation is not supported. "
            "Remove them for a non-magnetic calculation."
        )
    crystal = Crystal(atoms.cell.array / BOHR_ANGSTROM, atoms.get_scaled_positions(), atoms.numbers.astype(int))
    first, second = np.unravel_index(crystal.distances.argmin(), crystal.distances.shape)
    if crystal.distances[first, second] < CLOSEST_APPROACH:
        raise InputError(
            f"Atoms {first + 1} ({crystal.symbols[first]}) and {second + 1} ({crystal.symbols[second]}) overlap: "
            f"they are {crystal.distances[first, second] * BOHR_ANGSTROM:.3f} Å apart."
        )
    return crystal
