"""The command line and its files."""

import json
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from crystals import QUICK, silicon
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from hedin import InputError, read_structure
from hedin.cli.main import app
from hedin.precision import Precision
from hedin.recipes.settings import Settings, parse_assignment, read_settings
from hedin.zone.crystal import from_atoms

ROOT = Path(__file__).parent.parent


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ase.io.write("Si.cif", silicon())
    return lambda *words: CliRunner().invoke(app, ["run", *map(str, words)], catch_exceptions=False)


def test_a_run_writes_the_promised_keys_and_keeps_an_earlier_result(run):
    Path("in.toml").write_text('structure = "Si.cif"\nkmesh = [3, 3, 3]\nmethod = "DFT"\nxc = "lda"')
    assert run("in.toml", *QUICK, "--out", "out").exit_code == 0
    first = json.loads(Path("out/result.json").read_text())
    assert "g0w0" not in first
    assert np.min(first["kohn_sham"]["energies_ev"], axis=0)[-1] + 3 > 12

    outcome = run("in.toml", *QUICK, "--kmesh", 2, 2, 2, "--method", "gw0", "--out", "out")
    result = json.loads(Path("out/result.json").read_text())
    assert json.loads(Path("out/result.1.json").read_text()) == first
    assert (result["format"], result["symbols"], result["is_metal"]) == (1, ["Si", "Si"], False)
    assert result["kpoints"] == [[0, 0, 0], [0, 0, 0.5], [0, 0.5, 0.5]]
    assert abs(np.linalg.det(result["cell_angstrom"])) == pytest.approx(5.43**3 / 4)
    assert {*Settings.model_fields, *Precision.model_fields} - set(result["settings"]) == {"cutoffs"}
    assert (result["settings"]["xc"], result["settings"]["kmesh"]) == ("LDA", [2, 2, 2])
    assert min(result["sizes"][name] for name in ("bands", "product_basis", "eigenbasis")) > 20
    assert result["timings_s"]["ground_state"] > 0
    assert f"{result['g0w0']['sigma_x_ev'][0][0]:.3f}" in outcome.stdout
    assert "…" not in outcome.stdout
    for name in ("kohn_sham", "g0w0", "gw0"):
        energies = np.array(result[name]["energies_ev"])
        assert (energies[:, :4].max(), energies[:, 4:].min()) == (0, pytest.approx(result[name]["gap_ev"]))
        assert f"{result[name]['gap_ev']:.3f}" in outcome.stdout
    terms = {name: np.array(values) for name, values in result["g0w0"].items()}
    energies = result["kohn_sham"]["energies_ev"] + terms["z"] * (
        terms["sigma_x_ev"] + terms["sigma_c_ev"] - terms["vxc_ev"]
    )
    np.testing.assert_allclose(energies - energies[:, :4].max(), terms["energies_ev"], atol=1e-9)


def test_the_matched_workload_agrees_with_exciting(run):
    """Against exciting (fluorine) at the same settings. The q → 0 schemes differ, so Σx of filled states does too."""
    assert run(ROOT / "benchmarks" / "si-matched.toml", "--out", "out").exit_code == 0
    result = json.loads(Path("out/result.json").read_text())
    ours, states = {name: np.array(values) for name, values in result["g0w0"].items()}, ([0, 0, 2, 2], [3, 4, 3, 4])
    assert result["sizes"]["product_basis"] >= 575
    assert ours["energies_ev"][[2, 0], 4] == pytest.approx([1.472, 3.410], abs=0.03)
    assert ours["vxc_ev"][states] == pytest.approx([-13.313, -11.515, -12.302, -9.923], abs=0.03)
    assert ours["sigma_x_ev"][[0, 2], 4] == pytest.approx([-6.249, -5.065], abs=0.03)
    assert ours["z"][states] == pytest.approx([0.785, 0.776, 0.766, 0.802], abs=0.03)


def test_the_electron_gas_runs_from_a_file(run):
    Path("gas.toml").write_text('electron_gas = { rs = 4 }\nkmesh = 4\ntemperature_ev = 0.3\nsolution = "Full"')
    outcome = run("gas.toml", "--precision", "fast")
    result = json.loads(Path("gas.hedin/result.json").read_text())
    assert (result["is_metal"], result["symbols"], result["g0w0"]["gap_ev"]) == (True, [], 0)
    assert result["kohn_sham"]["bandwidth_ev"] == pytest.approx(3.132, abs=1e-3)
    assert f"{result['g0w0']['bandwidth_ev']:.3f}" in outcome.stdout
    assert result["g0w0"]["lifetime_fs"][0][0] * result["g0w0"]["linewidth_ev"][0][0] == pytest.approx(0.658212)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["none.cif"], "There is no file 'none.cif'"),
        (["."], "is not a WIEN2k case"),
        (["Si.cif", "--xc", "B3LYP"], "Choose from: LDA, PBE"),
        (["Si.cif", "--method", "G0WO"], "Did you mean 'G0W0'?"),
        (["Si.cif", "--kmesh", 0, 4, 4], "'kmesh'"),
        (["Si.cif", "--kmesh", 4, 4, 4000], "'kmesh'"),
        (["Si.cif", "--set", "rkmx=7"], "Did you mean 'rkmax'?"),
        (["Si.cif", "--set", "rkmax=nan"], "'rkmax'"),
        (["Si.cif", "--set", "rkmax"], "KEY=VALUE"),
        (["Si.cif", "--set", "bands=[5,2]"], "'bands'"),
        (["Si.cif", "--set", "sphere_radius_angstrom=1.5"], "can be 1.176 at most"),
        (["Si.cif", "--out", "Si.cif/out"], "Cannot write"),
    ],
)
def test_bad_settings_exit_with_2_and_leave_nothing(run, words, message):
    outcome = run(*words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert [path.name for path in Path().iterdir()] == ["Si.cif"]


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (Atoms("H2", [(0, 0, 0), (0, 0, 0.74)]), "needs a unit cell"),
        (Atoms("Si2", [(0, 0, 0), (3.9, 0, 0)], cell=[4, 4, 4], pbc=True), "Atoms 1 (Si) and 2 (Si) overlap"),
        (Atoms("Si", cell=[0.2, 4, 4], pbc=True), "overlap"),
        (bulk("U"), "H to Bi"),
        (bulk("Fe"), "spin polarisation is not supported"),
    ],
)
def test_impossible_structures_exit_with_2(run, atoms, message):
    ase.io.write("bad.xyz", atoms)
    outcome = run("bad.xyz")
    assert outcome.exit_code == 2
    assert message in outcome.stderr


@pytest.mark.parametrize(("limit", "saved"), [("scf_iterations", False), ("gw0_iterations", True)])
def test_a_loop_that_does_not_converge_exits_with_1_and_says_what_to_try(run, limit, saved):
    outcome = run("Si.cif", *QUICK, "--kmesh", 1, 1, 1, "--method", "GW0", "--set", f"{limit}=1")
    assert outcome.exit_code == 1
    assert "did not converge" in outcome.stderr
    assert limit in outcome.stderr
    assert Path("Si.hedin/result.json").exists() == saved


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("mesh", ["4", '"4x4x4"', "[4, 4, 4]"])
def test_settings_as_people_save_them(tmp_path, encoding, mesh):
    (tmp_path / "a.toml").write_bytes(f'Structure = "Sí 1.cif"\r\nkmesh = {mesh}\r\nxc = "pbe"\r\n'.encode(encoding))
    settings = read_settings(tmp_path / "a.toml", {})
    assert (settings.structure, settings.kmesh, settings.xc) == (tmp_path / "Sí 1.cif", (4, 4, 4), "PBE")


@given(
    st.sampled_from([*Settings.model_fields, *Precision.model_fields]),
    st.text('0123456789.,-e[]x"{}=atrue ', max_size=9),
)
def test_any_assignment_is_accepted_or_refused_by_name(name, text):
    try:
        read_settings(ROOT / "examples" / "Si.cif", dict([parse_assignment(f"{name}={text}")]))
    except InputError as error:
        message = str(error)
    else:
        message = name
    assert name in message


@given(st.integers(0, 400), st.integers(1, 60))
def test_a_damaged_structure_file_gives_a_crystal_or_a_clear_error(tmp_path_factory, start, length):
    text, path = (ROOT / "examples" / "Si.cif").read_text(), tmp_path_factory.mktemp("cif") / "Si.cif"
    path.write_text(text[:start] + text[start + length :])
    try:
        assert from_atoms(read_structure(path)).volume > 0
    except InputError as error:
        assert len(str(error)) > 20  # noqa: PT017


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
@pytest.mark.parametrize("name", ["Si.cif", "POSCAR"])
def test_structures_as_people_save_them(tmp_path, name, encoding, newline):
    ase.io.write(path := tmp_path / name, silicon())
    path.write_bytes(path.read_text().replace("\n", newline).encode(encoding))
    assert read_structure(path).get_volume() == pytest.approx(5.43**3 / 4)
