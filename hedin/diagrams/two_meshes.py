"""States near the Fermi level are summed over the whole mesh, and the others over a sub-mesh.

Each state is shared between the two by a smooth function of its energy, so that both sums have smooth summands.
"""

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.diagrams.integration import Integration
from hedin.sources.source import Source
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.mesh import sub_mesh
from hedin.zone.singularity import singularity_correction

PLATEAU = 0.25  # of the window, within which states are wholly on the dense mesh


class TwoMeshes:
    """nearness: [star, state], the share of each state that is on the dense mesh. ratio: of their numbers of points."""

    def __init__(self, source: Source) -> None:
        precision, self.dense, self._filled = source.precision, source.mesh, source.filled_states
        distance = precision.coarse_range_angstrom
        self.coarse = self.dense if distance is None else sub_mesh(self.dense, distance / BOHR_ANGSTROM)
        self.ratio = len(self.dense) // len(self.coarse)
        self.stride = self.dense.size // self.coarse.size

        # The source's energies decide, so that the split stays the same when a propagator is shifted.
        levels = source.energies - source.fermi_level
        top, bottom = (0, 0) if source.is_metal else (levels[levels < 0].max(), levels[levels > 0].min())
        distances = np.maximum(levels - bottom, top - levels) * HARTREE_EV / precision.dense_window_ev
        fade = np.cos(np.pi / 2 * np.clip((distances - PLATEAU) / (1 - PLATEAU), 0, 1)) ** 2
        self.nearness: Real = np.where(distances < 1, fade, 0) if self.ratio > 1 else np.ones(levels.shape)

    def on_coarse(self, points: int | Integer) -> Array:
        return np.all(self.dense.addresses[points] % self.stride == 0, axis=-1)

    def state_weights(self, q: int) -> Real:
        """[star, state]: how much each intermediate state counts at q, in a mean over the dense mesh."""
        return self.nearness + (1 - self.nearness) * self.ratio * self.on_coarse(q)

    @property
    def head_weights(self) -> Real:
        """[star, state]: the weight of the channel with 1/q² in the mean over q."""
        dense, coarse = singularity_correction(self.dense), singularity_correction(self.coarse)
        return self.nearness * dense + (1 - self.nearness) * coarse

    def coarse_occupations(self, integration: Integration, energies: Real) -> Real:
        """[star, state] of the dense mesh: occupations that hold all the electrons on the sub-mesh alone."""
        occupations = np.zeros(self.nearness.shape)
        stars = self.dense.star[self.dense.at(self.coarse.addresses[self.coarse.irreducible] * self.stride)]
        occupations[stars] = integration.occupy(self.coarse, energies[stars], self._filled).occupations
        return occupations
