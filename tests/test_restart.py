"""Checkpoints, interruptions and planning."""

import errno
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from crystals import COARSE, QUICK, silicon
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st
from launch import python
from typer.testing import CliRunner

import hedin
from hedin.backends.checkpoints import Pieces
from hedin.backends.memory import group_limits
from hedin.cli.main import app
from hedin.dft import ground_state
from hedin.diagrams.evaluators import momentum_sum
from hedin.diagrams.evaluators.pair_sum import PairSum
from hedin.precision import resolve_precision
from hedin.sources.kohn_sham import outline_of_atoms

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")


def gas(rs=4.0):
    return hedin.ElectronGas(rs, (4, 4, 4), precision="fast", rkmax=4)


@pytest.fixture
def momenta(monkeypatch):
    """The q that get computed. An entry of None makes the fourth fail."""
    seen, original = [], PairSum._add_momentum

    def counted(self, q):
        if seen[:1] == [None] and len(seen) == 4:
            raise KeyboardInterrupt
        seen.append(q)
        original(self, q)

    monkeypatch.setattr(PairSum, "_add_momentum", counted)
    monkeypatch.setattr(momentum_sum, "SAVING_SHARE", 1e9)
    return seen


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gas.toml").write_text('electron_gas = { rs = 4 }\nkmesh = 4\nprecision = "fast"\nrkmax = 4')
    silicon().write("Si.cif")
    return lambda *words: CliRunner().invoke(app, ["run", *map(str, words)], catch_exceptions=False)


@given(st.integers(0, 900), st.integers(1, 255), st.booleans())
def test_a_damaged_piece_is_never_read_as_another(tmp_path_factory, place, change, is_cut):
    pieces, values = Pieces(tmp_path_factory.mktemp("pieces")), np.arange(50.0)
    pieces.save("piece", values=values)
    data = bytearray(pieces.file("piece").read_bytes())
    data[place % len(data)] ^= change
    pieces.file("piece").write_bytes(data[: place % len(data)] if is_cut else data)
    loaded = pieces.load("piece", "values")
    assert loaded is None or np.array_equal(loaded[0], values)


def test_an_interrupted_sum_goes_on_and_a_damaged_one_is_made_again(tmp_path, momenta):
    expected, everything = hedin.g0w0(gas()).g0w0.energies, momenta.copy()
    with hedin.checkpoints(tmp_path):
        momenta[:] = [None]
        with pytest.raises(KeyboardInterrupt):
            hedin.g0w0(gas())
        for left in (everything[3:], [], everything):
            momenta.clear()
            np.testing.assert_allclose(hedin.g0w0(gas()).g0w0.energies, expected, atol=1e-9)
            assert momenta == left
            (file,) = tmp_path.iterdir()
            if not left:
                file.write_bytes(file.read_bytes().replace(bytes(64), b"\1" * 64, 1))


def test_another_method_reuses_what_it_can_and_another_system_nothing(tmp_path, momenta):
    with hedin.checkpoints(tmp_path):
        hedin.g0w0(gas(), range(1))
        count = len(momenta)
        hedin.gw0(gas(), range(1), solution="full")
        assert len(momenta) == count
        hedin.g0w0(gas(), range(1), continuation="contour")
        assert len(momenta) == 2 * count  # for the residues alone
        hedin.g0w0(gas(4.001), range(1))
        hedin.g0w0(gas(), range(1), integration=hedin.FermiSum(0.01))
        assert len(momenta) == 4 * count


def test_the_ground_state_is_restored_exactly_but_not_for_another_structure(tmp_path, monkeypatch):
    settings = COARSE | {"kmesh": (1, 1, 1), "density_kmesh": (2, 2, 2)}
    with hedin.checkpoints(tmp_path):
        first = hedin.KohnSham(silicon(), **settings)
        monkeypatch.setattr(ground_state, "_converged", lambda *_: 1 / 0)
        assert hedin.KohnSham(silicon(), **settings).fingerprint(0) == first.fingerprint(0)
        assert hedin.KohnSham(silicon(), **settings | {"frequencies": 16}).identity() != first.identity()
        for atoms, change in ((bulk("Si", a=5.430001), {}), (silicon(), {"xc": "LDA"}), (silicon(), {"rkmax": 4.6})):
            with pytest.raises(ZeroDivisionError):
                hedin.KohnSham(atoms, **settings | change)


def test_the_same_command_leaves_one_result(run):
    assert [run("gas.toml").exit_code for _ in range(2)] == [0, 0]
    assert [file.name for file in Path("gas.hedin").glob("*.json")] == ["result.json"]


def test_a_second_run_in_a_folder_is_refused(run):
    Path("out").mkdir()
    with FileLock("out/.lock"):
        outcome = run("gas.toml", "--out", "out")
    assert outcome.exit_code == 2
    assert "Another run is using 'out'" in outcome.stderr


def test_a_full_disk_stops_the_run_and_leaves_no_scrap(run, monkeypatch):
    def no_room(stream, **_):
        stream.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", no_room)
    outcome = run("gas.toml")
    assert outcome.exit_code == 1
    assert "No space left on device" in outcome.stderr
    assert not list(Path("gas.hedin/checkpoints").iterdir())


def test_a_signal_stops_the_run_cleanly(run):
    with subprocess.Popen(python("-m", "hedin", "run", "Si.cif"), stderr=subprocess.PIPE, text=True) as process:
        while not Path("Si.hedin/.lock").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(signal.SIGTERM)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 143
    assert "Stopped by SIGTERM" in said
    assert "Traceback" not in said


def test_a_dry_run_writes_nothing_and_a_run_that_cannot_fit_is_refused(run):
    outcome = run("Si.cif", "--dry-run")
    assert outcome.exit_code == 0
    assert all(word in outcome.stdout for word in ("Product basis", "Memory", "Disk", "Time"))
    outcome = run("Si.cif", "--kmesh", 16, 16, 16, "--set", "memory_gb=1")
    assert outcome.exit_code == 2
    assert "lower kmesh" in outcome.stderr
    assert not Path("Si.hedin").exists()


def test_the_outline_foretells_the_sizes(run):
    assert run("Si.cif", *QUICK, "--kmesh", 1, 1, 1).exit_code == 0
    sizes = json.loads(Path("Si.hedin/result.json").read_text())["sizes"]
    cutoffs = {name: value for name, value in COARSE.items() if name != "precision"}
    outline = outline_of_atoms(silicon(), (1, 1, 1), resolve_precision("fast", cutoffs), True)
    foretold = outline.energies.shape[1] - outline.core_states, outline.sizes.channels, outline.sizes.screened
    assert foretold == pytest.approx([sizes[name] for name in ("bands", "product_basis", "eigenbasis")], rel=0.25)


def test_the_limits_of_control_groups_are_found(tmp_path):
    files = {
        "proc/self/cgroup": "0::/job/step\n4:cpu,memory:/old",
        "sys/fs/cgroup/job/step/memory.max": "max",
        "sys/fs/cgroup/job/memory.max": "2000\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "3000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert group_limits(tmp_path) == [2000, 3000]
