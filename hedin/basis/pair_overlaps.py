"""M[i, j, l] = ⟨χ_l| ψ_i ψ_j*⟩, as matrix products.

Everything that does not involve ψ_j is contracted with the few ψ_i first. What remains is, for each i, a matrix
from the coefficients of any ψ_j to the product basis. Where the ψ_j are few too, making that matrix is most of the
work. It then serves a whole star of k, since g ψ_i ψ_j* is the image of ψ_i (g⁻¹ ψ_j)*.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Array, Integer, Real
from hedin.backends.blas import matmul, rounded
from hedin.backends.threads import kernel
from hedin.basis.gauge import Gauge
from hedin.basis.images import Images, StateTable
from hedin.basis.muffin_tins import Box
from hedin.basis.product_basis import SphereProducts
from hedin.basis.sphere_matrices import sphere_matrices
from hedin.basis.waves import Waves
from hedin.zone.crystal import lattice_points

IN_CACHE = 2**20  # bytes


@dataclass(frozen=True, eq=False)
class Factor:
    """A few states at `k`, ready to be multiplied by others.

    spheres: [atom][orbital of ψ_j, (i, product function)]. windowed: [i, G], the Fourier coefficients of their
    interstitial parts, whose G is at places[index in the box].
    """

    k: Real
    spheres: dict[int, Array]
    windowed: Array
    box: Box
    places: Integer

    @property
    def nbytes(self) -> int:
        return self.windowed.nbytes + self.places.nbytes + sum(sphere.nbytes for sphere in self.spheres.values())


class PairOverlaps:
    """Overlaps of ψ_i ψ_j* with some functions of the product basis, whose wave vector is the states' difference.

    With `single` precision the matrix products are twice as fast, and good to about 10⁻⁷.
    """

    def __init__(self, products: Sequence[SphereProducts], onto: Waves, gauge: Gauge, single: bool = False) -> None:
        counts = gauge.sphere_counts(len(products))
        self._products, self._single = products, single
        self._q, self._waves, self._cutoff = onto.k, onto.k + onto.vectors, onto.cutoff
        self.atoms = np.flatnonzero(counts).tolist()  # whose spheres are needed
        coefficients = np.hstack([*(counts[atom] * onto.spheres[atom] for atom in self.atoms), onto.plane])
        self._starts = np.cumsum([0, *(len(products[atom].layout) for atom in self.atoms), len(onto.vectors)])
        self._spans = list(itertools.starmap(slice, itertools.pairwise(self._starts)))  # of the spheres, and the rest
        dual = np.ascontiguousarray(coefficients).view(float) if gauge.dtype is float else coefficients.conj()
        self._dual = rounded(dual, single).T

    def factor(self, few: Waves, atoms: Iterable[int]) -> Factor:
        """It serves the functions at any q that have this cut-off. Its images need all the atoms."""
        tins, reach = few.tins, (few.cutoff + self._cutoff) * (1 + 1e-8)
        spheres = {
            atom: sphere_matrices(few.spheres[atom], few.layouts[atom], self._products[atom], self._single)
            for atom in atoms
        }
        vectors, (table, step) = (
            lattice_points(tins.crystal.reciprocal, reach, few.k),
            tins.step_table(few.cutoff + reach),
        )
        windowed = matmul(few.plane / np.sqrt(tins.crystal.volume), step[table.differences(vectors, few.vectors).T])
        places = np.zeros(len(box := Box(np.abs(vectors).max(axis=0))), int)
        places[box.indices(vectors)] = range(len(vectors))
        return Factor(few.k, spheres, rounded(windowed, self._single), box, places)

    def __call__(self, few: Factor, many: Waves) -> Array:
        """[i, j, l]."""
        rows, single = len(few.windowed), self._single
        raw = np.empty((len(many) * rows, self._starts[-1]), few.windowed.dtype)
        for atom, span in zip(self.atoms, self._spans, strict=False):
            raw[:, span] = matmul(rounded(many.spheres[atom].conj(), single), few.spheres[atom]).reshape(len(raw), -1)
        waves = np.rint(self._waves + many.k - few.k).astype(int)
        matrix = _interstitial_matrices(few.windowed, few.places, few.box.extent, many.vectors[None], waves[None])[0]
        raw[:, self._spans[-1]] = matmul(rounded(many.plane.conj(), single), matrix).reshape(len(raw), -1)
        return self._projected(raw).reshape(len(many), rows, -1).swapaxes(0, 1)

    def of_images(self, few: Factor, images: Images, table: StateTable, others: Images, states: range) -> Array:
        """[pair, i, j, l], for images of the states i with some states j of other images."""
        group, dtype, rows, pairs = table.group, few.windowed.dtype, len(few.windowed), len(images.star)
        others = table.undone(others, images.operation)
        raw = np.empty((pairs, len(states) * rows, self._starts[-1]), dtype)
        for atom, span in zip(self.atoms, self._spans, strict=False):
            layout, origins = self._products[atom].layout, group.atom_origin[images.operation, atom]
            for origin in set(origins.tolist()):
                chosen = np.flatnonzero(origins == origin)
                left = table.conjugate_spheres(others[chosen], states, origin, dtype)
                parts = matmul(left.reshape(-1, left.shape[2]), few.spheres[origin])
                parts = parts.reshape(len(chosen), -1, len(layout))
                group.move_spheres(parts, origin, layout, images[chosen], self._q, raw[..., span], chosen)

        left, vectors = table.conjugate_planes(others, states, dtype)
        waves = self._waves @ np.linalg.inv(group.on_k[images.operation]).swapaxes(1, 2)
        waves = np.rint(waves + (table.k(others) - few.k)[:, None]).astype(int)
        parts = np.empty((pairs, len(states), rows * len(self._waves)), dtype)
        step = max(IN_CACHE // (parts[0, 0].nbytes * vectors.shape[1]), 1)
        for some in (slice(start, start + step) for start in range(0, pairs, step)):
            matrices = _interstitial_matrices(few.windowed, few.places, few.box.extent, vectors[some], waves[some])
            matmul(left[some], matrices, parts[some])
        group.move_planes(parts.reshape(pairs, -1, len(self._waves)), images, self._waves, raw[..., self._spans[-1]])
        return self._projected(raw.reshape(-1, raw.shape[2])).reshape(pairs, len(states), rows, -1).swapaxes(1, 2)

    def _projected(self, raw: Array) -> Array:
        return matmul(raw.view(self._dual.dtype), self._dual)


@kernel
def _interstitial_matrices(
    windowed: Array, places: Integer, extent: Integer, vectors: Integer, waves: Integer
) -> Array:
    """[pair, G_j, (i, G)] = windowed[i, waves[pair, G] + vectors[pair, G_j]]."""
    (pairs, count, _), sizes = waves.shape, (2 * extent[1] + 1, 2 * extent[2] + 1)
    result = np.empty((pairs, vectors.shape[1], len(windowed), count), windowed.dtype)
    centres, found = np.empty(count, np.int64), np.empty(count, np.uint64)
    for pair in range(pairs):
        for g in range(count):
            x, y, z = waves[pair, g, 0] + extent[0], waves[pair, g, 1] + extent[1], waves[pair, g, 2] + extent[2]
            centres[g] = (x * sizes[0] + y) * sizes[1] + z
        for j in range(vectors.shape[1]):
            shift = (vectors[pair, j, 0] * sizes[0] + vectors[pair, j, 1]) * sizes[1] + vectors[pair, j, 2]
            for g in range(count):
                found[g] = places[centres[g] + shift]
            for i in range(len(windowed)):
                for g in range(count):
                    result[pair, j, i, g] = windowed[i, found[g]]
    return result.reshape(pairs, vectors.shape[1], -1)
