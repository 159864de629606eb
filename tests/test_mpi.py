"""Real ranks, against one process."""

import json

import numpy as np
import pytest
from crystals import COARSE, QUICK, silicon
from hypothesis import given
from hypothesis import strategies as st
from launch import on_ranks
from typer.testing import CliRunner

import hedin
from hedin.backends.schedule import schedule
from hedin.cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")


def test_five_ranks_on_three_momenta_give_the_energies_of_one(tmp_path):
    silicon().write(tmp_path / "Si.cif")
    words = ["run", str(tmp_path / "Si.cif"), *QUICK, "--set", "single_precision=true", "--kmesh", "2", "2", "2"]
    assert CliRunner().invoke(app, [*words, "--out", str(tmp_path / "one")]).exit_code == 0
    done = on_ranks(5, "-m", "hedin", *words, "--out", tmp_path / "five")
    assert (done.returncode, done.stdout.count("Wrote")) == (0, 1)
    one, five = (json.loads((tmp_path / name / "result.json").read_text()) for name in ("one", "five"))
    np.testing.assert_allclose(five["g0w0"]["energies_ev"], one["g0w0"]["energies_ev"], atol=1e-6, rtol=0)
    assert five["sizes"] == one["sizes"]


def test_a_team_shares_one_momentum_and_a_store_in_a_script(tmp_path):
    """With blocks so small that rows are split, and that both ranks have some."""
    script = f"""
from test_mpi import *
from hedin.backends.mpi import world
from hedin.diagrams.evaluators import batches
batches.SMALL_BATCH = batches.LARGE_BATCH = batches.BUNDLE = 1e5
np.save(f"{tmp_path}/{{world().rank}}.npy", sigma_at_gamma("{tmp_path}/M.zarr"))
"""
    assert on_ranks(2, "-c", script).returncode == 0
    assert len(list(tmp_path.glob("M.zarr/q0*/c/0/*"))) > 6
    for values in (np.load(tmp_path / "0.npy"), np.load(tmp_path / "1.npy")):
        np.testing.assert_allclose(values, sigma_at_gamma(None), atol=1e-10)


def sigma_at_gamma(store):
    source = hedin.KohnSham(silicon(), kmesh=(1, 1, 1), **COARSE | {"density_kmesh": (2, 2, 2)})
    G, M = hedin.Propagator(source), hedin.Vertex(source, store)
    W = hedin.Screened(hedin.Coulomb(M), hedin.Diagram(G(0, 1), G(1, 0), vertex=M))
    return hedin.Diagram(G(0, 1), W(0, 1), vertex=M).evaluate()([0.1j])


@pytest.mark.parametrize("entry", ["hedin.g0w0(hedin.ElectronGas(4.0, (4, 4, 4)))", "app(['run', '{file}'])"])
def test_an_error_on_one_rank_ends_all_with_its_message(tmp_path, entry):
    (tmp_path / "gas.toml").write_text("electron_gas = { rs = 4 }\nkmesh = 4")
    script = f"""
import os, hedin
from hedin.backends.mpi import world
from hedin.cli.main import app
def fail(*_):
    raise hedin.CalculationError("the second rank gives up")
if world().rank == 1:
    hedin.ElectronGas.vertex = fail
os.chdir("{tmp_path}")
{entry.format(file="gas.toml")}
"""
    done = on_ranks(2, "-c", script)
    assert done.returncode == 1
    assert "the second rank gives up" in done.stderr


@given(st.lists(st.floats(0.1, 100), min_size=1, max_size=30), st.integers(1, 200))
def test_a_schedule_uses_every_rank_and_is_ideal_when_no_work_is_repeated(costs, ranks):
    plan = schedule(np.array(costs), np.zeros(len(costs)), ranks)
    assert sorted(task for own in plan.tasks for task in own) == list(range(len(costs)))
    assert sum(plan.sizes) == ranks
    assert plan.duration == pytest.approx(sum(costs) / ranks, rel=1e-9)
