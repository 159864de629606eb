"""The value of a polarization diagram."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Complex, Real
from hedin.errors import InputError
from hedin.zone.mesh import Mesh

OPTICAL = 3  # at q = 0, the three leading channels are the Cartesian components of the one that diverges

PolarizationTerm = Callable[[int, Real], Complex]


class Polarization:
    """√v P √v in the Coulomb eigenbasis, on the imaginary axis. Each call computes one q.

    At q = 0 three more rows and columns come first. Contracted with a direction q̂, they give the head and wings.
    """

    def __init__(self, terms: Sequence[tuple[float, PolarizationTerm]], mesh: Mesh) -> None:
        self._terms, self._mesh = terms, mesh

    def __call__(self, q: ArrayLike, frequencies: ArrayLike) -> Complex:
        """[frequency, l, l'] at a fractional q on the mesh, and imaginary frequencies such as [0, 0.1j]."""
        z = np.atleast_1d(np.asarray(frequencies, dtype=complex))
        if z.ndim != 1 or not len(z) or np.any(z.real) or not np.isfinite(z).all():
            raise InputError("The polarization is computed on the imaginary axis: give frequencies such as [0, 0.1j].")
        (factor, first), *others = self._terms
        total = first(self._mesh.index(q), z.imag)
        total *= factor
        for factor, term in others:
            total += factor * term(self._mesh.index(q), z.imag)
        return total
