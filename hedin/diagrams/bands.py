"""From the user's bands, which start above the core, to a source's states, which include it."""

from collections.abc import Iterable

import numpy as np

from hedin.arrays import Integer
from hedin.errors import InputError
from hedin.sources.source import Source
from hedin.units import HARTREE_EV

CONDUCTION_REACH = 6 / HARTREE_EV


def states_at(source: Source, k: int) -> range:
    """All the states that exist at a point."""
    return range(int(np.isfinite(source.energies[source.mesh.star[k]]).sum()))


def band_count(source: Source) -> int:
    """How many bands exist at every point."""
    return int(np.isfinite(source.energies).all(axis=0).sum()) - source.core_states


def default_bands(source: Source) -> range:
    """All valence bands, and the empty ones that come within 6 eV of the lowest: four at the least."""
    energies, filled = source.energies, int(np.ceil(source.filled_states))
    reached = np.count_nonzero(energies.min(axis=0) < energies[:, filled].min() + CONDUCTION_REACH)
    return range(min(max(reached, filled + 4) - source.core_states, band_count(source)))


def band_states(source: Source, bands: Iterable[int]) -> tuple[range, Integer]:
    """The range of states that holds some bands, and the place of each band in it."""
    chosen, count = np.array(list(bands) if isinstance(bands, Iterable) else []), band_count(source)
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= count:
        raise InputError(f"Bands must be a sequence of whole numbers from 0 to {count - 1}; got {bands!r}.")
    return range(chosen.min() + source.core_states, chosen.max() + source.core_states + 1), chosen - chosen.min()
