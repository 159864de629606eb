"""The convergence study: on a model with a known limit, and as a command."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from hedin.analysis.convergence import Sample, converge, extrapolated
from hedin.cli.main import app
from hedin.diagrams.evaluators.pair_sum import PairSum


def model(mesh_error, basis_error, coupling, power, largest=9):
    """Its limit is 1. Its errors do not quite follow the laws that the study assumes."""

    def run(mesh, basis, approximations):
        if mesh > largest or basis > largest:
            return "Too large."
        x, y = (1 + mesh) ** -3.0, 2.0**-basis
        value = 1 + mesh_error * x**power + basis_error * y**power + coupling * x * y + 1e-5 * approximations
        return Sample(value, 1e-5, (2 + 2 * mesh,) * 3, f"basis {basis}", 100 * 2**basis)

    return run


@given(st.floats(-0.3, 0.3), st.floats(-0.2, 0.2), st.floats(-0.005, 0.005), st.floats(0.9, 1.3))
def test_the_error_covers_the_limit(mesh_error, basis_error, coupling, power):
    study = converge(model(mesh_error, basis_error, coupling, power), 0.01, "model", "gap")
    assert study.is_converged
    assert abs(study.value - 1) < 1.5 * study.error


@given(st.floats(-1, 1), st.floats(1, 4), st.integers(2, 4))
def test_the_error_covers_every_further_run_of_a_faster_law(size, power, count):
    x = [2.0**-n for n in range(9)]
    values = [size * place**power for place in x]
    limit, error = extrapolated(x[:count], values[:count])
    assert all(abs(value - limit) <= error + 1e-12 for value in values[count:])


def test_the_coupling_acts_on_the_whole_step_to_the_limit():
    """The first step is half of it, and the second mesh takes away 7/8 of the coupling."""
    study = converge(model(0, -0.2, -0.04, 1, largest=1), 1, "model", "gap")
    assert study.terms["coupling"][0] == pytest.approx(-0.04 * 7 / 8)


def test_a_study_that_cannot_go_on_says_why():
    study = converge(model(0.3, 0.001, 0, 1, largest=2), 0.001, "model", "gap")
    assert not study.is_converged
    assert study.obstacles["mesh"] == "Too large."
    assert converge(model(0.3, 0.001, 0, 1, largest=0), 0.001, "model", "gap") == "Too large."


def test_the_command_reports_and_reuses_its_runs(tmp_path, monkeypatch):
    (tmp_path / "gas.toml").write_text("electron_gas = { rs = 4 }\nbands = [0, 0]\nrkmax = 4.5\nfrequencies = 16")
    words = ["converge", str(tmp_path / "gas.toml"), "--out", str(tmp_path), "--tolerance", "5"]
    outcome = CliRunner().invoke(app, words, catch_exceptions=False)
    content = json.loads((tmp_path / "convergence.json").read_text())
    assert outcome.exit_code == 0
    assert f"{content['value_ev']:.3f}" in outcome.stdout
    assert content["value_ev"] == pytest.approx(sum(term["value_ev"] for term in content["terms"].values()))
    assert (tmp_path / "convergence.png").exists()

    monkeypatch.setattr(PairSum, "_add_momentum", None)
    outcome = CliRunner().invoke(app, [*words[:-1], "0.001", "--minutes", "1e-6"], catch_exceptions=False)
    assert outcome.exit_code == 1
    assert "would take about" in outcome.stderr
