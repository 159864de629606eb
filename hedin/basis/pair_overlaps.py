"""M[i, j, l] = ⟨χ_l| ψ_i ψ_j*⟩, as matrix products.

Everything that does not involve ψ_j is contracted with the few ψ_i first. What remains is, for each i, a matrix
from the coefficients of any ψ_j to the product basis.
"""

from collections.abc import Sequence

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.blas import matmul
from hedin.backends.threads import kernel
from hedin.basis.gauge import Gauge
from hedin.basis.harmonics import gaunt
from hedin.basis.product_basis import SphereProducts
from hedin.basis.waves import Waves

ROWS_AT_ONCE = 32  # states i that go through the sphere kernel together, to fill its vector lanes


class PairOverlaps:
    """Overlaps of ψ_i ψ_j* with some functions of the product basis, whose wave vector is the states' difference."""

    def __init__(self, products: Sequence[SphereProducts], onto: Waves, gauge: Gauge) -> None:
        counts = gauge.sphere_counts(len(products))
        self._onto, self._is_real = onto, gauge.dtype is float
        self._spheres = {atom: sphere for atom, sphere in enumerate(products) if counts[atom]}
        coefficients = np.hstack([*(counts[atom] * onto.spheres[atom] for atom in self._spheres), onto.plane])
        self._size = coefficients.shape[1]
        self._dual = (np.ascontiguousarray(coefficients).view(float) if self._is_real else coefficients.conj()).T

    def __call__(self, pairs: Sequence[tuple[Waves, Waves]], out: Array) -> None:
        """Fill out[pair, i, j, l] for pairs of few states i and many states j. Surplus columns become zero."""
        together = max(1, ROWS_AT_ONCE // out.shape[1])
        for start in range(0, len(pairs), together):
            self._fill(pairs[start : start + together], out[start : start + together])

    def _fill(self, pairs: Sequence[tuple[Waves, Waves]], out: Array) -> None:
        raw, start = np.empty((*out.shape[:3], self._size), complex), 0
        for atom, sphere in self._spheres.items():
            states, basis = pairs[0][0].layouts[atom], sphere.layout
            matrices = _sphere_matrices(
                np.ascontiguousarray(np.vstack([few.spheres[atom] for few, _ in pairs]).T).view(float),
                gaunt(states.lmax, states.lmax, basis.lmax),
                sphere.expansion,
                np.array([states.radial_starts, states.orbital_starts]),
                np.array([basis.radial_starts, basis.orbital_starts]),
            )
            for (_, many), own, part in zip(pairs, np.split(matrices, len(pairs)), raw, strict=True):
                matmul(many.spheres[atom].conj(), own, out=part[:, : len(many), start : start + len(basis)])
            start += len(basis)
        for (few, many), part in zip(pairs, raw, strict=True):
            matmul(many.plane.conj(), _interstitial_matrices(few, many, self._onto), out=part[:, : len(many), start:])
            part[:, len(many) :] = 0
        rows = raw.reshape(-1, self._size)
        matmul(rows.view(float) if self._is_real else rows, self._dual, out=out.reshape(len(rows), -1))


def _interstitial_matrices(few: Waves, many: Waves, onto: Waves) -> Complex:
    """[i, G_j, G] = Σ_{G_i} c_i(G_i) θ(G + G_j − G_i) / √V, where only the sum G + G_j matters."""
    box, step = few.tins.step_table(few.cutoff + many.cutoff + onto.cutoff)
    umklapp = np.rint(onto.k + many.k - few.k).astype(int)
    sums = box.differences(many.vectors + umklapp, -onto.vectors)
    lowest = sums.min()
    occurs = np.bincount((sums - lowest).ravel()) > 0
    needed, position = np.flatnonzero(occurs) + lowest, (np.cumsum(occurs) - 1)[sums - lowest]
    windowed = matmul(few.plane / np.sqrt(few.tins.crystal.volume), step[needed - box.offsets(few.vectors)[:, None]])
    return windowed.take(position, axis=1)


@kernel
def _sphere_matrices(few: Real, table: Real, expansion: Real, states: Integer, basis: Integer) -> Complex:
    """[i, (n' l' m'), (ν L M)] = Σ_{n l m} few[(n l m), i] table[lm, l'm', LM] expansion[n, n', ν].

    `few` has real and imaginary parts side by side. `states` and `basis` are [2, l]: where the radial
    functions, and the orbitals, of each l start.
    """
    lmax, width = states.shape[1] - 2, few.shape[1]
    result = np.empty((width // 2, states[1, -1], basis[1, -1]), np.complex128)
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
                        result[i, orbital, column] = complex(rows[n2, column, 2 * i], rows[n2, column, 2 * i + 1])
    return result
