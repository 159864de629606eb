"""Linear tetrahedra around a mesh point.

A matrix element interpolated linearly gives the point k the weight ∫ λ_k(k') F(ε(k')) dk', where λ_k is the
tent function on k. Over one tetrahedron, the distribution of ε under λ_k is a B-spline whose knots are the
corner energies, that of k taken twice (Curry and Schoenberg). Its recurrence adds only positive terms, so
coinciding corners need no special formula.
"""

import itertools
from collections import Counter

import numpy as np

from hedin.arrays import Integer, Real
from hedin.backends.threads import kernel
from hedin.zone.crystal import integer_box, reduced_basis
from hedin.zone.mesh import Mesh


class Tetrahedra:
    """The tetrahedra that meet at a mesh point, with `shares` [tetrahedron] that add up to one.

    One split of the cell into six breaks the point group. This is the average over all equally good Delaunay
    splits. It depends on the mesh's lattice alone, so it has every symmetry that the mesh has.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        found: Counter[tuple[tuple[int, ...], ...]] = Counter()
        for superbase in _obtuse_superbases(mesh.crystal.reciprocal / mesh.size[:, None]):
            for steps in itertools.permutations(superbase, 3):
                found[tuple(sorted(map(tuple, np.cumsum(steps, axis=0).tolist())))] += 1
        self.offsets: Integer = np.array([[(0, 0, 0), *corners] for corners in found])
        self.shares: Real = np.array(list(found.values())) / found.total()

    def corners(self, k: int | Integer) -> Integer:
        """Mesh indices [..., tetrahedron, 4], with k itself first."""
        return self.mesh.at(self.mesh.addresses[k][..., None, None, :] + self.offsets)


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


@kernel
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


@kernel
def tent_knots(corner_values: Real, knots: Real) -> None:
    """Fill knots [5] with the four corner values and the first once more, sorted."""
    for count in range(5):
        value, place = corner_values[count % 4], count
        while place > 0 and knots[place - 1] > value:
            knots[place] = knots[place - 1]
            place -= 1
        knots[place] = value
