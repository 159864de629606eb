"""A few states in a sphere, as matrices from the orbitals of any other state to the product basis.

    matrix[(n' l' m'), i, (ν L M)] = Σ_lm gaunt[l'm', LM, lm] Σ_n few[(n l m), i] expansion[n, n', ν]

For each l' and L, both sums run over flat vectors [n', ν, i], which are long enough to fill the vector registers even
when there is one state.
"""

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.blas import TINY, rounded
from hedin.backends.threads import inner_kernel, kernel
from hedin.basis.harmonics import gaunt
from hedin.basis.product_basis import SphereProducts
from hedin.basis.waves import Layout

AT_ONCE = 16  # real and imaginary parts, so that the vectors stay in the cache


def sphere_matrices(few: Complex, layout: Layout, products: SphereProducts, single: bool) -> Array:
    """[orbital, (i, product function)], for coefficients few[i, orbital]."""
    basis, columns = products.layout, rounded(np.ascontiguousarray(few.T), single)
    result = np.empty((len(layout), len(few), len(basis)), columns.dtype)
    _fill(
        columns.view(columns.real.dtype),
        gaunt(layout.lmax, basis.lmax, layout.lmax),
        products.expansion,
        np.array([layout.radial_starts, layout.orbital_starts]),
        np.array([basis.radial_starts, basis.orbital_starts]),
        TINY if single else 0.0,
        result.view(columns.real.dtype),
    )
    return result.reshape(len(layout), -1)


@kernel
def _fill(few: Real, table: Real, expansion: Real, states: Integer, basis: Integer, tiny: float, out: Real) -> None:
    """`states` and `basis` are [2, l]: where the radial functions, and the orbitals, of each l start."""
    radials, functions = states[0, 1:] - states[0, :-1], basis[0, 1:] - basis[0, :-1]
    lmax, repeats = len(radials) - 1, radials.max() * functions.max()
    tiled, work = np.empty((len(few), repeats * AT_ONCE), few.dtype), np.empty(repeats * AT_ONCE, few.dtype)
    radial = np.empty(((lmax + 1) ** 2, len(work)), few.dtype)
    for first in range(0, few.shape[1], AT_ONCE):
        width = min(AT_ONCE, few.shape[1] - first)
        for orbital in range(len(few)):
            for start in range(0, repeats * width, width):
                for i in range(width):
                    tiled[orbital, np.uint64(start + i)] = few[orbital, np.uint64(first + i)]
        for l2 in range(lmax + 1):
            for big_l in range(len(functions)):
                size, low, high = radials[l2] * functions[big_l] * width, abs(l2 - big_l), min(l2 + big_l, lmax)
                for l in range(low, high + 1, 2):
                    for lm in range(l * l, (l + 1) ** 2):
                        for x in range(size):
                            radial[lm, x] = 0
                    for n in range(radials[l]):
                        _repeat(expansion, states[0, l] + n, states, l2, basis, big_l, width, tiny, work)
                        for m in range(2 * l + 1):
                            lm, orbital = l * l + m, states[1, l] + n * (2 * l + 1) + m
                            for x in range(size):
                                radial[lm, x] += work[x] * tiled[orbital, x]
                for m2 in range(2 * l2 + 1):
                    for big_m in range(2 * big_l + 1):
                        for x in range(size):
                            work[x] = 0
                        for l in range(low, high + 1, 2):
                            for lm in range(l * l, (l + 1) ** 2):
                                weight = few.dtype.type(table[l2 * l2 + m2, big_l * big_l + big_m, lm])
                                if weight != 0:
                                    for x in range(size):
                                        work[x] += weight * radial[lm, x]
                        for x in range(size):
                            work[x] = work[x] if abs(work[x]) > tiny else 0
                        _store(work, states, l2, m2, basis, big_l, big_m, (first // 2, (first + width) // 2), out)


@inner_kernel
def _repeat(
    expansion: Real, n: int, states: Integer, l: int, basis: Integer, big_l: int, width: int, tiny: float, out: Real
) -> None:
    """out[n', ν, i] = expansion[n, n', ν]."""
    start = 0
    for n2 in range(states[0, l], states[0, l + 1]):
        for nu in range(basis[0, big_l], basis[0, big_l + 1]):
            value = expansion[n, n2, nu] if abs(expansion[n, n2, nu]) > tiny else 0.0
            for i in range(width):
                out[np.uint64(start + i)] = value
            start += width


@inner_kernel
def _store(
    values: Real, states: Integer, l: int, m: int, basis: Integer, big_l: int, big_m: int, span: tuple, out: Real
) -> None:
    """out[(n' l m), i of the span, (ν L M)] = values[n', ν, i], both with real and imaginary parts side by side."""
    x = 0
    for orbital in range(states[1, l] + m, states[1, l + 1], 2 * l + 1):
        for column in range(basis[1, big_l] + big_m, basis[1, big_l + 1], 2 * big_l + 1):
            for i in range(span[0], span[1]):
                for part in range(2):
                    out[np.uint64(orbital), np.uint64(i), np.uint64(2 * column + part)] = values[np.uint64(x + part)]
                x += 2
