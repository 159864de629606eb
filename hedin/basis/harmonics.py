"""Real spherical harmonics and spherical Bessel functions.

Harmonics are indexed by lm = l(l+1) + m, with no Condon-Shortley sign and with sines at negative m, so that
l = 1 is (y, z, x). Being real, they make time reversal a plain conjugation of coefficients.
"""

from functools import cache, lru_cache

import numpy as np

from hedin.arrays import Complex, Integer, Real
from hedin.backends.threads import kernel
from hedin.zone.symmetry import Operation

Y00 = 1 / np.sqrt(4 * np.pi)


def degrees(lmax: int) -> Integer:
    """[lm]: the l of each harmonic."""
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def block(l: int) -> slice:
    """The harmonics of one l."""
    return slice(l * l, (l + 1) ** 2)


def double_factorial(n: int) -> float:
    return float(np.prod(np.arange(n, 0, -2, dtype=float)))


def harmonics(lmax: int, vectors: Real) -> Real:
    """Y[vector, lm] in the direction of each vector. The null vector counts as pointing along z."""
    return _harmonics(int(lmax), np.ascontiguousarray(vectors, dtype=float))


@kernel
def _harmonics(lmax: int, vectors: Real) -> Real:
    result = np.empty((len(vectors), (lmax + 1) ** 2))
    rise = np.ones((lmax + 2, lmax + 1))
    for l in range(1, lmax + 2):
        for m in range(min(l, lmax + 1)):
            rise[l, m] = np.sqrt((4 * l * l - 1) / (l * l - m * m))
    for point in range(len(vectors)):
        x, y, z = vectors[point]
        length = np.sqrt(x * x + y * y + z * z)
        x, y, z = (x / length, y / length, z / length) if length > 0 else (0.0, 0.0, 1.0)
        azimuth = Y00 + 0j
        for m in range(lmax + 1):
            if m > 0:
                azimuth *= (x + 1j * y) * np.sqrt((2 * m + 1) / (2 * m) * (2 if m == 1 else 1))
            previous, current = 0.0, 1.0
            for l in range(m, lmax + 1):
                result[point, l * l + l - m] = current * azimuth.imag
                result[point, l * l + l + m] = current * azimuth.real
                previous, current = current, rise[l + 1, m] * (z * current - previous / rise[l, m])
    return result


def bessels(lmax: int, arguments: Real) -> Real:
    """j_l(x) as [..., l]."""
    return _bessels(int(lmax), np.array(arguments, dtype=float).ravel()).reshape(*np.shape(arguments), lmax + 1)


@kernel
def _bessels(lmax: int, arguments: Real) -> Real:
    result = np.empty((len(arguments), lmax + 1))
    for point, x in enumerate(arguments):
        row = result[point]
        # Recurrence is stable upwards while l < x. Beyond that, ratios come from the continued fraction.
        stable = min(int(x), lmax)
        row[0] = np.sin(x) / x if x > 0 else 1.0
        for l in range(1, stable + 1):
            row[l] = (2 * l - 1) / x * row[l - 1] - (row[l - 2] if l > 1 else np.cos(x) / x)
        ratio = 0.0
        for l in range(lmax + 30 if stable < lmax else 0, stable, -1):
            ratio = x / (2 * l + 1 - x * ratio)
            if l <= lmax:
                row[l] = ratio
        for l in range(stable + 1, lmax + 1):
            row[l] *= row[l - 1]
    return result


def rayleigh(lmax: int, vectors: Real) -> Complex:
    """c[vector, lm] = 4π iˡ Y_lm(K), so that exp(iK·r) = Σ_lm c_lm j_l(Kr) Y_lm(r)."""
    return np.multiply(4 * np.pi * 1j ** degrees(lmax), harmonics(lmax, vectors))


def bessel_moments(lmax: int, lengths: Real, radius: float) -> Real:
    """[vector, l]: ∫ r^(l+2) j_l(Kr) dr over a sphere."""
    x = lengths * radius
    ratios = bessels(lmax + 1, x)[:, 1:] / np.where(x > 0, x, 1)[:, None]
    ratios[x == 0, 0] = 1 / 3
    return ratios * radius ** (np.arange(lmax + 1) + 3)


@cache
def angular_grid(degree: int) -> tuple[Real, Real]:
    """Directions [point, 3] and weights that integrate polynomials up to a degree exactly."""
    cosines, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    angles = 2 * np.pi * np.arange(degree + 1) / (degree + 1)
    sines = np.sqrt(1 - cosines**2)[:, None]
    directions = np.stack(np.broadcast_arrays(sines * np.cos(angles), sines * np.sin(angles), cosines[:, None]), -1)
    return directions.reshape(-1, 3), np.repeat(weights, degree + 1) * 2 * np.pi / (degree + 1)


@cache
def gaunt(lmax1: int, lmax2: int, lmax3: int) -> Real:
    """∫ Y_a Y_b Y_c as [a, b, c], with exact zeros."""
    directions, weights = angular_grid(lmax1 + lmax2 + lmax3)
    first, second, third = (harmonics(lmax, directions) for lmax in (lmax1, lmax2, lmax3))
    table = np.array([second.T @ (third * (weights * column)[:, None]) for column in first.T])
    return np.where(np.abs(table) > 1e-12, table, 0.0)


@cache
def unit_vector_matrix(lmax: int) -> Real:
    """⟨Y_a| r̂ |Y_b⟩ as [3, a, b]."""
    return np.sqrt(4 * np.pi / 3) * gaunt(1, lmax, lmax)[[3, 1, 2]]


@cache
def gradient_matrix(lmax: int) -> Real:
    """⟨Y_a| r∇ |Y_b⟩ as [3, a, b]: r̂ weighted with −l where it raises l, and with l + 1 where it lowers it."""
    l = degrees(lmax)
    return unit_vector_matrix(lmax) * np.where(l[:, None] > l, -l, l + 1)


@lru_cache(maxsize=1024)
def rotation_matrices(operation: Operation, lmax: int) -> list[Real]:
    """For each l, the D[m', m] that takes the coefficients of f to those of the rotated f."""
    directions, weights = angular_grid(2 * lmax)
    plain = harmonics(lmax, directions) * weights[:, None]
    rotated = harmonics(lmax, directions @ operation.cartesian)
    return [plain[:, block(l)].T @ rotated[:, block(l)] for l in range(lmax + 1)]
