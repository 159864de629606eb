"""The arrays that the lines and vertices of some networks stand for, at any momentum of the mesh.

At q = 0 a long-ranged source has one more channel, which comes first. It is the monopole of the one that diverges:
it joins each state to itself, and its weight makes up what the mesh misses of the integral over 1/q².
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from hedin.arrays import Array, Real
from hedin.backends.progress import track
from hedin.diagrams.bands import span
from hedin.diagrams.bosons import Boson
from hedin.diagrams.evaluators.networks import Network
from hedin.diagrams.one_body import OneBody, Propagator
from hedin.diagrams.polarization import OPTICAL
from hedin.errors import InputError
from hedin.frequency.poles import PoleBasis
from hedin.zone.occupations import DEGENERACY
from hedin.zone.singularity import singularity_correction

SMALL_WINDOW = 24  # states, up to which the whole of M̃(k, q) is made at once

_residues: WeakKeyDictionary[Boson, dict[tuple[int, float], tuple[Array, Array]]] = WeakKeyDictionary()


def inverse_temperature(networks: Sequence[Network], is_on_mesh: bool = True) -> float:
    """That of all the propagators."""
    fillings = [edge.block.occupied for network in networks for edge in network.fermions]
    if len(betas := {occupied.beta for occupied in fillings}) > 1:
        raise InputError("The propagators of one evaluation must have the same temperature.")
    if is_on_mesh and any(occupied.is_metal for occupied in fillings) and math.inf in betas:
        raise InputError(
            "Beyond the bubble and GW, a metal is summed over its mesh at a finite temperature. "
            "Give its propagator one in Hartree, as in Propagator(source, FermiSum(0.005))."
        )
    return min(betas, default=math.inf)


def levels(propagator: Propagator) -> Real:
    """[star, state]: ε − μ, and +∞ for the states that it leaves out."""
    return np.where(propagator.included, propagator.energies - propagator.fermi_level, np.inf)


class Ingredients:
    """states: those that any line or leg needs. At most `budget` bytes of vertices are kept."""

    def __init__(self, networks: Sequence[Network], legs: Iterable[range], beta: float, budget: float) -> None:
        self._vertex, self.beta, self._free = networks[0].graph.vertex, beta, budget
        self.source = self._vertex.source
        self.propagators = list(dict.fromkeys(edge.block for network in networks for edge in network.fermions))
        self.bosons = list(dict.fromkeys(edge.block for network in networks for edge in network.bosons))
        self.insertions = list(dict.fromkeys(block for network in networks for block, _ in network.insertions))
        needed = [*legs, *(span(propagator.included) for propagator in self.propagators)]
        self.states = range(min(part.start for part in needed), max(part.stop for part in needed))
        self._counts = np.isfinite(self.source.energies).sum(axis=1)[self.source.mesh.star]
        self._kept: OrderedDict[tuple[int, int, range, range], Array] = OrderedDict()
        self._lock = threading.Lock()
        self.basis, self.insertion = cache(self._basis), cache(self._insertion)
        self._static = cache(lambda line, q: line.instantaneous(q))

    def prepare(self) -> None:
        """Compute the lines and insertions, which may be diagrams themselves, before threads ask for them."""
        mesh = self.source.mesh
        for line in self.bosons:
            points = mesh.irreducible.tolist() if line.is_symmetric else range(len(mesh))
            with track(f"line {line.symbol}", len(points)) as advance:
                for q in points:
                    self._static(line, q)
                    if line.is_dynamic:
                        self.retarded(line, q)
                    advance(1)
        for block in self.insertions:
            for k in range(len(mesh)):
                self.insertion(block, k)

    def has_head(self, q: int) -> bool:
        return q == 0 and self.source.is_long_ranged

    def vertices(self, k: int, q: int, rows: range, columns: range) -> Array:
        """M̃[i, j, l], and zero for the states that do not exist."""
        if len(self.states) > SMALL_WINDOW:
            return self._kept_block(k, q, rows, columns)
        return self._kept_block(k, q, self.states, self.states)[self.place(rows), self.place(columns)]

    def place(self, states: range) -> slice:
        return slice(states.start - self.states.start, states.stop - self.states.start)

    def _existing(self, k: int, states: range) -> range:
        return range(states.start, min(states.stop, self._counts[k]))

    def _kept_block(self, k: int, q: int, rows: range, columns: range) -> Array:
        key = k, q, rows, columns
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
        block = self.block(*key)
        with self._lock:
            self._free -= block.nbytes * (key not in self._kept)
            self._kept[key] = block
            while self._free < 0 and self._kept:
                self._free += self._kept.popitem(last=False)[1].nbytes
        return block

    def block(self, k: int, q: int, rows: range, columns: range) -> Array:
        """The same as `vertices`, without keeping it."""
        mesh, head = self.source.mesh, int(self.has_head(q))
        block: Array = np.zeros((len(rows), len(columns), head + self.source.channels(q)), self.source.dtype)
        first, second = self._existing(k, rows), self._existing(int(mesh.minus(k, q)), columns)
        if first and second:
            block[: len(first), : len(second), head:] = self._vertex.block(np.array([k]), q, first, second)[0]
        if head:
            block[..., 0] = np.equal.outer(rows, columns) * np.sqrt(len(mesh) * singularity_correction(mesh))
        return block

    def external(self, k: int, q: int, rows: range, columns: range) -> Array:
        """M̃[i, j, l] in the channels of a polarization. The optical ones join filled to empty states alone."""
        source, head = self.source, int(self.has_head(q))
        block = self.vertices(k, q, rows, columns)[..., head : head + source.screened_channels(q)]
        if not head:
            return block
        optical: Array = np.zeros((len(rows), len(columns), OPTICAL), source.dtype)
        first, second = self._existing(k, rows), self._existing(k, columns)
        if first and second:
            energies = source.energies[source.mesh.star[k]] - source.fermi_level
            gaps = energies[first, None] - energies[second]
            crosses = (energies[first, None] * energies[second] < 0) & (np.abs(gaps) > DEGENERACY)
            dipoles = source.momentum(k, first, second).conj() / np.where(crosses, gaps, np.inf)[..., None]
            optical[: len(first), : len(second)] = np.sqrt(4 * np.pi / source.mesh.crystal.volume) * dipoles
        return np.concatenate([optical, block], axis=-1)

    def _insertion(self, block: OneBody, k: int) -> Array:
        """[i, j] over `states`."""
        existing = self._existing(k, self.states)
        matrix = np.asarray(block.matrix(k, existing))
        if matrix.shape != (len(existing),) * 2 or not np.isfinite(matrix).all():
            raise InputError(f"The insertion {block.symbol} must give a finite matrix for {len(existing)} states.")
        return np.pad(matrix, (0, len(self.states) - len(existing)))

    def _origin(self, line: Boson, q: int) -> tuple[int, bool]:
        """Where a line is computed for q, and whether it is then conjugated."""
        mesh = self.source.mesh
        if not line.is_symmetric:
            return q, False
        return int(mesh.irreducible[mesh.star[q]]), mesh.operation_to(q).time_reversal

    def _checked(self, line: Boson, q: int, matrices: Array, *leading: int) -> Array:
        shape, most = np.shape(matrices), self.has_head(q) + self.source.channels(q)
        if shape != (*leading, *shape[-1:] * 2) or not 0 < shape[-1] <= most or not np.isfinite(matrices).all():
            raise InputError(
                f"At q = {self.source.mesh.points[q].tolist()} the line {line.symbol} must give finite, square "
                f"matrices of at most {most} channels; it gave the shape {shape}."
            )
        return np.asarray(matrices, dtype=np.result_type(matrices, float))

    def instantaneous(self, line: Boson, q: int) -> Array:
        """[l, l'] over all channels."""
        (origin, is_conjugated), size = self._origin(line, q), self.has_head(q) + self.source.channels(q)
        if (matrix := self._static(line, origin)) is None:
            return np.eye(size)
        matrix = self._checked(line, q, matrix)
        whole = np.eye(size, dtype=matrix.dtype)
        whole[: len(matrix), : len(matrix)] = matrix.conj() if is_conjugated else matrix
        return whole

    def _basis(self, line: Boson) -> PoleBasis:
        return PoleBasis(*line.spectrum, self.source.precision.pole_tolerance, self.beta)

    def is_even(self, line: Boson) -> bool:
        return line.is_symmetric and self.source.has_time_reversal

    def retarded(self, line: Boson, q: int, direction: int = 0) -> Array:
        """[pole, l, l'] in the line's basis: the poles that run forwards (0) or backwards (1) in time."""
        (origin, is_conjugated), known = self._origin(line, q), _residues.setdefault(line, {})
        if (origin, self.beta) not in known:
            points = self.basis(line).points
            signed = points if self.is_even(line) else np.concatenate([points, -points])
            values = self._checked(line, q, line.retarded(origin, signed), len(signed))
            known[origin, self.beta] = self.basis(line).fit(*np.split(values, len(signed) // len(points)))
        residues = known[origin, self.beta][direction]
        return residues.conj() if is_conjugated and np.iscomplexobj(residues) else residues
