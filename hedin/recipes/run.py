"""From settings to a result."""

from dataclasses import replace
from typing import Any

from hedin.diagrams.bands import bands_between
from hedin.diagrams.integration import FermiSum
from hedin.errors import CalculationError, InputError
from hedin.recipes.gw import g0w0, gw0, kohn_sham_bands
from hedin.recipes.result import Result
from hedin.recipes.settings import Settings
from hedin.recipes.structures import read_structure
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.kohn_sham import KohnSham
from hedin.sources.source import Source
from hedin.sources.wien2k import from_wien2k
from hedin.units import HARTREE_EV
from hedin.wien2k.case import Case
from hedin.wien2k.gap_input import read_gap_input
from hedin.wien2k.inputs import read_functional


def make_source(settings: Settings) -> Source:
    options: dict[str, Any] = {"precision": settings.precision, "symmetry": settings.symmetry} | settings.cutoffs
    if settings.electron_gas:
        return ElectronGas(settings.electron_gas.rs, settings.kmesh, **options)
    assert settings.structure
    if settings.is_wien2k:
        if settings.method == "DFT":  # its levels are then WIEN2k's
            options.setdefault("high_energy_orbitals", 0)
        if "xc" in settings.model_fields_set:
            _check_functional(Case.in_folder(settings.structure), settings.xc)
        return from_wien2k(settings.structure, settings.kmesh, route=settings.route, **options)
    return KohnSham(read_structure(settings.structure), settings.xc, settings.kmesh, **options)


def _check_functional(case: Case, xc: str) -> None:
    if (file := case.file("in0")) and (own := read_functional(file)) != xc:
        raise InputError(f"The WIEN2k case is in {own}, so xc cannot be {xc}. Leave xc out.")


def input_notes(settings: Settings) -> list[str]:
    return [read_gap_input(settings.gap_input).note] if settings.gap_input else []


def run_method(source: Source, settings: Settings) -> Result:
    """The result also records the settings that only a run has."""
    bands = range(settings.bands[0], settings.bands[1] + 1) if settings.bands else None
    if settings.window_ev and bands is None:
        bands = bands_between(source, *(energy / HARTREE_EV for energy in settings.window_ev))
    notes = input_notes(settings)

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
        raise CalculationError(str(error), recorded(error.partial_result or kohn_sham_bands(source))) from None
