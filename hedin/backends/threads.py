"""Threads over tasks, each with a serial BLAS.

The matrices here have a few hundred rows, where whole tasks on separate cores beat a threaded BLAS, and where
the numba kernels between BLAS calls would otherwise leave cores idle. Results come back in order, so sums do
not depend on the number of threads.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., object])

_BLAS = ThreadpoolController().select(user_api="blas")
_WORKERS = max((library["num_threads"] for library in _BLAS.info()), default=1)
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_thread = threading.local()


def kernel(function: Function) -> Function:
    """Compile with numba, cache the machine code on disk, and run without the interpreter lock."""
    return cast(Function, numba.njit(cache=True, nogil=True, **_ARITHMETIC)(function))


def inner_kernel(function: Function) -> Function:
    """For one that kernels call very often, and that makes no array. It is inlined, and counts no references."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_ARITHMETIC)(function))


def worker_count() -> int:
    """As many as BLAS would have used, so that OMP_NUM_THREADS and the CPU affinity are obeyed."""
    return _WORKERS


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on the calling thread."""
    with nullcontext() if getattr(_thread, "is_worker", False) else _BLAS.limit(limits=1):
        yield


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_WORKERS, initializer=lambda: setattr(_thread, "is_worker", True))


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`[function(item) for item in items]` on all cores."""
    if getattr(_thread, "is_worker", False):
        return [function(item) for item in items]
    with serial_blas():
        return list(_pool().map(function, items))
