"""G0W0 and GW0 from end to end: what must not change them, and what they must equal."""

from functools import cache

import numpy as np
import pytest
from ase.build import bulk
from comparisons import on_whole_mesh
from crystals import COARSE, reordered, rotated, shifted, silicon

from hedin import (
    HARTREE_EV,
    AccuracyWarning,
    CalculationError,
    Coulomb,
    CounterTerm,
    Diagram,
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


@pytest.fixture(scope="module")
def small_silicon():
    source = KohnSham(silicon(), kmesh=(3, 3, 3), **COARSE)
    return source, gw0(source, range(8))


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"frequency_basis": "svd"}, 0.002),
        ({"continuation": "contour"}, 0.005),
        ({"self_energy": "matrix"}, 0.03),
        ({"solution": "full"}, 0.02),
    ],
    ids=str,
)
def test_the_band_edges_agree_between_methods(small_silicon, options, tolerance):
    source, default = small_silicon
    result, near_gap = gw0(source, range(8), **options), np.abs(default.kohn_sham.energies * HARTREE_EV - 0.5) < 1.6
    for level in ("g0w0", "gw0"):
        differences = np.abs(result.levels[level].energies - default.levels[level].energies)[near_gap] * HARTREE_EV
        assert differences.max() < tolerance
    assert not np.array_equal(result.g0w0.energies, default.g0w0.energies)


def test_the_full_solution_is_a_root(small_silicon):
    source, default = small_silicon
    level = g0w0(source, range(8), solution="full").g0w0
    energies = default.kohn_sham.energies + level.sigma_x + level.sigma_c - level.vxc
    np.testing.assert_allclose((energies - energies[0, 3])[~level.doubtful], level.energies[~level.doubtful], atol=1e-6)


def test_two_meshes_agree_with_one():
    """On the smallest sub-mesh there is, so the error is far above that of the default."""
    one, two = (
        g0w0(KohnSham(CASES["no inversion"][0], kmesh=(4, 4, 4), coarse_range_angstrom=distance, **COARSE)).g0w0.gap
        for distance in (None, 5.0)
    )
    assert 1e-4 < abs(one - two) * HARTREE_EV < 0.15


def test_bands_that_cut_a_multiplet_keep_their_energies(small_silicon):
    source, default = small_silicon
    narrow = g0w0(source, range(3, 5)).g0w0
    np.testing.assert_allclose(narrow.energies[0], default.g0w0.energies[0, 3:5], atol=5e-4 / HARTREE_EV)
    assert narrow.gap == pytest.approx(default.g0w0.gap, abs=5e-4 / HARTREE_EV)


def test_a_very_coarse_mesh_is_called_so(small_silicon):
    assert not any("supercell" in warning for warning in small_silicon[1].warnings)
    with pytest.warns(AccuracyWarning) as caught:
        g0w0(KohnSham(silicon(), kmesh=(1, 1, 1), **COARSE))
    assert any("supercell only 3.8 Å wide" in str(warning.message) for warning in caught)
