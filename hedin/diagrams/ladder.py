"""States near the Fermi level are summed over the whole mesh, and the others over ever coarser sub-meshes.

The states beyond an energy E have a range in space that falls with E. A sub-mesh with a supercell of width L takes
over from an energy that grows as 1/L⁴, and the core is always on the coarsest. Each state is shared among the meshes
by smooth functions of its energy, so that all the sums have smooth summands.
"""

from dataclasses import dataclass

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.diagrams.integration import Integration
from hedin.sources.source import BandEnergies
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.mesh import Mesh, sub_meshes, supercell_width
from hedin.zone.singularity import singularity_correction

PLATEAU = 0.25  # of a sub-mesh's window, within which states have no share on it
LEAST_GAIN = 3  # a sub-mesh has at most this fraction of the points of the last, inverted
NARROWEST, WIDEST = 0.5, 1.4  # supercells, relative to `coarse_range_angstrom`. Wider ones take no more states.


@dataclass(frozen=True, eq=False)
class Rung:
    """A `mesh` within the `dense` one. nearness: [star, state], the share of each state on it and the denser ones."""

    dense: Mesh
    mesh: Mesh
    nearness: Real

    @property
    def ratio(self) -> int:
        return len(self.dense) // len(self.mesh)

    @property
    def stride(self) -> Integer:
        return self.dense.size // self.mesh.size

    def holds(self, points: int | Integer) -> Array:
        return np.all(self.dense.addresses[points] % self.stride == 0, axis=-1)

    def occupations(self, integration: Integration, energies: Real, filled: float) -> Real:
        """[star, state] of the dense mesh: occupations that hold all the electrons on this mesh alone."""
        occupations = np.zeros(self.nearness.shape)
        stars = self.dense.star[self.dense.at(self.mesh.addresses[self.mesh.irreducible] * self.stride)]
        occupations[stars] = integration.occupy(self.mesh, energies[stars], filled).occupations
        return occupations


def nearness(source: BandEnergies, window: float) -> Real:
    """[star, state]: one near the gap or the Fermi level, and zero from `window` away.

    The source's energies decide, so that the split stays the same when a propagator is shifted.
    """
    levels = source.energies - source.fermi_level
    top, bottom = (0, 0) if source.is_metal else (levels[levels < 0].max(), levels[levels > 0].min())
    distances = np.maximum(levels - bottom, top - levels) / window
    fade = np.cos(np.pi / 2 * np.clip((distances - PLATEAU) / (1 - PLATEAU), 0, 1)) ** 2
    fade[:, : source.core_states] = 0
    return np.where(distances < 1, fade, 0)


class Ladder:
    """rungs: from the source's own mesh to the coarsest."""

    def __init__(self, source: BandEnergies) -> None:
        precision, meshes, self.rungs = source.precision, [source.mesh], list[Rung]()
        reference = (precision.coarse_range_angstrom or np.inf) / BOHR_ANGSTROM
        for mesh in sub_meshes(source.mesh, NARROWEST * reference)[::-1]:
            if LEAST_GAIN * len(mesh) <= len(meshes[-1]):
                width = min(supercell_width(mesh.crystal, mesh.size) / reference, WIDEST)
                window = precision.dense_window_ev / HARTREE_EV / width**4
                self.rungs.append(Rung(source.mesh, meshes[-1], nearness(source, window)))
                meshes.append(mesh)
        self.rungs.append(Rung(source.mesh, meshes[-1], np.ones(source.energies.shape)))
        self._shares = np.diff([rung.nearness for rung in self.rungs], axis=0, prepend=0)

    def coarsest_holding(self, points: Integer) -> Integer:
        """[point]: the number of a rung."""
        return np.max([number * rung.holds(points) for number, rung in enumerate(self.rungs)], axis=0)

    def state_weights(self, q: int) -> Real:
        """[star, state]: how much each intermediate state counts at q, in a mean over the dense mesh."""
        return np.tensordot([rung.ratio * rung.holds(q) for rung in self.rungs], self._shares, 1)

    @property
    def head_weights(self) -> Real:
        """[star, state]: the weight of the channel with 1/q² in the mean over q."""
        return np.tensordot([singularity_correction(rung.mesh) for rung in self.rungs], self._shares, 1)
