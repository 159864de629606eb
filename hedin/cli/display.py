"""Progress bars and printed tables."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from ase.formula import Formula
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table

from hedin.arrays import Real
from hedin.backends.progress import Advance
from hedin.recipes.result import Quasiparticles, Result
from hedin.sources.source import Source
from hedin.units import HARTREE_EV
from hedin.zone.symmetry import space_group_symbol

NAMES = {"kohn_sham": "Kohn-Sham", "g0w0": "G0W0", "gw0": "GW0"}


@contextmanager
def progress_bar(console: Console, label: str, total: float) -> Iterator[Advance]:
    """A bar with the time left on a terminal, and a line for each quarter in a log."""
    columns = "{task.description:<16}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, speed_estimate_period=3600, refresh_per_second=2) as progress:
        progress.add_task(label, total=total)
        (task,) = progress.tasks

        def advance(amount: float) -> None:
            quarter = int(task.percentage // 25)
            progress.advance(task.id, amount)
            if not console.is_terminal and task.percentage // 25 > quarter and (task.time_remaining or 0) > 5:
                console.print(f"{label}: {task.percentage:.0f}%, about {task.time_remaining:.0f} s left")

        yield advance
        progress.update(task.id, completed=total)


def describe(source: Source) -> str:
    crystal, settings = source.mesh.crystal, source.describe().settings
    return (
        f"{Formula.from_list(crystal.symbols).format('metal')}, {space_group_symbol(crystal)}: {settings['xc']}, "
        f"{settings['precision']} precision, {'×'.join(map(str, source.mesh.size))} mesh on the primitive cell "
        f"({len(source.mesh.irreducible)} points computed)"
    )


def _point(k: Real) -> str:
    return " ".join(f"{coordinate:.3g}" for coordinate in k)


def _table(title: str, *columns: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        table.add_column(column, justify="right", no_wrap=True)
    return table


def state_table(result: Result) -> Table:
    """One row for each multiplet, at Γ and at the points that hold the band edges."""
    zero = "Fermi level" if result.is_metal else "valence-band top"
    terms = ["Vxc", "Σx", "Σc", "Z"] if result.g0w0 else []
    names = ["KS" if name == "kohn_sham" else NAMES[name] for name in result.levels]
    table = _table(f"eV from the {zero}", "k", "bands", *names, *terms)
    edges = [] if result.is_metal else [k for level in result.levels.values() for k in _edges(result, level.energies)]
    for k in sorted({0, *edges}):
        starts = np.flatnonzero(np.diff(result.kohn_sham.energies[k], prepend=-np.inf) > 1e-5)
        for first, last in zip(starts, [*(starts[1:] - 1), len(result.bands) - 1], strict=True):
            cells = [
                f"{round(level.energies[k, first] * HARTREE_EV, 3) + 0:.3f}"
                + ("?" if isinstance(level, Quasiparticles) and level.doubtful[k, first] else " ")
                for level in result.levels.values()
            ]
            if one_shot := result.g0w0:
                cells += [
                    f"{term[k, first] * HARTREE_EV:.3f}" for term in (one_shot.vxc, one_shot.sigma_x, one_shot.sigma_c)
                ]
                cells.append(f"{one_shot.z[k, first]:.3f}")
            bands = f"{result.bands[first]}" + (f"-{result.bands[last]}" if last > first else "")
            table.add_row(_point(result.kpoints[k]) if first == 0 else "", bands, *cells)
        table.add_section()
    return table


def _edges(result: Result, energies: Real) -> tuple[int, int]:
    """The points of the valence-band top and the conduction-band bottom: the first, where several are equal."""
    filled, empty = np.split(energies.round(7), [result.filled_bands], axis=1)
    return int(filled.max(axis=1).argmax()), int(empty.min(axis=1).argmin())


def summary_table(result: Result) -> Table:
    if result.kohn_sham.bandwidth is not None:
        table = _table("A metal", "", "bandwidth, eV")
        table.add_row(NAMES["kohn_sham"], f"{result.kohn_sham.bandwidth * HARTREE_EV:.3f}")
        return table
    table = _table("Gaps on the mesh, in eV", "", "smallest", "direct", "from k", "to k")
    for name, level in result.levels.items():
        filled, empty = np.split(level.energies * HARTREE_EV, [result.filled_bands], axis=1)
        top, bottom = _edges(result, level.energies)
        places = [top, bottom], [result.filled_bands - 1, result.filled_bands]
        mark = "?" if isinstance(level, Quasiparticles) and (level.doubtful[places].any() or level.gap == 0) else " "
        gaps = f"{level.gap * HARTREE_EV:.3f}{mark}", f"{np.min(empty.min(axis=1) - filled.max(axis=1)):.3f}"
        table.add_row(NAMES[name], *gaps, _point(result.kpoints[top]), _point(result.kpoints[bottom]))
    return table
