"""The meshes and bases of a convergence study, and its runs."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hedin.analysis.band_structure import interpolated_gaps
from hedin.analysis.convergence import Sample
from hedin.backends.mpi import from_first_rank, world
from hedin.backends.threads import worker_count
from hedin.errors import InputError
from hedin.precision import MAX_DIVISIONS
from hedin.recipes.plan import Plan, core_rate
from hedin.recipes.result import Quasiparticles
from hedin.recipes.run import draft, run_method
from hedin.recipes.settings import Settings
from hedin.sources.source import Source
from hedin.units import BOHR_ANGSTROM
from hedin.zone.mesh import mesh_for_range, supercell_width
from hedin.zone.symmetry import space_group

FIRST_RANGE = 7.0 / BOHR_ANGSTROM  # of the first mesh's supercell; twice that for a metal
BASES: dict[str, tuple[str, dict[str, Any]]] = {
    "fast": ("fast", {}),
    "normal": ("normal", {}),
    "accurate": ("accurate", {}),
    "larger": (
        "accurate",
        {
            "rkmax": 10,
            "high_energy_orbitals": 9,
            "high_energy_extra_l": 6,
            "product_extra_l": 9,
            "product_tolerance_ev": 3e-4,
            "eigenbasis_cutoff_ev": 15000,
        },
    ),
}


@dataclass(eq=False)
class Study:
    """Makes the runs, and keeps their results in a folder. A run is left out if it would take over so many seconds."""

    settings: Settings
    folder: Path
    longest: float
    announce: Callable[[str], None]

    def __post_init__(self) -> None:
        if self.settings.method == "DFT":
            raise InputError("A convergence study is for G0W0 or GW0.")
        if given := {"kmesh", "precision", "gap_input"} & self.settings.model_fields_set:
            self.announce(f"The study chooses its own meshes and bases, and ignores {' and '.join(sorted(given))}.")
        if self.settings.is_wien2k:
            self.settings = self.settings.model_copy(update={"route": "potential"})

    @cached_property
    def source(self) -> Source:
        return draft(self.settings.model_copy(update={"kmesh": (1, 1, 1), "precision": "fast"})).build()

    def mesh(self, number: int) -> tuple[int, ...] | None:
        """Ever wider ones with even divisions, which hold the points of the zone's surface and have sub-meshes."""
        crystal = self.source.mesh.crystal
        operations, width = space_group(crystal), FIRST_RANGE * (1 + self.source.is_metal)
        width = width if crystal.numbers.any() else 4 * supercell_width(crystal, np.ones(3, int)) - 1e-6
        for count in itertools.count():
            size = 2 * np.array(mesh_for_range(crystal, operations, width / 2))
            if count == number or size.max() > MAX_DIVISIONS:
                break
            width = supercell_width(crystal, size) * (1.3 if self.source.is_metal else 1.2)
        return tuple(size.tolist()) if size.max() <= MAX_DIVISIONS else None

    def run(self, mesh: int, basis: int, approximations: bool) -> Sample | str:
        if basis == len(BASES) or (size := self.mesh(mesh)) is None:
            return "There is no larger one."
        name, (preset, cutoffs) = list(BASES.items())[basis]
        cutoffs = cutoffs | self.settings.cutoffs | ({} if approximations else {"approximations": False})
        update: dict[str, Any] = {"kmesh": size, "precision": preset, "cutoffs": cutoffs}
        if self.settings.method == "G0W0" and not self.source.is_metal and not self.settings.window_ev:
            update["window_ev"] = 0.0, 0.0  # the two bands at the gap
        settings = self.settings.model_copy(update=update)
        label = f"{'x'.join(map(str, size))}-{name}{'' if approximations else '-exact'}"
        plan, file = Plan((drafted := draft(settings)).outline(), settings), self.folder / f"{label}.json"
        try:
            plan.check()
        except InputError as error:
            return f"{label}: {error}"
        seconds = sum(plan.seconds(world().size, worker_count(), from_first_rank(core_rate)).values())
        if from_first_rank(lambda: seconds > self.longest and not file.exists()):
            return f"{label} would take about {seconds / 60:.1f} minutes."
        self.announce(f"{label}: at most about {seconds:.0f} s")

        result = run_method(drafted.build(), settings)
        result.save(file)
        key, level = list(result.levels.items())[-1]
        assert isinstance(level, Quasiparticles)
        if self.source.is_metal and level.bandwidth is None:
            return f"{label} has a gap, although the Kohn-Sham bands are those of a metal."
        value = level.bandwidth if self.source.is_metal else interpolated_gaps(result)[key]
        assert value is not None
        edges = [np.abs(level.energies - energy).argmin() for energy in (0, level.gap - (level.bandwidth or 0))]
        return Sample(float(value), float(level.uncertainty.ravel()[edges].sum()), size, name, result.sizes["bands"])
