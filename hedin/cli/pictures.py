"""The commands that take a finished run to data and a plot."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table

from hedin.analysis.band_structure import BandStructure, band_structure
from hedin.analysis.density_of_states import density_of_states
from hedin.analysis.dielectric import DielectricFunction, dielectric_function
from hedin.analysis.figures import KINDS, Picture
from hedin.analysis.spectral import SpectralFunction, self_energy_spectrum, spectral_function
from hedin.cli.display import table_with
from hedin.cli.terminal import command
from hedin.errors import InputError, chosen
from hedin.recipes.loading import load
from hedin.recipes.result import NAMES
from hedin.units import HARTREE_EV

Run = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, or a result file.")]
Formats = Annotated[list[str] | None, typer.Option("--format", help="pdf or svg, beside the png.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="For the files. By default the folder of the run.")]

SPECTRA: dict[str, tuple[Any, set[str]]] = {
    "self-energy": (self_energy_spectrum, {"k", "band", "level", "window"}),
    "spectral-function": (spectral_function, {"k", "level", "window", "broadening"}),
    "dos": (density_of_states, {"step"}),
    "dielectric": (dielectric_function, {"q", "highest", "broadening", "kmesh"}),
}


def bands(
    run: Run,
    interpolation: Annotated[str, typer.Option(help="star or wannier.")] = "star",
    on: Annotated[str, typer.Option(help="What is interpolated: correction or energies.")] = "correction",
    path: Annotated[str | None, typer.Option(help='Such as "GXW,LG" or "0 0 0; 0.5 0 0.5".')] = None,
    points: Annotated[int, typer.Option(help="Along the whole path.")] = 200,
    formats: Formats = None,
    out: Out = None,
) -> None:
    """Plot the bands of a run, and find their edges. The self-energy is not computed again."""
    with command() as console:
        kinds, result = _kinds(formats), load(run)
        folder = out or (run if run.is_dir() else run.parent)
        structure = band_structure(
            result, path, interpolation=interpolation, on=on, points=points, folder=folder / "wannier90"
        )
        console.print(*structure.notes, *_tables(structure), crop=False, sep="\n")
        for message in structure.warnings:
            console.print(f"warning: {message}", style="yellow", soft_wrap=True)
        _save(structure, folder, kinds, console)


def spectrum(
    run: Run,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"{', '.join(SPECTRA)}.")],
    k: Annotated[str | None, typer.Option(help='A point of the mesh, such as X or "0.5 0 0". By default Γ.')] = None,
    band: Annotated[int | None, typer.Option(help="By default the highest filled one.")] = None,
    level: Annotated[str | None, typer.Option(help="G0W0 or GW0. By default the last.")] = None,
    window: Annotated[tuple[float, float] | None, typer.Option(help="The range of energies, in eV.")] = None,
    broadening: Annotated[float | None, typer.Option(help="In eV.")] = None,
    step: Annotated[float | None, typer.Option(help="Of the density of states, in eV.")] = None,
    q: Annotated[str | None, typer.Option(help="Of the dielectric function. By default Γ.")] = None,
    highest: Annotated[float | None, typer.Option(help="The dielectric function's last frequency, in eV.")] = None,
    kmesh: Annotated[tuple[int, int, int] | None, typer.Option(help="For the dielectric function.")] = None,
    formats: Formats = None,
    out: Out = None,
) -> None:
    """Plot a self-energy, spectral function, density of states, or dielectric and loss function of a run."""
    options: dict[str, Any] = {"k": k, "band": band, "level": level, "q": q, "kmesh": kmesh}
    options["window"] = window and (window[0] / HARTREE_EV, window[1] / HARTREE_EV)
    energies = {"broadening": broadening, "step": step, "highest": highest}
    options |= {name: value and value / HARTREE_EV for name, value in energies.items()}
    options = {name: value for name, value in options.items() if value is not None}
    with command() as console:
        function, allowed = SPECTRA[
            kind := chosen("spectrum", "dielectric" if kind.lower() == "loss" else kind, SPECTRA)
        ]
        if strange := options.keys() - allowed:
            raise InputError(
                f"--{min(strange)} has no meaning for {kind}, which takes --{', --'.join(sorted(allowed))}."
            )
        kinds = _kinds(formats)
        picture = function(load(run), **options)
        if isinstance(picture, SpectralFunction):
            console.print(
                f"The bands integrate to between {picture.weights.min():.3f} and {picture.weights.max():.3f}."
            )
        if isinstance(picture, DielectricFunction):
            peaks = ", ".join(dict.fromkeys(f"{peak * HARTREE_EV:.2f}" for peak in picture.plasmon))
            console.print(f"On {'×'.join(map(str, picture.kmesh))}, the loss is largest at {peaks} eV.")
            for message in picture.warnings:
                console.print(f"warning: {message}", style="yellow", soft_wrap=True)
        _save(picture, out or (run if run.is_dir() else run.parent), kinds, console)


def _kinds(formats: list[str] | None) -> list[str]:
    return ["png", *(chosen("format", kind, KINDS) for kind in formats or [])]


def _save(picture: Picture, folder: Path, kinds: list[str], console: Console) -> None:
    console.print(f"Wrote {', '.join(map(str, picture.save(folder, kinds)))}", soft_wrap=True)


def _tables(structure: BandStructure) -> Iterator[Table]:
    metals = table_with("Metal, in eV", "", "bandwidth", "Fermi level on the run's scale")
    gaps = table_with("Gaps in eV", "", "gap", "from", "to", "direct", "at")
    masses = table_with("Effective masses", "", "", "direction", "masses")
    for name, level in structure.levels.items():
        if level.bandwidth is not None:
            metals.add_row(NAMES[name], *(f"{round(e * HARTREE_EV, 3) + 0:.3f}" for e in (level.bandwidth, level.zero)))
        elif level.valence and level.conduction and level.direct_gap is not None:
            gap, direct = (f"{energy * HARTREE_EV:.3f}" for energy in (level.gap, level.direct_gap))
            gaps.add_row(NAMES[name], gap, level.valence.place, level.conduction.place, direct, level.direct_place)
            for carrier, edge in (("holes", level.valence), ("electrons", level.conduction)):
                for row, (direction, values) in enumerate(zip(edge.names, edge.masses, strict=True)):
                    heads = ["", ""] if row else [NAMES[name], carrier]
                    masses.add_row(*heads, direction, " ".join(f"{mass:.3f}" for mass in values))
    yield from (table for table in (metals, masses, gaps) if table.row_count)
