"""The fermion propagator, and the one-body terms that are inserted into it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Real
from hedin.diagrams.bands import consecutive_states, window_states
from hedin.diagrams.graph import Block, Line
from hedin.diagrams.integration import Integration, Reservoir, Tetrahedra
from hedin.errors import InputError
from hedin.sources.source import Source
from hedin.zone.occupations import Multiplets


class Propagator(Block):
    """G(iω) = 1 / (iω + μ − ε), for every state of a source, the core's included. `G(a, b)` runs from a to b.

    μ holds the source's electrons on its mesh, by the scheme `integration`. In an insulator it lies in mid-gap.
    A source that has a μ and a temperature of its own keeps them.
    """

    role, symbol, is_symmetric = "fermion", "G", True

    def __init__(self, source: Source, integration: Integration | None = None) -> None:
        if source.is_grand_canonical and integration is not None:
            raise InputError("This source has its own μ and temperature, so it takes no scheme of integration.")
        default = Reservoir(source.fermi_level, source.beta) if source.is_grand_canonical else Tetrahedra()
        self.source, self.integration = source, integration or default
        self.occupied = self.integration.occupy(source.mesh, source.energies, source.filled_states)
        self.included: Array = np.isfinite(source.energies)  # [star, state]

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

    def within(self, bands: range) -> "Propagator":
        """The propagator of some consecutive bands alone, at the same μ. A multiplet that they cut is kept whole."""
        inside: Real = np.zeros(self.energies.shape)
        window = copy(self)
        inside[:, consecutive_states(self.source, bands)] = 1
        if self.source.degeneracy_is_symmetry:
            inside = Multiplets(self.source.energies).mean(inside)
        window.included = inside > 0
        return window

    def with_levels(self, levels: ArrayLike, bands: range) -> "Propagator":
        """The propagator with other energies [irreducible k, band] from any zero, such as a result's."""
        return self.shifted(self._checked(levels, bands) - self.levels(bands), bands)

    def shifted(self, corrections: ArrayLike, bands: range) -> "Propagator":
        """The propagator with corrections [irreducible k, band] or [band] added, for bands around the Fermi level.

        States below these bands move by the mean correction of the filled ones, and those above by that of the
        empty ones. The Fermi level is found anew.
        """
        source = self.source
        values, states = self._checked(corrections, bands), window_states(source, bands)
        filled = source.mesh.weights[:, None] * self.occupied.occupations[:, states]
        shifts = np.zeros(self.energies.shape)
        shifts[:, : states.start] = np.average(values, weights=filled + 1e-300)
        shifts[:, states] = values
        shifts[:, states.stop :] = np.average(values, weights=source.mesh.weights[:, None] - filled + 1e-300)

        if source.degeneracy_is_symmetry:  # a multiplet moves as one, and if the bands cut it, those in them lead
            multiplets, leads = Multiplets(source.energies), np.zeros(shifts.shape)
            leads[:, states] = 1
            leads += multiplets.mean(leads) == 0
            shifts = multiplets.mean(leads * shifts) / multiplets.mean(leads)
        moved = copy(self)
        moved.occupied = self.integration.occupy(source.mesh, self.energies + shifts, source.filled_states)
        return moved

    def _checked(self, energies: ArrayLike, bands: range) -> Real:
        shape, values = (len(self.energies), len(window_states(self.source, bands))), np.asarray(energies, dtype=float)
        if values.shape not in (shape, shape[1:]) or not np.isfinite(values).all():
            raise InputError(f"The energies must be finite, with the shape {shape} or {shape[1:]}.")
        return np.broadcast_to(values, shape)


class OneBody(Block, ABC):
    """A static one-body term that keeps the translations of its source. `U(a)` sits at a vertex."""

    role, symbol = "insertion", "U"

    def __init__(self, source: Source) -> None:
        self.source = source

    def __call__(self, vertex: int) -> Line["OneBody"]:
        return Line(self, (vertex,))

    @abstractmethod
    def matrix(self, k: int, states: range) -> Array:
        """⟨ψ_i| U |ψ_j⟩ at a point of the mesh, for states that count from the deepest core state."""


class CounterTerm(OneBody):
    """The exchange-correlation potential that the source's energies already contain.

    sigma = gw - Diagram(Vxc(0), vertex=M)
    """

    symbol, is_symmetric = "Vxc", True

    @property
    def identity(self) -> Hashable:
        return self.symbol, id(self.source)

    def matrix(self, k: int, states: range) -> Array:
        return self.source.counter_term(k, states)
