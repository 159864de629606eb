"""Schemes for integrating over the zone where bands cross the Fermi level."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy.special import expit

from hedin.arrays import Integer, Real
from hedin.errors import InputError
from hedin.frequency.lindhard import Surface, transition_weights
from hedin.frequency.transitions import Bins, sharp_weights
from hedin.zone import tetrahedra as geometry
from hedin.zone.mesh import Mesh
from hedin.zone.occupations import Multiplets, count_electrons, fill_to_gap, fraction_below

# Ha. Larger transitions take their energy at the mesh point: it varies little over a tetrahedron by comparison,
# and band indices no longer say which states continue one another.
TETRAHEDRON_RANGE = 2.0
FAR_IN_A_METAL = 1.5  # so do those beyond this many times the variation of their bands, on a metal's dense mesh
THERMAL_RANGE = 18.0  # temperatures from the Fermi level, where the Fermi function is cut off


class Occupied(ABC):
    """Bands [star, state] filled with electrons. Each state stands for a distribution of energies around its own.

    Polarization, exchange and correlation all take their occupations from that one distribution.
    """

    beta = math.inf

    def __init__(self, mesh: Mesh, energies: Real, filled: float) -> None:
        self.mesh, self.energies = mesh, energies
        insulator = fill_to_gap(energies, filled)
        self.is_metal = insulator is None
        self.fermi_level = (
            insulator.fermi_level if insulator else count_electrons(self._below, mesh.weights, energies, filled)
        )

    @abstractmethod
    def _below(self, level: float) -> Real:
        """[star, state]: the part of each distribution that lies below an energy, in a metal."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """How far from the Fermi level the distributions of partly filled states extend."""

    @abstractmethod
    def transition_weights(self, k: Integer, q: int, rows: range, columns: range, bins: Bins) -> Real:
        """[k, i, j, bin], for transitions from i at k up to j at k − q."""

    @cached_property
    def _multiplets(self) -> Multiplets:
        return Multiplets(self.energies)

    def below(self, offset: float) -> Real:
        """[star, state]: the part of each state that lies below the Fermi level plus an offset."""
        level = self.fermi_level + offset
        return self._multiplets.mean(self._below(level)) if self.is_metal else 1.0 * (self.energies < level)

    @cached_property
    def occupations(self) -> Real:
        occupations = self.below(0.0)
        return np.where(np.abs(occupations - 0.5) > 0.5 - 1e-12, np.rint(occupations), occupations)

    @property
    def fermi_weights(self) -> Real:
        """[star, state]: δ(ε − μ)."""
        return (self.below(1e-6) - self.below(-1e-6)) / 2e-6


class Integration(Protocol):
    def occupy(self, mesh: Mesh, energies: Real, filled: float) -> Occupied:
        """Fill energies [star, state] with so many states a point."""


@dataclass(frozen=True)
class Tetrahedra:
    """Linear tetrahedra at zero temperature. In a metal they are corrected for the curvature of the bands."""

    def occupy(self, mesh: Mesh, energies: Real, filled: float) -> Occupied:
        return _InTetrahedra(mesh, energies, filled)


@dataclass(frozen=True)
class FermiSum:
    """A plain sum over the mesh. A metal has Fermi occupations at a temperature in Hartree, and an insulator none."""

    temperature: float

    def __post_init__(self) -> None:
        if not 0 < self.temperature <= 0.025:
            raise InputError(f"The temperature must be above 0 and at most 0.025 Ha; got {self.temperature}.")

    def occupy(self, mesh: Mesh, energies: Real, filled: float) -> Occupied:
        return _AtTemperature(mesh, energies, filled, self.temperature)


@dataclass(frozen=True)
class Reservoir:
    """A plain sum at a given chemical potential and inverse temperature."""

    fermi_level: float
    beta: float

    def occupy(self, mesh: Mesh, energies: Real, filled: float) -> Occupied:
        return _InReservoir(mesh, energies, self)


_tetrahedra_of = lru_cache(maxsize=4)(geometry.Tetrahedra)


class _InTetrahedra(Occupied):
    @cached_property
    def _corners(self) -> Real:
        return _tetrahedra_of(self.mesh).unbiased(self.energies) if self.is_metal else self.energies

    def _below(self, level: float) -> Real:
        return fraction_below(_tetrahedra_of(self.mesh), self._corners, level)

    @cached_property
    def _surface(self) -> Surface:
        corners = self._corners - self.fermi_level
        neighbours = [np.unique(stars) for stars in _tetrahedra_of(self.mesh).corner_stars]
        lowest, highest = (
            np.array([extreme(corners[stars], axis=0) for stars in neighbours]) for extreme in (np.min, np.max)
        )
        return Surface(self.energies - self.fermi_level, corners, lowest, highest, self.occupations)

    @property
    def reach(self) -> float:
        partial = self.occupations % 1 != 0
        ends = np.abs([self._surface.lowest[partial], self._surface.highest[partial]])
        return float(ends.max(initial=0, where=np.isfinite(ends)))  # in a tiny basis a band can end at a neighbour

    def transition_weights(self, k: Integer, q: int, rows: range, columns: range, bins: Bins) -> Real:
        tetrahedra = _tetrahedra_of(self.mesh)
        stars = self.mesh.star[tetrahedra.corners(np.array([k, self.mesh.minus(k, q)]))]
        states = np.array([(rows.start, rows.stop), (columns.start, columns.stop)])
        reach = TETRAHEDRON_RANGE, FAR_IN_A_METAL if self.is_metal else 1e30
        return transition_weights(self._surface, stars, tetrahedra.shares, states, reach, bins)


class _AtTemperature(Occupied):
    def __init__(self, mesh: Mesh, energies: Real, filled: float, temperature: float) -> None:
        self._temperature = temperature
        super().__init__(mesh, energies, filled)
        self.beta = 1 / temperature if self.is_metal else math.inf

    def _below(self, level: float) -> Real:
        tail = expit(-THERMAL_RANGE)
        return np.clip((expit((level - self.energies) / self._temperature) - tail) / (1 - 2 * tail), 0, 1)

    @property
    def reach(self) -> float:
        return 2 * THERMAL_RANGE * self._temperature

    def transition_weights(self, k: Integer, q: int, rows: range, columns: range, bins: Bins) -> Real:
        first, second = self.mesh.states(k, rows), self.mesh.states(self.mesh.minus(k, q), columns)
        amounts = self.occupations[first][:, :, None] - self.occupations[second][:, None]
        return plain_weights(self.energies[second][:, None] - self.energies[first][:, :, None], amounts, bins)


class _InReservoir(_AtTemperature):
    def __init__(self, mesh: Mesh, energies: Real, reservoir: Reservoir) -> None:
        self.mesh, self.energies, self.is_metal = mesh, energies, False
        self.fermi_level, self.beta, self._temperature = reservoir.fermi_level, reservoir.beta, 1 / reservoir.beta
        if self.beta == math.inf and np.any(energies == self.fermi_level):
            raise InputError("At zero temperature no level may lie exactly at the chemical potential.")

    def below(self, offset: float) -> Real:
        return expit(self.beta * (self.fermi_level + offset - self.energies))

    @cached_property
    def occupations(self) -> Real:
        return self.below(0.0)


def plain_weights(gaps: Real, amounts: Real, bins: Bins) -> Real:
    """[..., bin] for sharp transitions. Those of negative or infinite energy get nothing."""
    weights = sharp_weights(np.where(np.isfinite(gaps), gaps, 0).ravel(), bins)
    return weights.reshape(*gaps.shape, bins.size) * np.maximum(amounts, 0)[..., None]
