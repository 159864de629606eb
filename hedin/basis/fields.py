"""Real periodic functions: densities and potentials."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hedin.arrays import Complex, Integer, Real
from hedin.basis.harmonics import Y00, block, rotation_matrices
from hedin.basis.muffin_tins import Box, MuffinTins
from hedin.zone.crystal import integer_box, lattice_points
from hedin.zone.symmetry import Operation


class FieldBasis:
    """Plane waves up to `cutoff`, with G = 0 first, and harmonics up to `lmax`.

    The real-space grid is fine enough that a field times the step function is exact up to twice `wave_cutoff`,
    which is all that matrix elements between states need.
    """

    def __init__(self, tins: MuffinTins, cutoff: float, lmax: int, wave_cutoff: float) -> None:
        self.tins, self.cutoff, self.lmax, self.wave_cutoff = tins, cutoff, lmax, wave_cutoff
        crystal = tins.crystal
        vectors = lattice_points(crystal.reciprocal, cutoff)
        self.vectors: Integer = vectors[np.argsort(np.linalg.norm(vectors @ crystal.reciprocal, axis=1))]
        self.cartesian: Real = self.vectors @ crystal.reciprocal
        self.lengths: Real = np.linalg.norm(self.cartesian, axis=1)
        self.phases = tins.phases(self.vectors)
        self.box = Box.holding(crystal, cutoff)
        self.pair_box = Box.holding(crystal, 2 * wave_cutoff)
        self.shape = tuple(fft.next_fast_len(int(2 * n + 1)) for n in self.box.extent + self.pair_box.extent)
        self.step = tins.step(self.vectors)

    def to_grid(self, coefficients: Complex, vectors: Integer | None = None) -> Real:
        """Values on the real-space grid."""
        vectors = self.vectors if vectors is None else vectors
        half = vectors[:, 2] >= 0
        spectrum = np.zeros((*self.shape[:2], self.shape[2] // 2 + 1), complex)
        spectrum[tuple(vectors[half].T)] = coefficients[half]
        return fft.irfftn(spectrum, self.shape, norm="forward")

    def from_grid(self, values: Real, vectors: Integer | None = None) -> Complex:
        """Fourier coefficients of values on the real-space grid."""
        vectors = self.vectors if vectors is None else vectors
        mirrored = vectors[:, 2] < 0
        coefficients = fft.rfftn(values, norm="forward")[tuple(np.where(mirrored, -vectors.T, vectors.T))]
        return np.where(mirrored, coefficients.conj(), coefficients)

    @cached_property
    def step_on_grid(self) -> Real:
        vectors = integer_box(self.box.extent + self.pair_box.extent)
        return self.to_grid(self.tins.step(vectors), vectors)

    def zeros(self) -> "Field":
        spheres: list[Real] = [np.zeros(((self.lmax + 1) ** 2, len(grid))) for grid in self.tins.grids]
        return Field(self, np.zeros(len(self.vectors), complex), spheres)

    def unpack(self, values: Real) -> "Field":
        """The inverse of `Field.pack`."""
        sizes = [2 * len(self.vectors)] + [(self.lmax + 1) ** 2 * len(grid) for grid in self.tins.grids]
        plane, *spheres = np.split(values, np.cumsum(sizes)[:-1])
        return Field(self, plane.view(complex), [sphere.reshape((self.lmax + 1) ** 2, -1) for sphere in spheres])


@dataclass(frozen=True, eq=False)
class Field:
    """Σ_G plane[G] exp(iG·r) in the interstitial, and Σ_LM spheres[atom][LM, r] Y_LM in the spheres."""

    basis: FieldBasis
    plane: Complex
    spheres: list[Real]

    def __add__(self, other: "Field") -> "Field":
        return self.basis.unpack(self.pack() + other.pack())

    def __sub__(self, other: "Field") -> "Field":
        return self.basis.unpack(self.pack() - other.pack())

    def pack(self) -> Real:
        return np.concatenate([self.plane.view(float), *(sphere.ravel() for sphere in self.spheres)])

    def spherical(self, atom: int) -> Real:
        return Y00 * self.spheres[atom][0]

    @property
    def interstitial_mean(self) -> float:
        tins = self.basis.tins
        return float(np.vdot(self.basis.step, self.plane).real) * tins.crystal.volume / tins.interstitial_volume

    def integral(self) -> float:
        tins = self.basis.tins
        inside = sum(4 * np.pi * self.spherical(atom) @ (g.r**2 * g.weights) for atom, g in enumerate(tins.grids))
        return float(inside + self.interstitial_mean * tins.interstitial_volume)

    def shifted(self, constant: float) -> "Field":
        offset = self.basis.zeros()
        offset.plane[0] = constant
        for sphere in offset.spheres:
            sphere[0] = constant / Y00
        return self + offset

    @cached_property
    def times_step(self) -> Complex:
        """Fourier coefficients of the interstitial part alone, on the basis's `pair_box`."""
        basis = self.basis
        return basis.from_grid(basis.to_grid(self.plane) * basis.step_on_grid, integer_box(basis.pair_box.extent))

    def in_metric(self) -> Real:
        """Coordinates whose norm is the root mean square over the cell, of the part that states can feel."""
        tins = self.basis.tins
        felt = self.basis.lengths <= 2 * self.basis.wave_cutoff
        plane = self.times_step[self.basis.pair_box.indices(self.basis.vectors[felt])]
        roots = [grid.r * np.sqrt(grid.weights / tins.crystal.volume) for grid in tins.grids]
        return np.concatenate([plane.view(float), *((s * w).ravel() for s, w in zip(self.spheres, roots, strict=True))])

    def symmetrised(self, operations: Sequence[Operation]) -> "Field":
        """The mean of the images under a group."""
        basis, mean = self.basis, self.basis.zeros()
        table = np.zeros(len(basis.box), complex)
        table[basis.box.indices(basis.vectors)] = self.plane
        for g in operations:
            preimages = table[basis.box.indices(basis.vectors @ g.rotation)]
            mean.plane[:] += preimages * np.exp(-2j * np.pi * (basis.vectors @ g.translation)) / len(operations)
            for sphere, image in zip(self.spheres, g.atom_image, strict=True):
                for l, rotation in enumerate(rotation_matrices(g, basis.lmax)):
                    mean.spheres[image][block(l)] += rotation / len(operations) @ sphere[block(l)]
        return mean
