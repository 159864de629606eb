"""How much memory a process may use. Blocks and caches take their sizes from that."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil

from hedin.backends.launcher import job

USABLE = 0.8  # of the machine's memory

_limits: list[float] = []


def memory_budget() -> float:
    """In bytes, for one rank."""
    return _limits[-1] if _limits else _default_budget()


@contextmanager
def limited_memory(budget: float | None) -> Iterator[None]:
    """Inside the block, the ranks on a machine share so many bytes, unless that is None."""
    _limits.append(budget / job().ranks_on_machine if budget else memory_budget())
    try:
        yield
    finally:
        _limits.pop()


@cache
def _default_budget() -> float:
    return USABLE * min([psutil.virtual_memory().total, *group_limits(Path(os.sep))]) / job().ranks_on_machine


def group_limits(root: Path) -> list[int]:
    """Those of this process's control groups and their parents, which is how schedulers and containers set one."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or "memory" in controllers.split(","):
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                file = root / "sys/fs/cgroup" / mount / folder / name
                if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                    limits.append(int(text))
    return limits
