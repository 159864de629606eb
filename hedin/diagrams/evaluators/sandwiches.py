"""M̃† W M̃ for many vertices and several Hermitian W.

Twice the upper triangle of W has the same Hermitian part as W, at half the cost. It is cut into strips of rows, and
those of several W are stacked, since a general matrix product runs faster than a triangular one.
"""

import itertools

import numpy as np

from hedin.arrays import Array
from hedin.backends.blas import matmul, rounded

STRIP, STACK = 64, 16  # rows, and matrices


class Sandwiches:
    """Call it with vertices [n, i, l] for [matrix, n, i, i'] or its diagonal. Channels beyond W's are ignored."""

    def __init__(self, matrices: Array, single: bool) -> None:
        self._count, self._size = matrices.shape[:2]
        self._dtype, self._pieces = rounded(matrices[:0], single).dtype, []
        edges = [*range(0, max(self._size - STRIP // 2, 1), STRIP), self._size]
        for (start, stop), first in itertools.product(itertools.pairwise(edges), range(0, self._count, STACK)):
            strips = matrices[first : first + STACK, start:stop, start:].copy()
            strips[..., stop - start :] *= 2
            self._pieces.append((first, start, rounded(strips, single)))

    def __call__(self, vertices: Array, whole: bool) -> Array:
        screened = np.ascontiguousarray(vertices[..., : self._size], self._dtype)
        count, states, _ = screened.shape
        dtype = np.result_type(self._dtype, float) if whole else float
        result = np.zeros((self._count, count, *[states] * (1 + whole)), dtype)
        for first, start, strips in self._pieces if self._size else ():
            stack, rows, columns = strips.shape
            right = matmul(screened.reshape(-1, self._size)[:, start:], strips.reshape(-1, columns).T)
            right = right.reshape(count, states, stack, rows).transpose(2, 0, 1, 3)
            result[first : first + stack] += products(screened[..., start : start + rows], right, whole)
        return result


def products(left: Array, right: Array, whole: bool) -> Array:
    """The Hermitian part of Σ_l conj(left[..., i, l]) right[..., i', l], as [..., i, i'] or its diagonal [..., i]."""
    if not whole:
        return np.vecdot(left.view(left.real.dtype), right.view(left.real.dtype))
    matrices = left.conj() @ right.swapaxes(-1, -2)
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2
