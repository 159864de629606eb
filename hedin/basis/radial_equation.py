"""The radial Schrödinger, scalar-relativistic and Dirac equations, as one first-order system.

    P' = −κ P/r + 2M Q,    Q' = κ Q/r + [V − E + λ/(2M r²)] P,    M = 1 + (E − V)/(2c²).

P is r times the large component, and Q is c r times the small one. Dirac's equation has λ = 0. The
scalar-relativistic one (Koelling and Harmon) has κ = −1 and λ = l(l+1), and becomes Schrödinger's at c = ∞.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hedin.arrays import Real
from hedin.backends.threads import kernel
from hedin.basis.radial_grid import RadialGrid
from hedin.errors import CalculationError
from hedin.units import SPEED_OF_LIGHT

ADAMS_MOULTON = np.array([19087, 65112, -46461, 37504, -20211, 6312, -863]) / 60480
TAIL = 20.0  # a bound state is followed until it has fallen by exp(−TAIL)


@dataclass(frozen=True, eq=False)
class RadialEquation:
    """One channel in a spherical potential [r]. Giving `kappa` selects Dirac's equation."""

    grid: RadialGrid
    potential: Real
    l: int
    kappa: int | None = None
    light_speed: float = SPEED_OF_LIGHT

    def mass(self, energy: float) -> Real:
        return 1 + (energy - self.potential) / (2 * self.light_speed**2)

    def _integrate(self, energy: float, start: int, stop: int) -> Real:
        r, mass = self.grid.r, self.mass(energy)
        kappa, barrier = (-1, self.l * (self.l + 1)) if self.kappa is None else (self.kappa, 0)
        system = np.array([-kappa / r, 2 * mass, self.potential - energy + barrier / (2 * mass * r**2)])
        return _adams(system * self.grid.spacing, start, stop)

    def regular(self, energy: float) -> Real:
        """(P, Q) [2, r] of the solution that is regular at the nucleus, with arbitrary norm."""
        return self._integrate(energy, 0, len(self.grid) - 1)

    def energy_with(self, nodes: int, log_derivative: float) -> float:
        """The energy at which P/r has so many inner nodes and this r u'/u at the edge; −∞ makes it vanish there."""

        def excess_phase(energy: float) -> float:
            large, small = self.regular(energy)
            slope = 2 * self.mass(energy)[-1] * small[-1] * self.grid.radius / large[-1]
            return float(np.pi * (_nodes(large) - nodes) + np.arctan(log_derivative) - np.arctan(slope))

        low = high = float(self.potential[-1])
        step = 1.0
        while excess_phase(high) < 0:
            low, high, step = high, high + step, 2 * step
        while excess_phase(low) > 0:
            low, high, step = low - step, low, 2 * step
        return float(brentq(excess_phase, low, high, xtol=1e-11))

    def bound_state(self, n: int, guess: float) -> tuple[float, Real]:
        """The level with principal quantum number n, and its normalised (P, Q) [2, r]."""
        r, weights = self.grid.r, self.grid.weights
        effective = self.potential + self.l * (self.l + 1) / (2 * r**2)
        low, high = -((self.potential[0] * r[0]) ** 2) - 10, np.inf
        energy = guess
        for _ in range(300):
            turning = int(np.clip(np.flatnonzero(effective < energy).max(initial=0), 10, len(r) - 12))
            solution = self._integrate(energy, 0, turning)
            surplus = _nodes(solution[0, : turning + 1]) - (n - self.l - 1)
            correction = -np.inf if surplus > 0 else np.inf
            if surplus == 0 and turning > 10:
                decay = np.cumsum((np.sqrt(2 * np.maximum(effective - energy, 0)) * self.grid.spacing)[turning:])
                end = min(turning + max(int(np.searchsorted(decay, TAIL)), 10), len(r) - 1)
                tail = self._integrate(energy, end, turning)
                tail *= solution[0, turning] / tail[0, turning]
                kink = solution[0, turning] * (solution[1, turning] - tail[1, turning])
                solution[:, turning:] = tail[:, turning:]
                norm = (solution[0] ** 2 + (solution[1] / self.light_speed) ** 2) @ weights
                correction = kink / norm
                if abs(correction) < 1e-12 * max(1, abs(energy)):
                    return energy, solution / np.sqrt(norm)
            low, high = (energy, high) if correction > 0 else (low, energy)
            fallback = (low + high) / 2 if np.isfinite(high) else energy + 0.3 * abs(energy) + 0.05
            energy = energy + correction if low < energy + correction < high else fallback
        raise CalculationError(f"The potential binds no atomic level with n = {n} and l = {self.l}.")


def _nodes(values: Real) -> int:
    return int(np.count_nonzero(np.diff(np.signbit(values))))


@kernel
def _adams(system: Real, start: int, stop: int) -> Real:
    """Integrate d(P,Q)/di = (aP + bQ, cP − aQ), system = (a, b, c), along its growing solution."""
    way = 1 if stop > start else -1
    a, b, c = system[0] * way, system[1] * way, system[2] * way
    solution, slopes = np.zeros((2, len(a))), np.zeros((2, len(a)))
    steps, lead = len(ADAMS_MOULTON) - 1, ADAMS_MOULTON[0]
    p = 1e-30
    for count in range(abs(stop - start) + 1):
        i = start + way * count
        if count < steps:  # with frozen coefficients; the error lies along the solution that dies away
            growth = np.sqrt(max(a[i] ** 2 + b[i] * c[i], 0.0))
            p *= np.exp(growth)
            q = p * (growth - a[i]) / b[i]
        else:
            p, q = solution[0, i - way], solution[1, i - way]
            for back in range(1, steps + 1):
                p += ADAMS_MOULTON[back] * slopes[0, i - way * back]
                q += ADAMS_MOULTON[back] * slopes[1, i - way * back]
            determinant = 1 - lead**2 * (a[i] ** 2 + b[i] * c[i])
            p, q = (p + lead * (a[i] * p + b[i] * q)) / determinant, (q + lead * (c[i] * p - a[i] * q)) / determinant
        solution[0, i], solution[1, i] = p, q
        slopes[0, i], slopes[1, i] = a[i] * p + b[i] * q, c[i] * p - a[i] * q
    return solution
