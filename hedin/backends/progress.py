"""Time and floating-point work by stage, and progress for whoever listens."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field

from hedin.backends.threads import blas_threads

Advance = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Advance]]


@dataclass(eq=False)
class Ledger:
    """By stage: wall seconds, and the flops and core seconds of BLAS. A nested stage is not counted in its parent."""

    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    flops: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    blas_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))


_ledgers: list[Ledger] = []
_stages: list[str] = []
_displays: list[Display] = []
_lock = threading.Lock()


@contextmanager
def recording() -> Iterator[Ledger]:
    """Collect the stages that run inside the block."""
    ledger = Ledger()
    _ledgers.append(ledger)
    try:
        yield ledger
    finally:
        _ledgers.remove(ledger)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Book the block's time under a name. Only the main thread opens stages: workers count towards its stage."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _stages.append(name)
    start = time.perf_counter()
    try:
        yield
    finally:
        elapsed = time.perf_counter() - start
        _stages.pop()
        for ledger in _ledgers:
            ledger.seconds[name] += elapsed
            if _stages:
                ledger.seconds[_stages[-1]] -= elapsed


class Booked:
    """Around a BLAS call, whose work it books. Single precision counts half, since it runs at twice the rate."""

    def __init__(self, flops: float, single: bool = False) -> None:
        self.flops, self.single = flops, single

    def __enter__(self) -> "Booked":
        self._start = time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        seconds = (time.perf_counter() - self._start) * blas_threads()
        with _lock:
            for ledger in _ledgers if _stages else ():
                ledger.flops[_stages[-1]] += self.flops / (1 + self.single)
                ledger.blas_seconds[_stages[-1]] += seconds


@contextmanager
def displaying(display: Display) -> Iterator[None]:
    """Send the progress inside the block to a display."""
    _displays.append(display)
    try:
        yield
    finally:
        _displays.pop()


def track(label: str, total: float) -> AbstractContextManager[Advance]:
    """A context that yields a function to call with each amount of finished work."""
    return _displays[-1](label, total) if _displays else nullcontext(lambda amount: None)
