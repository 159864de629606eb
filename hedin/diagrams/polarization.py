"""The value of a polarization diagram."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Complex, Real
from hedin.errors import InputError
from hedin.zone.mesh import Mesh

OPTICAL = 3  # at q = 0, the three leading channels are the Cartesian components of the one that diverges


class PolarizationTerm(Protocol):
    """What an evaluator returns. `threshold` is its smallest excitation energy, and `plasma_tensor` ω_p² [3, 3]."""

    @property
    def threshold(self) -> float: ...

    @property
    def plasma_tensor(self) -> Real: ...

    def __call__(self, q: int, z: Complex) -> Array: ...


class Polarization:
    """√v P √v in the screened channels. Each call computes one q.

    At q = 0 three more rows and columns come first. Contracted with a direction q̂, they give the head and wings.
    """

    def __init__(self, terms: Sequence[tuple[float, PolarizationTerm]], mesh: Mesh) -> None:
        self._terms, self._mesh = terms, mesh
        self.threshold = min(term.threshold for _, term in terms)

    @property
    def plasma_tensor(self) -> Real:
        """The squared plasma frequency [3, 3]. The head has the Drude term ω_p² / z²."""
        return np.sum([factor * term.plasma_tensor for factor, term in self._terms], axis=0)

    def __call__(self, q: ArrayLike, frequencies: ArrayLike) -> Array:
        """[frequency, l, l'] at a fractional q on the mesh, on the imaginary axis or above the real one."""
        z = np.atleast_1d(np.asarray(frequencies, dtype=complex))
        if z.ndim != 1 or not len(z) or not np.isfinite(z).all() or (z.real.any() and z.imag.min() <= 0):
            raise InputError("Give imaginary frequencies such as [0, 0.1j], or ones above the real axis: 0.1 + 0.001j.")
        (factor, first), *others = self._terms
        total = first(self._mesh.index(q), z)
        total *= factor
        for factor, term in others:
            total += factor * term(self._mesh.index(q), z)
        return total
