"""Structures, and cut-offs that keep tests quick."""

from ase.build import bulk

COARSE = {
    "precision": "fast",
    "rkmax": 5.0,
    "radial_order": 2,
    "density_range_angstrom": 8.0,
    "product_extra_l": 2,
    "product_tolerance_ev": 0.03,
}


def silicon():
    return bulk("Si", a=5.43)


def silicon_carbide():
    atoms = bulk("SiC", "zincblende", a=4.358)
    atoms.translate([0.31, -0.17, 0.56])
    return atoms
