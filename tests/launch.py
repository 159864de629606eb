"""Python in other processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def python(*words, ranks=None):
    """The command line. The launcher beside the interpreter comes first, since it belongs to the MPI that is loaded."""
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if ranks and not launcher:
        pytest.skip("MPI is not installed")
    return [*([launcher, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, words)]


def on_ranks(count, *words):
    done = subprocess.run(
        python(*words, ranks=count), cwd=Path(__file__).parent, capture_output=True, text=True, timeout=600, check=False
    )
    print(done.stdout, done.stderr)
    return done
