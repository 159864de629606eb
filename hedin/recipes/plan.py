"""What a run will take, from an outline of its source."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedin.backends.memory import memory_budget
from hedin.backends.mpi import world
from hedin.backends.schedule import schedule
from hedin.backends.threads import serial_blas, worker_count
from hedin.diagrams.bands import band_count, default_bands
from hedin.diagrams.evaluators.batches import BUNDLE
from hedin.diagrams.evaluators.gw import REAL_MARGIN
from hedin.diagrams.evaluators.workload import NEAREST_FAR_STATE, Workload
from hedin.errors import InputError
from hedin.frequency.levels import Levels
from hedin.frequency.spline import spline_basis
from hedin.frequency.transitions import LogSplines
from hedin.recipes.run import reported_bands
from hedin.recipes.settings import Settings
from hedin.sources.lapw import FACTOR_SHARE
from hedin.sources.outline import Outline
from hedin.units import HARTREE_EV

# What is typical, from the benchmarks.
INTERPRETER = 2.6e8  # bytes, with the libraries and kernels
FIELD_BYTES, FIELD_COPIES = 5e5, 60  # of a potential, for each atom; and how many the mixing holds
ITERATIONS, ITERATION_SECONDS = 8, 0.2  # on the density's mesh; and for each atom, outside the band problem
DIAGONALISATION = 150  # flops for each n³, in effect
NEAR_RANK, FAR_RANK = 24, 4  # products with W for each state
EFFICIENCY, PAIR_SECONDS = 0.5, 1e-3  # of the rate of zgemm; and on one core, outside BLAS

REMEDIES = {
    "the ground state": "rkmax or density_range_angstrom",
    "states": "kmesh, rkmax or band_cutoff_ev",
    "product basis": "kmesh, product_cutoff or product_extra_l",
    "screening": "eigenbasis_cutoff_ev or frequencies",
    "self-energy": "kmesh, or the number of bands",
    "vertices": "band_cutoff_ev or product_cutoff",
}


@dataclass(frozen=True, eq=False)
class Plan:
    """Bytes are for one rank, unless they are on disk."""

    outline: Outline
    settings: Settings

    @cached_property
    def bands(self) -> range:
        bands = reported_bands(self.outline, self.settings) or default_bands(self.outline)
        return range(min(bands.start, band_count(self.outline) - 1), min(bands.stop, band_count(self.outline)))

    @cached_property
    def frequencies(self) -> int:
        return len(spline_basis(self.outline.precision.frequencies, self.outline.is_metal).points)

    @cached_property
    def _farthest(self) -> float:
        source = self.outline
        return float(np.abs(source.energies[:, source.core_states :][:, self.bands] - source.fermi_level).max())

    @property
    def _real_frequencies(self) -> float:
        step = self.outline.precision.real_frequency_step_ev / HARTREE_EV
        return (self.settings.continuation == "contour") * (self._farthest + REAL_MARGIN) / step

    @cached_property
    def _splines(self) -> LogSplines:
        lowest = 2e-4 if self.outline.is_metal else 0.03
        highest = float(np.ptp(self.outline.energies[np.isfinite(self.outline.energies)]))
        return LogSplines.covering(lowest, highest, self.outline.precision.low_rank_tolerance)

    @cached_property
    def _self_energy_bytes(self) -> float:
        source, rows = self.outline, len(self.bands) + 1
        edge = max(NEAREST_FAR_STATE, 1.5 * self._farthest)
        levels = len(Levels(source.energies - source.fermi_level, edge, source.precision.low_rank_tolerance))
        each = 8 * rows if self.settings.self_energy == "diagonal" else np.dtype(source.dtype).itemsize * rows**2
        return len(source.energies) * levels * (1 + self.frequencies + 2 * self._real_frequencies) * each

    @cached_property
    def memory(self) -> dict[str, float]:
        """By its use, at the peak."""
        source, sizes, threads = self.outline, self.outline.sizes, worker_count()
        (stars, states), item = source.energies.shape, np.dtype(source.dtype).itemsize
        each_state, atoms = 16 * (sizes.waves + sizes.orbitals), len(source.mesh.crystal.numbers)
        held = {"interpreter": INTERPRETER, "states": stars * states * each_state}
        solving = min(threads, stars) * 7 * states * each_state
        density = source.density_points * 1.3 * source.filled_states * each_state + FIELD_BYTES * FIELD_COPIES * atoms
        peaks = [held | {"the ground state": solving + density * bool(source.density_points)}]
        if self.settings.method != "DFT":
            momenta, matrix = -(-stars // world().size), item * sizes.screened**2
            held["product basis"] = 16 * sizes.channels**2 * (momenta + min(momenta, 4))
            peaks.append(
                held | {"product basis": held["product basis"] + 80 * min(threads, momenta) * sizes.channels**2}
            )
            rows = source.filled_states + len(self.bands)
            held["vertices"] = min(stars * rows * 8 * sizes.mixed, FACTOR_SHARE * memory_budget())
            samples = max(self._splines.bins.size + self.frequencies, (3 + 48 / item) * self._real_frequencies)
            blocks = max(1.3 * BUNDLE, threads * 3 * item * states * sizes.channels)
            work = {"screening": samples * matrix, "vertices": held["vertices"] + blocks}
            peaks.append(held | work | {"self-energy": self._self_energy_bytes})
        return max(peaks, key=lambda parts: sum(parts.values()))

    @property
    def disk(self) -> float:
        """While a total replaces its parts, both are there."""
        fields = 3 * FIELD_BYTES * len(self.outline.mesh.crystal.numbers)
        teams = min(world().size, len(self.outline.energies))
        return fields + (self.settings.method != "DFT") * (1 + teams) * self._self_energy_bytes

    def check(self) -> None:
        """Refuse what cannot fit."""
        if (needed := sum(self.memory.values())) > memory_budget():
            use = max(REMEDIES, key=lambda name: self.memory.get(name, 0))
            raise InputError(
                f"This run needs about {needed / 1e9:.1f} GB for each rank, and has {memory_budget() / 1e9:.1f} GB. "
                f"The largest part is for {use}: lower {REMEDIES[use]}, or the precision. "
                "memory_gb sets the budget."
            )

    def seconds(self, ranks: int, threads: int, rate: float) -> dict[str, float]:
        """For cores that each do `rate` flops a second in zgemm."""
        source, sizes, cores = self.outline, self.outline.sizes, ranks * threads
        (stars, states), atoms = source.energies.shape, len(source.mesh.crystal.numbers)
        solving = DIAGONALISATION * (sizes.waves + 25 * atoms) ** 3 / rate
        iteration = solving / 2 * np.ceil(source.density_points / cores) + ITERATION_SECONDS * atoms
        bands = DIAGONALISATION * states**3 / rate * np.ceil(stars / cores)
        times = {"ground state": ITERATIONS * iteration * bool(source.density_points) + bands}
        if self.settings.method == "DFT":
            return times

        work = Workload.of(source, dict.fromkeys(range(stars), self.bands))
        product = 1 if source.dtype is float else 4
        speed = EFFICIENCY * rate * (2 if source.precision.single_precision else 1)
        spheres = sizes.mixed / (2 if source.dtype is float and atoms > 1 else 1)
        vertex = 8 * (spheres + sizes.waves * sizes.product_waves) + 2 * (product**0.5 * 2) * sizes.channels**2
        updates = (self._splines.bins.degree + 1 + 2 * bool(self._real_frequencies)) * work.transitions
        updates += FAR_RANK * work.elements + (NEAR_RANK + self._real_frequencies) * work.near
        flops = vertex * (work.transitions + work.elements) + product * sizes.screened**2 * updates
        inversions = product * sizes.screened**3 * (4 * self.frequencies + 20 * self._real_frequencies) / rate
        shared = (flops / speed + PAIR_SECONDS * work.pairs + inversions) / threads
        repeated = np.full(stars, DIAGONALISATION / 2 * sizes.channels**3 / rate / min(threads, max(stars / ranks, 1)))
        return times | {self.settings.method: schedule(shared, repeated, ranks).duration}


def core_rate() -> float:
    """The flops a second of zgemm on one core."""
    matrix, times = np.ones((600, 600), complex), []
    with serial_blas():
        for _ in range(5):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 8 * len(matrix) ** 3 / float(np.median(times))
