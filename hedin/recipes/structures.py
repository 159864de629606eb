"""Structure files."""

import os
import tempfile
import warnings
from pathlib import Path

import ase.io
from ase import Atoms
from ase.io.formats import filetype

from hedin.backends.text import as_utf8, read_bytes
from hedin.errors import InputError
from hedin.wien2k.struct import read_struct
from hedin.zone.crystal import from_atoms

# Formats whose readers in ASE only parse. Others run or unpickle what a file holds, or reach for a database.
FORMATS = {
    "cif",
    "vasp",
    "extxyz",
    "xsf",
    "res",
    "aims",
    "espresso-in",
    "castep-cell",
    "abinit-in",
    "gen",
    "json",
    "traj",
}


def read_structure(path: str | os.PathLike[str]) -> Atoms:
    """A crystal from a WIEN2k struct file, a CIF, a POSCAR or one of the other plain formats that ASE reads."""
    path = Path(path)
    atoms = read_struct(path).atoms() if path.suffix.lower() == ".struct" else _through_ase(path)
    try:
        from_atoms(atoms)
    except InputError as error:
        raise InputError(f"'{path}': {error}") from None
    return atoms


def _through_ase(path: Path) -> Atoms:
    data = read_bytes(path)
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")  # remarks on CIF conventions; the crystal that was read is printed
        try:
            is_poscar = (
                any(word in path.name.upper() for word in ("POSCAR", "CONTCAR")) and path.suffix.lower() != ".cif"
            )
            copy = Path(folder, "POSCAR" if is_poscar else path.name.lower().replace("@", "_"))
            copy.write_bytes(as_utf8(data))
            if (kind := filetype(str(copy))) not in FORMATS:
                raise ValueError(f"its format is '{kind}', and hedin reads struct, {', '.join(sorted(FORMATS))}")
            atoms = ase.io.read(copy, format=kind)
        except Exception as error:  # ASE's parsers fail with whatever a damaged file happens to cause
            cause = str(error).replace(str(copy), path.name) or "it is incomplete"
            raise InputError(f"Cannot read a structure from '{path}': {cause}") from None
    assert isinstance(atoms, Atoms)
    return atoms
