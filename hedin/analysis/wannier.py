"""Wannier functions of a crystal's states, and interpolation with them."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hedin.analysis.projections import UNREACHED, as_many_as_states, trial_orbitals
from hedin.analysis.wannier90 import Localised, Wannier90, find_program
from hedin.arrays import Complex, Integer, Real
from hedin.backends.mpi import from_first_rank
from hedin.backends.progress import stage, track
from hedin.backends.threads import parallel_map
from hedin.basis.phase_overlaps import phase_overlaps
from hedin.diagrams.bands import band_count, consecutive_states
from hedin.errors import CalculationError, InputError
from hedin.sources.lapw import LapwSource
from hedin.sources.source import Source
from hedin.units import HARTREE_EV
from hedin.zone.crystal import integer_box, reduced_basis
from hedin.zone.mesh import Mesh

FROZEN_REACH = 5 / HARTREE_EV  # above the conduction-band bottom or the Fermi level
OUTER_STEP = 3 / HARTREE_EV
ISOLATED = 0.5 / HARTREE_EV  # a gap on the mesh that is taken to be one everywhere
ENOUGH_POINTS = 200  # to trust such a gap among the empty bands
TRIAL_LMAX = 3


@dataclass(frozen=True, eq=False)
class WannierFunctions(Localised):
    """Made of some `states`. Those under `frozen_top` are reproduced exactly on the mesh.

    `sites` are the centres, or for disentangled functions their atoms, which keeps the symmetry.
    """

    mesh: Mesh
    states: range
    frozen_top: float
    sites: Real

    def operator(self, values: Real) -> Callable[[Real], Complex]:
        """From an operator's diagonal [star, state] to its matrices [k, function, function] at any fractional points.

        Each element goes to the lattice vectors at which its two functions are nearest.
        """
        mesh, count = self.mesh, len(self.centres)
        on_mesh = self.rotations.conj().swapaxes(1, 2) @ (values[mesh.star, :, None] * self.rotations)
        local = np.fft.fftn(on_mesh.reshape(*mesh.size, -1), axes=(0, 1, 2), norm="forward").reshape(len(mesh), -1)
        vectors, places, elements, cells, shares = self._nearest_images
        table = np.zeros((len(vectors), count**2), complex)
        table[places, elements] = shares * local[cells, elements]
        return lambda k: (np.exp(2j * np.pi * k @ vectors.T) @ table).reshape(-1, count, count)

    @cached_property
    def _nearest_images(self) -> tuple[Integer, Integer, Integer, Integer, Real]:
        """Lattice vectors, and for each entry: its vector, element and cell of the supercell, and its share."""
        mesh, entries = self.mesh, []
        supercell, transform = reduced_basis(mesh.size[:, None] * mesh.crystal.lattice)
        shifts = integer_box(np.ones(3, int))
        for element, offset in enumerate((self.sites - self.sites[:, None]).reshape(-1, 3)):
            reduced = (mesh.addresses @ mesh.crystal.lattice + offset) @ np.linalg.inv(supercell)
            moves = shifts - np.rint(reduced).astype(int)[:, None]
            distances = np.linalg.norm((reduced[:, None] + moves) @ supercell, axis=2)
            cells, images = np.nonzero(distances < distances.min(axis=1, keepdims=True) + 1e-3)
            vectors = mesh.addresses[cells] + moves[cells, images] @ transform * mesh.size
            entries.append(np.column_stack([vectors, np.full(len(cells), element), cells, np.bincount(cells)[cells]]))
        table = np.concatenate(entries)
        vectors, places = np.unique(table[:, :3], axis=0, return_inverse=True)
        return vectors, places, table[:, 3], table[:, 4], 1 / table[:, 5]


def wannier_functions(source: Source, bands: range, folder: str | os.PathLike[str]) -> WannierFunctions:
    """Maximally localised functions for some bands, by Wannier90, whose files stay in the folder.

    Bands with a gap on both sides give one function each. Others are disentangled: all states from these bands up to
    5 eV above the conduction-band bottom or the Fermi level are kept, with as many functions as that takes.
    """
    find_program()
    if not isinstance(source, LapwSource):
        raise InputError("Wannier functions need the atoms of a crystal. Use star functions.")
    states, energies = consecutive_states(source, bands), source.energies[:, : source.core_states + band_count(source)]
    gaps = np.flatnonzero(energies[:, 1:].min(axis=0) - energies[:, :-1].max(axis=0) > ISOLATED) + 1
    first = int(gaps[gaps <= states.start].max(initial=source.core_states))
    with stage("wannier"):
        if states.stop in gaps and (states.stop <= source.filled_states or len(source.mesh) >= ENOUGH_POINTS):
            states, top, outer = range(first, states.stop), np.inf, np.inf
            amplitudes, sites = _amplitudes(source, states, top)[0], None
            amplitudes = amplitudes @ as_many_as_states(amplitudes)
        else:
            edge = source.fermi_level if source.is_metal else energies[energies > source.fermi_level].min()
            top = edge + FROZEN_REACH
            outer, amplitudes, sites = _outer_window(source, range(first, energies.shape[1]), top)
            states = range(first, first + amplitudes.shape[1])
        try:
            localised = from_first_rank(lambda: _localised(source, states, amplitudes, top, outer, Path(folder)))
        except OSError as error:
            raise CalculationError(f"Cannot run Wannier90 in '{folder}': {error.strerror}.") from None
    sites = localised.centres if sites is None else sites
    return WannierFunctions(**vars(localised), mesh=source.mesh, states=states, frozen_top=top, sites=sites)


def _amplitudes(source: LapwSource, states: range, top: float) -> tuple[Complex, Real]:
    """⟨ψ|g⟩ as [k, state, trial] and the sites [trial, 3], for orbitals that reach all the states under `top`."""
    wanted, mesh = source.energies[:, states] < top, source.mesh
    ends = [basis.layout.orbitals(min(TRIAL_LMAX, basis.layout.lmax)).stop for basis in source.radial_bases]

    def coefficients(k: int, chosen: range) -> Complex:
        return np.hstack([sphere[:, :end] for sphere, end in zip(source.waves(k, chosen).spheres, ends, strict=True)])

    low = np.array([coefficients(k, states[: wanted.sum(axis=1).max()]) for k in range(len(mesh))])
    trials = trial_orbitals(np.split(low, np.cumsum(ends)[:-1], axis=2), wanted[mesh.star])
    if trials.shape[1] < low.shape[1]:
        raise CalculationError("Some states have no weight on the atoms, so no trial orbitals reach them.")
    atoms = np.searchsorted(np.cumsum(ends), np.abs(trials).argmax(axis=0), side="right")
    amplitudes = np.array([coefficients(k, states).conj() @ trials for k in range(len(mesh))])
    return amplitudes, mesh.crystal.positions[atoms] @ mesh.crystal.lattice


def _outer_window(source: LapwSource, states: range, top: float) -> tuple[float, Complex, Real]:
    """The lowest energy, with a margin, under which the states hold every trial orbital; then `_amplitudes`."""
    states = states[: 8 * np.sum(source.energies[:, states] < top, axis=1).max() + 24]
    (amplitudes, sites), energies = _amplitudes(source, states, top), source.energies[:, states]
    outer, own = top, amplitudes[source.mesh.irreducible]
    while outer + OUTER_STEP < energies[:, -1].min():
        inside = own * (energies < outer)[:, :, None]
        outer += OUTER_STEP
        if np.linalg.svd(inside, compute_uv=False)[:, -1].min() > UNREACHED:
            break
    return outer, amplitudes[:, : max(np.sum(energies < outer, axis=1).max(), amplitudes.shape[2] + 1)], sites


def _localised(
    source: LapwSource, states: range, amplitudes: Complex, top: float, outer: float, folder: Path
) -> Localised:
    options: dict[str, object] = {"num_bands": len(states), "num_wann": amplitudes.shape[2]}
    if top == np.inf:
        options |= {"num_iter": 2000, "conv_window": 10, "conv_tol": "1e-10"}
    else:  # further localisation would break the symmetry of the trial orbitals, and split degenerate bands
        windows = {"dis_froz_max": top, "dis_win_max": outer}
        options |= {name: f"{(energy - source.fermi_level) * HARTREE_EV:.6f}" for name, energy in windows.items()}
        options |= {"num_iter": 0, "dis_num_iter": 200, "dis_conv_tol": "1e-6", "dis_mix_ratio": 0.8}
    program = Wannier90(folder, source.mesh, options)
    energies = source.energies[source.mesh.star][:, states] - source.fermi_level
    return program.localise(energies, amplitudes, _overlaps(source, states, program.steps))


def _overlaps(source: LapwSource, states: range, steps: Integer) -> Iterator[Complex]:
    """For each k, [neighbour, m, n]. The program orders the neighbours differently at each point."""
    mesh, tins = source.mesh, source.waves(0, states).tins
    lengths = np.linalg.norm(steps[0] / mesh.size @ mesh.crystal.reciprocal, axis=1).round(9)
    shells = [steps[0][lengths == length] for length in np.unique(lengths)]
    functions = [phase_overlaps(tins, source.radial_bases, shell / mesh.size) for shell in shells]

    def at(k: int) -> Complex:
        own, parts = source.waves(k, states), list[Complex]()
        for shell, function in zip(shells, functions, strict=True):
            parts.extend(function(own, [source.waves(other, states) for other in mesh.at(mesh.addresses[k] + shell)]))
        return np.array(parts)[np.all(steps[k][:, None] == np.concatenate(shells), axis=2).argmax(axis=1)]

    with track("overlaps", len(mesh)) as advance:
        for points in np.split(np.arange(len(mesh)), range(64, len(mesh), 64)):
            yield from parallel_map(at, points.tolist())
            advance(len(points))
