"""From settings to a result."""

from dataclasses import replace

from hedin.errors import CalculationError
from hedin.recipes.gw import g0w0, gw0, kohn_sham_bands
from hedin.recipes.result import Result
from hedin.recipes.settings import Settings, read_structure
from hedin.sources.kohn_sham import KohnSham


def make_source(settings: Settings) -> KohnSham:
    atoms, precision, symmetry = read_structure(settings.structure), settings.precision, settings.symmetry
    return KohnSham(atoms, settings.xc, settings.kmesh, precision=precision, symmetry=symmetry, **settings.cutoffs)


def run_method(source: KohnSham, settings: Settings) -> Result:
    """The result also records the settings that only a run has."""
    bands = range(settings.bands[0], settings.bands[1] + 1) if settings.bands else None

    def recorded(result: Result) -> Result:
        return replace(result, settings=settings.model_dump(mode="json") | result.settings)

    if settings.method == "DFT":
        return recorded(kohn_sham_bands(source, bands))
    try:
        if settings.method == "G0W0":
            return recorded(g0w0(source, bands))
        return recorded(gw0(source, bands, iterations=settings.gw0_iterations))
    except CalculationError as error:
        raise CalculationError(str(error), recorded(error.partial_result or kohn_sham_bands(source))) from None
