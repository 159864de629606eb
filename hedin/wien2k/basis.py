"""WIEN2k's radial functions, solved again in its potential."""

from collections.abc import Sequence

import numpy as np

from hedin.arrays import Real
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.radial_equation import RadialEquation
from hedin.dft.linearisation import core_solutions, high_energies
from hedin.dft.species import Species
from hedin.wien2k.inputs import Channel

STEP, WIDE_STEP = 0.002, 0.1  # Ha, to the solutions that stand for the first and second derivative with the energy
HIGH_ENERGY = 1.0  # Ha above the Fermi level, from where a case's own local orbital counts as a high-energy one


def channel_energies(equation: RadialEquation, channel: Channel, fermi_level: float) -> list[float]:
    """Two around the energy of u, and one for each local orbital. A search ends at the centre of the nearest band."""
    energies = []
    for energy, is_searched in zip(channel.energies, channel.is_searched, strict=True):
        if is_searched:
            centres = np.array([equation.energy_with(nodes, -equation.l - 1) for nodes in range(7 - equation.l)])
            energy = min(float(centres[np.abs(centres - energy).argmin()]), fermi_level)
        energies.append(energy)
    step = WIDE_STEP if channel.has_second_derivative else STEP
    return [energies[0] - step, energies[0] + step, *energies[1:]]


def radial_basis(
    species: Species,
    potential: Real,
    channels: Sequence[Channel],
    fermi_level: float,
    high_energy: Sequence[int] = (),
    core: Sequence[Sequence[tuple[float, Real]]] | None = None,
) -> RadialBasis:
    """With at least high_energy[l] high-energy orbitals, and the functions of the core.

    For a vector file those are given as core[l], and the basis then has WIEN2k's norm.
    """
    solutions = []
    for l, channel in enumerate(channels):
        equation = RadialEquation(species.grid, potential, l)
        energies = channel_energies(equation, channel, fermi_level)
        own = sum(energy > fermi_level + HIGH_ENERGY for energy in energies[2:])
        energies += high_energies(species, equation, high_energy[l] if l < len(high_energy) else 0)[own:]
        bound = core_solutions(species, potential, l) if core is None else core[l]
        solutions.append([*bound, *((energy, equation.regular(energy)) for energy in energies)])
    apw = frozenset(l for l, channel in enumerate(channels) if channel.is_apw)
    return RadialBasis.spanning(species.grid, potential, solutions, apw, has_angular_part=core is None)


def coefficients(basis: RadialBasis, l: int, energy: float, solution: Real | None = None) -> Real:
    """[n] over the functions of one l: a solution of WIEN2k's unit norm, positive at the nucleus."""
    solution = RadialEquation(basis.grid, basis.potential, l).regular(energy) if solution is None else solution
    function = RadialBasis.components(basis.grid, basis.potential, 0, energy, solution)
    return np.einsum("ncr,cr->n", basis.functions[basis.layout.radials(l)], function * basis.grid.weights)


def linear_functions(basis: RadialBasis, l: int, channel: Channel) -> tuple[Real, Real]:
    """[n, 2]: u and its derivative, and [n, orbital]: the local orbitals, each normalised with a positive part of u."""
    energy, boundary = channel.energies[0], basis.boundary(l)
    below, above = (coefficients(basis, l, energy + step) for step in (-STEP, STEP))
    linear = np.column_stack([above + below, above - below])
    linear /= np.linalg.norm(linear, axis=0)
    partners = [coefficients(basis, l, other) for other in channel.energies[1:]]
    matched, local = linear[:, : len(boundary)], []
    for partner in [linear[:, 1]] * channel.is_apw + partners:
        mixture = np.linalg.solve(boundary @ matched, boundary @ partner)
        orbital = np.sign(mixture[0]) * (matched @ mixture - partner)
        local.append(orbital / np.linalg.norm(orbital))
    return linear, np.reshape(local, (len(local), len(linear))).T
