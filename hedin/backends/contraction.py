"""Tensor networks: opt_einsum plans the order, and each step is one batched matrix product."""

import math
from collections.abc import Hashable, Mapping, Sequence

import opt_einsum

from hedin.arrays import Array
from hedin.backends.blas import matmul

Axes = tuple[Hashable, ...]


class Contraction:
    """The sum over all axes of some tensors but those of the `result`. The order is the cheapest at given `sizes`."""

    def __init__(self, operands: Sequence[Axes], result: Axes, sizes: Mapping[Hashable, int]) -> None:
        self._operands, self._result = list(operands), result
        letters = {axis: opt_einsum.get_symbol(number) for number, axis in enumerate(sizes)}
        *inputs, output = ("".join(letters[axis] for axis in axes) for axes in [*operands, result])
        shapes = [tuple(max(sizes[axis], 2) for axis in axes) for axes in operands]
        path = opt_einsum.contract_path(f"{','.join(inputs)}->{output}", *shapes, shapes=True, optimize="dp")[0]

        self._steps: list[tuple[tuple[int, ...], list[Axes], Axes]] = []
        pending = list(operands)
        for step in path:
            places = tuple(sorted(step, reverse=True))
            taken = [pending.pop(place) for place in places]
            needed = set(result).union(*pending)
            first, last = taken[0], taken[-1]
            shared = [axis for axis in first if axis in last]
            made = [*shared, *(axis for axis in (*first, *last) if axis not in shared)]
            pending.append(tuple(axis for axis in dict.fromkeys(made) if axis in needed))
            self._steps.append((places, taken, pending[-1]))

    def operations(self, sizes: Mapping[Hashable, int]) -> int:
        """The number of multiplications."""
        return sum(math.prod(sizes[axis] for axis in set().union(*taken)) for _, taken, _ in self._steps)

    def largest(self, sizes: Mapping[Hashable, int]) -> Axes:
        """The axes of the largest tensor, given or made."""
        tensors = [*self._operands, *(made for _, _, made in self._steps)]
        return max(tensors, key=lambda axes: math.prod(sizes[axis] for axis in axes))

    def __call__(self, tensors: Sequence[Array]) -> Array:
        pending = list(tensors)
        for places, taken, made in self._steps:
            arrays = [pending.pop(place) for place in places]
            pending.append(_pair(arrays, taken, made) if len(arrays) == 2 else _summed(arrays[0], taken[0], made))
        return _summed(pending[0], self._steps[-1][2], self._result)


def _summed(array: Array, axes: Axes, kept: Sequence[Hashable]) -> Array:
    """With the kept axes in their order, the diagonal of any that is repeated, and a sum over the others."""
    if len(axes) == len(kept):
        return array.transpose([axes.index(axis) for axis in kept])
    return opt_einsum.contract(array, [axes.index(axis) for axis in axes], [axes.index(axis) for axis in kept])


def _pair(arrays: list[Array], taken: list[Axes], made: Axes) -> Array:
    (first, second), (left, right) = taken, arrays
    sizes = dict(zip((*first, *second), (*left.shape, *right.shape), strict=True))
    batch = [axis for axis in made if axis in first and axis in second]
    inner = [axis for axis in dict.fromkeys(first) if axis in second and axis not in made]
    rows, columns = ([axis for axis in made if axis not in other] for other in (second, first))

    def as_matrices(array: Array, axes: Axes, *groups: list[Hashable]) -> Array:
        shape = [math.prod(sizes[axis] for axis in group) for group in groups]
        return _summed(array, axes, [axis for group in groups for axis in group]).reshape(shape)

    left, right = as_matrices(left, first, batch, rows, inner), as_matrices(right, second, batch, inner, columns)
    return (matmul(left, right) if inner else left * right).reshape([sizes[axis] for axis in made])
