"""Gathers a result, and says which of its numbers to doubt."""

import warnings
from typing import Any

import numpy as np

from hedin.arrays import Array, Complex, Real
from hedin.diagrams.bands import window_states
from hedin.diagrams.bosons import Screened
from hedin.diagrams.integration import Occupied
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.self_energy import SelfEnergy
from hedin.errors import AccuracyWarning
from hedin.recipes.result import DOUBTFUL, Bands, Dynamics, Quasiparticles, Result
from hedin.recipes.solvers import Solution
from hedin.sources.source import Source
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.mesh import supercell_width

FERMI_LEVEL_ERROR = 0.05 / HARTREE_EV
NARROW_SUPERCELL = 10.0  # Å: below this, gaps are off by tenths of an eV


def _bands(source: Source, occupied: Occupied, states: range) -> Bands:
    energies, occupations = occupied.energies[:, states], occupied.occupations[:, states]
    if not occupied.is_metal:
        top, bottom = energies[occupations == 1].max(), energies[occupations == 0].min()
        return Bands(energies - top, float(bottom - top))
    bottom = occupied.energies[:, source.conduction_state].min()
    return Bands(energies - occupied.fermi_level, 0.0, float(occupied.fermi_level - bottom))


def _on_own_mesh(source: Source, bands: Bands, mesh_fermi_level: float) -> Bands:
    """A metal's source knows its Fermi level better than the mesh does. Every level of theory gets the difference."""
    if not source.is_metal or bands.bandwidth is None:
        return bands
    offset = source.fermi_level - mesh_fermi_level
    return Bands(bands.energies - offset, 0.0, bands.bandwidth + offset)


def quasiparticles(
    G0: Propagator, G: Propagator, bands: range, solution: Solution, sigma: SelfEnergy, vxc: Array, bare: Real
) -> Quasiparticles:
    """The level of theory whose solutions have become the energies in G. bare: the ε − μ that they were solved for."""
    source = G0.source
    level = _on_own_mesh(source, _bands(source, G.occupied, window_states(source, bands)), G0.fermi_level)

    def diagonal(values: Array) -> Array:
        return values.diagonal(axis1=-2, axis2=-1) if sigma.static.ndim == 3 else values

    def correlation(z: Array) -> Complex:
        return (diagonal(sigma(z)) - diagonal(sigma.static)[:, None]).swapaxes(1, 2)

    exchange, vxc = diagonal(sigma.static).real, diagonal(vxc).real
    real = np.arange(sigma.step / 2 - sigma.reach, sigma.reach, sigma.step) if sigma.step else np.zeros(0)
    dynamics = Dynamics(
        origin=float(np.median(level.energies - solution.energies)),
        static=bare + exchange - vxc - solution.fermi_shift,
        imaginary_frequencies=sigma.points,
        on_imaginary_axis=correlation(1j * sigma.points),
        real_frequencies=real,
        on_real_axis=correlation(real),
    )
    return Quasiparticles(
        **vars(level),
        dynamics=dynamics,
        sigma_x=exchange,
        sigma_c=solution.sigma.real - exchange,
        vxc=vxc,
        z=solution.z,
        linewidth=2 * np.abs(solution.z * solution.sigma.imag),
        uncertainty=solution.uncertainty,
        ambiguous=solution.ambiguous,
    )


def report(
    source: Source,
    bands: range,
    settings: dict[str, Any],
    seconds: dict[str, float],
    g0w0: Quasiparticles | None = None,
    gw0: Quasiparticles | None = None,
    W: Screened | None = None,
) -> Result:
    description, states, G = source.describe(), window_states(source, bands), Propagator(source)
    kohn_sham, plasma = _bands(source, G.occupied, states), None
    if source.is_metal:
        bandwidth = source.fermi_level - source.energies[:, source.conduction_state].min()
        kohn_sham = Bands(source.energies[:, states] - source.fermi_level, 0.0, float(bandwidth))
        plasma = np.sqrt(np.abs(W.polarization.plasma_tensor.diagonal())) if W else None

    doubts = [
        *_doubts("G0W0", g0w0, bands, source),
        *_doubts("GW0", gw0, bands, source),
        *(_mesh_doubts(G) if g0w0 else []),
    ]
    for message in doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return Result(
        settings=description.settings | {"bands": [bands[0], bands[-1]]} | settings,
        crystal=source.mesh.crystal,
        kpoints=source.mesh.points[source.mesh.irreducible],
        bands=bands,
        filled_bands=int(np.all(kohn_sham.energies <= 0, axis=0).sum()),
        electrons=source.spin_degeneracy * (source.filled_states - states.start),
        plasma_frequency=plasma,
        is_metal=source.is_metal,
        kohn_sham=kohn_sham,
        g0w0=g0w0,
        gw0=gw0,
        sizes=description.sizes,
        timings=description.seconds | seconds,
        warnings=description.warnings + doubts,
        notes=list(description.notes),
        source=source,
    )


def _mesh_doubts(G: Propagator) -> list[str]:
    source, mesh = G.source, G.source.mesh
    if not source.is_long_ranged:
        return []
    width = supercell_width(mesh.crystal, mesh.size) * BOHR_ANGSTROM
    if width < NARROW_SUPERCELL:
        return [f"The mesh stands for a supercell only {width:.1f} Å wide, which is far from converged."]
    if not source.is_metal:
        return []
    if not G.occupied.is_metal:
        return ["The crystal is a metal, but the mesh misses its Fermi surface. Try a denser kmesh."]
    error = abs(G.fermi_level - source.fermi_level)
    if error > FERMI_LEVEL_ERROR:
        return [f"The mesh is too coarse for this metal: its Fermi level is off by {error * HARTREE_EV:.2f} eV."]
    return []


def _doubts(name: str, level: Quasiparticles | None, bands: range, source: Source) -> list[str]:
    if level is None:
        return []
    doubts = []
    if source.is_metal != (level.gap == 0):
        change, kind = ("opens a gap", "a metal") if source.is_metal else ("closes the gap", "an insulator")
        doubts.append(f"{name} {change}, while W comes from Kohn-Sham bands that are those of {kind}.")
    largest = level.uncertainty.max() * HARTREE_EV
    for faulty, fault in [
        (level.uncertainty > DOUBTFUL, f"the continuation to real frequency is uncertain by up to {largest:.2f} eV"),
        ((level.z <= 0) | (level.z > 1), "Z is outside (0, 1]"),
        (level.ambiguous, "the quasiparticle equation has no single clear root"),
    ]:
        if faulty.any():
            numbers = ", ".join(str(bands[band]) for band in np.flatnonzero(faulty.any(axis=0)))
            doubts.append(f"{name}: {fault}, for {faulty.sum()} of the states in bands {numbers}.")
    return doubts
