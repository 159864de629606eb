"""First-order self-energies: exchange with the bare line, and GW with the screened one.

    Σx[i,i'](k)     = −(1/N) Σ_qj f_j M̃†[i,j] M̃[i',j]
    Σc[i,i'](k, iω) = −(1/N) Σ_qj ∫ dΩ/2π  M̃†[i,j] (ε⁻¹ − 1)(q, iΩ) M̃[i',j] / (iω − iΩ − ξ_{k−q,j})

The products M̃† W M̃ are kept for as long as the screened line lives, so another evaluation with shifted energies
only convolves again. A partly filled state enters as a distribution of ξ across the Fermi level. Its f is the part
below, so Σx and Σc have the same occupations, and their singular parts cancel at the Fermi surface.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from hedin.arrays import Array, Complex, Real
from hedin.backends.blas import combine
from hedin.backends.progress import stage
from hedin.backends.threads import parallel_map
from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.evaluators.pair_sum import PairSum
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.evaluators.workload import NEAREST_FAR_STATE
from hedin.diagrams.graph import Graph
from hedin.diagrams.integration import Occupied
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.self_energy import Term
from hedin.frequency.contour import Contour
from hedin.frequency.levels import Levels
from hedin.units import HARTREE_EV

REAL_MARGIN = 0.15  # Ha: how far beyond the wanted states the real axis is computed, for their corrections
AT_ONCE = 16  # real frequencies
CELLS = 32  # on each side of the Fermi level, for the distributions of partly filled states


@dataclass(eq=False)
class _Products:
    """values, residues: [k, level, sample, band...], from a `PairSum` on the imaginary axis and on the `contour`."""

    levels: Levels
    values: Array
    contour: Contour | None = None
    residues: Array | None = None


class _Spectrum:
    """G as sharp `energies` from the Fermi level, with `shares` [level, energy] of the levels."""

    def __init__(self, levels: Levels, occupied: Occupied) -> None:
        positions = levels.moved_to(occupied.energies - occupied.fermi_level)
        assert positions is not None
        is_partial = levels.near & (occupied.occupations % 1 != 0)
        spread = np.flatnonzero(is_partial[levels.near])
        self.energies = np.where(positions == 0, 1e-12, positions)
        self.shares = sparse.eye_array(len(positions), format="csr")
        if len(spread):
            steps = np.linspace(-1, 1, 2 * CELLS + 1)
            edges = occupied.reach * steps * np.sqrt(np.abs(steps))
            below = np.array([occupied.below(edge)[is_partial] for edge in edges[1:-1]])
            cells = self.shares[:, spread] @ sparse.csr_array(np.diff(below, axis=0, prepend=0, append=1).T)
            sharp = np.setdiff1d(np.arange(len(positions)), spread)
            self.energies = np.concatenate([self.energies[sharp], (edges[1:] + edges[:-1]) / 2])
            self.shares = sparse.hstack([self.shares[:, sharp], cells], format="csr")


class _RealAxis:
    def __init__(self, products: _Products, spectrum: _Spectrum) -> None:
        assert products.contour
        assert products.residues is not None
        self._contour, self._spectrum = products.contour, spectrum
        self._imaginary, self._residues = products.values, products.residues
        self.step, self.reach = self._contour.step, self._contour.reach

    def __call__(self, k: slice, frequencies: Real, stride: int) -> Complex:
        spectrum, parts = self._spectrum, []
        for some in np.split(frequencies, range(AT_ONCE, len(frequencies), AT_ONCE)):
            weights = np.array([spectrum.shares @ self._contour.weights(spectrum.energies, x, stride) for x in some])
            imaginary, real = np.split(weights, [self._imaginary.shape[2] - 1], axis=2)
            parts.append(_weigh(imaginary, self._imaginary[k]) + _weigh(real, self._residues[k]))
        return np.concatenate(parts)


def _weigh(weights: Complex, values: Array) -> Complex:
    """[ω, k, ...] from values [k, level, sample, ...] and weights [ω, level, sample] for the last samples."""
    padded = np.pad(weights, ((0, 0), (0, 0), (values.shape[2] - weights.shape[2], 0))).reshape(len(weights), -1)
    factors = np.concatenate([padded.real, padded.imag])
    parts = np.stack(parallel_map(lambda own: combine(factors, own.reshape(-1, *own.shape[2:])), values), axis=1)
    return parts[: len(weights)] + 1j * parts[len(weights) :]


_kept: WeakKeyDictionary[Screened, dict[tuple[Targets, bytes], _Products]] = WeakKeyDictionary()


def accepts(graph: Graph) -> bool:
    fermions, bosons = graph.with_role("fermion"), graph.with_role("boson")
    if graph.kind != "self-energy" or len(graph.lines) != 2 or len(fermions) != 1 or len(bosons) != 1:
        return False
    return isinstance(fermions[0].block, Propagator) and type(bosons[0].block) in (Coulomb, Screened)


def screened_line(graph: Graph) -> Screened | None:
    boson = graph.with_role("boson")[0].block
    return boson if isinstance(boson, Screened) else None


def evaluate(graph: Graph, targets: Targets) -> Term:
    propagator, line = graph.with_role("fermion")[0].block, screened_line(graph)
    assert isinstance(propagator, Propagator)
    products = _products(graph, propagator, line, targets)
    with stage("convolution"):
        spectrum = _Spectrum(products.levels, propagator.occupied)
        exchange = -np.tensordot(spectrum.shares @ (1.0 * (spectrum.energies < 0)), products.values[:, :, 0], (0, 1))
    if line is None:
        return Term(exchange)

    def correlation(frequencies: Real) -> Complex:
        with stage("convolution"):
            weights = np.array(
                [spectrum.shares @ part for part in line.basis.convolution(spectrum.energies, np.abs(frequencies))]
            )
            weights = np.where(frequencies[:, None, None] < 0, weights.conj(), weights)
            return _weigh(weights, products.values)

    is_contour = targets.continuation == "contour"
    return Term(exchange, correlation, [(1.0, _RealAxis(products, spectrum))] if is_contour else [])


def _products(graph: Graph, propagator: Propagator, line: Screened | None, targets: Targets) -> _Products:
    precision, energies = propagator.source.precision, propagator.energies - propagator.fermi_level
    farthest = max(np.abs(energies[star, states]).max() for star, states in targets.spans().items())
    known = _kept.setdefault(line, {}) if line else {}
    key = replace(targets, continuation=None), propagator.included.tobytes()
    if key not in known or known[key].levels.moved_to(energies) is None:
        levels = Levels(energies, max(NEAREST_FAR_STATE, 1.5 * farthest), precision.low_rank_tolerance)
        known[key] = _Products(levels, PairSum(propagator, line, graph.vertex, targets, levels).run())
    products = known[key]
    if line and targets.continuation == "contour" and not (products.contour and farthest < products.contour.reach):
        contour = Contour(line.basis, precision.real_frequency_step_ev / HARTREE_EV, farthest + REAL_MARGIN)
        products.residues = PairSum(propagator, line, graph.vertex, targets, products.levels, contour).run()
        products.contour = contour
    return products
