"""The Coulomb interaction between Bloch sums of point multipoles, Q_lm = ∫ r^l Y_lm ρ."""

import itertools

import numpy as np
from scipy.special import gammaincc

from hedin.arrays import Complex, Real
from hedin.basis.harmonics import Y00, angular_grid, block, degrees, double_factorial, harmonics
from hedin.zone.crystal import Crystal, lattice_points


def structure_constants(crystal: Crystal, q: Real, offset: Real, lmax: int) -> Complex:
    """[LM]: Σ_T exp(iq·T) Y_LM(d − T) / |d − T|^(L+1) by Ewald's method, for fractional q and d.

    The term d = T is left out. At q = 0 so is the Fourier component G = 0.
    """
    eta, l = np.sqrt(np.pi) / np.cbrt(crystal.volume), np.arange(lmax + 1)
    cells = -lattice_points(crystal.lattice, 6.5 / eta, offset)
    separations = (offset - cells) @ crystal.lattice
    apart = np.linalg.norm(separations, axis=1) > 1e-9
    r = np.linalg.norm(separations[apart], axis=1)[:, None]
    radial = gammaincc(l + 0.5, (eta * r) ** 2) / r ** (l + 1)
    total = np.exp(2j * np.pi * cells[apart] @ q) @ (radial[:, degrees(lmax)] * harmonics(lmax, separations[apart]))

    waves = q + lattice_points(crystal.reciprocal, 15 * eta, q)
    finite = waves[waves.any(axis=1)]
    k = np.linalg.norm(finite @ crystal.reciprocal, axis=1)[:, None]
    factors = 4 * np.pi / crystal.volume * (-1j) ** l / [double_factorial(2 * n - 1) for n in range(lmax + 1)]
    spectral = (k ** (l - 2) * np.exp(-((k / eta) ** 2) / 4))[:, degrees(lmax)]
    spectral *= harmonics(lmax, finite @ crystal.reciprocal)
    total += factors[degrees(lmax)] * (np.exp(2j * np.pi * finite @ offset) @ spectral)

    if not apart.all():
        total[0] -= Y00 * 2 * eta / np.sqrt(np.pi)
    if len(finite) < len(waves):
        total[0] -= Y00 * np.pi / (eta**2 * crystal.volume)
    return total


def multipole_interaction(crystal: Crystal, q: Real, lmax: int) -> Complex:
    """S[(atom, lm), (atom', l'm')]: the multipoles Q' make the potential Σ_lm (S Q')_lm r^l Y_lm about an atom.

    Between multipoles l and l' only the structure constants with L = l + l' act, through a Gaunt coefficient
    that is integrated here on an exact angular grid.
    """
    directions, weights = angular_grid(4 * lmax)
    values, l = harmonics(2 * lmax, directions), degrees(lmax)
    low = np.ascontiguousarray(values[:, : len(l)])
    odd = np.array([double_factorial(2 * n - 1) for n in range(2 * lmax + 2)])
    factors = 16 * np.pi**2 * (-1.0) ** l[:, None] * odd[l[:, None] + l] / np.outer(odd[l + 1], odd[l + 1])

    def between(offset: Real) -> Complex:
        constants = structure_constants(crystal, q, offset, 2 * lmax)
        fields = np.stack([weights * (values[:, block(n)] @ constants[block(n)]) for n in range(2 * lmax + 1)], 1)
        rows = [low[:, block(n)].T @ (low * fields.take(n + l, axis=1)).view(float) for n in range(lmax + 1)]
        return factors * np.vstack(rows).view(complex)

    atoms = range(len(crystal.numbers))
    own = between(np.zeros(3))
    blocks = [[own for _ in atoms] for _ in atoms]
    for a, b in itertools.combinations(atoms, 2):
        blocks[a][b] = between(crystal.positions[a] - crystal.positions[b])
        blocks[b][a] = blocks[a][b].conj().T
    return np.block(blocks)
