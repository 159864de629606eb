"""M[i, j, l] = ⟨χ_l| ψ_i ψ_j*⟩, as matrix products.

Everything that does not involve ψ_j is contracted with the few ψ_i first. What remains is, for each i, a matrix
from the coefficients of any ψ_j to the product basis.
"""

from collections.abc import Sequence

import numpy as np

from hedin.arrays import Complex, Integer, Real
from hedin.backends.blas import matmul
from hedin.backends.threads import kernel
from hedin.basis.harmonics import gaunt
from hedin.basis.product_basis import SphereProducts
from hedin.basis.waves import Waves


def pair_overlaps(few: Waves, many: Waves, products: Sequence[SphereProducts], onto: Waves) -> Complex:
    """Overlaps of ψ_i ψ_j* with functions of the product basis at the difference of the two wave vectors."""
    coefficients = np.hstack([*onto.spheres, onto.plane]).conj()
    raw = np.empty((len(few), len(many), coefficients.shape[1]), complex)
    *in_spheres, in_interstitial = np.split(raw, np.cumsum([len(sphere.layout) for sphere in products]), axis=2)
    for atom, (sphere, out) in enumerate(zip(products, in_spheres, strict=True)):
        states, basis = few.layouts[atom], sphere.layout
        matrices = _sphere_matrices(
            np.ascontiguousarray(few.spheres[atom].T).view(float),
            gaunt(states.lmax, states.lmax, basis.lmax),
            sphere.expansion,
            np.array([states.radial_starts, states.orbital_starts]),
            np.array([basis.radial_starts, basis.orbital_starts]),
        )
        matmul(many.spheres[atom].conj(), matrices, out=out)
    matmul(many.plane.conj(), _interstitial_matrices(few, many, onto), out=in_interstitial)
    return matmul(raw.reshape(-1, raw.shape[2]), coefficients.T).reshape(len(few), len(many), len(onto))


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
                    count = 0
                    for l in range(abs(l2 - big_l), min(l2 + big_l, lmax) + 1, 2):
                        first, started = count, False
                        for m in range(2 * l + 1):
                            factor = table[l * l + m, l2 * l2 + m2, big_l * big_l + big_m]
                            if factor == 0.0:
                                continue
                            for n in range(states[0, l + 1] - states[0, l]):
                                if not started:
                                    coupled[count], present[count] = 0.0, states[0, l] + n
                                    count += 1
                                _add(coupled[first + n], factor, few[states[1, l] + n * (2 * l + 1) + m])
                            started = True
                    for n2 in range(radials):
                        for nu in range(basis[0, big_l + 1] - basis[0, big_l]):
                            target = rows[n2, basis[1, big_l] + nu * (2 * big_l + 1) + big_m]
                            for term in range(count):
                                factor = expansion[present[term], states[0, l2] + n2, basis[0, big_l] + nu]
                                _add(target, factor, coupled[term])
            for n2 in range(radials):
                for i in range(width // 2):
                    row = result[i, states[1, l2] + n2 * (2 * l2 + 1) + m2]
                    for column in range(len(row)):
                        row[column] = complex(rows[n2, column, 2 * i], rows[n2, column, 2 * i + 1])
    return result


@kernel
def _add(total: Real, factor: float, values: Real) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]
