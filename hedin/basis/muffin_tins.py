"""The division of the cell into atomic spheres and the interstitial between them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hedin.arrays import Complex, Integer, Real
from hedin.basis.harmonics import bessel_moments
from hedin.basis.radial_grid import RadialGrid
from hedin.zone.crystal import Crystal, integer_box


@dataclass(frozen=True, eq=False)
class Box:
    """Flat indices for integer vectors with |n_i| ≤ extent[i]. Offsets add as the vectors do."""

    extent: Integer

    @classmethod
    def holding(cls, crystal: Crystal, cutoff: float) -> "Box":
        """Large enough for every reciprocal lattice vector up to a length."""
        return cls((cutoff * np.linalg.norm(crystal.lattice, axis=1) / (2 * np.pi) + 1e-6).astype(int))

    def __len__(self) -> int:
        return int(np.prod(2 * self.extent + 1))

    def offsets(self, vectors: Integer) -> Integer:
        sides = 2 * self.extent + 1
        return vectors @ np.array([sides[1] * sides[2], sides[2], 1])

    def indices(self, vectors: Integer) -> Integer:
        return self.offsets(vectors) + len(self) // 2

    def differences(self, left: Integer, right: Integer) -> Integer:
        """[a, b]: the index of left[a] − right[b]."""
        return self.indices(left)[:, None] - self.offsets(right)


@dataclass(frozen=True, eq=False)
class MuffinTins:
    """grids: [atom], each ending on its sphere. first_equivalent: [atom], whose radial functions it shares."""

    crystal: Crystal
    grids: list[RadialGrid]
    first_equivalent: Integer
    _step_tables: dict[float, tuple[Box, Complex]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def radii(self) -> Real:
        return np.array([grid.radius for grid in self.grids])

    @property
    def interstitial_volume(self) -> float:
        return float(self.crystal.volume - 4 * np.pi / 3 * np.sum(self.radii**3))

    def phases(self, vectors: Real | Integer) -> Complex:
        """exp(iK·τ) as [atom, vector], for fractional K."""
        return np.exp(2j * np.pi * (self.crystal.positions @ vectors.T))

    def step(self, vectors: Integer) -> Complex:
        """θ(G) = (1/V) ∫ exp(−iG·r) over the interstitial."""
        lengths = np.linalg.norm(vectors @ self.crystal.reciprocal, axis=1)
        shapes = np.array([bessel_moments(0, lengths, radius)[:, 0] for radius in self.radii])
        return (lengths == 0) - 4 * np.pi / self.crystal.volume * np.sum(shapes * self.phases(-vectors), axis=0)

    def step_table(self, cutoff: float) -> tuple[Box, Complex]:
        """θ on a box that holds every G up to the cut-off."""
        if cutoff not in self._step_tables:
            box = Box.holding(self.crystal, cutoff)
            self._step_tables[cutoff] = box, self.step(integer_box(box.extent))
        return self._step_tables[cutoff]
