"""Structures, their rearrangements, and cut-offs that keep tests quick."""

import json
from pathlib import Path

from ase import Atoms
from ase.build import bulk

REFERENCE = Path(__file__).parent / "reference"
ELK = json.loads((REFERENCE / "elk.json").read_text())["crystals"]
GAS = {row["rs"]: row for row in json.loads((REFERENCE / "electron-gas.json").read_text())["densities"]}

COARSE = {
    "precision": "fast",
    "rkmax": 4.5,
    "radial_order": 2,
    "density_range_angstrom": 8.0,
    "single_precision": False,
    "product_extra_l": 1,
    "product_tolerance_ev": 0.1,
}
QUICK = [word for name, value in COARSE.items() for word in ("--set", f"{name}={value}")]


def reference_crystal(name):
    data = ELK[name]
    return Atoms(data["symbols"], cell=data["cell_angstrom"], scaled_positions=data["scaled_positions"], pbc=True)


def silicon():
    return bulk("Si", a=5.43)


def silicon_carbide():
    """Silicon's sphere is small here, so its 2p shell makes bands 0 to 2. The gap is between bands 6 and 7."""
    return shifted(bulk("SiC", "zincblende", a=4.358))


def shifted(atoms):
    atoms = atoms.copy()
    atoms.translate([0.31, -0.17, 0.56])
    return atoms


def rotated(atoms):
    atoms = atoms.copy()
    atoms.rotate(37, (1, -2, 0.5), rotate_cell=True)
    return atoms


def reordered(atoms):
    return atoms[::-1]
