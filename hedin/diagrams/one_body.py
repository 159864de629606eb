"""The fermion propagator, and the counter-term that is inserted into it."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Real
from hedin.diagrams.bands import window_states
from hedin.diagrams.graph import Block, Line
from hedin.diagrams.integration import Integration, Tetrahedra
from hedin.errors import InputError
from hedin.sources.source import Source
from hedin.zone.occupations import Multiplets


class Propagator(Block):
    """G(iω) = 1 / (iω + μ − ε), for every state of a source, the core's included. `G(a, b)` runs from a to b.

    μ holds the source's electrons on its mesh, by the scheme `integration`. In an insulator it lies in mid-gap.
    """

    role, symbol = "fermion", "G"

    def __init__(self, source: Source, integration: Integration | None = None) -> None:
        self.source, self.integration = source, integration or Tetrahedra()
        self.occupied = self.integration.occupy(source.mesh, source.energies, source.filled_states)

    def __call__(self, start: int, end: int) -> Line["Propagator"]:
        return Line(self, (start, end))

    @property
    def energies(self) -> Real:
        """[star, state]: the ε."""
        return self.occupied.energies

    @property
    def fermi_level(self) -> float:
        return self.occupied.fermi_level

    def levels(self, bands: range) -> Real:
        """[irreducible k, band]: ε − μ."""
        return self.energies[:, np.array(bands) + self.source.core_states] - self.fermi_level

    def shifted(self, corrections: ArrayLike, bands: range) -> "Propagator":
        """The propagator with corrections [irreducible k, band] added, for bands around the Fermi level.

        States below these bands move by the mean correction of the filled ones, and those above by that of the
        empty ones. The Fermi level is found anew.
        """
        source = self.source
        states, values = window_states(source, bands), np.asarray(corrections, dtype=float)
        if values.shape != (len(self.energies), len(states)) or not np.isfinite(values).all():
            raise InputError(f"Corrections must be finite, with the shape {(len(self.energies), len(states))}.")
        filled = source.mesh.weights[:, None] * self.occupied.occupations[:, states]
        shifts = np.zeros(self.energies.shape)
        shifts[:, : states.start] = np.average(values, weights=filled)
        shifts[:, states] = values
        shifts[:, states.stop :] = np.average(values, weights=source.mesh.weights[:, None] - filled)

        # A multiplet moves as one, and if the bands cut it, the states that they hold lead.
        multiplets, leads = Multiplets(source.energies), np.zeros(shifts.shape)
        leads[:, states] = 1
        leads += multiplets.mean(leads) == 0
        moved, energies = copy(self), self.energies + multiplets.mean(leads * shifts) / multiplets.mean(leads)
        moved.occupied = self.integration.occupy(source.mesh, energies, source.filled_states)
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
