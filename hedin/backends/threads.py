"""Threads over tasks, each with a serial BLAS.

The matrices here have a few hundred rows, where whole tasks on separate cores beat a threaded BLAS, and where
the numba kernels between BLAS calls would otherwise leave cores idle. Results come back in order, so sums do
not depend on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

from hedin.backends.launcher import job

Item = TypeVar("Item")
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., object])

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_BLAS = ThreadpoolController().select(user_api="blas")
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_thread = threading.local()


def kernel(function: Function) -> Function:
    """Compile with numba, cache the machine code on disk, and run without the interpreter lock."""
    return cast(Function, numba.njit(cache=True, nogil=True, **_ARITHMETIC)(function))


def inner_kernel(function: Function) -> Function:
    """For one that kernels call very often, and that makes no array. It is inlined, and counts no references."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_ARITHMETIC)(function))


@cache
def worker_count() -> int:
    """As many as BLAS would use, which obeys OMP_NUM_THREADS and the CPU affinity. Ranks divide common cores."""
    count = max((library["num_threads"] for library in _BLAS.info()), default=1)
    if job().ranks_on_cores > 1 and not any(name in os.environ for name in THREAD_VARIABLES):
        count = max(count // job().ranks_on_cores, 1)
        _BLAS.limit(limits=count)
    return count


def is_worker() -> bool:
    return getattr(_thread, "is_worker", False)


def blas_threads() -> int:
    """How many cores a BLAS call from this thread takes."""
    return 1 if is_worker() or getattr(_thread, "is_serial", False) else worker_count()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on the calling thread."""
    if blas_threads() == 1:
        yield
        return
    _thread.is_serial = True
    try:
        with _BLAS.limit(limits=1):
            yield
    finally:
        _thread.is_serial = False


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(worker_count(), initializer=lambda: setattr(_thread, "is_worker", True))


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`[function(item) for item in items]` on all cores."""
    if is_worker() or worker_count() == 1:
        return [function(item) for item in items]
    with serial_blas():
        return list(_pool().map(function, items))
