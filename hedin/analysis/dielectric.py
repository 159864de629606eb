"""The macroscopic dielectric function and the loss function, in the random-phase approximation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hedin.analysis.figures import COLOURS, GREY, Picture, finish, panels
from hedin.analysis.paths import as_text, point
from hedin.arrays import Complex, Real
from hedin.backends.progress import track
from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.vertex import Vertex
from hedin.errors import InputError
from hedin.recipes.loading import source_of
from hedin.recipes.result import Result, title_of
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.lapw import LapwSource
from hedin.sources.source import Source
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.crystal import Crystal
from hedin.zone.mesh import Mesh, checked_size, mesh_for_range, supercell_width
from hedin.zone.symmetry import identity, space_group

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPTICAL_RANGE, MOST_CELLS = 45.0, 24  # the supercell of the default mesh: in Å, doubled for a metal, and in cells
# Local fields need far fewer channels and bands than Σ does.
CUTOFFS = {"eigenbasis_cutoff_ev": 250.0, "band_cutoff_ev": 150.0, "product_extra_l": 2, "product_tolerance_ev": 0.02}
MOST_STEPS, FEW_POINTS = 4000, 100


@dataclass(frozen=True, eq=False)
class DielectricFunction(Picture):
    """ε[frequency, direction] at the `frequencies` plus i × `broadening`. At q = 0 the directions are x, y and z."""

    name = "dielectric"
    title: str
    q: Real
    kmesh: list[int]
    broadening: float
    frequencies: Real
    with_local_fields: Complex
    without_local_fields: Complex

    def loss(self, local_fields: bool = True) -> Real:
        """−Im 1/ε, as [frequency, direction]."""
        return -(1 / (self.with_local_fields if local_fields else self.without_local_fields)).imag

    @property
    def warnings(self) -> list[str]:
        doubts = ["The mesh is too coarse for the shape of the spectrum."] * bool(np.prod(self.kmesh) < FEW_POINTS)
        if np.any(self.loss().argmax(axis=0) > 0.95 * len(self.frequencies)):
            doubts.append("The loss may have its peak beyond the highest frequency.")
        return doubts

    @property
    def plasmon(self) -> Real:
        """[direction]: the highest peak of the loss function, by a parabola through its inverse."""
        loss = self.loss()
        peaks = np.clip(loss.argmax(axis=0), 1, len(loss) - 2)
        below, top, above = 1 / np.take_along_axis(loss, peaks + np.array([[-1], [0], [1]]), 0)
        offsets = np.clip((below - above) / (2 * (below - 2 * top + above)), -1, 1)
        return self.frequencies[peaks] + offsets * (self.frequencies[1] - self.frequencies[0])

    def to_json(self) -> dict[str, Any]:
        content = {
            "q": self.q.tolist(),
            "kmesh": self.kmesh,
            "warnings": self.warnings,
            "broadening_ev": self.broadening * HARTREE_EV,
        }
        content |= {f"{name}_ev": (getattr(self, name) * HARTREE_EV).tolist() for name in ("plasmon", "frequencies")}
        for name in ("with_local_fields", "without_local_fields"):
            values = getattr(self, name).T
            content[name] = {
                "real": values.real.tolist(),
                "imag": values.imag.tolist(),
                "loss": (-(1 / values).imag).tolist(),
            }
        return content

    def plot(self) -> "Figure":
        """Directions that symmetry makes equal are drawn once."""
        (figure, axes), x = panels(3, height=3.4), self.frequencies * HARTREE_EV
        columns = self.with_local_fields.T
        distinct = [a for a, own in enumerate(columns) if not any(np.allclose(own, b, 1e-3) for b in columns[:a])]
        for name, dashes in (("with_local_fields", "-"), ("without_local_fields", "--")):
            for direction, colour in zip(distinct, COLOURS, strict=False):
                values, along = getattr(self, name)[:, direction], f", along {'xyz'[direction]}" * (len(distinct) > 1)
                style: dict[str, Any] = {
                    "color": GREY if dashes == "--" and not along else colour,
                    "label": name.replace("_", " ") + along,
                }
                for own, curve in zip(axes, (values.real, values.imag, -(1 / values).imag), strict=True):
                    own.plot(x, curve, dashes, linewidth=1.2, **style)
        for own, name in zip(
            axes, (r"Re $\varepsilon$", r"Im $\varepsilon$", r"Loss, $-$Im $1/\varepsilon$"), strict=True
        ):
            own.set(xlabel=r"$\omega$ (eV)", ylabel=name, xlim=(0, x[-1]))
        height = 1.1 * np.abs(columns[:, self.frequencies > self.plasmon.min() / 3]).max(initial=1)
        if np.abs(columns).max() > 20 * height:  # a Drude term would dwarf all else
            axes[0].set_ylim(-height, height)
            axes[1].set_ylim(0, height)
        return finish(figure, f"{self.title}, q = {as_text(self.q)}")


def _dense_mesh(crystal: Crystal, settings: dict[str, Any], is_metal: bool, is_multiple: bool) -> list[int]:
    own = np.array(settings["kmesh"])
    if settings.get("route") == "vector":
        return list(own)
    width = MOST_CELLS * supercell_width(crystal, np.ones(3, int))
    if crystal.numbers.any():
        width = min(width, (1 + is_metal) * OPTICAL_RANGE / BOHR_ANGSTROM)
    if is_multiple or supercell_width(crystal, own) > width:
        return list(own * int(np.ceil(0.999 * width / supercell_width(crystal, own))))
    return list(mesh_for_range(crystal, space_group(crystal), 0.999 * width))


def dielectric_function(
    system: Result | Source,
    q: str | ArrayLike = (0, 0, 0),
    *,
    highest: float = 1.1,
    broadening: float = 0.005,
    kmesh: Sequence[int] | None = None,
) -> DielectricFunction:
    """From the Kohn-Sham states of a result or a source, at a q of the first zone, up to the frequency `highest`.

    The default mesh has a supercell 45 Å wide, or 90 Å for a metal. For q ≠ 0 it is a multiple of the system's own.
    """
    if not (0 < broadening < highest <= MOST_STEPS * broadening / 2):
        raise InputError(f"The broadening must be under the highest frequency, and at least 1/{MOST_STEPS // 2} of it.")
    crystal = system.crystal if isinstance(system, Result) else system.mesh.crystal
    settings, wanted = system.settings if isinstance(system, Result) else system.describe().settings, point(crystal, q)
    if kmesh is None:
        Mesh(crystal, settings["kmesh"], [identity(crystal)]).index(wanted)
        kmesh = _dense_mesh(crystal, settings, system.is_metal, is_multiple=bool(wanted.any()))
    index = Mesh(crystal, checked_size(kmesh), [identity(crystal)]).index(wanted)
    source = source_of(system) if isinstance(system, Result) else system
    if not isinstance(source, LapwSource | ElectronGas):
        raise InputError("A dielectric function needs a crystal or the electron gas.")
    reach = {"band_cutoff_ev": max(CUTOFFS["band_cutoff_ev"], 2 * highest * HARTREE_EV)}
    steps = {"real_frequency_step_ev": float(np.clip(broadening * HARTREE_EV, 0.01, 1)), "coarse_range_angstrom": None}
    source = source.on_mesh(kmesh, **CUTOFFS | reach | steps)

    G, M = Propagator(source), Vertex(source, budget=0)
    W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))
    frequencies = np.arange(0, highest, broadening / 2)
    with track("dielectric", 1):
        both = W.macroscopic(index, frequencies + 1j * broadening)
    values = [own.diagonal(axis1=1, axis2=2) for own in both]
    return DielectricFunction(
        title_of(crystal, settings), wanted, list(map(int, kmesh)), broadening, frequencies, *values
    )
