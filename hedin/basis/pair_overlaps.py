"""M[i, j, l] = ⟨χ_l| ψ_i ψ_j*⟩, as matrix products.

Everything that does not involve ψ_j is contracted with the few ψ_i first. What remains is, for each i, a matrix
from the coefficients of any ψ_j to the product basis. Where the ψ_j are few too, making that matrix is most of the
work. It then serves a whole star of k, since g ψ_i ψ_j* is the image of ψ_i (g⁻¹ ψ_j)*.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.blas import matmul, rounded
from hedin.backends.threads import kernel
from hedin.basis.gauge import Gauge
from hedin.basis.harmonics import gaunt
from hedin.basis.muffin_tins import Box
from hedin.basis.product_basis import SphereProducts
from hedin.basis.waves import Waves, move_plane, move_sphere
from hedin.zone.crystal import lattice_points
from hedin.zone.symmetry import Operation

Image = tuple[Operation, complex]  # an operation, and the phase that goes with it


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
        self._products, self._single, self._is_real = products, single, gauge.dtype is float
        self._q, self._waves, self._cutoff = onto.k, onto.k + onto.vectors, onto.cutoff
        self.atoms = np.flatnonzero(counts).tolist()  # whose spheres are needed
        coefficients = np.hstack([*(counts[atom] * onto.spheres[atom] for atom in self.atoms), onto.plane])
        self._size = coefficients.shape[1]
        dual = np.ascontiguousarray(coefficients).view(float) if self._is_real else coefficients.conj()
        self._dual = rounded(dual, single).T

    def factor(self, few: Waves, atoms: Iterable[int]) -> Factor:
        """It serves the functions at any q that have this cut-off. Its images need all the atoms."""
        spheres, tins, reach = {}, few.tins, (few.cutoff + self._cutoff) * (1 + 1e-8)
        for atom in atoms:
            states, basis = few.layouts[atom], self._products[atom].layout
            matrices = _sphere_matrices(
                np.ascontiguousarray(few.spheres[atom].T).view(float),
                gaunt(states.lmax, states.lmax, basis.lmax),
                self._products[atom].expansion,
                np.array([states.radial_starts, states.orbital_starts]),
                np.array([basis.radial_starts, basis.orbital_starts]),
            )
            spheres[atom] = rounded(matrices.reshape(len(states), -1), self._single)
        vectors, (table, step) = (
            lattice_points(tins.crystal.reciprocal, reach, few.k),
            tins.step_table(few.cutoff + reach),
        )
        windowed = matmul(few.plane / np.sqrt(tins.crystal.volume), step[table.differences(vectors, few.vectors).T])
        places = np.zeros(len(box := Box(np.abs(vectors).max(axis=0))), int)
        places[box.indices(vectors)] = range(len(vectors))
        return Factor(few.k, spheres, rounded(windowed, self._single), box, places)

    def __call__(self, few: Factor, others: Sequence[Waves], out: Array, images: Sequence[Image] = ()) -> None:
        """Fill out[pair, i, j, l] for each set of states j, with the states i or their images. Surplus j get zeros."""
        if images:
            others = [many.transformed(g.inverse) for many, (g, _) in zip(others, images, strict=True)]
        pairs, rows, columns = out.shape[:3]
        raw, start = np.empty((pairs, columns * rows, self._size), few.windowed.dtype), 0
        for atom in self.atoms:
            layout = self._products[atom].layout
            origins = np.array([g.inverse.atom_image[atom] for g, _ in images] or [atom] * pairs)
            for origin in set(origins.tolist()):
                chosen = np.flatnonzero(origins == origin).tolist()
                left = self._stacked([others[pair].spheres[origin] for pair in chosen], columns)
                parts = matmul(left, few.spheres[origin]).reshape(len(chosen), -1, len(layout))
                for pair, part in zip(chosen, parts, strict=True):
                    if images:
                        move_sphere(part, layout, images[pair][0], origin, self._q, images[pair][1], raw[pair], start)
                    else:
                        raw[pair, :, start : start + len(layout)] = part
            start += len(layout)
        for pair, many in enumerate(others):
            waves = self._waves @ images[pair][0].inverse.on_k.T if images else self._waves
            matrix = _interstitial_matrix(few.windowed, few.places, few.box.extent, many.vectors, waves, many.k - few.k)
            part = matmul(self._stacked([many.plane], columns), matrix).reshape(-1, len(waves))
            if images:
                move_plane(part, images[pair][0], self._waves, images[pair][1], raw[pair])
            else:
                raw[pair, :, start:] = part
        raw = raw.reshape(-1, self._size)
        overlaps = matmul(raw.view(self._dual.dtype), self._dual)
        out[:] = overlaps.reshape(pairs, columns, rows, -1).swapaxes(1, 2)

    def _stacked(self, blocks: list[Complex], count: int) -> Array:
        """The conjugates of some coefficients [j, function], each filled up with zeros to so many j."""
        stack = np.zeros((len(blocks), count, blocks[0].shape[1]), complex)
        for block, place in zip(blocks, stack, strict=True):
            np.conjugate(block, out=place[: len(block)])
        return rounded(stack.reshape(-1, stack.shape[2]), self._single)


@kernel
def _interstitial_matrix(
    windowed: Array, places: Integer, extent: Integer, vectors: Integer, waves: Real, offset: Real
) -> Array:
    """[G_j, (i, G)] = windowed[i, G + G_j], for the `vectors` G_j and the `waves` q + G, and offset = k_j − k_i."""
    centres = np.zeros(len(waves), np.int64)
    for g in range(len(waves)):
        for axis in range(3):
            centres[g] = centres[g] * (2 * extent[axis] + 1) + round(waves[g, axis] + offset[axis]) + extent[axis]
    result, found = np.empty((len(vectors), len(windowed), len(waves)), windowed.dtype), np.empty(len(waves), np.uint64)
    for j in range(len(vectors)):
        shift = (vectors[j, 0] * (2 * extent[1] + 1) + vectors[j, 1]) * (2 * extent[2] + 1) + vectors[j, 2]
        for g in range(len(waves)):
            found[g] = places[centres[g] + shift]
        for i in range(len(windowed)):
            for g in range(len(waves)):
                result[j, i, g] = windowed[i, found[g]]
    return result.reshape(len(vectors), -1)


@kernel
def _sphere_matrices(few: Real, table: Real, expansion: Real, states: Integer, basis: Integer) -> Complex:
    """[(n' l' m'), i, (ν L M)] = Σ_{n l m} few[(n l m), i] table[lm, l'm', LM] expansion[n, n', ν].

    `few` has real and imaginary parts side by side. `states` and `basis` are [2, l]: where the radial
    functions, and the orbitals, of each l start.
    """
    lmax, width = states.shape[1] - 2, few.shape[1]
    result = np.empty((states[1, -1], width // 2, basis[1, -1]), np.complex128)
    coupled, present = np.empty((states[0, -1], width)), np.empty(states[0, -1], np.int64)
    rows = np.empty((np.diff(states[0]).max(), basis[1, -1], width))
    for l2 in range(lmax + 1):
        radials = states[0, l2 + 1] - states[0, l2]
        for m2 in range(2 * l2 + 1):
            rows[:radials] = 0.0
            for big_l in range(basis.shape[1] - 1):
                for big_m in range(2 * big_l + 1):
                    count = 0  # of the radial functions n that couple, whose sums over m go into `coupled`
                    for l in range(abs(l2 - big_l), min(l2 + big_l, lmax) + 1, 2):
                        first = count
                        for m in range(2 * l + 1):
                            factor = table[l * l + m, l2 * l2 + m2, big_l * big_l + big_m]
                            if factor == 0.0:
                                continue
                            keep, count = count > first, first + states[0, l + 1] - states[0, l]
                            for n in range(count - first):
                                present[first + n], orbital = states[0, l] + n, states[1, l] + n * (2 * l + 1) + m
                                for i in range(width):
                                    coupled[first + n, i] = factor * few[orbital, i] + (
                                        coupled[first + n, i] if keep else 0.0
                                    )
                    for n2 in range(radials):
                        for nu in range(basis[0, big_l + 1] - basis[0, big_l]):
                            column = basis[1, big_l] + nu * (2 * big_l + 1) + big_m
                            for term in range(count):
                                factor = expansion[present[term], states[0, l2] + n2, basis[0, big_l] + nu]
                                for i in range(width):
                                    rows[n2, column, i] += factor * coupled[term, i]
            for n2 in range(radials):
                orbital = states[1, l2] + n2 * (2 * l2 + 1) + m2
                for i in range(width // 2):
                    for column in range(rows.shape[1]):
                        result[orbital, i, column] = complex(rows[n2, column, 2 * i], rows[n2, column, 2 * i + 1])
    return result
