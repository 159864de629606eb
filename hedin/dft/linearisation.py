"""Which radial functions a sphere gets, and at which energies.

Solutions at two or three nearby energies span what u and its energy derivatives would. The core states are in the
basis too. They come out as the lowest bands, so every other band is orthogonal to them, and no combination of
local orbitals can imitate a core state as a ghost among the valence bands.
"""

import numpy as np

from hedin.arrays import Real
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.radial_equation import RadialEquation
from hedin.dft.species import Species

STEPS = {2: (-0.02, 0.02), 3: (0.0, -0.1, 0.1)}  # Ha, around a linearisation energy


def radial_basis(
    species: Species, potential: Real, fermi_level: float, lmax: int, order: int, high_energy: list[int]
) -> RadialBasis:
    """The basis in a spherical potential [r], with high_energy[l] high-energy orbitals in each of the first l."""
    apw_lmax = min(species.valence_l + 1, 3)
    solutions = []
    for l in range(max(lmax + 1, len(high_energy))):
        equation = RadialEquation(species.grid, potential, l)
        semicore, valence = (
            [equation.energy_with(shell.n - l - 1, -l - 1) for shell in shells if shell.l == l]  # band centres
            for shells in (species.semicore, species.valence)
        )
        energies = [min([fermi_level, *valence]) + step for step in STEPS[order if l <= apw_lmax else 2]]
        energies += [centre + step for centre in semicore for step in STEPS[2]]
        energies += high_energies(species, equation, high_energy[l] if l < len(high_energy) else 0)
        solutions.append(core_solutions(species, potential, l) + [(e, equation.regular(e)) for e in energies])
    return RadialBasis.spanning(species.grid, potential, solutions, range(apw_lmax + 1))


def high_energies(species: Species, equation: RadialEquation, count: int) -> list[float]:
    """Where solutions vanish on the sphere. The first has one more node than the valence shell."""
    nodes = sum(shell.l == equation.l for shell in [*(level.shell for level in species.core), *species.semicore])
    return [equation.energy_with(nodes + 1 + extra, -np.inf) for extra in range(count)]


def core_solutions(species: Species, potential: Real, l: int) -> list[tuple[float, Real]]:
    """The energy and the (P, Q) within the sphere of each scalar-relativistic core state."""
    free = RadialEquation(species.long_grid, species.extended(potential), l)
    bound = [free.bound_state(level.shell.n, level.energy) for level in species.core if level.shell.l == l]
    return [(energy, solution[:, : len(potential)]) for energy, solution in bound]
