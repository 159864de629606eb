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
        core = [level for level in species.core if level.shell.l == l]
        semicore, valence = (
            [equation.energy_with(shell.n - l - 1, -l - 1) for shell in shells if shell.l == l]  # band centres
            for shells in (species.semicore, species.valence)
        )
        energies = [min([fermi_level, *valence]) + step for step in STEPS[order if l <= apw_lmax else 2]]
        energies += [centre + step for centre in semicore for step in STEPS[2]]
        nodes = len(core) + len(semicore)
        count = high_energy[l] if l < len(high_energy) else 0
        energies += [equation.energy_with(nodes + 1 + extra, -np.inf) for extra in range(count)]

        free = RadialEquation(species.long_grid, species.extended(potential), l)
        bound = [free.bound_state(level.shell.n, level.energy) for level in core]
        solutions.append(
            [(energy, solution[:, : len(potential)]) for energy, solution in bound]
            + [(energy, equation.regular(energy)) for energy in energies]
        )
    return RadialBasis.spanning(species.grid, potential, solutions, apw_lmax)
