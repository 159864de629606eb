"""What an MPI launcher started. Without one there is a single process, and MPI is not imported."""

import os
import sys
import time
from dataclasses import dataclass
from functools import cache
from typing import Any

from hedin.errors import InputError

SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
PATIENCE = 3.0  # seconds that a failing rank waits to learn whether all fail


@dataclass(frozen=True)
class Job:
    """`world` is None for a single process. The counts include this rank."""

    world: Any = None
    alarm: Any = None
    ranks_on_machine: int = 1
    ranks_on_cores: int = 1


@cache
def job() -> Job:
    launched = next((os.environ[name] for name in SIZES if name in os.environ), None)
    if launched is None and "PMIX_RANK" in os.environ:
        launched = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    if launched in (None, "1"):
        return Job()
    try:
        from mpi4py import MPI
        from mpi4py.util.pkl5 import Intracomm
    except (ImportError, RuntimeError) as error:
        raise InputError(f"This run is under an MPI launcher, but MPI cannot be loaded: {error}") from None
    if launched and launched != str(MPI.COMM_WORLD.size):
        raise InputError(
            f"The launcher started {launched} ranks, but they do not see one another. It must belong to the MPI "
            f"library that mpi4py loads, which is {MPI.get_vendor()[0]}."
        )
    world, report = Intracomm(MPI.COMM_WORLD.Dup()), sys.excepthook
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    neighbours = world.Split_type(MPI.COMM_TYPE_SHARED).allgather(cores)

    def end_all(*exception: Any) -> None:
        report(*exception)
        if not fails_everywhere():
            abort(1)

    sys.excepthook = end_all
    return Job(world, world.Dup(), len(neighbours), sum(bool(cores & other) for other in neighbours))


def fails_everywhere() -> bool:
    """For a rank that is about to end with an error. If the others go on, they would wait for it for ever."""
    if not job.cache_info().currsize or job().alarm is None:
        return True
    request, deadline = job().alarm.Ibarrier(), time.monotonic() + PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def abort(status: int) -> None:
    """End all ranks at once."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # for the launcher to pass the output on
    job().world.Abort(status)
