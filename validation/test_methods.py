"""Methods that must agree with one another, and crystals that are hard to classify."""

from functools import cache

import numpy as np
import pytest
from ase.build import bulk
from crystals import reference_crystal

from hedin import HARTREE_EV, KohnSham, g0w0, gw0

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")

# A small basis in space. What concerns frequency and the two meshes is as at normal precision.
SMALL = {
    "rkmax": 5.0,
    "radial_order": 2,
    "high_energy_orbitals": 0,
    "product_extra_l": 2,
    "product_tolerance_ev": 0.05,
    "eigenbasis_cutoff_ev": 600,
}


@cache
def source(name, divisions, **settings):
    return KohnSham(reference_crystal(name), "PBE" if name == "Si" else "LDA", (divisions,) * 3, **SMALL | settings)


@cache
def low_states(crystal, **options):
    """G0W0 energies in eV, of the states from 3.5 eV under the band edge or Fermi level to 3 eV over it."""
    result = g0w0(crystal, **options)
    levels = result.kohn_sham.energies * HARTREE_EV
    return result.g0w0.energies[(levels > -3.5) & (levels < 3)] * HARTREE_EV


def report(request, first, second):
    difference = np.abs(first - second).max()
    print(f"\n{request.node.name}: {1e3 * difference:.1f} meV")
    return difference


@pytest.mark.parametrize(
    ("name", "divisions", "options", "tolerance"),
    [
        ("Si", 4, {"frequency_basis": "svd"}, 0.002),
        ("Si", 4, {"continuation": "contour"}, 0.02),
        ("Si", 4, {"self_energy": "matrix"}, 0.03),
        ("Na", 8, {"frequency_basis": "svd"}, 0.002),
        ("Na", 8, {"continuation": "contour"}, 0.05),
    ],
    ids=str,
)
def test_methods_agree(name, divisions, options, tolerance, request):
    crystal = source(name, divisions)
    assert report(request, low_states(crystal), low_states(crystal, **options)) < tolerance


@pytest.mark.parametrize("name", ["Si", "Na"])
def test_two_meshes_agree_with_one(name, request):
    assert report(request, low_states(source(name, 8)), low_states(source(name, 8, coarse_range_angstrom=None))) < 0.005


@pytest.mark.parametrize("name", ["Si", "Na"])
def test_an_interpolated_vertex_agrees_with_the_computed_one(name, request):
    interpolated = low_states(source(name, 8, interpolate_vertex=True))
    assert report(request, interpolated, low_states(source(name, 8, coarse_range_angstrom=None))) < 0.01


def hard_crystal(atoms, divisions):
    result = gw0(KohnSham(atoms, kmesh=(divisions,) * 3, **SMALL | {"rkmax": 6.0}))
    gaps = {name: round(level.gap * HARTREE_EV, 3) for name, level in result.levels.items()}
    print(f"\n{atoms.symbols}: gaps {gaps}, ω_p {result.plasma_frequency * HARTREE_EV}", *result.warnings, sep="\n")
    assert result.is_metal
    return result


def test_a_d_metal_stays_a_metal_and_its_d_bands_sink():
    result = hard_crystal(bulk("Ag"), 6)
    assert result.gw0.gap == 0
    assert not result.gw0.doubtful[result.kohn_sham.energies * HARTREE_EV < 3].any()
    assert np.all(result.g0w0.energies[0, 1:6] < result.kohn_sham.energies[0, 1:6])


def test_a_semimetal_whose_pockets_the_mesh_misses_says_so():
    assert any("misses its Fermi surface" in warning for warning in hard_crystal(bulk("As"), 4).warnings)


def test_an_inverted_gap_opens_in_gw0():
    result = hard_crystal(bulk("InAs", "zincblende", a=6.058), 3)
    assert result.gw0.gap * HARTREE_EV > 0.1
    assert any("GW0 opens a gap" in warning for warning in result.warnings)
