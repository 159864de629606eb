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


@cache
def kohn_sham_errors(name, divisions):
    """In eV, within 3 eV of the band edges or the Fermi level: at random points, and along the standard path."""
    result = kohn_sham_bands(source(name).on_mesh((divisions,) * 3))
    structure, errors = band_structure(result, points=100), {}
    curves, points = (
        structure.levels["kohn_sham"],
        np.vstack([np.random.default_rng(0).random((100, 3)), structure.path.kpts]),
    )
    exact = Interpolation(result).level(result.kohn_sham)(points)
    near = np.abs(exact - curves.zero - curves.gap / 2) < curves.gap / 2 + 3 / HARTREE_EV
    for method in METHODS:
        differences = np.abs(Interpolation(result, method, "energies").level(result.kohn_sham)(points) - exact)
        for where, part in (("zone", slice(100)), ("path", slice(100, None))):
            errors[method, where] = own = differences[part][near[part]] * HARTREE_EV
            print(f"\n{name}, {divisions}³, {method}, {where}: mean {own.mean():.3f}, largest {own.max():.2f}", end="")
    return errors


@pytest.mark.parametrize("where", ["zone", "path"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["Si", "Na"])
def test_interpolated_kohn_sham_energies_converge_to_computed_ones(name, method, where, request):
    if (name, method, where) == ("Na", "star", "path"):
        request.applymarker(pytest.mark.xfail(strict=True, reason="the path runs along the kinks of the sorted bands"))
    means = [kohn_sham_errors(name, divisions)[method, where].mean() for divisions in (4, 6, 8, 12)]
    assert max(means[2:]) < 0.1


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
