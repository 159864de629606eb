"""How many elements of M̃ a GW calculation needs at each q. This balances the ranks and predicts the time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Real
from hedin.diagrams.ladder import Ladder
from hedin.sources.source import BandEnergies

NEAREST_FAR_STATE = 0.75  # Ha from the Fermi level
# In units of one element for a far state: an element for a near one, a pair (k, q), and each channel of a new q.
NEAR_COST, PAIR_COST, CHANNEL_COST = 4, 60, 25


@dataclass(frozen=True, eq=False)
class Workload:
    """[irreducible q]: `pairs` (k, q), `transitions` in P, `elements` in Σ, and those of them that are `near`."""

    pairs: Real
    transitions: Real
    elements: Real
    near: Real

    @classmethod
    def of(cls, source: BandEnergies, spans: Mapping[int, range]) -> "Workload":
        """For the states of Σ in each star."""
        mesh, ladder, levels = source.mesh, Ladder(source), source.energies - source.fermi_level
        reached = np.array([rung.nearness > 0 for rung in ladder.rungs]) & np.isfinite(levels)
        filled, empty, near = (
            np.sum(reached & part, axis=2) for part in (levels < 0, levels > 0, np.abs(levels) < NEAREST_FAR_STATE)
        )
        rows, counts = np.array([len(spans.get(star, ())) for star in range(len(levels))]), []
        rungs = ladder.coarsest_holding(np.arange(len(mesh)))
        for q in mesh.irreducible:
            points = mesh.orbits(q)[0]
            outer, inner = mesh.star[points], mesh.star[mesh.minus(points, q)]
            transitions = filled[rungs[points], outer] @ empty[rungs[points], inner]
            columns = (filled + empty)[rungs[q], inner], near[rungs[q], inner]
            counts.append((len(points), transitions, *(columns @ rows[outer])))
        return cls(*np.array(counts, dtype=float).T)

    @property
    def costs(self) -> Real:
        """[irreducible q]: of the part that a team of ranks shares."""
        return PAIR_COST * self.pairs + self.transitions + self.elements + NEAR_COST * self.near
