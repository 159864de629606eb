"""Band structures and spectra from a finished run."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from crystals import COARSE, silicon
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import hedin
from hedin import HARTREE_EV, InputError
from hedin.analysis.paths import band_path, point
from hedin.cli.main import app
from hedin.dft import ground_state
from hedin.frequency.causal import CausalFit
from hedin.frequency.maxent import MaxEnt
from hedin.frequency.spline import spline_basis
from hedin.zone.crystal import Crystal, from_atoms
from hedin.zone.mesh import Mesh
from hedin.zone.stars import StarFunctions
from hedin.zone.symmetry import space_group, with_time_reversal

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")
needs_wannier90 = pytest.mark.skipif(not shutil.which("wannier90.x"), reason="wannier90.x is not installed")
WANNIER = pytest.param("wannier", marks=needs_wannier90)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


@pytest.fixture(scope="module")
def result(folder):
    with hedin.checkpoints(folder / "checkpoints"):
        result = hedin.g0w0(hedin.KohnSham(silicon(), kmesh=(3, 3, 3), **COARSE | {"rkmax": 5.5}))
    result.save(folder)
    return result


@pytest.fixture(scope="module")
def gas():
    return hedin.g0w0(hedin.ElectronGas(4.0, (6, 6, 6), precision="fast", rkmax=4), range(3))


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@given(st.integers(0, 1000), st.tuples(*[st.integers(1, 6)] * 3), st.booleans())
def test_star_functions_are_exact_on_the_mesh_and_symmetric(seed, size, is_hexagonal):
    rng = np.random.default_rng(seed)
    crystal = Crystal(5 * np.eye(3) + rng.uniform(-1.5, 1.5, (3, 3)), np.zeros((1, 3)), np.ones(1, int))
    crystal = from_atoms(bulk("Mg")) if is_hexagonal else crystal
    mesh = Mesh(crystal, size, with_time_reversal(space_group(crystal)))
    values, k = rng.random((len(mesh.irreducible), 2)), rng.random(3)
    function = StarFunctions(mesh).fit(values)
    np.testing.assert_allclose(function(mesh.points), values[mesh.star], atol=1e-8)
    assert np.ptp(function(np.array([g.on_k @ k for g in mesh.operations])), axis=0).max() < 1e-8


def test_star_functions_follow_a_tight_binding_band():
    crystal = Crystal(5 * np.eye(3), np.zeros((1, 3)), np.ones(1, int))
    mesh, k = (
        Mesh(crystal, (6, 6, 6), with_time_reversal(space_group(crystal))),
        np.random.default_rng(0).random((50, 3)),
    )

    def band(k):
        return np.cos(2 * np.pi * k).sum(axis=1, keepdims=True)

    np.testing.assert_allclose(StarFunctions(mesh).fit(band(mesh.points[mesh.irreducible]))(k), band(k), atol=1e-3)


def test_a_result_loads_whole(result, folder, gas, tmp_path):
    gas.save(tmp_path)
    for original, loaded in ((result, hedin.load(folder)), (gas, hedin.load(tmp_path / "result.json"))):
        assert (loaded.bands, loaded.electrons, loaded.settings) == (
            original.bands,
            original.electrons,
            original.settings,
        )
        np.testing.assert_allclose(loaded.crystal.lattice, original.crystal.lattice)
        for name in ("energies", "gap", "sigma_c", "z", "doubtful"):
            np.testing.assert_allclose(getattr(loaded.g0w0, name), getattr(original.g0w0, name))
        np.testing.assert_allclose(loaded.g0w0.dynamics.on_imaginary_axis, original.g0w0.dynamics.on_imaginary_axis)
    assert f"<td>{result.g0w0.gap * HARTREE_EV:.3f}</td>" in hedin.load(folder)._repr_html_()


@given(st.integers(0, 9000), st.integers(1, 300))
def test_a_damaged_result_loads_or_is_refused(result, folder, start, length):
    text = (folder / "result.json").read_text()
    (folder / "damaged.json").write_text(text[:start] + text[start + length :])
    try:
        assert hedin.load(folder / "damaged.json").g0w0.energies.shape == result.g0w0.energies.shape
    except InputError as error:
        assert "damaged.json" in str(error)  # noqa: PT017


@pytest.mark.parametrize("on", ["correction", "energies"])
@pytest.mark.parametrize("method", ["star", WANNIER])
def test_the_bands_pass_through_the_computed_energies(result, method, on):
    structure = hedin.band_structure(result, result.kpoints[[1, 3]], interpolation=method, on=on, points=3)
    for name, level in result.levels.items():
        curves = structure.levels[name]
        np.testing.assert_allclose(curves.energies[[0, -1]] + curves.zero, level.energies[[1, 3]], atol=2e-7)
        assert curves.gap < level.gap + 1e-7


def test_the_edges_and_masses_are_those_of_directly_computed_bands(result):
    structure, source = hedin.band_structure(result, "GX", points=9), result.source
    curves, exact = structure.levels["kohn_sham"], np.array([source.energies_at(k)[:8] for k in structure.path.kpts])
    np.testing.assert_allclose(curves.energies[:, :8], exact - exact[0, 3], atol=1e-8)
    assert (curves.valence.place, curves.conduction.place[-7:], curves.direct_place) == ("Γ", " of Γ–X", "Γ")
    assert curves.conduction.names == ["longitudinal", "transverse", "transverse"]
    for direction, (mass,) in zip(curves.conduction.directions, curves.conduction.masses, strict=True):
        step = 0.02 * direction @ np.linalg.inv(result.crystal.reciprocal)
        behind, bottom, ahead = (source.energies_at(curves.conduction.k + n * step)[4] for n in (-1, 0, 1))
        assert bottom - exact[0, 3] == pytest.approx(curves.gap, abs=1e-5)
        assert 0.02**2 / (behind - 2 * bottom + ahead) == pytest.approx(mass, rel=0.1)
    np.testing.assert_allclose(structure.to_ase("kohn_sham").energies[0], curves.energies * HARTREE_EV)


def test_the_commands_need_no_new_ground_state(result, folder, monkeypatch):
    monkeypatch.setattr(ground_state, "_converged", None)
    outcome = command("bands", folder, "--points", 30, "--format", "SVG")
    content = json.loads((folder / "bands.json").read_text())
    assert f"{content['g0w0']['gap_ev']:.3f}" in outcome.stdout
    assert content["kohn_sham"]["gap_ev"] < result.kohn_sham.gap * HARTREE_EV
    assert content["labels"][0]["name"] == "Γ"
    assert command("spectrum", folder, "self-energy", "--k", "1/3 0 0", "--band", 4).exit_code == 0
    assert command("spectrum", folder, "spectral-function", "--broadening", 0.3).exit_code == 0
    assert command("spectrum", folder, "dos", "--step", 0.2).exit_code == 0
    assert command("spectrum", folder, "loss", "--kmesh", 3, 3, 3, "--broadening", 0.5).exit_code == 0
    for name in ("bands.svg", "bands.png", "self-energy.png", "spectral-function.png", "dos.png", "dielectric.png"):
        assert (folder / name).stat().st_size > 1e4
    density = json.loads((folder / "dos.json").read_text())
    assert 0.2 * np.dot(density["g0w0"]["states_per_ev"], np.less(density["energies_ev"], 0.1)) == pytest.approx(8)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["bands", "--interpolation", "wannier"], "apt install wannier90"),
        (["bands", "--interpolation", "stars"], "Did you mean 'star'?"),
        (["bands", "--path", "GQ"], "has no point 'Q'"),
        (["bands", "--path", "0 0 0; 0.5 0"], "three fractional coordinates"),
        (["bands", "--format", "gif"], "Choose from: png, pdf, svg"),
        (["spectrum", "self-energy", "--k", "X"], "is not on the 3×3×3 mesh"),
        (["spectrum", "self-energy", "--band", 40], "has bands 0 to"),
        (["spectrum", "dos", "--q", "X"], "--q has no meaning for dos"),
        (["spectrum", "spectral-function", "--broadening", 0], "The window must"),
    ],
)
def test_bad_options_exit_with_2(result, folder, words, message, monkeypatch):
    monkeypatch.setenv("PATH", "")
    outcome = command(words[0], folder, *words[1:])
    assert outcome.exit_code == 2
    assert message in outcome.stderr


@given(st.text("GXLΓq01./ ,;-|", max_size=14))
def test_any_path_is_accepted_or_refused(text):
    crystal = from_atoms(silicon())
    try:
        assert np.isfinite(band_path(crystal, text, 20).kpts).all()
        assert point(crystal, text).shape == (3,)
    except InputError as error:
        assert len(str(error)) > 20  # noqa: PT017


@needs_wannier90
def test_the_valence_functions_of_silicon_lie_on_the_bonds_in_any_gauge(result, tmp_path):
    source = result.source.on_mesh((4, 4, 4))
    first, plain, rng = hedin.wannier_functions(source, range(4), tmp_path), source.waves, np.random.default_rng(0)
    phases = np.exp(2j * np.pi * rng.random((64, 4, 1)))

    def rephased(k, states):
        waves = plain(k, states)
        return replace(waves, plane=phases[k] * waves.plane, spheres=[phases[k] * own for own in waves.spheres])

    source.waves = rephased
    second = hedin.wannier_functions(source, range(4), tmp_path)
    assert second.invariant_spread == pytest.approx(first.invariant_spread, abs=1e-6)
    assert first.invariant_spread * 0.529177**2 == pytest.approx(5.87, rel=0.03)  # Marzari and Vanderbilt, in LDA
    for functions in (first, second):
        places = functions.centres @ np.linalg.inv(result.crystal.lattice)
        bonds = {tuple(place) for place in (8 * places).round(3) % 8}
        assert bonds == {(1, 1, 1), (5, 1, 1), (1, 5, 1), (1, 1, 5)}


@needs_wannier90
def test_wannier_functions_follow_the_bands_of_a_hexagonal_crystal():
    source = hedin.KohnSham(bulk("BN", "wurtzite", a=2.55, c=4.22, u=0.374), kmesh=(6, 6, 4), **COARSE)
    result = hedin.recipes.gw.kohn_sham_bands(source)
    structure = hedin.band_structure(result, "GMKGA", interpolation="wannier", on="energies", points=20)
    exact = np.array([source.energies_at(k)[:9] for k in structure.path.kpts])
    assert np.abs(structure.levels["kohn_sham"].energies[:, :9] - exact + exact[0, 7]).mean() * HARTREE_EV < 0.1


def test_the_free_gas_has_its_fermi_level_and_density_of_states(gas):
    fermi_level, volume = gas.source.fermi_level, gas.crystal.volume
    assert hedin.band_structure(gas, points=20).levels["kohn_sham"].bandwidth == pytest.approx(fermi_level, rel=0.003)
    density = hedin.density_of_states(gas, step=0.01)
    above_bottom = density.energies + fermi_level
    inside = (above_bottom > 0.03) & (above_bottom < 0.12)
    exact = volume * np.sqrt(2 * above_bottom[inside]) / np.pi**2
    np.testing.assert_allclose(density.levels["kohn_sham"][inside], exact, rtol=0.04)


def test_spectral_functions_integrate_to_one_and_peak_at_the_quasiparticle(result, gas):
    for own, band in ((result, 3), (result, 4), (gas, 0)):
        spectrum, energy = hedin.spectral_function(own), own.g0w0.energies[0, band]
        np.testing.assert_allclose(spectrum.weights, 1, atol=0.02)
        assert spectrum.values.min() >= 0
        near = np.abs(spectrum.energies - energy) < 0.05
        assert spectrum.energies[near][spectrum.values[band, near].argmax()] == pytest.approx(energy, abs=0.003)
    under = spectrum.energies < energy - gas.plasma_frequency[0]
    assert np.trapezoid(spectrum.values[0, under], spectrum.energies[under]) > 0.2  # the satellite


@pytest.mark.parametrize("q", [(0, 0, 0), (1 / 3, 0, 0)])
def test_the_loss_function_of_the_gas_meets_the_f_sum_rule(gas, q):
    dielectric = hedin.dielectric_function(gas, q, highest=0.9, broadening=0.002)
    moment = np.trapezoid(dielectric.frequencies * dielectric.loss()[:, 0], dielectric.frequencies)
    assert moment == pytest.approx(np.pi / 2 * 3 / 4.0**3, rel=0.02)


def test_exact_data_with_far_tails_are_continued_causally():
    x = np.sinh(np.linspace(-7, 7, 6000))
    weights = np.gradient(x) * x**2 * (0.3 / ((x + 0.7) ** 2 + 0.05) + 1 / (1 + x**2)) / (1 + x**2) ** 0.75 / 30
    points, z = 1j * spline_basis(48).points, np.linspace(-0.15, 0.15, 7) + 0.02j
    values, exact = (np.sum(weights / (own[:, None] - x), axis=1) for own in (points, z))
    values += 1e-3 * np.abs(values).max() * points / (points - 3) ** 2  # like the error of a low-rank form
    fit = CausalFit(points, values, (np.zeros(0), np.zeros(0)))
    assert fit(np.linspace(-3, 3, 100) + 0j).imag.max() <= 1e-12
    np.testing.assert_allclose(fit(z), exact, atol=0.01 * np.abs(exact).max())
    np.testing.assert_allclose(MaxEnt(points, values)(z)[0], exact, atol=0.1 * np.abs(exact).max())
