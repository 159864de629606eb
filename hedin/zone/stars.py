"""Interpolation by star functions (Pickett, Krakauer and Allen, PRB 38, 2721).

ε(k) = Σ_m a_m S_m(k), where S_m is the mean of exp(ik·R) over a star of lattice vectors. Of all such sums through the
data it is the one with the least Σ_{m>0} a_m² ρ(R_m), for the roughness ρ = (1 − x²/4)² + x⁶/4 with x = R / R_1.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hedin.arrays import Real
from hedin.zone.crystal import integer_box, lattice_points, reduced_basis
from hedin.zone.mesh import Mesh

VECTORS_PER_POINT = 6


class StarFunctions:
    """For values at the irreducible points of a mesh whose operations include time reversal."""

    def __init__(self, mesh: Mesh) -> None:
        lattice, supercell = mesh.crystal.lattice, reduced_basis(mesh.size[:, None] * mesh.crystal.lattice)[0]
        corner = np.linalg.norm(integer_box(np.ones(3, int)) @ supercell, axis=1).max() / 2
        radius = np.cbrt(3 * VECTORS_PER_POINT * len(mesh) * mesh.crystal.volume / (4 * np.pi))
        vectors = lattice_points(lattice, max(radius, corner, 2 * np.linalg.norm(supercell[0] / mesh.size.max())))
        vectors = vectors[vectors.any(axis=1)]
        base = 2 * np.abs(vectors).max() + 1
        labels = np.min([vectors @ g.on_k @ base ** np.arange(3) for g in mesh.operations], axis=0)
        _, first, star, counts = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
        x = np.linalg.norm(vectors[first] @ lattice, axis=1)
        x /= x.min()
        scales = 1 / (counts * np.sqrt((1 - x**2 / 4) ** 2 + x**6 / 4))
        self._vectors, self._sums = vectors, sparse.csr_array((scales[star], (np.arange(len(star)), star)))
        on_mesh = self._functions(mesh.points[mesh.irreducible])
        self._first, self._solver = on_mesh[0], np.linalg.pinv(on_mesh[1:] - on_mesh[0], rcond=1e-13)

    def _functions(self, k: Real) -> Real:
        """[k, star]: S_m / √ρ."""
        parts = np.split(k, range(64, len(k), 64))
        return np.concatenate([np.cos(2 * np.pi * part @ self._vectors.T) @ self._sums for part in parts])

    def fit(self, values: Real) -> Callable[[Real], Real]:
        """From values [star, band] to a function that gives [k, band] at fractional points."""
        coefficients = self._solver @ (values[1:] - values[0])
        return lambda k: values[0] + (self._functions(k) - self._first) @ coefficients
