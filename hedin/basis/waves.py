"""Bloch functions, as plane waves in the interstitial and radial functions times harmonics in the spheres."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.blas import TINY, matmul
from hedin.backends.threads import kernel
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
        spheres = [sphere[functions] for sphere in self.spheres]
        return Waves(self.tins, self.layouts, self.cutoff, self.k, self.vectors, self.plane[functions], spheres)

    def transformed(self, operation: Operation, phase: complex = 1) -> "Waves":
        """The image of every function under a symmetry operation, times a phase."""
        k, vectors, spheres = operation.on_k @ self.k, self.vectors @ operation.on_k.T, list(self.spheres)
        for atom, (layout, source) in enumerate(zip(self.layouts, self.spheres, strict=True)):
            spheres[operation.atom_image[atom]] = image = np.empty(source.shape, complex)
            own = complex(phase * np.exp(-2j * np.pi * (k @ operation.atom_shift[atom])))
            rotations = padded_rotations(operation, layout.lmax)
            rotate(np.ascontiguousarray(source), layout.radial_l, rotations, operation.time_reversal, own, image)
        source, plane = np.ascontiguousarray(self.plane), np.empty(self.plane.shape, complex)
        rephase(source, operation.time_reversal, k + vectors, operation.translation, complex(phase), plane)
        return Waves(self.tins, self.layouts, self.cutoff, k, vectors, plane, spheres)

    def overlap(self, other: "Waves") -> Complex:
        """⟨self_m|other_n⟩, for wave vectors that differ by a reciprocal lattice vector."""
        box, step = self.tins.step_table(self.cutoff + other.cutoff)
        metric = step[box.differences(self.vectors + np.rint(self.k - other.k).astype(int), other.vectors)]
        total = matmul(self.plane.conj(), matmul(metric, other.plane.T))
        for left, right in zip(self.spheres, other.spheres, strict=True):
            total += matmul(left.conj(), right.T)
        return total


@lru_cache(maxsize=1024)
def padded_rotations(operation: Operation, lmax: int) -> Real:
    """[l, m, m']."""
    return np.array([np.pad(d.T, (0, 2 * lmax + 1 - len(d))) for d in rotation_matrices(operation, lmax)], order="C")


@kernel
def rotate(source: Array, radial_l: Integer, rotations: Real, conjugate: bool, phase: complex, out: Array) -> None:
    """The image of coefficients [n, orbital] in a sphere."""
    count = len(source)
    old, new = np.empty((rotations.shape[1], 2 * count)), np.empty(2 * count)
    first, sign, smallest = 0, -1.0 if conjugate else 1.0, _negligible(out)
    for l in radial_l:
        for n in range(count):
            for m in range(2 * l + 1):
                value = phase * complex(source[n, first + m].real, sign * source[n, first + m].imag)
                old[m, 2 * n], old[m, 2 * n + 1] = value.real, value.imag
        for image in range(2 * l + 1):
            new[:] = 0.0
            for m in range(2 * l + 1):
                factor = rotations[l, m, image]
                if abs(factor) > 1e-13:  # most vanish in a crystal's own axes
                    for part in range(2 * count):
                        new[part] += factor * old[m, part]
            for part in range(2 * count):
                new[part] = new[part] if abs(new[part]) > smallest else 0.0
            for n in range(count):
                out[n, first + image] = complex(new[2 * n], new[2 * n + 1])
        first += 2 * l + 1


@kernel
def rephase(source: Array, conjugate: bool, waves: Real, translation: Real, phase: complex, out: Array) -> None:
    """The image of coefficients [n, G] in the interstitial, given the image's k + G."""
    phases, sign, smallest = np.empty(len(waves), np.complex128), -1.0 if conjugate else 1.0, _negligible(out)
    for g in range(len(waves)):
        turns = waves[g, 0] * translation[0] + waves[g, 1] * translation[1] + waves[g, 2] * translation[2]
        phases[g] = phase * np.exp(-2j * np.pi * turns) if turns else phase
    for n in range(len(source)):
        for g in range(len(waves)):
            value = phases[g] * complex(source[n, g].real, sign * source[n, g].imag)
            real, imaginary = value.real, value.imag
            out[n, g] = complex(real if abs(real) > smallest else 0.0, imaginary if abs(imaginary) > smallest else 0.0)


@kernel
def _negligible(out: Array) -> float:
    return TINY if out.itemsize < 16 else 0.0
