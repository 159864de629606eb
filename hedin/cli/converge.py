"""The command that converges a gap or a bandwidth."""

from typing import Annotated

import typer

from hedin.analysis import convergence
from hedin.analysis.study import Study
from hedin.backends.checkpoints import checkpoints
from hedin.backends.memory import limited_memory
from hedin.backends.mpi import from_first_rank
from hedin.cli.display import table_with
from hedin.cli.folder import exclusively, output_folder
from hedin.cli.options import Assignments, Functional, Input, Output, settings_from
from hedin.cli.terminal import command
from hedin.errors import CalculationError, InputError
from hedin.recipes.result import CHECKPOINTS, title_of
from hedin.units import HARTREE_EV


def converge(
    path: Input,
    tolerance: Annotated[float, typer.Option(help="The error to reach, in eV.")] = 0.05,
    minutes: Annotated[float, typer.Option(help="Runs that would take longer are left out.")] = 60,
    xc: Functional = None,
    method: Annotated[str | None, typer.Option(help="G0W0 (the default) or GW0.")] = None,
    assignments: Assignments = None,
    out: Output = None,
) -> None:
    """Raise the mesh and the basis, and extrapolate the gap or the bandwidth with an error estimate."""
    with command() as console:
        if not (tolerance > 0 and minutes > 0):
            raise InputError("--tolerance and --minutes must be positive.")
        settings = settings_from(path, assignments, xc=xc, method=method)
        folder = from_first_rank(lambda: output_folder(path, settings, out))
        study = Study(settings, folder / "convergence", 60 * minutes, console.print)
        memory = limited_memory(settings.memory_gb and 1e9 * settings.memory_gb)
        with memory, exclusively(folder), checkpoints(folder / CHECKPOINTS):
            title = title_of(study.source.mesh.crystal, study.source.describe().settings)
            quantity = f"{settings.method} {'bandwidth' if study.source.is_metal else 'gap'}"
            outcome = convergence.converge(study.run, tolerance / HARTREE_EV, title, quantity)
            if isinstance(outcome, str):
                raise CalculationError(f"The first runs of the study cannot be made. {outcome}")
            files = outcome.save(folder)

        table = table_with(f"{quantity} in eV", "", "value", "error", "last run")
        for name, (value, error) in outcome.terms.items():
            last = [f"{'×'.join(map(str, own.kmesh))}, {own.basis}" for own in outcome.series.get(name, [])[-1:]]
            table.add_row(name, f"{value * HARTREE_EV:.3f}" if last else "", f"{error * HARTREE_EV:.3f}", *last)
        table.add_row("total", f"{outcome.value * HARTREE_EV:.3f}", f"{outcome.error * HARTREE_EV:.3f}")
        console.print("", table, f"Wrote {', '.join(map(str, files))}", sep="\n", crop=False)
        if not outcome.is_converged:
            reasons = " ".join(f"For the {name}: {text}" for name, text in outcome.obstacles.items())
            raise CalculationError(f"The error is still above {tolerance:g} eV. {reasons}")
