"""A model with a few levels, given as arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from hedin.arrays import Array, Integer
from hedin.errors import InputError
from hedin.sources.plain import PlainSource


class FiniteSystem(PlainSource):
    """H = Σ_is (e_i − μ) n_is + ½ Σ_l :ρ_l ρ_l:, where ρ_l = Σ_ijs M[l,i,j] c†_is c_js, as a source for diagrams.

        model = FiniteSystem([-1.0, 1.0], [[[0.5, 0.2], [0.2, 0.4]]], mu=0, beta=10)

    energies: e[i]. vertices: M[l, i, j], Hermitian for each l. Without `beta` the temperature is zero.
    """

    is_grand_canonical = True

    def __init__(
        self,
        energies: ArrayLike,
        vertices: ArrayLike,
        *,
        mu: float = 0.0,
        beta: float = math.inf,
        spin_degeneracy: int = 2,
        **cutoffs: Any,
    ) -> None:
        levels, matrices = _numbers("energies", energies), _numbers("vertices", vertices)
        if levels.ndim != 1 or not len(levels) or levels.imag.any():
            raise InputError("The energies must be a list of real numbers.")
        if matrices.shape[1:] != 2 * levels.shape or not len(matrices):
            raise InputError(
                f"The vertices must be [l, i, j] for {len(levels)} levels; their shape is {matrices.shape}."
            )
        faults = np.abs(matrices - matrices.conj().swapaxes(1, 2)).max(axis=(1, 2))
        if faults.max() > 1e-10 * np.abs(matrices).max():
            raise InputError(f"The vertex of channel {faults.argmax()} is not a Hermitian matrix.")
        if not beta > 0 or not math.isfinite(mu):
            raise InputError(f"beta must be positive and mu finite; got beta = {beta!r} and mu = {mu!r}.")
        offsets = levels.real - mu
        if beta == math.inf and not (offsets.all() and offsets.min() < 0 < offsets.max()):
            raise InputError(f"At zero temperature mu must lie between two levels; got {mu}. Or give a finite beta.")

        self.fermi_level, self.beta, self.has_time_reversal = float(mu), float(beta), not matrices.imag.any()
        self.dtype = float if self.has_time_reversal else complex
        self._vertices = np.ascontiguousarray((matrices.real if self.has_time_reversal else matrices).T)
        electrons = spin_degeneracy * float(expit(-beta * offsets).sum())
        super().__init__(levels.real, electrons, spin_degeneracy=spin_degeneracy, **cutoffs)

    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        return np.tile(self._vertices[rows.start : rows.stop, columns.start : columns.stop], (len(k), 1, 1, 1))


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray_chkfinite(values, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be a regular array of finite numbers.") from None
