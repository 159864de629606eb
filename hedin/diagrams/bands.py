"""From the user's bands, which start above the core, to a source's states, which include it."""

from collections.abc import Iterable

import numpy as np

from hedin.arrays import Array, Integer
from hedin.errors import InputError
from hedin.sources.source import BandEnergies
from hedin.units import HARTREE_EV

VALENCE_REACH, CONDUCTION_REACH = 22 / HARTREE_EV, 6 / HARTREE_EV


def band_count(source: BandEnergies) -> int:
    """How many bands exist at every point."""
    return int(np.isfinite(source.energies).all(axis=0).sum()) - source.core_states


def default_bands(source: BandEnergies, reach: float = CONDUCTION_REACH) -> range:
    """The bands that come within 22 eV of the highest filled state, or `reach` of the lowest empty one.

    At least four are empty, or one in a metal. Deeper bands are left out because Padé's method does not get that far.
    """
    if source.is_grand_canonical:  # a model, whose energies may be in any unit
        return range(band_count(source))
    energies = source.energies[:, source.core_states :]
    filled = energies < source.fermi_level
    first = np.count_nonzero(energies.max(axis=0) < energies[filled].max() - VALENCE_REACH)
    last = np.count_nonzero(energies.min(axis=0) < energies[~filled].min() + reach)
    return range(
        first, min(max(int(last), int(filled.any(axis=0).sum()) + (1 if source.is_metal else 4)), band_count(source))
    )


def bands_between(source: BandEnergies, lowest: float, highest: float) -> range:
    """Those that reach into a range around the Fermi level, and at least those at the gap."""
    levels = source.energies[:, source.core_states :][:, : band_count(source)] - source.fermi_level
    filled = source.filled_states - source.core_states
    reaching = span((levels.max(axis=0) >= lowest) & (levels.min(axis=0) <= highest)) or range(int(filled), 0)
    return range(min(reaching.start, int(np.ceil(filled)) - 1), max(reaching.stop, int(filled) + 1))


def consecutive_states(source: BandEnergies, bands: range) -> range:
    states = band_states(source, bands)[0]
    if list(bands) != [state - source.core_states for state in states]:
        raise InputError(f"The bands must be consecutive and ascending; got {bands!r}.")
    return states


def window_states(source: BandEnergies, bands: range) -> range:
    """The states of consecutive bands that hold the gap, or all that cross the Fermi level."""
    states = consecutive_states(source, bands)
    if len(states) == band_count(source):
        return states
    filled = source.energies < source.fermi_level
    lowest = min(int(filled.all(axis=0).sum()), int(np.ceil(source.filled_states)) - 1) - source.core_states
    highest = max(int(filled.any(axis=0).sum()) - 1, int(source.filled_states)) - source.core_states
    if bands[0] > lowest or bands[-1] < highest:
        raise InputError(f"The bands must include {lowest} to {highest}, around the Fermi level; got {bands!r}.")
    return states


def band_states(source: BandEnergies, bands: Iterable[int]) -> tuple[range, Integer]:
    """The range of states that holds some bands, and the place of each band in it."""
    chosen, count = np.array(list(bands) if isinstance(bands, Iterable) else []), band_count(source)
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= count:
        raise InputError(f"Bands must be a sequence of whole numbers from 0 to {count - 1}; got {bands!r}.")
    return range(chosen.min() + source.core_states, chosen.max() + source.core_states + 1), chosen - chosen.min()


def span(mask: Array) -> range:
    """The smallest range that holds every state for which a mask [..., state] is true somewhere."""
    states = np.flatnonzero(mask.reshape(-1, mask.shape[-1]).any(axis=0))
    return range(int(states[0]), int(states[-1]) + 1) if len(states) else range(0)
