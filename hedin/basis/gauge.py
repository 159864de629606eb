"""The phases of Bloch functions, chosen so that a crystal with inversion has real matrix elements.

Inversion followed by time reversal leaves every k in place. Between functions that it also leaves unchanged,
overlaps, momenta and vertices are real, which quarters the cost of everything built on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hedin.arrays import Complex, Real
from hedin.backends.blas import matmul
from hedin.basis.waves import Waves
from hedin.zone.symmetry import Operation

MIXING = np.exp(0.6180339887j)  # any phase will do that is unrelated to those of the functions


@dataclass(frozen=True)
class Gauge:
    """`conjugation` is inversion with time reversal, or None where the operations do not include it."""

    conjugation: Operation | None

    @classmethod
    def of(cls, operations: Sequence[Operation]) -> "Gauge":
        return cls(next((g for g in operations if g.time_reversal and np.trace(g.rotation) == -3), None))

    @property
    def dtype(self) -> type:
        return complex if self.conjugation is None else float

    def fixed(self, waves: Waves) -> Waves:
        """Orthonormal eigenfunctions made invariant, by mixing each with its image. Multiplets must be whole."""
        if self.conjugation is None:
            return waves
        mixtures = MIXING * np.eye(len(waves)) + MIXING.conjugate() * waves.overlap(waves.transformed(self.conjugation))
        norms, axes = np.linalg.eigh(matmul(mixtures.conj().T, mixtures).real)
        mixtures = matmul((axes / np.sqrt(norms)) @ axes.T + 0j, mixtures.T)
        return replace(waves, plane=matmul(mixtures, waves.plane), spheres=[matmul(mixtures, s) for s in waves.spheres])

    def image(self, waves: Waves, operation: Operation) -> Waves:
        """The image under an operation, with the phase that keeps it invariant."""
        return waves.transformed(operation, complex(self.phase(waves.k, operation)))

    def phase(self, k: Real, operation: Operation) -> Complex:
        """For one k or several."""
        if self.conjugation is None:
            return np.ones(k.shape[:-1], complex)
        centre = self.conjugation.translation / 2
        moved = operation.rotation @ centre + operation.translation - centre
        return np.exp(2j * np.pi * (k @ operation.on_k.T @ moved))

    def sphere_counts(self, atoms: int) -> Real:
        """[atom]: how often each sphere counts in a real integral. Of two that are swapped, one serves for both."""
        if self.conjugation is None:
            return np.ones(atoms)
        return 1.0 + np.sign(self.conjugation.atom_image - np.arange(atoms))
