"""Time and memory for a cell of 2, 8 or 16 atoms, at Γ alone: python benchmarks/atoms.py 8

The cell is silicon with one pair of neighbours replaced by Al and P, so that it is primitive and has no inversion.
"""

import sys
import tempfile
from pathlib import Path

from ase.build import bulk
from run import measure, report

CELLS = {"2": bulk("Si", a=5.43), "8": bulk("Si", a=5.43, cubic=True), "16": bulk("Si", a=5.43).repeat(2)}

if __name__ == "__main__":
    atoms = CELLS[sys.argv[1]]
    atoms.symbols[:2] = "AlP"
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(file := Path(folder, "cell.xyz"))
        report(measure(file, {"kmesh": 1, "density_kmesh": (2, 2, 2), "precision": "fast"}))
