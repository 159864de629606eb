"""The value of a polarization diagram."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Complex, Real
from hedin.diagrams.noise import standard_error
from hedin.diagrams.one_body import Propagator
from hedin.errors import InputError
from hedin.sources.source import Source
from hedin.zone.mesh import Mesh

OPTICAL = 3


def optical_channels(source: Source, q: int) -> int:
    """At q = 0, the three leading channels are the Cartesian components of the one that diverges, if any does."""
    return OPTICAL if q == 0 and source.is_long_ranged else 0


def dipoles(source: Source, k: int, rows: range, columns: range, inverse: Callable[[Real], Real]) -> Array:
    """d[i, j, 3] = −√(4π/V) p*/Δ, where by k·p theory q̂·d is the limit of M̃ in the diverging channel.

    `inverse` makes a finite 1/Δ of Δ[i, j] = ε_j − ε_i.
    """
    energies = source.energies[source.mesh.star[k]]
    gaps, existing = energies[columns] - energies[rows, None], columns[: np.isfinite(energies[columns]).sum()]
    momenta = np.pad(source.momentum(k, rows, existing), ((0, 0), (0, len(columns) - len(existing)), (0, 0)))
    factors = -np.sqrt(4 * np.pi / source.mesh.crystal.volume) * inverse(np.where(np.isfinite(gaps), gaps, 1))
    return momenta.conj() * factors[..., None]


def transition_range(propagators: Sequence[Propagator]) -> tuple[float, float]:
    """The smallest energy from a filled to an empty state, and the largest between any two states."""
    levels = np.concatenate([(G.energies - G.fermi_level)[G.included] for G in dict.fromkeys(propagators)])
    occupations = np.concatenate([G.occupied.occupations[G.included] for G in dict.fromkeys(propagators)])
    if occupations.min() == 1 or occupations.max() == 0:
        raise InputError("A polarization needs both filled and empty states. Widen the bands of its propagator.")
    return max(float(levels[occupations < 1].min() - levels[occupations > 0].max()), 0.0), float(np.ptp(levels))


class PolarizationTerm(Protocol):
    """What an evaluator returns. Its transitions lie between `threshold` and `reach`. plasma_tensor: ω_p² [3, 3]."""

    threshold: float
    reach: float
    plasma_tensor: Real

    def __call__(self, q: int, z: Complex) -> Array:
        """[z, l, l'] at a point of the mesh, in a new array."""

    def deviations(self, q: int, z: Complex) -> Array:
        """[chain, z, l, l'], if it is sampled."""
        return np.zeros((1, len(z), 1, 1))


class PolarizationSum(PolarizationTerm):
    def __init__(self, terms: Sequence[tuple[float, PolarizationTerm]]) -> None:
        self._terms = terms
        self.threshold, self.reach = min(term.threshold for _, term in terms), max(term.reach for _, term in terms)
        self.plasma_tensor = np.sum([factor * term.plasma_tensor for factor, term in terms], axis=0)

    def __call__(self, q: int, z: Complex) -> Array:
        (factor, first), *others = self._terms
        total = first(q, z)
        total *= factor
        for factor, term in others:
            total = total + factor * term(q, z)
        return total

    def deviations(self, q: int, z: Complex) -> Array:
        return sum((factor * term.deviations(q, z) for factor, term in self._terms), np.zeros(()))


class Polarization:
    """√v P √v in the screened channels. Each call computes one q.

    At q = 0 three more rows and columns come first in a crystal. Contracted with a direction q̂, they give the head
    and wings. plasma_tensor: the squared plasma frequency [3, 3], which gives the head its Drude term ω_p² / z².
    """

    def __init__(self, terms: Sequence[PolarizationTerm], mesh: Mesh) -> None:
        self._sum, self._mesh = PolarizationSum([(1.0, term) for term in terms]), mesh
        self.threshold, self.reach, self.plasma_tensor = self._sum.threshold, self._sum.reach, self._sum.plasma_tensor

    def __call__(self, q: ArrayLike, frequencies: ArrayLike) -> Array:
        """[frequency, l, l'] at a fractional q on the mesh, on the imaginary axis or above the real one."""
        return self._sum(self._mesh.index(q), _checked(frequencies))

    def error(self, q: ArrayLike, frequencies: ArrayLike) -> Complex:
        """The standard errors of a sampled polarization, in its real and imaginary parts."""
        return standard_error(self._sum.deviations(self._mesh.index(q), _checked(frequencies)))


def _checked(frequencies: ArrayLike) -> Complex:
    z = np.atleast_1d(np.array(frequencies, dtype=complex))
    if z.ndim != 1 or not len(z) or not np.isfinite(z).all() or (z.real.any() and z.imag.min() <= 0):
        raise InputError("Give imaginary frequencies such as [0, 0.1j], or ones above the real axis: 0.1 + 0.001j.")
    return z
