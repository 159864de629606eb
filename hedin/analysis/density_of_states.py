"""The density of states, from tetrahedra on interpolated bands."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hedin.analysis.band_structure import FERMI_RANGE, band_edges, fermi_level
from hedin.analysis.dispersion import Interpolation
from hedin.analysis.edges import Search
from hedin.analysis.figures import LEVEL_STYLES, Picture, finish, panels
from hedin.arrays import Real
from hedin.backends.threads import parallel_map, serial_blas
from hedin.errors import InputError
from hedin.recipes.result import Result
from hedin.units import HARTREE_EV
from hedin.zone.occupations import fraction_below
from hedin.zone.tetrahedra import Tetrahedra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class DensityOfStates(Picture):
    """levels: for each level of theory [energy], in states of both spins for one cell.

    `energies` count from each level's valence-band top or Fermi level, and end where higher bands could begin.
    """

    name = "dos"
    title: str
    is_metal: bool
    energies: Real
    levels: dict[str, Real]

    def to_json(self) -> dict[str, Any]:
        curves = {name: {"states_per_ev": (values / HARTREE_EV).tolist()} for name, values in self.levels.items()}
        return {"energies_ev": (self.energies * HARTREE_EV).tolist(), **curves}

    def plot(self) -> "Figure":
        figure, (axes,) = panels()
        for name, values in self.levels.items():
            axes.plot(self.energies * HARTREE_EV, values / HARTREE_EV, **LEVEL_STYLES[name])
        axes.set(xlim=self.energies[[0, -1]] * HARTREE_EV, ylim=(0, None), ylabel="Density of states (1 / eV cell)")
        axes.set_xlabel(rf"$E - E_\mathrm{{{'F' if self.is_metal else 'VBM'}}}$ (eV)")
        return finish(figure, self.title)


def density_of_states(result: Result, *, step: float = 0.002) -> DensityOfStates:
    """Of every level of theory in a result, as the mean over each `step` in energy."""
    if not 1e-4 <= step <= 0.05:
        raise InputError(f"The step must be from 0.0001 to 0.05 Ha, or 0.003 to 1.3 eV; got {step} Ha.")
    with serial_blas():
        search, levels = Search(scheme := Interpolation(result)), {}
        tetrahedra = Tetrahedra(mesh := scheme.mesh_with(FERMI_RANGE))
        for name, level in result.levels.items():
            edges = band_edges(search, bands := scheme.level(level))
            levels[name] = bands(mesh.points[mesh.irreducible]) - (-edges[0].value if edges else fermi_level(bands)[0])
    lowest, highest = min(own.min() for own in levels.values()), min(own[:, -1].min() for own in levels.values())
    borders = step * np.arange(np.floor(lowest / step) - 10, np.floor(highest / step) + 1)

    def density(energies: Real) -> Real:
        corners = tetrahedra.unbiased(energies) if result.is_metal else energies
        counts = parallel_map(lambda e: 2 * mesh.weights @ fraction_below(tetrahedra, corners, e).sum(axis=1), borders)
        return np.diff(counts) / step

    curves = {name: density(energies) for name, energies in levels.items()}
    return DensityOfStates(result.title, result.is_metal, borders[1:] - step / 2, curves)
