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
from hedin.backends.memory import memory_budget
from hedin.backends.mpi import world
from hedin.backends.progress import Advance
from hedin.backends.threads import worker_count
from hedin.recipes.plan import Plan, core_rate
from hedin.recipes.result import NAMES, Bands, Quasiparticles, Result
from hedin.sources.source import Source
from hedin.units import HARTREE_EV
from hedin.zone.symmetry import space_group_symbol

FERMI_SURFACE = 0.5 / HARTREE_EV  # states this close set the Fermi level, so a doubt about them is one about it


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
    if gas := settings.get("electron_gas"):
        system = f"Electron gas, rs = {gas['rs']:g}"
    else:
        system = (
            f"{Formula.from_list(crystal.symbols).format('metal')}, {space_group_symbol(crystal)}, {settings['xc']}"
        )
    return (
        f"{system}: {'a metal' if source.is_metal else 'an insulator'}, at {settings['precision']} precision on a "
        f"{'×'.join(map(str, source.mesh.size))} mesh of the primitive cell ({len(source.mesh.irreducible)} points)"
    )


def _point(k: Real) -> str:
    return " ".join(f"{coordinate:.3g}" for coordinate in k)


def table_with(title: str, *columns: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    for column in columns:
        table.add_column(column, justify="right", no_wrap=True)
    return table


def plan_table(plan: Plan) -> Table:
    outline, sizes, ranks, threads = plan.outline, plan.outline.sizes, world().size, worker_count()
    table, memory = table_with("Estimates", "", ""), sum(plan.memory.values())
    table.show_header, table.columns[1].justify = False, "left"
    table.add_row("Mesh", f"{'×'.join(map(str, outline.mesh.size))}, with {len(outline.energies)} irreducible points")
    table.add_row("Bands", f"{outline.energies.shape[1] - outline.core_states}, and {outline.core_states} core states")
    if plan.settings.method != "DFT":
        table.add_row("Product basis", f"{sizes.channels:.0f}")
        table.add_row("Eigenbasis", f"{sizes.screened:.0f}, at {plan.frequencies} frequencies")
    table.add_row("Memory", f"{memory / 1e9:.2f} GB for each rank, of {memory_budget() / 1e9:.1f} GB")
    table.add_row("Disk", f"{plan.disk * plan.settings.checkpoints / 1e9:.2f} GB")
    if memory <= memory_budget():
        total = sum(plan.seconds(ranks, threads, core_rate()).values())
        amount = (
            f"{total:.0f} s" if total < 300 else f"{total / 60:.0f} min" if total < 7200 else f"{total / 3600:.1f} h"
        )
        table.add_row("Time", f"{amount}, on {ranks} × {threads} threads")
    return table


def state_table(result: Result) -> Table:
    """One row for each multiplet, at Γ and at the points that hold the band edges."""
    zero = "Fermi level" if result.is_metal else "valence-band top"
    terms = ["Vxc", "Σx", "Σc", "Z"] if result.g0w0 else []
    names = ["KS" if name == "kohn_sham" else NAMES[name] for name in result.levels]
    table = table_with(f"eV from the {zero}", "k", "bands", *names, *terms)
    edges = [k for level in result.levels.values() if level.gap for k, _ in _edges(level)]
    for k in sorted({0, *edges}):
        starts = np.flatnonzero(np.diff(result.kohn_sham.energies[k], prepend=-np.inf) > 1e-5)
        for first, last in zip(starts, [*(starts[1:] - 1), len(result.bands) - 1], strict=True):
            cells = [_marked(level.energies[k, first], level, [(k, int(first))]) for level in result.levels.values()]
            if one_shot := result.g0w0:
                cells += [
                    f"{term[k, first] * HARTREE_EV:.3f}" for term in (one_shot.vxc, one_shot.sigma_x, one_shot.sigma_c)
                ]
                cells.append(f"{one_shot.z[k, first]:.3f}")
            bands = f"{result.bands[first]}" + (f"-{result.bands[last]}" if last > first else "")
            table.add_row(_point(result.kpoints[k]) if first == 0 else "", bands, *cells)
        table.add_section()
    return table


def _edges(level: Bands) -> list[tuple[int, int]]:
    """The point and band of the valence-band top and of the conduction-band bottom: the first, among equals."""
    energies = level.energies.round(7)
    places = np.where(energies <= 0, energies, -np.inf).argmax(), np.where(energies > 0, energies, np.inf).argmin()
    return [divmod(int(place), energies.shape[1]) for place in places]


def _marked(value: float, level: Bands, states: list[tuple[int, int]]) -> str:
    is_doubtful = isinstance(level, Quasiparticles) and any(level.doubtful[state] for state in states)
    return f"{round(value * HARTREE_EV, 3) + 0:.3f}{'?' if is_doubtful else ' '}"


def summary_tables(result: Result, interpolated: dict[str, float]) -> Iterator[Table]:
    widths = table_with("Metal, in eV", "", "bandwidth")
    gaps = table_with("Gaps in eV", "", "interpolated", "on the mesh", "direct", "from k", "to k")
    for name, level in result.levels.items():
        energies = level.energies
        if level.bandwidth is not None:
            bottom = divmod(int(np.abs(energies + level.bandwidth).argmin()), energies.shape[1])
            widths.add_row(
                NAMES[name],
                _marked(
                    level.bandwidth, level, [bottom, *zip(*np.nonzero(abs(energies) < FERMI_SURFACE), strict=True)]
                ),
            )
            continue
        empty = energies > level.gap / 2
        direct = np.min(np.where(empty, energies, np.inf).min(axis=1) - np.where(empty, -np.inf, energies).max(axis=1))
        points = [_point(result.kpoints[k]) for k, _ in _edges(level)]
        smallest = [
            _marked(gap, level, _edges(level)) if gap is not None else "" for gap in (interpolated.get(name), level.gap)
        ]
        gaps.add_row(NAMES[name], *smallest, f"{direct * HARTREE_EV:.3f}", *points)
    yield from (table for table in (widths, gaps) if table.row_count)
