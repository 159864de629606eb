"""Gathers a result, and says which of its numbers to doubt."""

import warnings
from typing import Any

import numpy as np

from hedin.diagrams.bands import window_states
from hedin.errors import AccuracyWarning
from hedin.recipes.result import Bands, Quasiparticles, Result
from hedin.sources.source import Source
from hedin.units import HARTREE_EV


def report(
    source: Source,
    bands: range,
    settings: dict[str, Any],
    seconds: dict[str, float],
    g0w0: Quasiparticles | None = None,
    gw0: Quasiparticles | None = None,
) -> Result:
    description, energies = source.describe(), source.energies[:, window_states(source, bands)]
    filled = int(np.all(energies < source.fermi_level, axis=0).sum())
    if source.is_metal:
        bottom = source.energies[:, source.conduction_state].min()
        kohn_sham = Bands(energies - source.fermi_level, 0.0, float(source.fermi_level - bottom))
    else:
        top = energies[:, :filled].max()
        kohn_sham = Bands(energies - top, float(energies[:, filled:].min() - top))

    doubts = [*_doubts("G0W0", g0w0, bands), *_doubts("GW0", gw0, bands)]
    for message in doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return Result(
        settings=description.settings | {"bands": [bands[0], bands[-1]]} | settings,
        crystal=source.mesh.crystal,
        kpoints=source.mesh.points[source.mesh.irreducible],
        bands=bands,
        filled_bands=filled,
        is_metal=source.is_metal,
        kohn_sham=kohn_sham,
        g0w0=g0w0,
        gw0=gw0,
        sizes=description.sizes,
        timings=description.seconds | seconds,
        warnings=description.warnings + doubts,
    )


def _doubts(name: str, level: Quasiparticles | None, bands: range) -> list[str]:
    if level is None:
        return []
    doubts = [f"{name} closes the gap, so its bands are not those of an insulator."] if level.gap == 0 else []
    if level.doubtful.any():
        numbers = ", ".join(str(bands[band]) for band in np.flatnonzero(level.doubtful.any(axis=0)))
        doubts.append(
            f"{name}: the analytic continuation is doubtful for {level.doubtful.sum()} states in bands {numbers}. "
            f"Z is outside (0, 1], or the energy is uncertain by up to {level.uncertainty.max() * HARTREE_EV:.2f} eV."
        )
    return doubts
