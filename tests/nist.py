"""NIST's atomic reference data (Kotochigova et al., PRA 55, 191), and the functionals that define it."""

import numpy as np

from hedin.dft.functionals import VACUUM, fermi_momentum, slater_exchange

LIGHT_SPEED = 137.0359895

# Nuclear charge: total energies in Hartree, non-relativistic and Dirac.
TOTAL_ENERGIES = {
    3: (-7.335195, -7.335231),
    11: (-161.440060, -161.601691),
    12: (-199.139406, -199.382965),
    14: (-288.198397, -288.696925),
    30: (-1776.573850, -1791.814585),
    48: (-5462.390982, -5583.648689),
}


def vosko_wilk_nusair(density):
    """Correlation energy per electron, and potential."""
    a, x0, b, c = 0.0310907, -0.10498, 3.72744, 12.9352
    x = (3 / (4 * np.pi * density)) ** (1 / 6)
    q, polynomial = np.sqrt(4 * c - b * b), x * x + b * x + c
    angle = 2 / q * np.arctan(q / (2 * x + b))
    shifted = np.log((x - x0) ** 2 / polynomial) + (b + 2 * x0) * angle
    energy = a * (np.log(x * x / polynomial) + b * angle - b * x0 / (x0 * x0 + b * x0 + c) * shifted)
    return energy, energy - a / 3 * (c * (x - x0) - b * x0 * x) / ((x - x0) * polynomial)


def lda(density, sigma, relativistic=False):
    density = np.maximum(density, VACUUM)
    exchange = slater_exchange(density)
    energy_factor = potential_factor = 1
    if relativistic:  # MacDonald and Vosko
        beta = fermi_momentum(density) / LIGHT_SPEED
        eta = np.sqrt(1 + beta**2)
        energy_factor = 1 - 1.5 * ((beta * eta - np.arcsinh(beta)) / beta**2) ** 2
        potential_factor = 1.5 * np.arcsinh(beta) / (beta * eta) - 0.5
    correlation, potential = vosko_wilk_nusair(density)
    return density * (exchange * energy_factor + correlation), 4 / 3 * exchange * potential_factor + potential, sigma


def relativistic_lda(density, sigma):
    return lda(density, sigma, relativistic=True)
