"""Bloch functions, as plane waves in the interstitial and radial functions times harmonics in the spheres."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hedin.arrays import Complex, Integer, Real
from hedin.backends.blas import matmul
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
            move_sphere(source, layout, operation, atom, k, phase, image)
        plane = np.empty(self.plane.shape, complex)
        move_plane(self.plane, operation, k + vectors, phase, plane)
        return Waves(self.tins, self.layouts, self.cutoff, k, vectors, plane, spheres)

    def overlap(self, other: "Waves") -> Complex:
        """⟨self_m|other_n⟩, for wave vectors that differ by a reciprocal lattice vector."""
        box, step = self.tins.step_table(self.cutoff + other.cutoff)
        metric = step[box.differences(self.vectors + np.rint(self.k - other.k).astype(int), other.vectors)]
        total = matmul(self.plane.conj(), matmul(metric, other.plane.T))
        for left, right in zip(self.spheres, other.spheres, strict=True):
            total += matmul(left.conj(), right.T)
        return total


def move_sphere(
    source: Complex,
    layout: Layout,
    operation: Operation,
    atom: int,
    k: Real,
    phase: complex,
    out: Complex,
    start: int = 0,
) -> None:
    """Write the image of an atom's coefficients [n, orbital] into out[n, start:], for an image at the wave vector k."""
    rotations, shift = _rotations(operation, layout.lmax), operation.atom_shift[atom]
    source = np.ascontiguousarray(source)
    _rotate(source, layout.radial_l, rotations, operation.time_reversal, k, shift, complex(phase), out, start)


def move_plane(source: Complex, operation: Operation, waves: Real, phase: complex, out: Complex) -> None:
    """Write the image of coefficients [n, G] into the last columns of `out`, given the image's k + G."""
    _rephase(np.ascontiguousarray(source), operation.time_reversal, waves, operation.translation, complex(phase), out)


@lru_cache(maxsize=1024)
def _rotations(operation: Operation, lmax: int) -> Real:
    """[l, m, m']."""
    return np.array([np.pad(d.T, (0, 2 * lmax + 1 - len(d))) for d in rotation_matrices(operation, lmax)], order="C")


@kernel
def _rotate(
    source: Complex,
    radial_l: Integer,
    rotations: Real,
    conjugate: bool,
    k: Real,
    shift: Integer,
    phase: complex,
    out: Complex,
    start: int,
) -> None:
    phase *= np.exp(-2j * np.pi * (k[0] * shift[0] + k[1] * shift[1] + k[2] * shift[2]))
    real, imaginary = np.empty(rotations.shape[1]), np.empty(rotations.shape[1])
    for n in range(len(source)):
        first = 0
        for l in radial_l:
            for new in range(2 * l + 1):
                real[new] = imaginary[new] = 0.0
            for old in range(2 * l + 1):
                value = phase * (source[n, first + old].conjugate() if conjugate else source[n, first + old])
                for new in range(2 * l + 1):
                    real[new] += rotations[l, old, new] * value.real
                    imaginary[new] += rotations[l, old, new] * value.imag
            for new in range(2 * l + 1):
                out[n, start + first + new] = complex(real[new], imaginary[new])
            first += 2 * l + 1


@kernel
def _rephase(source: Complex, conjugate: bool, waves: Real, translation: Real, phase: complex, out: Complex) -> None:
    phases, start = np.empty(len(waves), np.complex128), out.shape[1] - len(waves)
    for g in range(len(waves)):
        turns = waves[g, 0] * translation[0] + waves[g, 1] * translation[1] + waves[g, 2] * translation[2]
        phases[g] = phase * np.exp(-2j * np.pi * turns) if turns else phase
    for n in range(len(source)):
        for g in range(len(waves)):
            out[n, start + g] = phases[g] * (source[n, g].conjugate() if conjugate else source[n, g])
