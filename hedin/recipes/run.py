"""From settings to a result."""

from dataclasses import replace
from typing import Any

from hedin.diagrams.integration import FermiSum
from hedin.errors import CalculationError
from hedin.recipes.gw import g0w0, gw0, kohn_sham_bands
from hedin.recipes.result import Result
from hedin.recipes.settings import Settings, read_structure
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.kohn_sham import KohnSham
from hedin.sources.source import Source
from hedin.units import HARTREE_EV


def make_source(settings: Settings) -> Source:
    options: dict[str, Any] = {"precision": settings.precision, "symmetry": settings.symmetry} | settings.cutoffs
    if settings.electron_gas:
        return ElectronGas(settings.electron_gas.rs, settings.kmesh, **options)
    assert settings.structure
    return KohnSham(read_structure(settings.structure), settings.xc, settings.kmesh, **options)


def run_method(source: Source, settings: Settings) -> Result:
    """The result also records the settings that only a run has."""
    bands = range(settings.bands[0], settings.bands[1] + 1) if settings.bands else None

    def recorded(result: Result) -> Result:
        return replace(result, settings=settings.model_dump(mode="json") | result.settings)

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
