"""The ground state against Elk, and the dielectric constant against Gajdoš et al., PRB 73, 045112."""

import pytest
from comparisons import elk_errors
from crystals import silicon

from hedin import Coulomb, Diagram, KohnSham, Propagator, Screened, Vertex


@pytest.mark.parametrize("name", ["Si", "BN", "SiC", "MgO", "LiF", "ZnS", "CdS", "AlN"])
def test_levels_and_gaps_match_elk(name):
    levels, gap = elk_errors(name)
    print(f"\n{name}: levels within {1e3 * levels:.0f} meV, gap {1e3 * gap:+.0f} meV")
    assert max(levels, abs(gap)) < 0.03


def test_the_dielectric_constant_of_silicon_converges():
    for divisions in (8, 12, 16, 20):
        source = KohnSham(silicon(), xc="LDA", kmesh=(divisions,) * 3, band_cutoff_ev=150)
        G, M = Propagator(source), Vertex(source, budget=0)
        W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))
        constants = [W.dielectric_tensor(local_fields=fields)[0, 0, 0] for fields in (False, True)]
        print(f"\n{divisions}³: {constants[0]:.2f} without local fields, {constants[1]:.2f} with them")
    assert constants == pytest.approx([14.08, 12.66], rel=0.04)
