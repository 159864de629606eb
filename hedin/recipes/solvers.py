"""The quasiparticle equation, ω = ε − μ + Σ(ω) − V_xc − δ.

Frequencies count from the Fermi level μ of the propagator. In a metal δ is the shift of the Fermi level, chosen so
that the solutions hold the right number of electrons below zero. In an insulator it is zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hedin.arrays import Array, Complex, Real
from hedin.diagrams.bands import window_states
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.self_energy import SelfEnergy
from hedin.zone.occupations import multiplets, whole_multiplets

TOLERANCE, NEWTON_STEPS, LONGEST_STEP = 1e-8, 40, 0.05  # Ha
SEARCH = np.linspace(-0.1, 0.1, 21)  # Ha around a solution, for others


@dataclass(frozen=True, eq=False)
class Solution:
    """[k, band]: the `energies` ω, and Σ and Z at the frequencies where the equation was last linearised.

    `ambiguous` marks a full solution that was not found, or that has a rival of at least half its weight.
    `fermi_shift` is δ.
    """

    energies: Real
    sigma: Complex
    z: Real
    uncertainty: Real
    ambiguous: Array
    fermi_shift: float


class Dyson:
    """For a self-energy and a counter-term on all irreducible points, both diagonal or both matrices."""

    def __init__(self, G: Propagator, sigma: SelfEnergy, vxc: Array, bands: range) -> None:
        source, self._states = G.source, window_states(G.source, bands)
        self._G, self._sigma, self._bands, self._is_matrix = G, sigma, bands, vxc.ndim == 3
        bare = source.energies[:, self._states] - G.fermi_level
        self._static = (bare[:, :, None] * np.eye(len(bands)) if self._is_matrix else bare) - vxc
        self._coupled = np.array([self._couplings(energies) for energies in source.energies])

    def _couplings(self, energies: Real) -> Array:
        """[i, i']: a multiplet that the bands cut is left uncoupled, since which of its states are in is arbitrary."""
        states, labels = self._states, multiplets(energies)
        outside = np.setdiff1d(whole_multiplets(energies, states), states)
        whole = ~np.isin(labels[states], labels[outside])
        return np.outer(whole, whole) | np.eye(len(states), dtype=bool)

    def linearised(self) -> Solution:
        """One Newton step from the energies in G."""
        start = self._G.levels(self._bands)
        step, z, sigma = self._newton(start)
        shift, ambiguous = self._fermi_shift(start + step, z), np.zeros(z.shape, bool)
        return Solution(start + step - z * shift, sigma, z, np.abs(z) * self._uncertainty(start), ambiguous, shift)

    def full(self) -> Solution:
        """Newton's method until it stands still."""
        energies, reach = self._G.levels(self._bands), self._sigma.reach
        for _ in range(NEWTON_STEPS):
            step, z, sigma = self._newton(energies)
            damped = np.where((z > 0) & (z <= 1), z, 0.5)  # away from a good root, the slope is no guide
            step *= damped / z
            shift = self._fermi_shift(energies + step, damped)
            step -= damped * shift
            energies = np.clip(energies + np.clip(step, -LONGEST_STEP, LONGEST_STEP), -reach, reach)
            if np.abs(step).max() < TOLERANCE:
                break
        ambiguous = (np.abs(step) > 1e3 * TOLERANCE) | self._has_rival(energies, z, shift)
        return Solution(energies, sigma, z, np.abs(z) * self._uncertainty(energies), ambiguous, shift)

    def _newton(self, energies: Real) -> tuple[Real, Real, Complex]:
        """The step with δ = 0, Z and the diagonal of Σ, each [k, band]."""
        if not self._is_matrix:
            sigma, slope = self._sigma.on_shell(energies)
            z = 1 / (1 - slope.real)
            return z * (self._static + sigma.real - energies), z, sigma
        steps, weights, diagonal = np.empty(energies.shape), np.empty(energies.shape), np.empty(energies.shape, complex)
        unit, points = np.eye(energies.shape[1]), np.arange(len(energies))
        for band, own in enumerate(energies.T[:, :, None, None]):
            sigma, slope = self._sigma.on_shell(own)
            inverse_z, axes = np.linalg.eigh(unit - self._hermitian(slope))
            root = (axes / np.sqrt(np.abs(inverse_z))[:, None]) @ axes.conj().swapaxes(1, 2)
            values, vectors = np.linalg.eigh(root @ (self._hermitian(self._static + sigma) - own * unit) @ root)
            steps[:, band] = values[points, np.abs(vectors[:, band]).argmax(axis=1)]
            weights[:, band], diagonal[:, band] = 1 / (1 - slope[:, band, band].real), sigma[:, band, band]
        return steps, weights, diagonal

    def _hermitian(self, matrices: Array) -> Array:
        return self._coupled * (matrices + matrices.conj().swapaxes(1, 2)) / 2

    def _diagonal(self, values: Array) -> Array:
        return values.diagonal(axis1=1, axis2=2) if self._is_matrix else values

    def _per_state(self, energies: Real) -> Real:
        return energies[:, :, None] if self._is_matrix else energies

    def _uncertainty(self, energies: Real) -> Real:
        return self._diagonal(self._sigma.uncertainty(self._per_state(energies)))

    def _fermi_shift(self, energies: Real, z: Real) -> float:
        """The δ for which energies − z δ have their Fermi level at zero."""
        G, start, z = self._G, self._G.levels(self._bands), np.clip(z, 0.1, 1)
        if not G.occupied.is_metal:
            return 0.0

        def fermi_level(shift: float) -> float:
            return G.shifted(energies - z * shift - start, self._bands).fermi_level - G.fermi_level

        unshifted = fermi_level(0.0)
        return float(brentq(fermi_level, -20 * abs(unshifted) - 1e-6, 20 * abs(unshifted) + 1e-6, xtol=TOLERANCE / 10))

    def _has_rival(self, energies: Real, z: Real, shift: float) -> Array:
        trials = np.clip(energies + SEARCH[:, None, None], -self._sigma.reach, self._sigma.reach)
        sigma = [self._diagonal(self._sigma.on_shell(self._per_state(trial))[0] + self._static) for trial in trials]
        excess = trials + shift - np.real(sigma)
        steep = np.diff(excess, axis=0) * z > 2 * (SEARCH[1] - SEARCH[0])
        return np.sum((excess[:-1] < 0) & (excess[1:] >= 0) & ~steep, axis=0) > 1
