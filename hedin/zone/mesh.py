"""Γ-centred meshes in the Brillouin zone."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Integer, Real
from hedin.errors import InputError
from hedin.precision import MAX_DIVISIONS
from hedin.zone.crystal import Crystal, reduced_basis
from hedin.zone.symmetry import Operation, space_group


def _preserves(operation: Operation, size: Integer) -> bool:
    return not np.any((size[:, None] * operation.on_k) % size)


class Mesh:
    """The points k = n / size for 0 ≤ n < size, each named by its flat index. Γ is point 0.

    operations: those of the given ones that map the mesh onto itself.
    irreducible: [star], the lowest index in each star. star: [k], the star that holds k. weights: [star].
    gauge: [k], the number of the operation that takes its irreducible point to k.
    """

    def __init__(self, crystal: Crystal, size: Sequence[int], operations: Sequence[Operation]) -> None:
        self.crystal = crystal
        self.size = np.array(size)
        self.addresses: Integer = np.indices(tuple(size)).reshape(3, -1).T
        self.points: Real = self.addresses / self.size
        self.operations = [g for g in operations if _preserves(g, self.size)]
        self._images = np.array(
            [self.at(self.addresses @ self.on_addresses(g).T) for g in self.operations], dtype=np.int32
        )
        self.irreducible, self.star, counts = np.unique(
            self._images.min(axis=0), return_inverse=True, return_counts=True
        )
        self.weights: Real = counts / len(self)
        self.gauge = np.argmax(self._images[:, self.irreducible[self.star]] == np.arange(len(self)), axis=0)

    def __len__(self) -> int:
        return len(self.points)

    def on_addresses(self, operation: Operation) -> Integer:
        """The matrix by which an operation acts on integer addresses."""
        return self.size[:, None] * operation.on_k // self.size

    def at(self, addresses: Integer) -> Integer:
        """The indices of integer addresses [..., 3], folded into the zone."""
        return np.ravel_multi_index(tuple(np.moveaxis(addresses, -1, 0)), tuple(self.size), mode="wrap")

    def index(self, point: ArrayLike) -> int:
        """The index of a point given in fractional coordinates."""
        coordinates = np.asarray(point, dtype=float)
        if coordinates.shape != (3,):
            raise InputError(f"A point of the zone has three fractional coordinates; got {point!r}.")
        address = coordinates * self.size
        if not np.all(np.abs(address - np.rint(address)) < 1e-3 * self.size):
            raise InputError(f"The point {coordinates.tolist()} is not on the {'×'.join(map(str, self.size))} mesh.")
        return int(self.at(np.rint(address).astype(int)))

    def minus(self, k: int | Integer, q: int) -> Integer:
        """The index of k − q, for one k or several."""
        return self.at(self.addresses[k] - self.addresses[q])

    def states(self, k: Integer, states: range) -> tuple[Integer, slice]:
        """The index that takes an array [star, state] to [k, state], for some points and states."""
        return self.star[k], slice(states.start, states.stop)

    def operation_to(self, k: int) -> Operation:
        """The operation that defines the gauge at k, by taking its irreducible point there.

        With operations ordered as by `with_time_reversal`, those to k and to −k differ by time reversal alone.
        """
        return self.operations[self.gauge[k]]

    def is_time_reversed(self, k: Integer) -> Array:
        """Whether the operation to each point includes time reversal."""
        return np.array([g.time_reversal for g in self.operations])[self.gauge[k]]

    def little_group(self, q: int) -> list[Operation]:
        return [g for g, image in zip(self.operations, self._images[:, q], strict=True) if image == q]

    def orbits(self, q: int) -> tuple[Integer, Integer]:
        """One k from each orbit of the little group of q, and the number of points in each orbit."""
        return np.unique(self._images[self._images[:, q] == q].min(axis=0), return_counts=True)

    def _stabiliser(self, q: int, is_symmetric: bool) -> Integer:
        """[operation, k]: the images under the little group of q, or under the identity alone."""
        return self._images[self._images[:, q] == q] if is_symmetric else self._images[:1]

    def orbits_of_sets(self, q: int, count: int, is_symmetric: bool = True) -> tuple[Integer, Integer]:
        """Like `orbits`, for ordered sets [orbit, count] of points."""
        places, first = len(self) ** np.arange(count)[::-1], np.arange(len(self) ** count)
        for images in np.unique(self._stabiliser(q, is_symmetric), axis=0):
            first = np.minimum(first, np.ravel(sum(np.ix_(*(images * places[:, None])))))
        codes, counts = np.unique(first, return_counts=True)
        return codes[:, None] // places % len(self), counts

    def count_orbits(self, q: int, count: int, is_symmetric: bool = True) -> float:
        """How many orbits of sets there are, by Burnside's lemma."""
        fixed = np.sum(self._stabiliser(q, is_symmetric) == np.arange(len(self)), axis=1, dtype=float)
        return float(np.mean(fixed**count))


def checked_size(kmesh: Sequence[int]) -> list[int]:
    size = np.asarray(kmesh)
    if size.shape != (3,) or size.dtype.kind not in "iu" or size.min() < 1 or size.max() > MAX_DIVISIONS:
        raise InputError(f"kmesh must be three whole numbers from 1 to {MAX_DIVISIONS}; got {kmesh!r}.")
    return list(map(int, size))


def supercell_width(crystal: Crystal, size: Integer) -> float:
    """The distance between the periodic images that a mesh stands for."""
    return float(np.linalg.norm(reduced_basis(size[:, None] * crystal.lattice)[0], axis=1).min())


def _serves(size: Integer, crystal: Crystal, operations: Sequence[Operation], distance: float) -> bool:
    return all(_preserves(g, size) for g in operations) and supercell_width(crystal, size) >= distance


def sub_meshes(mesh: Mesh, distance: float) -> list[Mesh]:
    """The meshes within a mesh that have its symmetry and a supercell `distance` wide: each wider than the last."""
    if distance > supercell_width(mesh.crystal, mesh.size):
        return []
    symmetry = [g for g in space_group(mesh.crystal) if _preserves(g, mesh.size)]  # even if the mesh does not use it
    divisors, meshes = [[n for n in range(1, size + 1) if size % n == 0] for size in mesh.size], []
    for size in sorted(itertools.product(*divisors), key=np.prod)[:-1]:
        if _serves(np.array(size), mesh.crystal, symmetry, distance):
            meshes.append(Mesh(mesh.crystal, size, mesh.operations))
            distance = 1.001 * supercell_width(mesh.crystal, meshes[-1].size)
    return meshes


def mesh_for_range(crystal: Crystal, operations: Sequence[Operation], distance: float) -> tuple[int, ...]:
    """The smallest fully symmetric mesh whose supercell keeps periodic images at least `distance` apart."""
    lengths = np.linalg.norm(crystal.lattice, axis=1)
    lowest = np.ceil(distance / lengths).astype(int)
    uniform = int(np.ceil(distance / supercell_width(crystal, np.ones(3, int))))

    sizes = sorted(itertools.product(*(range(n, uniform + 1) for n in lowest)), key=np.prod)
    return next((size for size in sizes if _serves(np.array(size), crystal, operations, distance)), (uniform,) * 3)
