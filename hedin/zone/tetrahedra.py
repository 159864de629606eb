"""Linear tetrahedra around a mesh point.

A matrix element interpolated linearly gives the point k the weight ∫ λ_k(k') F(ε(k')) dk', where λ_k is the
tent function on k. Over one tetrahedron, the distribution of ε under λ_k is a B-spline whose knots are the
corner energies, that of k taken twice (Curry and Schoenberg). Its recurrence adds only positive terms, so
coinciding corners need no special formula.
"""

import itertools
from collections import Counter
from functools import cached_property

import numpy as np

from hedin.arrays import Integer, Real
from hedin.backends.threads import inner_kernel
from hedin.zone.crystal import integer_box, reduced_basis
from hedin.zone.mesh import Mesh

# By the number of vertices that are kept: the tetrahedra that remain, and their points.
PIECES = np.array([0, 1, 3, 3, 1])
CLIPPED = np.array(
    [
        [(0, 0)] * 6,
        [(0, 0), (0, 1), (0, 2), (0, 3), (0, 0), (0, 0)],
        [(0, 0), (0, 2), (0, 3), (1, 1), (1, 2), (1, 3)],
        [(0, 0), (1, 1), (2, 2), (0, 3), (1, 3), (2, 3)],
        [(0, 0), (1, 1), (2, 2), (3, 3), (0, 0), (0, 0)],
    ]
)


class Tetrahedra:
    """The tetrahedra that meet at a mesh point, with `shares` [tetrahedron] that add up to one.

    One split of the cell into six breaks the point group. This is the average over all equally good Delaunay
    splits. It depends on the mesh's lattice alone, so it has every symmetry that the mesh has.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        found: Counter[tuple[tuple[int, ...], ...]] = Counter()
        self._superbases = _obtuse_superbases(mesh.crystal.reciprocal / mesh.size[:, None])
        for superbase in self._superbases:
            for steps in itertools.permutations(superbase, 3):
                found[tuple(sorted(map(tuple, np.cumsum(steps, axis=0).tolist())))] += 1
        self.offsets: Integer = np.array([[(0, 0, 0), *corners] for corners in found])
        self.shares: Real = np.array(list(found.values())) / found.total()

    def corners(self, k: int | Integer) -> Integer:
        """Mesh indices [..., tetrahedron, 4], with k itself first."""
        return self.mesh.at(self.mesh.addresses[k][..., None, None, :] + self.offsets)

    def tent(self, offsets: Real) -> Real:
        """[point]: the weight of a mesh point in linear interpolation at offsets [point, 3], in steps of the mesh."""
        coordinates = offsets @ np.linalg.inv(self._superbases[:, :3])
        return np.maximum(1 - np.ptp(np.pad(coordinates, ((0, 0), (0, 0), (0, 1))), axis=2), 0).mean(axis=0)

    @cached_property
    def corner_stars(self) -> Integer:
        """[star, tetrahedron, 4]: the stars of the corners around each irreducible point."""
        return self.mesh.star[self.corners(self.mesh.irreducible)]

    def unbiased(self, energies: Real) -> Real:
        """Corner values [star, state] whose linear interpolation has no mean error on a parabolic band.

        A chord lies above a convex band, which would raise the Fermi level by tens of meV on a usual mesh. The mean
        excess is half of what the mean under the tent function exceeds the value at its top.
        """
        surface = energies.copy()
        bands = np.isfinite(energies).all(axis=0)
        for star, corners in enumerate(self.corner_stars):
            surface[star, bands] -= (
                self.shares @ (energies[corners][..., bands] - energies[star, bands]).sum(axis=1) / 10
            )
        return surface


def _obtuse_superbases(lattice: Real) -> Integer:
    """[superbase, 4, 3]: four vectors that add to zero, span the lattice and make no acute angle (Selling)."""
    reduced, transform = reduced_basis(lattice)
    triples = np.array(list(itertools.combinations(integer_box(np.ones(3, int)), 3)))
    triples = triples[np.abs(np.rint(np.linalg.det(triples))) == 1]
    superbases = np.concatenate([triples, -triples.sum(axis=1, keepdims=True)], axis=1)
    superbases = superbases[np.abs(superbases).max(axis=(1, 2)) == 1]
    squares = np.sum((superbases @ reduced) ** 2, axis=-1)
    obtuse = squares.sum(axis=1) < squares.sum(axis=1).min() * (1 + 1e-8)
    # Among ties, this keeps the usual splits along a body diagonal.
    spread = np.where(obtuse, np.sum(squares**2, axis=1), 0)
    return superbases[spread > spread.max() * (1 - 1e-8)] @ transform


@inner_kernel
def simplex_distribution(knots: Real, x: float, scratch: Real) -> tuple[float, float]:
    """For a function linear on a simplex, with sorted corner values: the fraction below x, and its derivative."""
    order = len(knots) - 1
    for i in range(order + 1):
        scratch[i] = 1.0 if knots[i] < x else 0.0
    density = 0.0
    for span in range(1, order + 1):
        for i in range(order + 1 - span):
            low, high = knots[i], knots[i + span]
            if low < x <= high:
                if span == order:
                    density = order * (scratch[0] - scratch[1]) / (high - low)
                scratch[i] = ((x - low) * scratch[i] + (high - x) * scratch[i + 1]) / (high - low)
    return scratch[0], density


@inner_kernel
def tent_knots(corner_values: Real, knots: Real) -> None:
    """Fill knots [5] with the four corner values and the first once more, sorted."""
    for count in range(5):
        value, place = corner_values[count % 4], count
        while place > 0 and knots[place - 1] > value:
            knots[place] = knots[place - 1]
            place -= 1
        knots[place] = value


@inner_kernel
def _dot(a: Real, b: Real) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])


@inner_kernel
def clip(vertices: Real, corner_values: Real, sign: float, pieces: Real) -> int:
    """Keep where sign × a linear function is negative, and fill `pieces` [3, 4, 4] with the tetrahedra that remain.

    Vertices [4, 4] are in barycentric coordinates of the tetrahedron that has the corner values.
    """
    values = (
        sign * _dot(vertices[0], corner_values),
        sign * _dot(vertices[1], corner_values),
        sign * _dot(vertices[2], corner_values),
        sign * _dot(vertices[3], corner_values),
    )
    inside, order = 0, 0  # two bits for each vertex, by ascending value, so that the split does not depend on labels
    for vertex in range(4):
        place = 0
        for other in range(4):
            place += values[other] < values[vertex] or (values[other] == values[vertex] and other < vertex)
        inside, order = inside + (values[vertex] < 0), order + (vertex << 2 * place)
    # What remains is a tetrahedron or a prism. Each of its vertices lies on an edge (a, b), or on a corner (a, a).
    count = PIECES[inside]
    for piece in range(count):
        for point in range(4):
            a, b = (
                order >> 2 * CLIPPED[inside, piece + point, 0] & 3,
                order >> 2 * CLIPPED[inside, piece + point, 1] & 3,
            )
            along = 0.0 if a == b else values[a] / (values[a] - values[b])
            for corner in range(4):
                pieces[piece, point, corner] = (1 - along) * vertices[a, corner] + along * vertices[b, corner]
    return int(count)


@inner_kernel
def volume_fraction(v: Real) -> float:
    """Of a tetrahedron with barycentric vertices [4, 4]."""
    total = 0.0
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        minor = (v[2, y] - v[0, y]) * (v[3, z] - v[0, z]) - (v[2, z] - v[0, z]) * (v[3, y] - v[0, y])
        total += (v[1, x] - v[0, x]) * minor
    return abs(total)
