"""The `hedin` command. It exits with 0 on success, 2 for bad input and 1 for a calculation that failed."""

import io
import itertools
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from hedin.backends.progress import displaying
from hedin.cli.display import describe, progress_bar, state_table, summary_tables
from hedin.errors import AccuracyWarning, CalculationError, InputError
from hedin.recipes.gap_table import gap_table
from hedin.recipes.result import Result
from hedin.recipes.run import input_notes, make_source, run_method
from hedin.recipes.settings import Settings, parse_assignment, read_settings
from hedin.wien2k.case import Case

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
    path: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A TOML file, a structure file or a WIEN2k case folder.")
    ],
    xc: Annotated[str | None, typer.Option(help="LDA or PBE (the default).")] = None,
    kmesh: Annotated[tuple[int, int, int] | None, typer.Option(help="Γ-centred, on the primitive cell.")] = None,
    method: Annotated[str | None, typer.Option(help="DFT, G0W0 (the default) or GW0.")] = None,
    precision: Annotated[str | None, typer.Option(help="fast, normal (the default) or accurate.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For result.json. By default INPUT.hedin, here.")
    ] = None,
) -> None:
    """Compute the Kohn-Sham and quasiparticle energies of a crystal. Flags override the file."""
    console, errors = (Console(stderr=stderr, markup=False, highlight=False) for stderr in (False, True))
    console.width = max(console.width, 120)  # a table may wrap in a narrow terminal, but must not lose digits
    flags = {"xc": xc, "kmesh": kmesh, "method": method, "precision": precision}
    try:
        overrides = dict(map(parse_assignment, assignments or [])) | {k: v for k, v in flags.items() if v is not None}
        with warnings.catch_warnings(), displaying(partial(progress_bar, errors)):
            warnings.simplefilter("ignore", AccuracyWarning)  # the result holds them, and they are printed with it
            _run(path, overrides, out, console)
    except (InputError, CalculationError) as error:
        errors.print(f"error: {error}", style="red", soft_wrap=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        errors.print("error: Out of memory. Try a smaller kmesh or a lower precision.", style="red")
        raise typer.Exit(1) from None


def _run(path: Path, overrides: dict[str, Any], out: Path | None, console: Console) -> None:
    start, settings = time.perf_counter(), read_settings(path, overrides)
    folder = _output_folder(path, settings, out)
    source = make_source(settings)
    for note in [*input_notes(settings), *source.describe().notes]:
        console.print(note, soft_wrap=True)
    console.print(describe(source), soft_wrap=True)
    try:
        result = run_method(source, settings)
    except CalculationError as error:
        console.print(f"Wrote the levels of theory that finished to {_save(error.partial_result, folder, console)}")
        raise
    file = _save(result, folder, console)
    console.print("", state_table(result), *summary_tables(result), crop=False)
    for message in result.warnings:
        console.print(f"warning: {message}", style="yellow", soft_wrap=True)
    console.print(f"Wrote {file} after {time.perf_counter() - start:.0f} s.", soft_wrap=True)


def _output_folder(path: Path, settings: Settings, out: Path | None) -> Path:
    """One that can be written, and is not within a WIEN2k case."""
    folder = out or Path(f"{path.resolve().name if path.is_dir() else path.stem}.hedin")
    if (
        settings.structure
        and settings.is_wien2k
        and folder.resolve().is_relative_to(case := settings.structure.resolve())
    ):
        if out:
            raise InputError(f"'{out}' is within the WIEN2k case, where hedin never writes. Choose another --out.")
        folder = case.parent / folder
    try:
        tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.absolute().parents) if path.exists())).close()
    except OSError as error:
        raise InputError(f"Cannot write to '{folder}': {error.strerror}. Choose another --out.") from None
    return folder


def _save(result: Result, folder: Path, console: Console) -> Path:
    file, tables = folder / "result.json", {}
    if result.settings["route"] or result.settings["gap_input"]:
        structure = Path(result.settings["structure"] or "gas")
        name = Case.in_folder(structure).name if result.settings["route"] else structure.stem
        levels = {"GW": result.g0w0, "GW0": result.gw0}
        tables = {f"{name}.eqpeV_{key}": gap_table(result, level) for key, level in levels.items() if level}
    try:
        if file.exists():
            number = next(n for n in itertools.count(1) if not (folder / f"result.{n}.json").exists())
            for table in [*folder.glob("*.eqpeV_GW"), *folder.glob("*.eqpeV_GW0")]:
                table.rename(f"{table}.{number}")
            console.print(f"Kept the earlier result as {file.rename(folder / f'result.{number}.json')}", soft_wrap=True)
        result.save(file)
        for name, text in tables.items():
            (folder / name).write_text(text, encoding="ascii")
    except OSError as error:
        console.print(*summary_tables(result))
        raise CalculationError(f"Cannot write to '{folder}': {error.strerror}.") from None
    return file
