"""M̃ from the sub-mesh against M̃ computed at every point."""

import numpy as np
import pytest
from ase.build import bulk
from crystals import COARSE, shifted
from hypothesis import given
from hypothesis import strategies as st

from hedin import ElectronGas, KohnSham, Vertex
from hedin.zone.crystal import integer_box
from hedin.zone.tetrahedra import Tetrahedra


def relative_error(source, bands):
    rng, M = np.random.default_rng(0), Vertex(source)
    states = range(source.core_states + bands.start, source.core_states + bands.stop)
    pairs = [(rng.integers(len(source.mesh), size=4), int(q)) for q in rng.integers(1, len(source.mesh), size=3)]
    exact, interpolated = ([get(k, q, states, states) for k, q in pairs] for get in (source.vertex, M.block))
    return max(np.linalg.norm(a - b) / np.linalg.norm(a) for a, b in zip(exact, interpolated, strict=True))


@given(st.lists(st.floats(-0.5, 0.5), min_size=3, max_size=3))
def test_tents_reproduce_linear_functions(carbide, offset):
    points = integer_box(np.full(3, 3))
    tents = Tetrahedra(carbide.mesh).tent(offset - points)
    np.testing.assert_allclose([tents.sum(), *tents @ points], [1, *offset], atol=1e-12)


def test_the_gas_is_exact_though_its_bands_cross_everywhere():
    assert (
        relative_error(ElectronGas(4.0, (8, 8, 8), interpolate_vertex=True, coarse_range_angstrom=14), range(4)) < 1e-12
    )


@pytest.mark.parametrize("atoms", [shifted(bulk("Al")), bulk("LiBe", "zincblende", a=5.0)], ids=["real", "complex"])
def test_a_crystal_is_close(atoms):
    settings = COARSE | {"coarse_range_angstrom": 8, "interpolate_vertex": True, "band_cutoff_ev": 80}
    source = KohnSham(atoms, kmesh=(6, 6, 6), **settings)
    first = source.conduction_state - source.core_states
    assert 1e-5 < relative_error(source, range(first, first + 3)) < 0.02
