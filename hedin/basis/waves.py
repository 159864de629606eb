"""Bloch functions, as plane waves in the interstitial and radial functions times harmonics in the spheres."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedin.arrays import Complex, Integer, Real
from hedin.backends.blas import matmul
from hedin.basis.harmonics import rotation_matrices
from hedin.basis.muffin_tins import MuffinTins
from hedin.zone.symmetry import Operation


@dataclass(frozen=True, eq=False)
class Layout:
    """The orbitals f_n(r) Y_lm of one sphere, ordered by n and then m. radial_l: [n], in ascending order."""

    radial_l: Integer

    def __len__(self) -> int:
        return len(self.radial)

    @property
    def lmax(self) -> int:
        return int(self.radial_l[-1])

    @cached_property
    def radial(self) -> Integer:
        """[orbital]: its radial function."""
        return np.repeat(np.arange(len(self.radial_l)), 2 * self.radial_l + 1)

    @cached_property
    def lm(self) -> Integer:
        """[orbital]: its harmonic."""
        return np.concatenate([np.arange(l * l, (l + 1) ** 2) for l in self.radial_l])

    @cached_property
    def radial_starts(self) -> Integer:
        """[l]: the first radial function of each l, and then their number."""
        return np.searchsorted(self.radial_l, np.arange(self.lmax + 2))

    @cached_property
    def orbital_starts(self) -> Integer:
        """[l]: the first orbital of each l, and then their number."""
        return np.searchsorted(self.radial_l[self.radial], np.arange(self.lmax + 2))

    def radials(self, l: int) -> slice:
        return slice(*self.radial_starts[l : l + 2])

    def orbitals(self, l: int) -> slice:
        return slice(*self.orbital_starts[l : l + 2])


@dataclass(frozen=True, eq=False)
class Waves:
    """Functions that share a wave vector k (fractional, and not folded into the zone).

    In the interstitial, function n is Σ_G plane[n, G] exp(i(k + G)·r) / √V, with G = vectors[G] and
    |k + G| ≤ cutoff. In the sphere at an atom's own position it is Σ spheres[atom][n, orbital] f(r) Y_lm.
    """

    tins: MuffinTins
    layouts: list[Layout]
    cutoff: float
    k: Real
    vectors: Integer
    plane: Complex
    spheres: list[Complex]

    def __len__(self) -> int:
        return len(self.plane)

    def __getitem__(self, functions: slice) -> "Waves":
        return replace(self, plane=self.plane[functions], spheres=[sphere[functions] for sphere in self.spheres])

    def transformed(self, operation: Operation, phase: complex = 1) -> "Waves":
        """The image of every function under a symmetry operation, times a phase."""
        k, vectors = operation.on_k @ self.k, self.vectors @ operation.on_k.T
        plane = self.plane.conj() if operation.time_reversal else self.plane
        rotations = rotation_matrices(operation, max(layout.lmax for layout in self.layouts))
        spheres = list(self.spheres)
        for layout, source, image, shift in zip(
            self.layouts, self.spheres, operation.atom_image, operation.atom_shift, strict=True
        ):
            source = (source.conj() if operation.time_reversal else source) * (phase * np.exp(-2j * np.pi * k @ shift))
            for l in range(layout.lmax + 1):
                part = source[:, layout.orbitals(l)]
                part[:] = (part.reshape(-1, 2 * l + 1) @ rotations[l].T).reshape(part.shape)
            spheres[image] = source
        phases = phase * np.exp(-2j * np.pi * (k + vectors) @ operation.translation)
        return replace(self, k=k, vectors=vectors, plane=plane * phases, spheres=spheres)

    def overlap(self, other: "Waves") -> Complex:
        """⟨self_m|other_n⟩, for wave vectors that differ by a reciprocal lattice vector."""
        box, step = self.tins.step_table(self.cutoff + other.cutoff)
        metric = step[box.differences(self.vectors + np.rint(self.k - other.k).astype(int), other.vectors)]
        total = matmul(self.plane.conj(), matmul(metric, other.plane.T))
        for left, right in zip(self.spheres, other.spheres, strict=True):
            total += matmul(left.conj(), right.T)
        return total
