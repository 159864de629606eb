"""case.struct: the lattice, the atoms with their spheres and local axes, and the symmetry operations."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

from hedin.arrays import Integer, Real
from hedin.backends.text import Lines
from hedin.errors import InputError
from hedin.units import BOHR_ANGSTROM
from hedin.zone.crystal import MOST_ATOMS, Crystal, from_atoms
from hedin.zone.symmetry import Operation, operation_on, symmetrised

# Primitive vectors, in the cell that the file's coordinates refer to. For R that cell is the rhombohedral one.
CENTRINGS = {
    "F": [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]],
    "B": [[-0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0.5, 0.5, -0.5]],
    "CXY": [[0.5, -0.5, 0], [0.5, 0.5, 0], [0, 0, 1]],
    "CXZ": [[0.5, 0, -0.5], [0, 1, 0], [0.5, 0, 0.5]],
    "CYZ": [[1, 0, 0], [0, 0.5, -0.5], [0, 0.5, 0.5]],
    **{kind: np.eye(3).tolist() for kind in "PSHR"},
}
NUMBER = r"\s*([-+]?[\d.]+(?:[ED][-+]?\d+)?)"
MISPLACED = 1e-3  # bohr, between an atom's image and the atom that it should be


@dataclass(frozen=True, eq=False)
class Site:
    """Equivalent atoms. radii: [r], the radial mesh. axes: columns that are the first atom's local axes."""

    positions: Real
    charge: int
    radii: Real
    axes: Real


@dataclass(frozen=True, eq=False)
class Struct:
    """Positions and `symmetry` refer to `cell`, in bohr, and so do the G and k of the case's other files."""

    path: Path
    cell: Real
    centring: Real
    is_relativistic: bool
    sites: list[Site]
    symmetry: list[tuple[Real, Real]]

    @property
    def site_of(self) -> Integer:
        """[atom]."""
        return np.repeat(np.arange(len(self.sites)), [len(site.positions) for site in self.sites])

    def atoms(self) -> Atoms:
        """One primitive cell of the lattice."""
        positions = np.vstack([site.positions for site in self.sites]) @ self.cell
        numbers = [self.sites[site].charge for site in self.site_of]
        return Atoms(numbers, positions * BOHR_ANGSTROM, cell=self.centring @ self.cell * BOHR_ANGSTROM, pbc=True)

    def primitive(self, wave_vectors: Real) -> Real:
        """The fractional coordinates [..., 3] of wave vectors in the primitive cell's reciprocal basis."""
        return wave_vectors @ self.centring.T

    def crystal(self) -> tuple[Crystal, list[Operation]]:
        """With the file's own operations, the identity first. The potential need not have any others."""
        try:
            crystal = from_atoms(self.atoms())
        except InputError as error:
            raise InputError(f"'{self.path}': {error}") from None
        radii = np.array([self.sites[site].radii[-1] for site in self.site_of])
        first, second = np.unravel_index((gaps := crystal.distances - radii[:, None] - radii).argmin(), gaps.shape)
        if gaps[first, second] < -1e-4:
            raise InputError(f"'{self.path}': the spheres of atoms {first + 1} and {second + 1} overlap.")
        found = [self._operation(crystal, *pair, number) for number, pair in enumerate(self.symmetry, 1)]
        keys = {(g.rotation.tobytes(), g.atom_image.tobytes()) for g in found}
        products = {
            ((g.rotation @ h.rotation).tobytes(), g.atom_image[h.atom_image].tobytes()) for g in found for h in found
        }
        reached = {atom for g in found for atom in g.atom_image[np.unique(self.site_of, return_index=True)[1]]}
        if products != keys or len(keys) != len(found) or len(reached) != len(radii):
            raise InputError(f"'{self.path}': the symmetry operations are not a group that relates equivalent atoms.")
        crystal = symmetrised(crystal, found)
        operations = [operation_on(crystal, g.rotation, g.translation) for g in found]
        return crystal, sorted(operations, key=lambda g: (np.trace(g.rotation) != 3, g.atom_image[0]))

    def _operation(self, crystal: Crystal, rotation: Real, translation: Real, number: int) -> Operation:
        frame = np.linalg.inv(self.centring.T)
        rotation, translation = frame @ rotation @ self.centring.T, frame @ translation
        g = operation_on(crystal, np.rint(rotation).astype(int), translation)
        errors = crystal.positions @ rotation.T + translation - crystal.positions[g.atom_image] - g.atom_shift
        if (
            np.abs(errors @ crystal.lattice).max() > MISPLACED
            or not np.array_equal(self.site_of[g.atom_image], self.site_of)
            or not np.allclose(rotation, g.rotation)
            or not np.allclose(g.cartesian @ g.cartesian.T, np.eye(3), atol=1e-4)
        ):
            raise InputError(f"'{self.path}': symmetry operation {number} does not map the crystal onto itself.")
        return g


def read_struct(path: Path) -> Struct:
    lines = Lines(path)
    lines.next("the title")
    header = lines.next("the lattice type")
    kind = header[:4].strip().upper()
    if kind not in CENTRINGS:
        raise lines.fault(f"the lattice type must be one of {', '.join(CENTRINGS)}; found '{kind}'.")
    count = lines.whole(header[27:30], "the number of inequivalent atoms", 1, MOST_ATOMS)
    is_relativistic = "NREL" not in lines.next("the mode of calculation").upper()
    cell = _cell(lines, kind)
    sites = [_site(lines) for _ in range(count)]
    symmetry = []
    if not lines.at_end:
        (text,) = lines.match(r"^\s*(\d+)(?:\s+[^=]*)?$", f"the number of symmetry operations after {count} atoms")
        symmetry = [_symmetry(lines) for _ in range(lines.whole(text, "the number of operations", 0, 1000))]
    return Struct(path, cell, np.array(CENTRINGS[kind]), is_relativistic, sites, symmetry)


def _cell(lines: Lines, kind: str) -> Real:
    """In WIEN2k's orientation, which the local axes refer to: c along z, and b in the y-z plane."""
    line = lines.next("the lattice parameters")
    fields = line.split()
    if len(fields) != 6 or any(field.count(".") > 1 for field in fields):
        fields = [line[start : start + 10] for start in range(0, 60, 10)]
    a, b, c = (lines.real(field, "a lattice parameter", 1, 1000) for field in fields[:3])
    angles = [lines.real(field.strip() or "0", "a lattice angle", 0, 179) or 90 for field in fields[3:]]
    if kind == "R":
        return np.array([[0.5, -0.5, 1], [0.5, 0.5, 1], [-1, 0, 1]]) * [a / np.sqrt(3), a, c / 3]
    cos_alpha, cos_beta, cos_gamma = np.cos(np.radians([90, 90, 120] if kind == "H" else angles))
    sin_alpha = np.sqrt(1 - cos_alpha**2)
    y = (cos_gamma - cos_alpha * cos_beta) / sin_alpha
    if (square := 1 - y**2 - cos_beta**2) < 1e-6:
        raise lines.fault("these angles make no cell.")
    return np.array([[np.sqrt(square), y, cos_beta], [0, sin_alpha, cos_alpha], [0, 0, 1]]) * [[a], [b], [c]]


def _position(lines: Lines) -> list[float]:
    fields = lines.match(rf"X={NUMBER}\s*Y={NUMBER}\s*Z={NUMBER}", "an atom's position, as X=… Y=… Z=…")
    return [lines.real(field, "a coordinate", -100, 100) for field in fields]


def _site(lines: Lines) -> Site:
    positions = [_position(lines)]
    count = lines.whole(lines.match(r"MULT=\s*(\d+)", "MULT=")[0], "the multiplicity", 1, MOST_ATOMS)
    positions += [_position(lines) for _ in range(count - 1)]
    fields = lines.match(rf"NPT={NUMBER}\s*R0={NUMBER}\s*RMT={NUMBER}\s*Z[:=]{NUMBER}", "NPT=… R0=… RMT=… Z:…")
    points, first = lines.whole(fields[0], "NPT", 20, 20000), lines.real(fields[1], "R0", 1e-9, 0.01)
    radii = np.geomspace(first, lines.real(fields[2], "RMT", 0.1, 10), points)
    charge = lines.whole(fields[3], "the nuclear charge", 1, 118)
    axes = np.array(
        [lines.columns(lines.next("the local rotation"), 20, 10, 3, "the local rotation") for _ in range(3)]
    )
    return Site(np.array(positions), charge, radii, axes)


def _symmetry(lines: Lines) -> tuple[Real, Real]:
    pattern, wanted = rf"^\s*(-?\d)\s*(-?\d)\s*(-?\d){NUMBER}", "a row of a symmetry operation"
    rows = np.array([[lines.real(field, wanted, -9, 9) for field in lines.match(pattern, wanted)] for _ in range(3)])
    if not re.match(r"\s*-?\d\s*-?\d\s*-?\d\s*-?\d?\.", lines.peek()) and not lines.at_end:
        lines.next("the operation's number")
    return rows[:, :3], rows[:, 3]
