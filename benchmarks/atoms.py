"""Time and memory for a cell of 2, 8 or 16 atoms, at Γ alone: python benchmarks/atoms.py 8

The cell is AlP with one atom moved along a bond, so that it is primitive.
"""

import sys
import tempfile
from pathlib import Path

from ase.build import bulk
from run import measure, report

PRIMITIVE = bulk("AlP", "zincblende", a=5.46)
CELLS = {"2": PRIMITIVE, "8": bulk("AlP", "zincblende", a=5.46, cubic=True), "16": PRIMITIVE.repeat(2)}

if __name__ == "__main__":
    atoms = CELLS[sys.argv[1]]
    atoms.positions[0] += 0.02
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(file := Path(folder, "cell.xyz"))
        report(measure(file, {"kmesh": 1, "density_kmesh": (2, 2, 2), "precision": "fast"}))
