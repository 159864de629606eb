"""Spin-unpolarised exchange-correlation functionals.

Each takes the density ρ and σ = |∇ρ|², and returns the energy per volume f with ∂f/∂ρ and ∂f/∂σ.
"""

from collections.abc import Callable

import numpy as np

from hedin.arrays import Real

Functional = Callable[[Real, Real], tuple[Real, Real, Real]]

VACUUM = 1e-14  # densities are raised to this, which keeps every formula finite


def fermi_momentum(density: Real) -> Real:
    return np.cbrt(3 * np.pi**2 * density)


def slater_exchange(density: Real) -> Real:
    """Exchange energy per electron of the uniform gas."""
    return -3 / (4 * np.pi) * fermi_momentum(density)


def _perdew_wang(density: Real, a: float) -> tuple[Real, Real]:
    """Correlation energy per electron ε, and ρ dε/dρ (Perdew and Wang, PRB 45, 13244)."""
    alpha, b1, b2, b3, b4 = 0.21370, 7.5957, 3.5876, 1.6382, 0.49294
    rs = np.cbrt(3 / (4 * np.pi * density))
    root = np.sqrt(rs)
    series = 2 * a * root * (b1 + root * (b2 + root * (b3 + root * b4)))
    series_slope = a * root * (b1 + root * (2 * b2 + root * (3 * b3 + root * 4 * b4)))  # rs d/drs
    logarithm = np.log1p(1 / series)
    slope = -2 * a * (alpha * rs * logarithm - (1 + alpha * rs) * series_slope / (series * (series + 1)))
    return -2 * a * (1 + alpha * rs) * logarithm, -slope / 3


def lda(density: Real, sigma: Real) -> tuple[Real, Real, Real]:
    """Slater exchange with Perdew-Wang correlation."""
    density = np.maximum(density, VACUUM)
    exchange = slater_exchange(density)
    correlation, slope = _perdew_wang(density, 0.031091)
    return density * (exchange + correlation), 4 / 3 * exchange + correlation + slope, np.zeros_like(sigma)


def pbe(density: Real, sigma: Real) -> tuple[Real, Real, Real]:
    """Perdew, Burke and Ernzerhof, PRL 77, 3865."""
    kappa, beta, gamma = 0.804, 0.06672455060314922, (1 - np.log(2)) / np.pi**2
    mu = beta * np.pi**2 / 3
    density = np.maximum(density, VACUUM)
    momentum = fermi_momentum(density)

    exchange = slater_exchange(density)
    s2_per_sigma = 1 / (2 * momentum * density) ** 2
    s2 = sigma * s2_per_sigma
    damping = 1 / (1 + mu * s2 / kappa)
    enhancement, by_s2 = 1 + kappa * (1 - damping), mu * damping**2

    correlation, slope = _perdew_wang(density, 0.0310907)
    t2_per_sigma = np.pi / (16 * momentum * density**2)
    t2 = sigma * t2_per_sigma
    growth = np.expm1(-correlation / gamma)
    y = beta / gamma * t2 / growth  # the paper's A t²
    denominator = 1 + y + y**2
    fraction = y * (1 + y) / denominator
    argument = 1 + growth * fraction
    gradient_term = gamma * np.log(argument)
    fraction_slope = (1 + 2 * y) / denominator**2
    by_t2 = beta * fraction_slope / argument
    by_correlation = -(growth + 1) * (fraction - y * fraction_slope) / argument

    per_electron = exchange * enhancement + correlation + gradient_term
    log_slope = exchange * (enhancement - 8 * s2 * by_s2) / 3 + slope * (1 + by_correlation) - 7 / 3 * t2 * by_t2
    by_sigma = density * (exchange * by_s2 * s2_per_sigma + by_t2 * t2_per_sigma)
    return density * per_electron, per_electron + log_slope, by_sigma


FUNCTIONALS: dict[str, Functional] = {"LDA": lda, "PBE": pbe}
