"""The bands of a result at any k.

By default only the correction to the Kohn-Sham energy is interpolated, since the Kohn-Sham bands can be computed
anywhere, with all their crossings. A rigid shift and a stretch of the filled and of the empty bands are split off too.
"""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hedin.analysis.wannier import WannierFunctions, wannier_functions
from hedin.analysis.wannier90 import find_program
from hedin.arrays import Array, Real
from hedin.backends.mpi import spread_map
from hedin.errors import InputError, chosen
from hedin.recipes.loading import source_of
from hedin.recipes.result import Bands, Quasiparticles, Result
from hedin.sources.lapw import LapwSource
from hedin.units import BOHR_ANGSTROM
from hedin.zone.mesh import Mesh, mesh_for_range
from hedin.zone.occupations import multiplet_mean
from hedin.zone.stars import StarFunctions
from hedin.zone.symmetry import space_group, with_time_reversal

STEP = 1e-4  # 1/bohr, for the slope of an interpolant
Smooth = Callable[[Real], Real]


class Interpolation:
    """method: "star" or "wannier". on: "correction" or "energies". Wannier90's files go into the folder."""

    def __init__(
        self, result: Result, method: str = "star", on: str = "correction", folder: str | os.PathLike[str] | None = None
    ) -> None:
        self.method = chosen("interpolation", method, ("star", "wannier"))
        self.on = chosen("thing to interpolate", on, ("correction", "energies"))
        if "source" in result.settings:
            raise InputError("Bands between the points of the mesh need a crystal or the electron gas.")
        if self.method == "wannier":
            find_program()
        self.result, self.crystal, self._folder, self.notes = result, result.crystal, folder, list[str]()
        self._operations = space_group(self.crystal)
        self.mesh = Mesh(self.crystal, result.settings["kmesh"], with_time_reversal(self._operations))
        rows = {self.mesh.index(k): row for row, k in enumerate(result.kpoints)}
        if not rows.keys() >= set(self.mesh.irreducible):
            raise InputError("The points of this result do not fit its mesh and structure.")
        self._rows, self._exact = [rows[k] for k in self.mesh.irreducible], cache(self._solve)
        if self.on == "correction" and result.settings.get("route") == "vector":
            self.on = "energies"
            self.notes.append("A vector file has no states off its mesh, so the energies themselves are interpolated.")
        if self.on == "correction" or self.method == "wannier":
            self._source = source_of(result)
            self._states = range(*(self._source.core_states + end for end in (result.bands.start, result.bands.stop)))

    def mesh_with(self, range_angstrom: float) -> Mesh:
        """One whose supercell is so wide."""
        size = mesh_for_range(self.crystal, self._operations, range_angstrom / BOHR_ANGSTROM)
        return Mesh(self.crystal, size, with_time_reversal(self._operations))

    def _solve(self, *k: float) -> tuple[Real, Real]:
        solution = self._source.dispersion(np.array(k), self._states)
        assert solution
        return solution

    def kohn_sham(self, k: Real) -> tuple[Real, Real]:
        """Energies [band] and velocities [band, 3] that were computed at this very point."""
        return self._exact(*k.round(10).tolist())

    @cached_property
    def _stars(self) -> StarFunctions:
        return StarFunctions(self.mesh)

    @cached_property
    def wannier(self) -> WannierFunctions:
        source, bands = self._source, self.result.bands
        if isinstance(source, LapwSource) and not np.array_equal(source.mesh.star, self.mesh.star):
            source = source.on_mesh(self.mesh.size.tolist())
        self._source = source
        with tempfile.TemporaryDirectory() as temporary:
            return wannier_functions(source, bands, self._folder or temporary)

    def level(self, level: Bands) -> "Dispersion":
        energies = level.energies[self._rows]
        if self.on == "energies":
            return Dispersion(self, self._fit(np.sort(energies, axis=1)), None)
        points = list(self.mesh.points[self.mesh.irreducible])
        own = np.array([levels for levels, _ in spread_map(self.kohn_sham, points)])
        trusted = ~level.doubtful[self._rows] if isinstance(level, Quasiparticles) else np.ones(own.shape, bool)
        weights, gap = (
            self.mesh.weights[:, None] * trusted + 1e-12,
            0 if self.result.is_metal else self.result.filled_bands,
        )
        factors, shifts = np.ones((2, own.shape[1]))
        for group in filter(None, (range(gap), range(gap, own.shape[1]))):
            factors[group] += _slope(own[:, group], (energies - own)[:, group], weights[:, group])
            shifts[group] = np.average((energies - factors * own)[:, group], weights=weights[:, group])
        rest = self._fit(energies - factors * own - shifts)
        return Dispersion(self, lambda k: rest(k) + shifts, factors)

    def _fit(self, values: Real) -> Smooth:
        stars = self._stars.fit(values)
        if self.method == "star":
            return stars
        functions, first = self.wannier, self._states.start - self.wannier.states.start
        own = self._source.energies[:, functions.states]
        inside = values[:, : own.shape[1] - first]
        margins = (0, 0), (first, own.shape[1] - first - inside.shape[1])
        offsets = inside - (self.on == "energies") * own[:, first : first + inside.shape[1]]
        extended = np.pad(offsets, margins, "edge") + (self.on == "energies") * own
        extended = np.array([multiplet_mean(*pair) for pair in zip(extended, own, strict=True)])
        hamiltonian, operator = functions.operator(own), functions.operator(extended)

        def interpolated(k: Real) -> Real:
            """Above the frozen window, Wannier functions say nothing, and star functions take over."""
            (levels, vectors), matrices, everything = np.linalg.eigh(hamiltonian(k)), operator(k), stars(k)
            if self.on == "energies":
                found = np.linalg.eigvalsh(matrices)
            else:
                found = np.sum(vectors.conj() * (matrices @ vectors), axis=1).real
            frozen = levels[:, first : first + values.shape[1]] < functions.frozen_top
            count = frozen.shape[1]
            everything[:, :count] = np.where(frozen, found[:, first : first + count], everything[:, :count])
            return everything

        return interpolated


def _slope(x: Real, y: Real, weights: Array) -> float:
    """Of y against x [star, band], with an intercept for each band. A spread of x under 0.1 eV counts for little."""
    deviations = x - np.sum(weights * x, axis=0) / weights.sum(axis=0)
    return float(np.sum(weights * deviations * y) / (np.sum(weights * deviations**2) + 1e-5))


@dataclass(frozen=True, eq=False)
class Dispersion:
    """One level of theory: `smooth`(k), plus `factors` [band] times the Kohn-Sham energies if there are any."""

    interpolation: Interpolation
    smooth: Smooth
    factors: Real | None

    def __call__(self, k: Real) -> Real:
        """[k, band], ascending."""
        if self.factors is None:
            return np.sort(self.smooth(k), axis=1)
        own = [energies for energies, _ in spread_map(self.interpolation.kohn_sham, list(k))]
        return np.sort([multiplet_mean(*pair) for pair in zip(self.smooth(k) + self.factors * own, own, strict=True)])

    def with_velocities(self, k: Real) -> tuple[Real, Real]:
        """[band] and [band, 3] at one point."""
        steps = STEP * np.linalg.inv(self.interpolation.crystal.reciprocal)
        values = self.smooth(np.vstack([k, k + steps, k - steps]))
        energies, velocities = values[0], (values[1:4] - values[4:]).T / (2 * STEP)
        if self.factors is not None:
            own, slopes = self.interpolation.kohn_sham(k)
            energies = multiplet_mean(energies + self.factors * own, own)
            velocities = multiplet_mean(velocities + self.factors[:, None] * slopes, own)
        order = np.argsort(energies, kind="stable")
        return energies[order], velocities[order]
