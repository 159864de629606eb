"""From settings to a result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hedin.backends.mpi import world
from hedin.diagrams.bands import bands_between
from hedin.diagrams.integration import FermiSum
from hedin.errors import CalculationError, InputError
from hedin.precision import resolve_precision
from hedin.recipes.gw import g0w0, gw0, kohn_sham_bands
from hedin.recipes.result import Result
from hedin.recipes.settings import Settings
from hedin.recipes.structures import read_structure
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.kohn_sham import KohnSham, outline_of_atoms
from hedin.sources.outline import Outline
from hedin.sources.source import BandEnergies, Source
from hedin.sources.wien2k import read_wien2k
from hedin.units import HARTREE_EV
from hedin.wien2k.case import Case
from hedin.wien2k.gap_input import read_gap_input
from hedin.wien2k.inputs import read_functional


@dataclass(frozen=True)
class Draft:
    """A source whose input has been read and checked."""

    outline: Callable[[], Outline]
    build: Callable[[], Source]


def draft(settings: Settings) -> Draft:
    options: dict[str, Any] = {"precision": settings.precision, "symmetry": settings.symmetry} | settings.cutoffs
    if settings.electron_gas:
        gas = ElectronGas(settings.electron_gas.rs, settings.kmesh, **options)
        return Draft(gas.outline, lambda: gas)
    assert settings.structure
    if settings.is_wien2k:
        if settings.method == "DFT":  # its levels are then WIEN2k's
            options.setdefault("high_energy_orbitals", 0)
        if "xc" in settings.model_fields_set:
            _check_functional(Case.in_folder(settings.structure), settings.xc)
        return Draft(*read_wien2k(settings.structure, settings.kmesh, route=settings.route, **options))
    atoms, precision = read_structure(settings.structure), resolve_precision(settings.precision, settings.cutoffs)
    return Draft(
        partial(outline_of_atoms, atoms, settings.kmesh, precision, settings.symmetry),
        partial(KohnSham, atoms, settings.xc, settings.kmesh, **options),
    )


def _check_functional(case: Case, xc: str) -> None:
    if (file := case.file("in0")) and (own := read_functional(file)) != xc:
        raise InputError(f"The WIEN2k case is in {own}, so xc cannot be {xc}. Leave xc out.")


def input_notes(settings: Settings) -> list[str]:
    return [read_gap_input(settings.gap_input).note] if settings.gap_input else []


def reported_bands(source: BandEnergies, settings: Settings) -> range | None:
    if settings.bands:
        return range(settings.bands[0], settings.bands[1] + 1)
    return bands_between(source, *(e / HARTREE_EV for e in settings.window_ev)) if settings.window_ev else None


def run_method(source: Source, settings: Settings) -> Result:
    """The result also records the settings that only a run has."""
    bands, notes = reported_bands(source, settings), input_notes(settings)

    def recorded(result: Result) -> Result:
        return replace(result, settings=settings.model_dump(mode="json") | result.settings, notes=notes + result.notes)

    if settings.method == "DFT":
        return recorded(kohn_sham_bands(source, bands))
    options = settings.model_dump(include={"continuation", "frequency_basis", "self_energy", "solution"})
    if settings.temperature_ev:
        options["integration"] = FermiSum(settings.temperature_ev / HARTREE_EV)
    try:
        if settings.method == "G0W0":
            return recorded(g0w0(source, bands, **options))
        return recorded(gw0(source, bands, iterations=settings.gw0_iterations, **options))
    except CalculationError as error:
        if error.partial_result is None and world().size > 1:  # the other ranks may not have failed
            raise
        raise CalculationError(str(error), recorded(error.partial_result or kohn_sham_bands(source))) from None
