"""Interpolated bands against computed ones, and spectra against what is known."""

from functools import cache

import numpy as np
import pytest
from crystals import reference_crystal

import hedin
from hedin import HARTREE_EV, KohnSham, band_structure, g0w0
from hedin.analysis.dispersion import Interpolation
from hedin.recipes.gw import kohn_sham_bands

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")
METHODS = "star", "wannier"


@cache
def source(name):
    return KohnSham(reference_crystal(name), "PBE" if name == "Si" else "LDA", (1, 1, 1))


@cache
def silicon_gw(divisions):
    return g0w0(source("Si").on_mesh((divisions,) * 3))


@pytest.mark.parametrize("name", ["Si", "Na"])
def test_interpolated_kohn_sham_energies_converge_to_computed_ones(name):
    """Along the standard path, within 3 eV of the band edges or the Fermi level."""
    for divisions in (4, 6, 8, 12):
        result = kohn_sham_bands(source(name).on_mesh((divisions,) * 3))
        exact = band_structure(result, points=100)
        curves = exact.levels["kohn_sham"]
        near = np.abs(curves.energies - curves.gap / 2) < curves.gap / 2 + 3 / HARTREE_EV
        for method in METHODS:
            bands = Interpolation(result, method, "energies").level(result.kohn_sham)(exact.path.kpts)
            errors = np.abs(bands - curves.energies - curves.zero)[near] * HARTREE_EV
            print(
                f"\n{name}, {divisions}³, {method}: mean {errors.mean():.3f} eV, largest {errors.max():.3f} eV", end=""
            )
            assert divisions < 8 or errors.mean() < 0.1


@pytest.mark.parametrize("method", METHODS)
def test_silicon_on_a_coarse_mesh_predicts_a_finer_one(method):
    coarse, fine = silicon_gw(4), silicon_gw(6)
    predicted = Interpolation(coarse, method).level(coarse.g0w0)(fine.kpoints)
    errors = (predicted[:, :8] - np.sort(fine.g0w0.energies)[:, :8]) * HARTREE_EV
    shift = errors[:, 4:].mean()
    errors[:, 4:] -= shift
    print(
        f"\n{method}: mean {1e3 * abs(errors).mean():.0f} meV, largest {1e3 * abs(errors).max():.0f}, shift {shift:.3f}"
    )
    assert abs(errors).mean() < 0.03


@pytest.mark.parametrize("method", METHODS)
def test_the_conduction_minimum_of_silicon(method):
    """Haule and Mandal's Table II has it 0.132 eV below X."""
    result = silicon_gw(4)
    curves = band_structure(result, interpolation=method, points=20).levels["g0w0"]
    depth, (fraction, _, line) = (result.g0w0.gap - curves.gap) * HARTREE_EV, curves.conduction.place.split()
    print(f"\n{method}: {depth:.3f} eV below X, at {curves.conduction.place}; masses {curves.conduction.masses.T}")
    assert (line, float(fraction), depth) == ("Γ–X", pytest.approx(0.85, abs=0.03), pytest.approx(0.132, abs=0.04))


def test_the_spectral_functions_of_silicon_integrate_to_one():
    weights = np.array([hedin.spectral_function(silicon_gw(4), k).weights for k in silicon_gw(4).kpoints])
    print(f"\nweights from {weights.min():.4f} to {weights.max():.4f}")
    np.testing.assert_allclose(weights, 1, atol=0.02)


def test_the_plasmon_of_sodium():
    plasmon = hedin.dielectric_function(source("Na"), highest=0.5).plasmon * HARTREE_EV
    print(f"\n{plasmon} eV")
    assert np.all((plasmon > 5.5) & (plasmon < 6.2))


@pytest.mark.parametrize("q", [(0, 0, 0), (1 / 8, 0, 0), (1 / 4, 0, 0), (1 / 2, 0, 0), (1 / 4, 1 / 4, 1 / 4)])
def test_the_f_sum_rule_of_the_gas(q):
    dielectric = hedin.dielectric_function(hedin.ElectronGas(4.0, (16, 16, 16)), q, broadening=0.002)
    ratio = np.trapezoid(dielectric.frequencies * dielectric.loss()[:, 0], dielectric.frequencies) / (1.5 * np.pi / 64)
    print(f"\nq = {q}: {ratio - 1:+.2%}", end="")
    assert ratio == pytest.approx(1, abs=0.02)
