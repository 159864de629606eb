"""Time a run by stage, with its peak memory and its BLAS rate as a share of zgemm's.

python benchmarks/run.py benchmarks/si-matched.toml [KEY=VALUE ...]
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

from hedin import HARTREE_EV
from hedin.backends.progress import recording
from hedin.backends.threads import worker_count
from hedin.recipes.run import draft, run_method
from hedin.recipes.settings import parse_assignment, read_settings


def zgemm_rate(size: int = 2000, repeats: int = 5) -> float:
    """Flops a second on all cores, over a few seconds."""
    matrix = np.random.default_rng(0).random((size, 2 * size)).view(complex)
    product = matrix @ matrix
    start = time.perf_counter()
    for _ in range(repeats):
        np.matmul(matrix, matrix, out=product)
    return repeats * 8 * size**3 / (time.perf_counter() - start)


def main(path: str, *assignments: str) -> None:
    settings = read_settings(Path(path), dict(map(parse_assignment, assignments)))
    before, start = zgemm_rate(), time.perf_counter()
    with recording() as ledger:
        result = run_method(draft(settings).build(), settings)
    total, after = time.perf_counter() - start, zgemm_rate()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    print(f"{worker_count()} threads. zgemm: {before / 1e9:.0f} GFlop/s before the run and {after / 1e9:.0f} after.")
    print(f"{'stage':16}{'seconds':>9}{'GFlop':>9}{'of zgemm':>10}")
    rows = [(name, seconds, ledger.flops[name]) for name, seconds in ledger.seconds.items()]
    for name, seconds, flops in [*rows, ("total", total, sum(ledger.flops.values()))]:
        print(f"{name:16}{seconds:9.1f}{flops / 1e9:9.0f}{flops / seconds / ((before + after) / 2):10.0%}")
    gaps = ", ".join(f"{name} {level.gap * HARTREE_EV:.4f} eV" for name, level in result.levels.items())
    print(f"Peak memory {peak / 1e9:.1f} GB. Sizes {result.sizes}. Gaps: {gaps}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
