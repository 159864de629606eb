"""What a recipe returns, and the file that it saves."""

import json
import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hedin.arrays import Array, Real
from hedin.units import BOHR_ANGSTROM, HARTREE_EV, TIME_FS
from hedin.zone.crystal import Crystal

FORMAT = 1
DOUBTFUL, NARROWEST_LINE = 0.05 / HARTREE_EV, 1e-3 / HARTREE_EV


@dataclass(frozen=True, eq=False)
class Bands:
    """One level of theory, in Hartree.

    energies: [k, band], from this level's valence-band top, or in a metal from its Fermi level.
    gap: the smallest on the mesh. bandwidth: of the occupied part of a metal's conduction band.
    """

    energies: Real
    gap: float
    bandwidth: float | None = None

    def to_json(self) -> dict[str, Any]:
        values = {name: np.asarray(value) for name, value in vars(self).items() if value is not None}
        plain = {name: values.pop(name).tolist() for name in ("z", "ambiguous") if name in values}
        return {f"{name}_ev": (value * HARTREE_EV).tolist() for name, value in values.items()} | plain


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

    The first `filled_bands` of those bands are full. `plasma_frequency` is a metal's, along x, y and z.
    `warnings` says which numbers to doubt, and `notes` what was chosen or changed in the input.
    """

    settings: dict[str, Any]
    crystal: Crystal
    kpoints: Real
    bands: range
    filled_bands: int
    is_metal: bool
    plasma_frequency: Real | None
    kohn_sham: Bands
    g0w0: Quasiparticles | None
    gw0: Quasiparticles | None
    sizes: dict[str, int]
    timings: dict[str, float]
    warnings: list[str]
    notes: list[str]

    @property
    def levels(self) -> dict[str, Bands]:
        """Those that ran, by their name in the file."""
        levels = {"kohn_sham": self.kohn_sham, "g0w0": self.g0w0, "gw0": self.gw0}
        return {name: level for name, level in levels.items() if level is not None}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON in eV and Å. A folder gets a `result.json`. An interrupted write leaves the old file whole."""
        content = {
            "format": FORMAT,
            "version": version("hedin"),
            "settings": self.settings,
            "cell_angstrom": (self.crystal.lattice * BOHR_ANGSTROM).tolist(),
            "symbols": [symbol for symbol in self.crystal.symbols if symbol != "X"],
            "scaled_positions": self.crystal.positions[self.crystal.numbers > 0].tolist(),
            "kpoints": self.kpoints.tolist(),
            "bands": list(self.bands),
            "filled_bands": self.filled_bands,
            "is_metal": self.is_metal,
            **(
                {}
                if self.plasma_frequency is None
                else {"plasma_frequency_ev": (self.plasma_frequency * HARTREE_EV).tolist()}
            ),
            **{name: level.to_json() for name, level in self.levels.items()},
            "sizes": self.sizes,
            "timings_s": self.timings,
            "warnings": self.warnings,
            "notes": self.notes,
        }
        file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_name(file.name + ".partial")
        partial.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
        partial.replace(file)
