"""Other people's files, which lie beside the project and not in it."""

import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parent.parent.parent / "shared"
CASES, STRUCTURES = SHARED / "wien2k", SHARED / "structures"
needs_shared = pytest.mark.skipif(not CASES.is_dir(), reason="the folder ../shared is absent")


def copy_of(case, folder):
    """Writable, and without its subfolders."""
    (folder := folder / case).mkdir(parents=True, exist_ok=True)
    for file in filter(Path.is_file, (CASES / case).iterdir()):
        shutil.copyfile(file, folder / file.name)
    return folder


def gap_states(path):
    """{k: {band from 0: {column: value}}} from a table in GAP's layout, by the columns that its scripts rely on."""
    states = {}
    for line in path.read_text().splitlines():
        if "ikvec=" in line:
            own = states.setdefault(tuple(int(line[n : n + 4]) / int(line[-4:]) for n in (25, 29, 33)), {})
        elif line.startswith("# irk "):
            names = line.split()[3:]
        elif line.strip() and "#" not in line:
            own[int(line[5:10]) - 1] = {name: float(line[10 * n : 10 * n + 10]) for n, name in enumerate(names, 1)}
    return states
