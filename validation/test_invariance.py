"""What must not change a result, one change at a time, with the cut-offs of a preset."""

from functools import cache

import numpy as np
import pytest
from comparisons import on_whole_mesh
from crystals import reference_crystal, reordered, rotated, shifted

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")

CASES = {"SiC": ((2, 2, 2), "normal"), "Si": ((3, 2, 1), "normal"), "AlN": ((3, 3, 1), "fast")}


@cache
def energies(name, change=None, symmetry=True):
    atoms, (kmesh, precision) = reference_crystal(name), CASES[name]
    return on_whole_mesh(change(atoms) if change else atoms, kmesh, precision=precision, symmetry=symmetry)


@pytest.mark.parametrize(
    "change", [None, shifted, rotated, reordered], ids=["symmetry off", "shifted", "rotated", "reordered"]
)
@pytest.mark.parametrize("name", CASES)
def test_nothing_changes(name, change, request):
    changed = energies(name, change, symmetry=change is not None)
    difference, splittings = np.abs(changed - energies(name)).max(), np.abs(np.diff(changed, axis=-1))
    splitting = splittings[1:, splittings[0] < 1e-5].max()
    print(f"\n{request.node.name}: moved by {1e3 * difference:.4f} meV, split by {1e3 * splitting:.4f} meV")
    assert max(difference, splitting) < 1e-3
