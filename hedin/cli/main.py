"""The `hedin` command. It exits with 0 on success, 2 for bad input and 1 for a calculation that failed."""

import io
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from hedin.analysis.band_structure import interpolated_gaps
from hedin.backends.checkpoints import checkpoints
from hedin.backends.memory import limited_memory
from hedin.backends.mpi import from_first_rank
from hedin.cli import pictures
from hedin.cli.converge import converge
from hedin.cli.display import describe, plan_table, state_table, summary_tables
from hedin.cli.folder import check_room, exclusively, output_folder, save
from hedin.cli.options import Assignments, Functional, Input, Output, settings_from
from hedin.cli.terminal import command
from hedin.errors import CalculationError
from hedin.recipes.plan import Plan
from hedin.recipes.result import CHECKPOINTS, FILE_NAME, Result
from hedin.recipes.run import Draft, draft, input_notes, run_method
from hedin.recipes.settings import Settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(version("hedin"))
        raise typer.Exit


@app.callback()
def main(
    _: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """Feynman diagrams in real solids, with all electrons."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page must not stop a run at its first Σ


@app.command()
def run(
    path: Input,
    xc: Functional = None,
    kmesh: Annotated[tuple[int, int, int] | None, typer.Option(help="Γ-centred, on the primitive cell.")] = None,
    method: Annotated[str | None, typer.Option(help="DFT, G0W0 (the default) or GW0.")] = None,
    precision: Annotated[str | None, typer.Option(help="fast, normal (the default) or accurate.")] = None,
    assignments: Assignments = None,
    out: Output = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only estimate sizes, memory, disk and time.")] = False,
) -> None:
    """Compute the Kohn-Sham and quasiparticle energies of a crystal. Flags override the file."""
    with command() as console:
        start = time.perf_counter()
        settings = settings_from(path, assignments, xc=xc, kmesh=kmesh, method=method, precision=precision)
        folder, drafted = from_first_rank(lambda: output_folder(path, settings, out)), draft(settings)
        with limited_memory(settings.memory_gb and 1e9 * settings.memory_gb):
            plan = Plan(drafted.outline(), settings)
            if dry_run:
                console.print(plan_table(plan))
            plan.check()
            from_first_rank(lambda: check_room(folder, plan.disk * settings.checkpoints))
            if not dry_run:
                with exclusively(folder), checkpoints(folder / CHECKPOINTS if settings.checkpoints else None):
                    _compute(drafted, settings, folder, console)
                console.print(f"Wrote {folder / FILE_NAME} after {time.perf_counter() - start:.0f} s.", soft_wrap=True)


app.command()(pictures.bands)
app.command()(pictures.spectrum)
app.command()(converge)


def _compute(drafted: Draft, settings: Settings, folder: Path, console: Console) -> None:
    source = drafted.build()
    for note in [*input_notes(settings), *source.describe().notes]:
        console.print(note, soft_wrap=True)
    console.print(describe(source), soft_wrap=True)
    try:
        result = run_method(source, settings)
    except CalculationError as error:
        if error.partial_result:
            _save(error.partial_result, folder, console)
            console.print(f"Wrote the levels of theory that finished to {folder / FILE_NAME}", soft_wrap=True)
        raise
    _save(result, folder, console)
    gaps = interpolated_gaps(result)
    console.print("", state_table(result), *summary_tables(result, gaps), crop=False)
    overlap = ["The bands overlap between the points of the mesh. Raise density_range_angstrom and kmesh."]
    for message in result.warnings + overlap * (0 in gaps.values()):
        console.print(f"warning: {message}", style="yellow", soft_wrap=True)


def _save(result: Result, folder: Path, console: Console) -> None:
    try:
        kept = from_first_rank(lambda: save(result, folder))
    except CalculationError:
        console.print(*summary_tables(result, {}))
        raise
    if kept:
        console.print(f"Kept the earlier result as {kept}", soft_wrap=True)
