"""The Coulomb matrix of the product basis, and its eigenbasis.

An interstitial plane wave is a whole plane wave less its parts in the spheres, and from outside a sphere only
multipoles are seen. So the matrix needs no sum over G: it follows from 4π/K², the multipoles and their lattice sums.
At q = 0 it is the matrix of Σ_{G≠0} 4π/G². The constant function is then a null vector, and the divergent
eigenvalue 4π/q² that belongs to it is left to the evaluators.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hedin.arrays import Complex, Integer, Real
from hedin.backends.blas import matmul
from hedin.basis.harmonics import Y00, bessel_moments, bessels, degrees, rayleigh
from hedin.basis.muffin_tins import MuffinTins
from hedin.basis.multipoles import multipole_interaction
from hedin.basis.product_basis import SphereProducts
from hedin.basis.waves import Waves
from hedin.zone.crystal import lattice_points

DEPENDENT = 1e-5  # combinations of plane waves with less weight than this in the interstitial are dropped
NULL = 1e-4  # eigenvalues below this are dropped: a plane wave would need 1.7 MeV to be so weak
EXTRA_MULTIPOLES = 6  # a plane wave's multipoles are kept up to l = KR plus this


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """Orthonormal `functions` with Coulomb `eigenvalues` in descending order, out of `product_size` functions."""

    eigenvalues: Real
    functions: Waves
    product_size: int

    def __len__(self) -> int:
        return len(self.eigenvalues)


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """The functions of each atom's sphere, followed by interstitial plane waves with |q + G| ≤ cutoff."""

    tins: MuffinTins
    spheres: list[SphereProducts]
    cutoff: float

    def eigenbasis(self, q: Real) -> Eigenbasis:
        """The eigenfunctions at a fractional q."""
        vectors = lattice_points(self.tins.crystal.reciprocal, self.cutoff, q)
        box, step = self.tins.step_table(2 * self.cutoff)
        overlap = step[box.differences(vectors, vectors)]
        norms, directions = np.linalg.eigh(overlap)
        orthonormal = directions[:, norms > DEPENDENT] / np.sqrt(norms[norms > DEPENDENT])

        sizes = np.cumsum([len(sphere.layout) for sphere in self.spheres])
        matrix = self._coulomb_matrix(q, vectors, overlap)
        matrix = np.hstack([matrix[:, : sizes[-1]], matmul(matrix[:, sizes[-1] :], orthonormal)])
        matrix = np.vstack([matrix[: sizes[-1]], matmul(orthonormal.conj().T, matrix[sizes[-1] :])])
        eigenvalues, eigenvectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
        kept = np.flatnonzero(eigenvalues > NULL)[::-1]
        *spheres, plane = np.split(eigenvectors.T[kept], sizes, axis=1)
        layouts = [sphere.layout for sphere in self.spheres]
        functions = Waves(self.tins, layouts, self.cutoff, q, vectors, matmul(plane, orthonormal.T), spheres)
        return Eigenbasis(eigenvalues[kept], functions, len(matrix))

    def _coulomb_matrix(self, q: Real, vectors: Integer, overlap: Complex) -> Complex:
        """Between the sphere functions and the plane waves, before these are orthonormalised."""
        crystal, radii = self.tins.crystal, self.tins.radii
        lmax = max(int(self.cutoff * radii.max() + 1e-6) + EXTRA_MULTIPOLES, *(s.layout.lmax for s in self.spheres))
        l, wave_vectors = np.arange(lmax + 1), (q + vectors) @ crystal.reciprocal
        lengths = np.linalg.norm(wave_vectors, axis=1)
        safe = np.where(lengths > 0, lengths, 1.0)[:, None]
        kernel = 4 * np.pi / safe[:, 0] ** 2
        expansions = rayleigh(lmax, wave_vectors) * self.tins.phases(q + vectors)[:, :, None] / np.sqrt(crystal.volume)

        removed, harmonic, own = [], [], []
        for sphere, radius, expansion in zip(self.spheres, radii, expansions, strict=True):
            removed.append(-expansion * bessel_moments(lmax, lengths, radius)[:, degrees(lmax)])
            # The potential in a sphere of the rest of a plane wave is (4π/K²) (r/R)^l KR j_{l−1}(KR) / (2l + 1).
            j = bessels(lmax + 1, safe[:, 0] * radius)
            inside = kernel[:, None] * (j[:, :-1] - safe * radius * j[:, 1:] / (2 * l + 1)) / radius**l
            harmonic.append(expansion * inside[:, degrees(lmax)])
            own.append(np.eye((lmax + 1) ** 2)[:, sphere.layout.lm] * sphere.moments()[sphere.layout.radial])

        # Columns are basis functions, and rows the multipoles of what each holds in the spheres beyond a whole wave.
        multipoles = np.hstack([block_diag(*own), np.hstack(removed).T])
        count = multipoles.shape[1] - len(vectors)
        potentials = matmul(multipole_interaction(crystal, q, lmax), multipoles)
        potentials[:, count:] += np.hstack(harmonic).T
        matrix = matmul(multipoles.conj().T, potentials)
        matrix[:count, :count] += block_diag(*(sphere.coulomb for sphere in self.spheres))
        matrix[count:, count:] += overlap * kernel
        matrix[count:, :count] = matrix[:count, count:].conj().T
        if lengths.min() == 0:
            self._remove_uniform_component(matrix, multipoles, expansions[:, :, 0], lengths)
        return matrix

    def _remove_uniform_component(self, matrix: Complex, multipoles: Complex, monopoles: Complex, k: Real) -> None:
        """Finish the matrix at q = 0, where the kernel is not harmonic but has the extra term (2π/3V) |r − r'|²."""
        volume = self.tins.crystal.volume
        totals = multipoles.reshape(len(self.spheres), -1, len(matrix)).sum(axis=0)
        spreads, constant, removed = [], [], np.zeros(len(k), complex)
        for sphere, radius, monopole in zip(self.spheres, self.tins.radii, monopoles, strict=True):
            spherical, radial = sphere.layout.lm == 0, sphere.layout.radial
            spreads.append(spherical * sphere.moments(extra_power=2)[radial])
            constant.append(spherical * sphere.moments()[radial] / (Y00 * np.sqrt(volume)))
            x = np.where(k > 0, k, 1.0) * radius
            j = bessels(2, x)
            removed -= monopole * radius**5 * (j[:, 1] / x - 2 * j[:, 2] / x**2)
        mixed = np.outer(np.concatenate([*spreads, removed]).conj(), totals[0]) / Y00**2
        dipoles = 4 * np.pi / 3 * totals[1:4].conj().T @ totals[1:4]
        matrix += 2 * np.pi / (3 * volume) * (mixed + mixed.conj().T - 2 * dipoles)

        # The plane wave G = 0 is the constant function, which is null, less its parts in the spheres.
        parts = np.concatenate(constant)
        zero = len(parts) + int(k.argmin())
        matrix[:, zero] = -matrix[:, : len(parts)] @ parts
        matrix[zero] = -parts @ matrix[: len(parts)]


def with_root_of_eigenvalues(basis: Eigenbasis) -> Waves:
    """The functions √v_l χ_l, whose overlaps with a pair of states are M̃."""
    root, functions = np.sqrt(basis.eigenvalues)[:, None], basis.functions
    return replace(functions, plane=root * functions.plane, spheres=[root * part for part in functions.spheres])
