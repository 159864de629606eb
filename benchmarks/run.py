"""Time a run by stage, with its peak memory, its use of BLAS, and what the plan foretold.

python benchmarks/run.py benchmarks/si.toml [KEY=VALUE ...]

It also runs under mpiexec, and then reports on the first rank.
"""

import resource
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hedin import HARTREE_EV, AccuracyWarning, limited_memory
from hedin.backends.mpi import world
from hedin.backends.progress import Ledger, recording
from hedin.backends.threads import worker_count
from hedin.recipes.plan import Plan, core_rate
from hedin.recipes.result import Result
from hedin.recipes.run import draft, run_method
from hedin.recipes.settings import parse_assignment, read_settings


def zgemm_rate(size: int = 2000, repeats: int = 3) -> float:
    """Flops a second on this rank's cores, over a few seconds."""
    worker_count()
    matrix = np.random.default_rng(0).random((size, 2 * size)).view(complex)
    product = matrix @ matrix
    start = time.perf_counter()
    for _ in range(repeats):
        np.matmul(matrix, matrix, out=product)
    return repeats * 8 * size**3 / (time.perf_counter() - start)


@dataclass(frozen=True)
class Measurement:
    result: Result
    plan: Plan
    ledger: Ledger
    seconds: float
    peak: float
    rate: float


def measure(path: str | Path, overrides: dict[str, Any]) -> Measurement:
    settings, before = read_settings(Path(path), overrides), zgemm_rate()
    drafted = draft(settings)
    with limited_memory(settings.memory_gb and 1e9 * settings.memory_gb), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        start = time.perf_counter()
        with recording() as ledger:
            result = run_method(drafted.build(), settings)
        seconds = time.perf_counter() - start
        plan = Plan(drafted.outline(), settings)
        plan.check()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measurement(result, plan, ledger, seconds, peak, (before + zgemm_rate()) / 2)


def report(run: Measurement) -> None:
    ledger, threads, ranks = run.ledger, worker_count(), world().size
    print(f"{ranks} × {threads} threads. zgemm: {run.rate / 1e9:.0f} GFlop/s. Single precision counts half.")
    print(f"{'stage':16}{'seconds':>9}{'GFlop':>9}{'in BLAS':>9}{'at a rate of':>14}")
    rows = [(name, seconds, ledger.flops[name], ledger.blas_seconds[name]) for name, seconds in ledger.seconds.items()]
    rows.append(("total", run.seconds, sum(ledger.flops.values()), sum(ledger.blas_seconds.values())))
    for name, seconds, flops, in_blas in rows:
        shares = f"{in_blas / threads / seconds:9.0%}{flops * threads / in_blas / run.rate:14.0%}" if flops else ""
        print(f"{name:16}{seconds:9.1f}{flops / 1e9:9.0f}{shares}")
    seconds, memory = sum(run.plan.seconds(ranks, threads, core_rate()).values()), sum(run.plan.memory.values())
    print(f"Peak memory {run.peak / 1e9:.2f} GB. The plan foretold {memory / 1e9:.2f} GB and {seconds:.0f} s.")
    sizes = run.plan.outline.sizes
    print(f"Sizes {run.result.sizes}, planned as {sizes.channels:.0f} and {sizes.screened:.0f} channels.")
    for name, level in run.result.levels.items():
        kind, value = ("gap", level.gap) if level.bandwidth is None else ("bandwidth", level.bandwidth)
        print(f"{name}: {kind} {value * HARTREE_EV:.8f} eV")


def main(path: str, *words: str) -> None:
    run = measure(path, dict(map(parse_assignment, words)))
    if world().rank == 0:
        report(run)


if __name__ == "__main__":
    main(*sys.argv[1:])
