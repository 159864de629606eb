"""Diagrams beyond GW, and correlation energies. `G.within(bands)` keeps their cost down."""

from dataclasses import dataclass

import numpy as np
from ase.geometry import find_mic

from hedin.arrays import Array, Real
from hedin.backends.progress import track
from hedin.diagrams.bosons import Boson, Coulomb, Screened, sphere_quadrature
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.evaluators.protocol import Energy, Evaluator
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.polarization import optical_channels
from hedin.diagrams.vertex import Vertex
from hedin.errors import CalculationError
from hedin.frequency.poles import PoleBasis
from hedin.zone.singularity import inverse_length_correction


def _crossed(G: Propagator, first: Boson, second: Boson) -> Diagram:
    return Diagram(G(0, 1), G(1, 2), G(2, 3), first(0, 2), second(1, 3), vertex=first.vertex)


def second_order_exchange(G: Propagator, v: Boson) -> Diagram:
    """The self-energy with two crossed lines."""
    return _crossed(G, v, v)


def sosex(G: Propagator, v: Boson, W: Boson) -> Diagram:
    """Second-order screened exchange: one of the crossed lines is screened. Both choices make it Hermitian."""
    return (_crossed(G, v, W) + _crossed(G, W, v)) / 2


def g3w2(G: Propagator, W: Boson, static: bool = False) -> Diagram:
    """The second order in W, which is taken at zero frequency if `static`."""
    line = W.static() if static else W
    return _crossed(G, line, line)


def polarization_vertex_correction(G: Propagator, line: Boson) -> Diagram:
    """The bubble in which the electron and the hole exchange one line, usually `W.static()`."""
    return Diagram(G(0, 2), G(2, 1), G(1, 3), G(3, 0), line(2, 3), vertex=line.vertex)


@dataclass(frozen=True)
class SecondOrder:
    """Energies of one cell, in Hartree."""

    direct: Energy
    exchange: Energy

    @property
    def total(self) -> float:
        return self.direct + self.exchange


def mp2_energy(G: Propagator, M: Vertex, evaluator: Evaluator | None = None) -> SecondOrder:
    """The second-order correlation energy. Single excitations, which vanish for Hartree-Fock states, are left out."""
    v = Coulomb(M)
    direct = Diagram(G(0, 1), G(1, 0), G(2, 3), G(3, 2), v(0, 2), v(1, 3), vertex=M)
    exchange = Diagram(G(0, 1), G(1, 2), G(2, 3), G(3, 0), v(0, 2), v(1, 3), vertex=M)
    return SecondOrder(direct.energy(evaluator), exchange.energy(evaluator))


def rpa_energy(G: Propagator, M: Vertex) -> float:
    """The correlation energy of one cell in the random-phase approximation, ½ Σ_q ∫ dΩ/2π tr [ln(1 − P) + P]."""
    source, mesh = G.source, G.source.mesh
    W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))
    basis = PoleBasis(*W.spectrum, source.precision.pole_tolerance, source.beta)
    energies, leading = np.zeros((2, len(mesh.irreducible)))
    with track("RPA", len(energies)) as advance:
        for star, q in enumerate(mesh.irreducible):
            matrices, optical = W.polarization(mesh.points[q], 1j * basis.points), optical_channels(source, q)
            drude = W.polarization.plasma_tensor.trace() / 3 / basis.points**2 if optical else 0
            energies[star] = basis.total(_rings(matrices, optical) + drude) / 2
            leading[star] = basis.total(matrices[:, 0, 0].real) / 2
            advance(1)
    total = float(mesh.weights @ energies)
    if G.occupied.is_metal and source.is_long_ranged and len(mesh) > 1:
        # The Drude term was taken out of tr P. What it stands for goes as 1/|q|, as strongly as at the nearest q.
        lengths = find_mic(mesh.points[mesh.irreducible] @ mesh.crystal.reciprocal, mesh.crystal.reciprocal)[1]
        nearest = 1 + lengths[1:].argmin()
        total += float(leading[nearest] * lengths[nearest]) * inverse_length_correction(mesh)
    return total


def _rings(matrices: Array, optical: int) -> Real:
    """[Ω]: tr [ln(1 − P) + P], with the head and wings averaged over the directions of q."""
    body = matrices[:, optical:, optical:]
    is_hermitian = np.abs(body - body.conj().swapaxes(1, 2)).max() < 1e-12
    eigenvalues: Array = np.linalg.eigvalsh(body) if is_hermitian else np.linalg.eigvals(body)
    if eigenvalues.real.max() >= 1:
        raise CalculationError("The dielectric matrix is not positive: this polarization is unstable.")
    rings = np.sum(np.log1p(-eigenvalues) + eigenvalues, axis=1).real
    if optical:
        head, (dyads, weights) = matrices[:, :optical, :optical], sphere_quadrature()
        wings = np.linalg.solve(np.eye(body.shape[1]) - body, matrices[:, optical:, :optical])
        macroscopic = (head + matrices[:, :optical, optical:] @ wings).real.reshape(len(head), -1)
        rings += np.log1p(-macroscopic @ dyads.T) @ weights + head.trace(axis1=1, axis2=2).real / 3
    return rings
