"""Bands along a path, with their edges or their Fermi level."""

import itertools
import os
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from ase.dft.kpoints import BandPath
from numpy.typing import ArrayLike

from hedin.analysis.dispersion import Dispersion, Interpolation
from hedin.analysis.edges import NOISE, SEARCH_RANGE, Minimum, Search, effective_masses
from hedin.analysis.figures import LEVEL_STYLES, Picture, finish, panels
from hedin.analysis.paths import band_path, label, located
from hedin.analysis.wannier import FROZEN_REACH
from hedin.arrays import Real
from hedin.backends.progress import stage
from hedin.backends.threads import parallel_map, serial_blas
from hedin.errors import AccuracyWarning, chosen
from hedin.recipes.result import NAMES, Quasiparticles, Result
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.mesh import supercell_width
from hedin.zone.occupations import fill, lowest_conduction_state
from hedin.zone.tetrahedra import Tetrahedra

if TYPE_CHECKING:
    import ase.spectrum.band_structure
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FERMI_RANGE = 54.0  # Å, of the supercell of the mesh on which electrons are counted
SHOWN = 8 / HARTREE_EV  # above the conduction-band bottom or the Fermi level


@dataclass(frozen=True, eq=False)
class Edge:
    """k: fractional. place: the same in words. masses: [direction, band], along named Cartesian `directions`."""

    k: Real
    place: str
    names: list[str]
    directions: Real
    masses: Real

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


@dataclass(frozen=True, eq=False)
class Curves:
    """One level of theory. energies: [k, band], from the true valence-band top or Fermi level.

    That `zero` is on the scale of the result's energies. A metal has a bandwidth, and an insulator the rest.
    """

    energies: Real
    zero: float
    gap: float
    bandwidth: float | None = None
    direct_gap: float | None = None
    direct_k: Real | None = None
    direct_place: str | None = None
    valence: Edge | None = None
    conduction: Edge | None = None

    def to_json(self) -> dict[str, Any]:
        zero = "valence_top" if self.bandwidth is None else "fermi_level"
        energies = {"gap": self.gap, "direct_gap": self.direct_gap, "bandwidth": self.bandwidth, zero: self.zero}
        content: dict[str, Any] = {f"{name}_ev": e * HARTREE_EV for name, e in energies.items() if e is not None}
        if self.valence and self.conduction and self.direct_k is not None:
            content |= {"direct_k": self.direct_k.tolist(), "direct_place": self.direct_place}
            content |= {"valence": self.valence.to_json(), "conduction": self.conduction.to_json()}
        return content | {"energies_ev": (self.energies * HARTREE_EV).tolist()}


@dataclass(frozen=True, eq=False)
class BandStructure(Picture):
    """`levels` has the curves of "kohn_sham", "g0w0" and "gw0" along the `path`. The plot covers `window`."""

    name = "bands"
    title: str
    path: BandPath
    bands: range
    levels: dict[str, Curves]
    window: tuple[float, float]
    settings: dict[str, str]
    warnings: list[str]
    notes: list[str]

    def to_ase(self, level: str | None = None) -> "ase.spectrum.band_structure.BandStructure":
        """In eV. By default the last level of theory."""
        from ase.spectrum.band_structure import BandStructure

        curves = self.levels[chosen("level of theory", level or list(self.levels)[-1], self.levels)]
        return BandStructure(self.path, curves.energies[None] * HARTREE_EV)

    def _axis(self) -> tuple[Real, dict[float, str]]:
        distances, corners, names = self.path.get_linear_kpoint_axis()
        labels = [label(self.path, name) for name in names]
        groups = itertools.groupby(zip(corners.tolist(), labels, strict=True), key=lambda pair: pair[0])
        return distances, {corner: "|".join(dict.fromkeys(name for _, name in pairs)) for corner, pairs in groups}

    def to_json(self) -> dict[str, Any]:
        distances, ticks = self._axis()
        return {
            **self.settings,
            "bands": list(self.bands),
            "labels": [{"name": name, "distance_per_angstrom": corner} for corner, name in ticks.items()],
            "distances_per_angstrom": distances.tolist(),
            "warnings": self.warnings,
            "notes": self.notes,
            **{name: curves.to_json() for name, curves in self.levels.items()},
            "kpoints": self.path.kpts.tolist(),
        }

    def plot(self) -> "Figure":
        figure, (axes,) = panels(height=4.4)
        for name in self.levels:
            self.draw(axes, name)
        return finish(figure, self.title)

    def draw(self, axes: "Axes", level: str, **style: Any) -> None:
        """Add one level of theory to matplotlib axes, in eV. The style is as for their `plot`."""
        level = chosen("level of theory", level, self.levels)
        energies, (distances, ticks) = self.levels[level].energies, self._axis()
        jumps = np.flatnonzero(np.diff(distances) == 0) + 1
        is_twin = np.diff(energies, prepend=-np.inf) < NOISE  # drawn twice, dashes would fill in
        hidden = is_twin & np.roll(is_twin, 1, axis=0) & np.roll(is_twin, -1, axis=0)
        curves = np.insert(np.where(hidden, np.nan, energies * HARTREE_EV), jumps, np.nan, axis=0)
        axes.plot(np.insert(distances, jumps, np.nan), curves, **(style or LEVEL_STYLES[level]))
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.grid(axis="x", color="0.8", linewidth=0.6)
        zero = "F" if self.levels["kohn_sham"].valence is None else "VBM"
        axes.set(xlim=distances[[0, -1]], ylim=np.multiply(self.window, HARTREE_EV), xlabel="Wave vector")
        axes.set_ylabel(rf"$E - E_\mathrm{{{zero}}}$ (eV)")


def band_structure(
    result: Result,
    path: str | ArrayLike | None = None,
    *,
    interpolation: str = "star",
    on: str = "correction",
    points: int = 200,
    folder: str | os.PathLike[str] | None = None,
) -> BandStructure:
    """The bands of every level of theory in a result, without computing Σ again.

    path: names as in "GXW,LG", or fractional points; by default the lattice's standard path.
    interpolation: "star" or "wannier", of the "correction" to directly computed Kohn-Sham bands or `on` the "energies".
    folder: for Wannier90's files. By default it is "wannier90" beside a loaded result.
    """
    route = band_path(result.crystal, path, points)
    with serial_blas(), stage("interpolation"):
        scheme = Interpolation(result, interpolation, on, folder or (result.folder and result.folder / "wannier90"))
        search = Search(scheme)
        levels = {name: _curves(search, scheme.level(level), route.kpts) for name, level in result.levels.items()}
    last = list(levels.values())[-1]
    low = min(curves.energies.min() for curves in levels.values())
    high = min(last.gap + SHOWN, max(last.energies[:, -1].min(), last.gap + SHOWN / 2))
    if scheme.method == "wannier" and scheme.on == "energies":
        high = min(high, levels["kohn_sham"].gap + FROZEN_REACH)
    doubts = _doubts(result, levels, high)
    if scheme.on == "energies" and supercell_width(result.crystal, scheme.mesh.size) * BOHR_ANGSTROM < SEARCH_RANGE:
        doubts.append("On so coarse a mesh, interpolated energies can be off by tenths of an eV, and masses by far.")
    for message in doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    settings, window = {"interpolation": scheme.method, "on": scheme.on}, (low - 0.04 * (high - low), high)
    return BandStructure(result.title, route, result.bands, levels, window, settings, doubts, scheme.notes)


def interpolated_gaps(result: Result) -> dict[str, float]:
    """Those that star functions give well: of an insulator whose Kohn-Sham bands can be computed anywhere."""
    if result.is_metal or result.settings.get("route") == "vector":
        return {}
    with serial_blas(), stage("interpolation"):
        search, gaps = Search(scheme := Interpolation(result)), {}
        for name, level in result.levels.items():
            edges = band_edges(search, scheme.level(level))
            gaps[name] = edges[0].value + edges[1].value if edges else 0.0
    return gaps


def band_edges(search: Search, bands: Dispersion) -> list[Minimum] | None:
    """The minima of the negated valence band and of the conduction band, unless there is no gap."""
    filled, odd = divmod(round(bands.interpolation.result.electrons), 2)
    if odd:
        return None
    energies = bands(search.points)
    if energies[:, filled].min() < energies[:, filled - 1].max() + NOISE:
        return None
    unit = np.eye(energies.shape[1])
    edges = parallel_map(lambda factors: search.minimum(bands, energies, factors), [-unit[filled - 1], unit[filled]])
    return edges if edges[0].value + edges[1].value > 3 * NOISE else None


def fermi_level(bands: Dispersion) -> tuple[float, Real]:
    """With the energies [star, band] that it was found from."""
    mesh = bands.interpolation.mesh_with(FERMI_RANGE)
    energies = bands(mesh.points[mesh.irreducible])
    return fill(Tetrahedra(mesh), energies, bands.interpolation.result.electrons / 2).fermi_level, energies


def _curves(search: Search, bands: Dispersion, points: Real) -> Curves:
    result, on_path, edges = bands.interpolation.result, bands(points), band_edges(search, bands)
    unit, filled = np.eye(len(result.bands)), round(result.electrons / 2)
    if edges is None:
        level, energies = fermi_level(bands)
        bottom = search.minimum(bands, bands(search.points), unit[lowest_conduction_state(energies, level)])
        return Curves(on_path - level, level, 0.0, bandwidth=level - bottom.value)

    def described(edge: Minimum, band: int, sign: int) -> Edge:
        k, place = located(result.crystal, edge.k)
        return Edge(k, place, *effective_masses(bands, k, band, sign))

    top, bottom = edges
    direct = search.minimum(bands, bands(search.points), unit[filled] - unit[filled - 1])
    return Curves(
        on_path + top.value,
        -top.value,
        top.value + bottom.value,
        None,
        direct.value,
        *located(result.crystal, direct.k),
        *parallel_map(lambda task: described(*task), [(top, filled - 1, -1), (bottom, filled, 1)]),
    )


def _doubts(result: Result, levels: dict[str, Curves], highest: float) -> list[str]:
    doubts = [message for message in result.warnings if not message.startswith(("G0W0:", "GW0:"))]
    for name, level in result.levels.items():
        if (levels[name].gap == 0) != (level.gap == 0):
            doubts.append(f"{NAMES[name]} has a gap {'on the mesh alone' if level.gap else 'only when interpolated'}.")
        if isinstance(level, Quasiparticles) and (faulty := level.doubtful & (level.energies < highest)).any():
            numbers = ", ".join(str(result.bands[band]) for band in np.flatnonzero(faulty.any(axis=0)))
            doubts.append(f"{NAMES[name]}: bands {numbers} pass through energies that the run marked as doubtful.")
    return doubts
