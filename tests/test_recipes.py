"""G0W0 and GW0 from end to end: what must not change them, and what they must equal."""

from functools import cache

import numpy as np
import pytest
from ase.build import bulk
from comparisons import on_whole_mesh
from crystals import COARSE, reordered, rotated, shifted, silicon

from hedin import (
    CalculationError,
    Coulomb,
    CounterTerm,
    Diagram,
    InputError,
    KohnSham,
    Propagator,
    Screened,
    Vertex,
    g0w0,
    gw0,
)

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")  # deep states on such coarse meshes

CASES = {
    "no inversion": (bulk("BN", "zincblende", a=3.615), (2, 2, 2)),
    "subgroup mesh": (silicon(), (3, 2, 1)),
    "hexagonal": (bulk("BN", "wurtzite", a=2.55, c=4.22, u=0.374), (3, 3, 1)),
}


@cache
def unchanged(case):
    return on_whole_mesh(*CASES[case], **COARSE)


@pytest.mark.parametrize("case", CASES)
def test_nothing_changes_with_symmetry_off(case):
    np.testing.assert_allclose(on_whole_mesh(*CASES[case], symmetry=False, **COARSE), unchanged(case), atol=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_nothing_changes_with_a_shifted_origin_a_rotated_cell_and_reordered_atoms(case):
    atoms, kmesh = CASES[case]
    energies = on_whole_mesh(reordered(rotated(shifted(atoms))), kmesh, **COARSE)
    np.testing.assert_allclose(energies, unchanged(case), atol=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_degenerate_levels_stay_degenerate(case):
    splittings = np.abs(np.diff(unchanged(case), axis=-1))
    assert splittings[1:, splittings[0] < 1e-5].max() < 1e-4


def test_the_recipes_equal_gw_composed_by_hand(carbide):
    bands = range(3, 11)
    result = gw0(carbide, bands)
    G, M = Propagator(carbide), Vertex(carbide)
    W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))
    energies = carbide.energies[:, carbide.core_states :][:, bands]

    def correction(G):
        diagram = Diagram(G(0, 1), W(0, 1), vertex=M) - Diagram(CounterTerm(carbide)(0), vertex=M)
        levels = G.energies[:, carbide.core_states :][:, bands] - G.fermi_level
        value, slope = diagram.evaluate(bands=bands).on_shell(levels)
        return value.real, 1 / (1 - slope.real)

    def from_top(energies):
        return energies - energies[:, :4].max()

    value, z = correction(G)
    np.testing.assert_allclose(from_top(energies + z * value), result.g0w0.energies, atol=1e-9)
    np.testing.assert_allclose(g0w0(carbide, bands=bands).g0w0.energies, result.g0w0.energies, atol=1e-9)

    level = result.gw0
    shifts = level.sigma_x + level.sigma_c - level.vxc
    trusted = ~level.doubtful
    np.testing.assert_allclose(from_top(energies + shifts)[trusted], level.energies[trusted], atol=1e-5)
    np.testing.assert_allclose(correction(G.shifted(shifts, bands))[0][trusted], shifts[trusted], atol=2e-5)
    assert result.kohn_sham.gap < result.g0w0.gap < result.gw0.gap


def test_gw0_that_does_not_converge_keeps_g0w0():
    with pytest.raises(CalculationError, match="Try more gw0_iterations") as caught:
        gw0(KohnSham(silicon(), kmesh=(1, 1, 1), **COARSE), iterations=1)
    assert list(caught.value.partial_result.levels) == ["kohn_sham", "g0w0"]


def test_a_metal_is_refused():
    with pytest.raises(InputError, match="is a metal"):
        g0w0(KohnSham(bulk("Al"), kmesh=(2, 2, 2), **COARSE))
