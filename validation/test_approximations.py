"""What single precision, the sub-meshes and the low-rank forms together do to a gap or a bandwidth."""

import pytest
from crystals import reference_crystal

from hedin import HARTREE_EV, KohnSham, gw0

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")


@pytest.mark.parametrize(
    ("name", "divisions", "precision"),
    [("Si", 4, "normal"), ("Na", 8, "normal"), ("Si", 4, "accurate"), ("Li", 4, "accurate")],
)
def test_turning_them_off_changes_little(name, divisions, precision):
    atoms, values = reference_crystal(name), []
    for approximations in (True, False):
        source = KohnSham(atoms, kmesh=(divisions,) * 3, precision=precision, approximations=approximations)
        filled = int(source.filled_states) - source.core_states
        result = gw0(source, range(filled - (not source.is_metal), filled + 1 + source.is_metal))
        values.append([(level.bandwidth or level.gap) * HARTREE_EV for level in (result.g0w0, result.gw0)])
    changes = [1e3 * (on - off) for on, off in zip(*values, strict=True)]
    print(f"\n{name} on {divisions}³ at {precision}: {changes[0]:+.2f} meV in G0W0, and {changes[1]:+.2f} in GW0")
    assert max(map(abs, changes)) < (5 if precision == "normal" else 1)
