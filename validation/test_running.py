"""A run gives one answer on any number of ranks, and however often it is killed."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from crystals import QUICK
from launch import python

EXAMPLES = Path(__file__).parent.parent / "examples"


def command(folder, *words, ranks=None):
    return python("-m", "hedin", "run", *words, "--out", folder, ranks=ranks)


def energies(folder, *words, ranks=None):
    subprocess.run(command(folder, *words, ranks=ranks), check=True, capture_output=True)
    content = json.loads((folder / "result.json").read_text())
    return np.array([content[name]["energies_ev"] for name in ("kohn_sham", "g0w0", "gw0")])


SILICON = EXAMPLES / "silicon.toml", *QUICK, "--set", "single_precision=true"
SODIUM = EXAMPLES / "Na.cif", "--kmesh", 4, 4, 4, "--precision", "fast", "--method", "GW0"


@pytest.mark.parametrize("words", [SILICON, SODIUM], ids=["Si", "Na"])
def test_any_number_of_ranks_agrees(tmp_path, words):
    values = np.array([energies(tmp_path / str(ranks), *words, ranks=ranks) for ranks in (None, 2, 3, 5)])
    print(f"\n1, 2, 3 and 5 ranks agree within {np.ptp(values, axis=0).max():.0e} eV")
    assert np.ptp(values, axis=0).max() < 1e-6


def test_a_killed_run_resumes_to_the_same_answer(tmp_path):
    """Every fifth time, on another number of ranks."""
    start, expected = time.monotonic(), energies(tmp_path / "whole", *SILICON)
    moments, folder, errors = np.random.default_rng(0).uniform(0, time.monotonic() - start, 20), tmp_path / "run", []
    for number, moment in enumerate(moments):
        shutil.rmtree(folder, ignore_errors=True)
        with subprocess.Popen(command(folder, *SILICON), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            time.sleep(moment)
            run.kill()
        errors.append(np.abs(energies(folder, *SILICON, ranks=None if number % 5 else 2) - expected).max())
    print(f"\n20 resumed runs agree within {max(errors):.0e} eV")
    assert max(errors) < 1e-6
