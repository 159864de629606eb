"""The frequency sums of any diagram whose lines are single poles, done analytically in imaginary time.

The n times of a diagram cut the circle of length β into n arcs. A line of energy ξ decays as exp(−|ξ| τ) along the
arcs from its start to its end if ξ > 0, and along the others if ξ < 0. So each cyclic order of the times gives

    ∫ Π_a dτ_a exp(−(E_a − z_a) τ_a) δ(β − Σ τ_a)

where E_a ≥ 0 adds up the lines on arc a, and z_a is the external frequency on the arcs from the entry to the exit.
That is a divided difference of exp(−βx), which stays finite where poles coincide. At zero temperature only the
orders with an empty arc are left, and each is a product of Goldstone's denominators.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.threads import kernel

CLOSE, TERMS = 0.5, 16  # energies within this many temperatures are expanded in a series of so many terms


class TimeOrders(NamedTuple):
    """covers: [order, direction, line, arc], true where a line of positive, or negative, energy decays.
    signs: [order, direction, line]. external: [order, arc], true where the external frequency flows."""

    covers: Array
    signs: Real
    external: Array

    def allowing(self, directions: Integer) -> "TimeOrders":
        """Those that are left at zero temperature, for lines [line] of positive (0) or negative (1) energy."""
        covers = self.covers[:, directions, np.arange(len(directions))]
        kept = np.any(covers.sum(axis=1) == 0, axis=1)
        return TimeOrders(self.covers[kept], self.signs[kept], self.external[kept])


@cache
def time_orders(times: int, ends: tuple[tuple[int, int], ...], is_fermion: tuple[bool, ...], last: int) -> TimeOrders:
    """For lines between numbered times. The external frequency enters at time 0, and leaves at time `last`."""
    places = np.array([(0, *others) for others in itertools.permutations(range(1, times))])
    start, end = (places[:, [line[side] for line in ends]] for side in (0, 1))
    forwards = (np.arange(times) - start[..., None]) % times < ((end - start) % times)[..., None]
    wraps = np.stack([end < start, start < end], axis=1) & np.array(is_fermion, dtype=bool)
    return TimeOrders(np.stack([forwards, ~forwards], axis=1), 1.0 - 2 * wraps, np.arange(times) < places[:, [last]])


@kernel
def frequency_sums(
    orders: TimeOrders, energies: Real, amplitudes: Real, sizes: Integer, beta: float, z: Complex, phase: float
) -> Complex:
    """[choice, z] for every choice of one pole on each line, the last line's varying fastest.

    energies, amplitudes: [line, pole], of which `sizes` [line] are used. The sign bit of an energy is its direction.
    phase: exp(βz), which is −1 for a fermionic z and 1 for a bosonic one.
    """
    lines, arcs = len(sizes), orders.external.shape[1]
    sums, poles = np.zeros((np.prod(sizes), len(z)), np.complex128), np.zeros(lines, np.int64)
    on_arcs, denominators = np.empty(arcs), np.empty(len(z), np.complex128)
    for choice in range(len(sums)):
        amplitude = 1.0
        for line in range(lines):
            amplitude *= amplitudes[line, poles[line]]
        for order in range(len(orders.external) if amplitude != 0 else 0):
            on_arcs[:], weight, external = 0.0, amplitude, orders.external[order]
            for line in range(lines):
                energy = energies[line, poles[line]]
                direction = int(np.signbit(energy))
                weight *= orders.signs[order, direction, line]
                for arc in range(arcs):
                    on_arcs[arc] += abs(energy) * orders.covers[order, direction, line, arc]
            if beta < np.inf:
                _add_thermal(sums[choice], weight, on_arcs, external, beta, z, phase)
                continue
            empty = np.argmin(on_arcs)
            denominators[:] = phase if external[empty] else 1.0
            for arc in range(arcs):
                if arc != empty:
                    flow = 1.0 * external[arc] - external[empty]
                    for n in range(len(z)):
                        denominators[n] *= on_arcs[arc] - flow * z[n]
            for n in range(len(z)):
                d = denominators[n]
                sums[choice, n] += weight / (d.real**2 + d.imag**2) * d.conjugate()
        for line in range(lines - 1, -1, -1):
            poles[line] += 1
            if poles[line] < sizes[line]:
                break
            poles[line] = 0
    return sums


@kernel
def _add_thermal(
    sums: Complex, weight: float, on_arcs: Real, external: Array, beta: float, z: Complex, phase: float
) -> None:
    """The arcs with and without z are far apart in the complex plane, so each group has a divided difference of
    its own, of exp(−βx) times the other group's denominators. Leibniz's rule brings those in one at a time."""
    is_static = (z == 0) & (phase == 1)
    if is_static.any():
        sums += is_static * weight * simplex_integrals(np.sort(on_arcs), beta)[-1]
    for group in (False, True):
        own, others = np.sort(on_arcs[external == group]), on_arcs[external != group]
        integrals, row = simplex_integrals(own, beta), np.empty(len(own), np.complex128)
        for n in range(len(z) if len(own) else 0):
            if is_static[n]:
                continue
            row[:] = integrals
            for other in others:
                pole, previous = other + (z[n] if group else -z[n]), 0j
                for arc in range(len(own)):
                    previous = row[arc] = (row[arc] - previous) / (pole - own[arc])
            sums[n] += weight * (phase if group else 1.0) * row[-1]


@kernel
def simplex_integrals(energies: Real, beta: float) -> Real:
    """[n]: ∫ Π_{a ≤ n} dτ_a exp(−E_a τ_a) δ(β − Σ τ_a), for ascending energies."""
    count = len(energies)
    table, result, series = np.exp(-beta * energies), np.empty(count), np.empty(TERMS)
    result[:1] = table[:1]
    for span in range(1, count):
        for first in range(count - span):
            width = energies[first + span] - energies[first]
            if beta * width > CLOSE:
                table[first] = (table[first] - table[first + 1]) / width
                continue
            series[0], series[1:] = 1.0, 0.0  # the complete symmetric polynomials of the offsets
            for other in range(first + 1, first + span + 1):
                for power in range(1, TERMS):
                    series[power] -= beta * (energies[other] - energies[first]) * series[power - 1]
            total = 0.0
            for power in range(TERMS - 1, -1, -1):
                total = series[power] + total / (span + power + 1)
            for factor in range(1, span + 1):
                total *= beta / factor
            table[first] = total * np.exp(-beta * energies[first])
        result[span] = table[0]
    return result
