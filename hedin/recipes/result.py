"""What a recipe returns, and the file that it saves."""

import html
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from ase.formula import Formula

from hedin.arrays import Array, Complex, Real
from hedin.backends.json_files import write_json
from hedin.backends.mpi import from_first_rank
from hedin.sources.source import Source
from hedin.units import BOHR_ANGSTROM, HARTREE_EV, TIME_FS
from hedin.zone.crystal import Crystal

FORMAT, FILE_NAME, CHECKPOINTS = 1, "result.json", "checkpoints"
NAMES = {"kohn_sham": "Kohn-Sham", "g0w0": "G0W0", "gw0": "GW0"}
DOUBTFUL, NARROWEST_LINE = 0.05 / HARTREE_EV, 1e-3 / HARTREE_EV
UNITLESS, COMPLEX = ("z", "ambiguous"), ("on_imaginary_axis", "on_real_axis")


class _Energies:
    """A dataclass of numbers in Hartree, which a file has in eV. Complex ones get a last axis of two."""

    def to_json(self) -> dict[str, Any]:
        content = {}
        for name, value in vars(self).items():
            if isinstance(value, _Energies):
                content[name] = value.to_json()
            elif name in UNITLESS:
                content[name] = value.tolist()
            elif value is not None:
                parts = np.stack([value.real, value.imag], axis=-1) if name in COMPLEX else np.asarray(value)
                content[f"{name}_ev"] = (parts * HARTREE_EV).tolist()
        return content

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        values: dict[str, Any] = {}
        for name in (own.name for own in fields(cls)):  # type: ignore[arg-type]
            if name == "dynamics":
                values[name] = Dynamics.from_json(content[name])
            elif name in UNITLESS:
                values[name] = np.array(content[name])
            elif f"{name}_ev" in content:
                parts = np.array(content[f"{name}_ev"], dtype=float) / HARTREE_EV
                values[name] = parts.view(complex).reshape(*parts.shape[:3]) if name in COMPLEX else parts
        return cls(**values)


@dataclass(frozen=True, eq=False)
class Dynamics(_Energies):
    """G(ω) = 1 / (ω − static − Σc(ω)), where ω counts from the `origin` on the scale of the level's energies.

    static: [k, band]. Σc is given as [k, band, frequency]. There are real frequencies only after contour deformation.
    """

    origin: float
    static: Real
    imaginary_frequencies: Real
    on_imaginary_axis: Complex
    real_frequencies: Real
    on_real_axis: Complex


@dataclass(frozen=True, eq=False)
class Bands(_Energies):
    """One level of theory, in Hartree.

    energies: [k, band], from this level's valence-band top, or in a metal from its Fermi level.
    gap: the smallest on the mesh. bandwidth: of the occupied part of a metal's conduction band.
    """

    energies: Real
    gap: float
    bandwidth: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Quasiparticles(Bands):
    """Bands with the terms [k, band] of their correction: real parts, where the equation was last linearised.

    linewidth: 2 Z |Im Σ|, the inverse lifetime. uncertainty: an estimate of the error of each energy from the
    continuation alone. ambiguous: where a full solution has no single clear root.
    """

    sigma_x: Real
    sigma_c: Real
    vxc: Real
    z: Real
    linewidth: Real
    uncertainty: Real
    ambiguous: Array
    dynamics: Dynamics

    @property
    def doubtful(self) -> Array:
        """[k, band]: true where the uncertainty exceeds 0.05 eV, Z is outside (0, 1] or the root is ambiguous."""
        return (self.uncertainty > DOUBTFUL) | (self.z <= 0) | (self.z > 1) | self.ambiguous

    @property
    def lifetime(self) -> Real:
        """[k, band]: infinite where the linewidth is too small to be told from zero."""
        return np.divide(1, self.linewidth, out=np.full(self.z.shape, np.inf), where=self.linewidth > NARROWEST_LINE)

    def to_json(self) -> dict[str, Any]:
        lifetimes = np.where(np.isfinite(self.lifetime), self.lifetime * TIME_FS, np.array(None))
        return super().to_json() | {"lifetime_fs": lifetimes.tolist()}


@dataclass(frozen=True, eq=False)
class Result:
    """The levels of theory that ran, at the irreducible `kpoints`, for the same `bands`.

    The first `filled_bands` of those bands are full, and all hold `electrons`. `plasma_frequency` is a metal's, along
    x, y and z. `warnings` says which numbers to doubt, and `notes` what was chosen or changed in the input. A fresh
    result has its `source`, and a loaded one its `folder`.
    """

    settings: dict[str, Any]
    crystal: Crystal
    kpoints: Real
    bands: range
    filled_bands: int
    electrons: float
    is_metal: bool
    plasma_frequency: Real | None
    kohn_sham: Bands
    g0w0: Quasiparticles | None
    gw0: Quasiparticles | None
    sizes: dict[str, int]
    timings: dict[str, float]
    warnings: list[str]
    notes: list[str]
    source: Source | None = field(default=None, repr=False)
    folder: Path | None = None

    @property
    def levels(self) -> dict[str, Bands]:
        """Those that ran, by their name in the file."""
        levels = {"kohn_sham": self.kohn_sham, "g0w0": self.g0w0, "gw0": self.gw0}
        return {name: level for name, level in levels.items() if level is not None}

    @property
    def title(self) -> str:
        return title_of(self.crystal, self.settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON in eV and Å. A folder gets a `result.json`. An interrupted write leaves the old file whole."""
        from_first_rank(lambda: self.write(Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)))

    def write(self, file: Path) -> None:
        write_json(file, self.to_json())

    def to_json(self) -> dict[str, Any]:
        plasma = self.plasma_frequency
        return {
            "format": FORMAT,
            "version": version("hedin"),
            "settings": self.settings,
            "cell_angstrom": (self.crystal.lattice * BOHR_ANGSTROM).tolist(),
            "symbols": [symbol for symbol in self.crystal.symbols if symbol != "X"],
            "scaled_positions": self.crystal.positions[self.crystal.numbers > 0].tolist(),
            "kpoints": self.kpoints.tolist(),
            "bands": list(self.bands),
            "filled_bands": self.filled_bands,
            "electrons": self.electrons,
            "is_metal": self.is_metal,
            **({} if plasma is None else {"plasma_frequency_ev": (plasma * HARTREE_EV).tolist()}),
            "sizes": self.sizes,
            "timings_s": self.timings,
            "warnings": self.warnings,
            "notes": self.notes,
            **{name: level.to_json() for name, level in self.levels.items()},
        }

    def _repr_html_(self) -> str:
        def row(cells: Iterable[str], tag: str = "td") -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        def column(level: Bands) -> list[str]:
            marks = level.doubtful[0] if isinstance(level, Quasiparticles) else [False] * len(self.bands)
            widths = level.gap if level.bandwidth is None else level.bandwidth
            states = zip([widths, *level.energies[0]], [False, *marks], strict=True)
            return [f"{round(energy * HARTREE_EV, 3) + 0:.3f}{'?' * bool(mark)}" for energy, mark in states]

        kinds = dict.fromkeys(
            "gap on the mesh" if own.bandwidth is None else "bandwidth" for own in self.levels.values()
        )
        labels = [", ".join(kinds), *(f"Γ, band {band}" for band in self.bands)]
        rows = map(row, zip(labels, *map(column, self.levels.values()), strict=True))
        head = row(["eV", *(NAMES[name] for name in self.levels)], "th")
        doubts = "".join(f"<p>{html.escape(message)}</p>" for message in self.warnings)
        return f"<table>{head}{''.join(rows)}</table>{doubts}"


def title_of(crystal: Crystal, settings: dict[str, Any]) -> str:
    if gas := settings.get("electron_gas"):
        return f"Electron gas, rs = {gas['rs']:g}"
    return str(Formula.from_list(crystal.symbols).reduce()[0].format("metal"))
