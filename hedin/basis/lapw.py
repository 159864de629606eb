"""The band problem in augmented plane waves and local orbitals.

In each sphere the local orbitals are the combinations of radial functions that vanish on its boundary, and a
plane wave is augmented with the combination of least norm that matches it. The two kinds are then orthogonal, and
only the plane waves have an overlap matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space

from hedin.arrays import Complex, Real
from hedin.backends.blas import is_positive_definite, lowest_eigenpairs, matmul
from hedin.basis.fields import Field
from hedin.basis.harmonics import bessels, rayleigh
from hedin.basis.muffin_tins import MuffinTins
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.waves import Waves
from hedin.zone.crystal import lattice_points

SINGULAR = 1e-9  # directions in which the overlap is smaller than this are removed


@dataclass(frozen=True, eq=False)
class _Sphere:
    """augmentation: [n, 2], radial coefficients for a unit value and a unit slope. local: [orbital, local orbital]."""

    augmentation: Real
    local: Real
    hamiltonian: Real

    @classmethod
    def of(cls, basis: RadialBasis, potential: Real, aspherical_lmax: float) -> "_Sphere":
        layout = basis.layout
        augmentation, local = np.zeros((len(layout.radial_l), 2)), []
        for l in range(layout.lmax + 1):
            boundary = basis.boundary(l)
            augmentation[layout.radials(l), : len(boundary)] = np.linalg.pinv(boundary)
            local.append(np.kron(null_space(boundary), np.eye(2 * l + 1)))
        return cls(augmentation, block_diag(*local), basis.hamiltonian(potential, aspherical_lmax))


class Hamiltonian:
    """The Kohn-Sham Hamiltonian of a potential, in the radial bases [atom] made in that potential."""

    def __init__(self, potential: Field, radial_bases: list[RadialBasis], aspherical_lmax: float = np.inf) -> None:
        self.potential, self.radial_bases = potential, radial_bases
        self.tins, self.cutoff = potential.basis.tins, potential.basis.wave_cutoff
        self._spheres = [
            _Sphere.of(*pair, aspherical_lmax) for pair in zip(radial_bases, potential.spheres, strict=True)
        ]
        self._interstitial = potential.times_step
        self._box, self._step = self.tins.step_table(2 * self.cutoff)

    @cached_property
    def _local_block(self) -> Real:
        return block_diag(*(sphere.local.T @ sphere.hamiltonian @ sphere.local for sphere in self._spheres))

    def solve(self, k: Real, count: int | None = None) -> tuple[Real, Waves]:
        """Energies and states at any fractional k, core states first: the lowest `count`, or all."""
        vectors = lattice_points(self.tins.crystal.reciprocal, self.cutoff, k)
        wave_vectors = (k + vectors) @ self.tins.crystal.reciprocal
        differences = self._box.differences(vectors, vectors)
        overlap = self._step[differences]
        plane_block = wave_vectors @ wave_vectors.T / 2 * overlap + self._interstitial[differences]
        augmentations, mixed = [sphere.augmentation for sphere in self._spheres], []
        augmented = augmented_waves(self.tins, self.radial_bases, augmentations, k + vectors)
        for sphere, waves in zip(self._spheres, augmented, strict=True):
            adjoint, applied = waves.conj().T, _real_times(sphere.hamiltonian, waves)
            overlap += matmul(adjoint, waves)
            plane_block += matmul(adjoint, applied)
            mixed.append(_real_times(sphere.local.T, applied))
        energies, plane, local = _diagonalise(plane_block, overlap, np.concatenate(mixed), self._local_block, count)

        parts = np.split(local, np.cumsum([sphere.local.shape[1] for sphere in self._spheres])[:-1], axis=1)
        spheres = [
            matmul(plane, waves.T) + _real_times(sphere.local, part.T).T
            for sphere, waves, part in zip(self._spheres, augmented, parts, strict=True)
        ]
        layouts = [basis.layout for basis in self.radial_bases]
        return energies, Waves(self.tins, layouts, self.cutoff, k, vectors, plane, spheres)


def augmented_waves(
    tins: MuffinTins, bases: list[RadialBasis], augmentations: list[Real], fractional: Real
) -> list[Complex]:
    """[atom][orbital, wave]: plane waves in each sphere, given radial coefficients for a unit value and slope."""
    wave_vectors = fractional @ tins.crystal.reciprocal
    lengths = np.linalg.norm(wave_vectors, axis=1)
    angular = rayleigh(max(basis.layout.lmax for basis in bases), wave_vectors).T
    phases = tins.phases(fractional) / np.sqrt(tins.crystal.volume)
    coefficients = []
    for basis, augmentation, phase in zip(bases, augmentations, phases, strict=True):
        layout, radius, l = basis.layout, basis.grid.radius, basis.layout.radial_l
        values = bessels(layout.lmax + 1, lengths * radius).T
        slopes = l[:, None] / radius * values[l] - lengths * values[l + 1]
        radial = augmentation[:, :1] * values[l] + augmentation[:, 1:] * slopes
        coefficients.append((radial * phase)[layout.radial] * angular[layout.lm])
    return coefficients


def _real_times(real: Real, matrix: Complex) -> Complex:
    return matmul(real, np.ascontiguousarray(matrix).view(float)).view(complex)


def _diagonalise(
    plane: Complex, overlap: Complex, mixed: Complex, local: Real, count: int | None
) -> tuple[Real, Complex, Complex]:
    """Energies [n], with coefficients [n, G] and [n, local orbital], from the blocks of the Hamiltonian."""
    size = len(overlap)
    if count is not None and is_positive_definite(overlap - SINGULAR * np.eye(size)):
        whole = np.block([[plane, mixed.conj().T], [mixed, local]])
        energies, vectors = lowest_eigenpairs(whole, block_diag(overlap, np.eye(len(local))), min(count, len(whole)))
        return energies, vectors[:, :size], vectors[:, size:]
    norms, directions = np.linalg.eigh(overlap)
    frame = directions[:, norms > SINGULAR] / np.sqrt(norms[norms > SINGULAR])
    plane, mixed = matmul(frame.conj().T, matmul(plane, frame)), matmul(mixed, frame)
    energies, vectors = np.linalg.eigh(np.block([[plane, mixed.conj().T], [mixed, local]]))
    vectors = vectors.T[:count]
    return energies[:count], matmul(vectors[:, : len(plane)], frame.T), vectors[:, len(plane) :]
