"""The fermion propagator, and the counter-term that is inserted into it."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Real
from hedin.diagrams.bands import window_states
from hedin.diagrams.graph import Block, Line
from hedin.errors import CalculationError, InputError
from hedin.sources.source import Source
from hedin.zone.occupations import multiplet_mean


class Propagator(Block):
    """G(iω) = 1 / (iω + μ − ε), for every state of a source, the core's included. `G(a, b)` runs from a to b.

    energies: [star, state], the ε. fermi_level: μ, which in an insulator lies in the middle of the gap.
    """

    role, symbol = "fermion", "G"

    def __init__(self, source: Source) -> None:
        self.source = source
        self.energies: Real = source.energies
        self.fermi_level = source.fermi_level

    def __call__(self, start: int, end: int) -> Line["Propagator"]:
        return Line(self, (start, end))

    def shifted(self, corrections: ArrayLike, bands: range) -> "Propagator":
        """The propagator with corrections [irreducible k, band] added to its energies, for bands around the gap.

        States below these bands move by the mean correction of the filled ones, and those above by that of the
        empty ones. The Fermi level moves to the middle of the new gap.
        """
        source, filled = self.source, require_gap(self.source)
        states, values = window_states(source, bands), np.asarray(corrections, dtype=float)
        if values.shape != (len(self.energies), len(states)) or not np.isfinite(values).all():
            raise InputError(f"Corrections must be finite, with the shape {(len(self.energies), len(states))}.")
        below, above = (part.mean() for part in np.split(source.mesh.weights @ values, [filled - states.start]))
        shifts = np.where(np.arange(self.energies.shape[1]) < filled, below, above) + np.zeros(self.energies.shape)
        shifts[:, states] = values

        moved = copy(self)
        moved.energies = self.energies + [multiplet_mean(*pair) for pair in zip(shifts, source.energies, strict=True)]
        top, bottom = moved.energies[:, :filled].max(), moved.energies[:, filled:].min()
        if bottom <= top:
            raise CalculationError("The shifted bands have no gap, and diagrams for metals are not supported.")
        moved.fermi_level = float(top + bottom) / 2
        return moved


class CounterTerm(Block):
    """The exchange-correlation potential that the source's energies already contain. `Vxc(a)` sits at a vertex.

    sigma = gw - Diagram(Vxc(0), vertex=M)
    """

    role, symbol = "insertion", "Vxc"

    def __init__(self, source: Source) -> None:
        self.source = source

    def __call__(self, vertex: int) -> Line["CounterTerm"]:
        return Line(self, (vertex,))


def require_gap(source: Source) -> int:
    """The number of filled states of an insulator."""
    if source.is_metal:
        raise InputError("This crystal is a metal in Kohn-Sham theory, and diagrams need a gap. Only DFT can be run.")
    return round(source.filled_states)
