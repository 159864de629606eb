"""Structure files as people have them."""

import contextlib
import pickle

import numpy as np
import pytest
from ase.build import bulk
from ase.formula import Formula
from hypothesis import given
from shared import CASES, STRUCTURES, needs_shared
from test_wien2k import DAMAGE, damaged

from hedin import InputError, read_structure
from hedin.sources.kohn_sham import tidied
from hedin.wien2k.struct import read_struct
from hedin.zone.crystal import from_atoms
from hedin.zone.symmetry import space_group_symbol

# The primitive cell's formula and the space group's number, by the file's own header or the known structure.
CONTENTS = {
    "struct/B_In2O3.struct": ("In16O24", 206),
    "struct/B_Sr2RuO4_ionlabels.struct": ("Sr2RuO4", 139),
    "struct/CXY_FeF2.struct": ("Fe2F4", 136),
    "struct/CXZ_monoclinic.struct": ("Al8P6O30H6", 15),
    "struct/F_GaAs_oldformat.struct": ("GaAs", 216),
    "struct/F_MgO_long.struct": ("MgO", 225),
    "struct/F_Si_unit_ang.struct": ("Si2", 227),
    "struct/F_natrolite_orthorhombic.struct": ("Na4Al4Si6O24H8", 43),
    "struct/H_GaN_wurtzite.struct": ("Ga2N2", 186),
    "struct/P_CaB6_oddlabels.struct": ("CaB6", 221),
    "struct/P_Si8_nosym.struct": ("Si2", 227),
    "struct/P_SrVO3_nsym0.struct": ("SrVO3", 221),
    "struct/P_nonorthogonal.struct": ("Fe4N", 2),
    "cif/C-Diamond.cif": ("C2", 227),
    "cif/GaAs.cif": ("GaAs", 216),
    "cif/Mg-Magnesium.cif": ("Mg2", 194),
    "cif/MgO-Periclase.cif": ("MgO", 225),
    "cif/Na-Sodium.cif": ("Na", 229),
    "cif/Si-Silicon.cif": ("Si2", 227),
    "cif/SiC-3C-beta.cif": ("SiC", 216),
    "cif/ZnO-Zincite.cif": ("Zn2O2", 186),
    "poscar/CuAlO2.vasp": ("CuAlO2", 166),
    "poscar/MgO.POSCAR": ("MgO", 225),
    "poscar/NaCl.POSCAR": ("NaCl", 225),
    "poscar/Si.POSCAR": ("Si2", 227),
    "poscar/ZnO.POSCAR": ("Zn2O2", 186),
}


@needs_shared
@pytest.mark.parametrize("name", CONTENTS)
def test_a_file_gives_its_composition_and_space_group(name):
    crystal, (formula, group) = tidied(from_atoms(read_structure(STRUCTURES / name)))[0], CONTENTS[name]
    assert Formula.from_list(crystal.symbols).count() == Formula(formula).count()
    assert space_group_symbol(crystal).endswith(f"({group})")


@needs_shared
def test_the_operations_of_every_lattice_type_map_the_crystal_onto_itself():
    files = [*(STRUCTURES / "struct").iterdir(), *CASES.glob("*/*.struct")]
    structs = [struct for struct in map(read_struct, files) if struct.symmetry]
    assert len(structs) > 15
    for struct in structs:
        assert len(struct.crystal()[1]) == len(struct.symmetry)


@pytest.mark.parametrize(
    ("kind", "centre"), [("CXY", (1, 1, 0)), ("CXZ", (1, 0, 1)), ("CYZ", (0, 1, 1)), ("B", (1, 1, 1))]
)
def test_a_centred_lattice_has_its_centring(tmp_path, kind, centre):
    (file := tmp_path / "a.struct").write_text(
        f"title\n{kind:27}  1\nRELA\n  7.000000  8.000000  9.000000 90.000000 90.000000 90.000000\n"
        "ATOM   1: X=0.00000000 Y=0.00000000 Z=0.00000000\n MULT= 1\nNa NPT=  781  R0=.000100000 RMT= 2.2 Z: 11.\n"
        + "".join(f"{'':20}{row[0]:10.7f}{row[1]:10.7f}{row[2]:10.7f}\n" for row in np.eye(3))
    )
    crystal = from_atoms(read_structure(file))
    steps = np.multiply(centre, [3.5, 4, 4.5]) @ np.linalg.inv(crystal.lattice)
    np.testing.assert_allclose([crystal.volume, *steps], [252, *np.rint(steps)], atol=1e-9)


def test_what_was_done_to_a_structure_is_said():
    atoms = bulk("Mg").repeat((1, 1, 2))
    atoms.set_scaled_positions(atoms.get_scaled_positions().round(4))
    crystal, (reduction, snapping) = tidied(from_atoms(atoms))
    assert space_group_symbol(crystal) == "P6_3/mmc (194)"
    assert "4 atoms was reduced to a primitive one of 2" in reduction
    assert "moved by up to" in snapping
    assert tidied(from_atoms(bulk("Mg")))[1] == []


def test_a_pickle_is_not_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").mkdir, ()

    for name in ("old.traj", "atoms.pckl", "atoms.py"):
        (tmp_path / name).write_bytes(b"PickleTrajectory" + pickle.dumps(Trap()))
        with pytest.raises(InputError, match="Cannot read a structure"):
            read_structure(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@needs_shared
@pytest.mark.parametrize(
    "name",
    ["struct/H_GaN_wurtzite.struct", "struct/F_GaAs_oldformat.struct", "cif/ZnO-Zincite.cif", "poscar/ZnO.POSCAR"],
)
def test_a_damaged_file_gives_a_crystal_or_a_clear_error(name, tmp_path):
    @given(DAMAGE)
    def check(damage):
        (file := tmp_path / name.split("/")[1]).write_bytes(damaged((STRUCTURES / name).read_bytes(), damage))
        with contextlib.suppress(InputError):
            assert tidied(from_atoms(read_structure(file)))[0].volume > 0

    check()
