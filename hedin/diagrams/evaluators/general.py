"""Any diagram, as a plain sum over the mesh, the states and the channels.

The time goes as the number of irreducible sets of loop momenta, times at least the product of the numbers of
states on all lines that are not instantaneous.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Array, Complex, Real
from hedin.backends.mpi import spread_map, world
from hedin.backends.progress import stage, track
from hedin.backends.threads import worker_count
from hedin.diagrams.evaluators.goldstone import Goldstone
from hedin.diagrams.evaluators.ingredients import Ingredients, inverse_temperature
from hedin.diagrams.evaluators.little_group import average_polarization
from hedin.diagrams.evaluators.networks import Network, networks
from hedin.diagrams.evaluators.protocol import Cost, Energy, Evaluator, Terms
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.polarization import PolarizationTerm, optical_channels, transition_range
from hedin.diagrams.self_energy import Term
from hedin.errors import AccuracyWarning, InputError

LARGEST_TENSOR = 6.4e7  # bytes: beyond this nothing is gained, and caches are lost
MOST_MOMENTA = 2e8
STATIC = np.zeros(1, complex)


@dataclass(frozen=True)
class General(Evaluator):
    """The deterministic evaluator of any diagram. It holds at most about `memory` bytes, apart from screened lines."""

    memory: float = 2e9

    def __post_init__(self) -> None:
        if not self.memory > 0:
            raise InputError(f"The memory of an evaluator is a positive number of bytes; got {self.memory!r}.")

    def accepts(self, graph: Graph) -> bool:
        return True

    def self_energy(self, terms: Terms, targets: Targets) -> Term:
        everything = list(networks(terms))
        static, dynamic = ([n for n in everything if n.is_dynamic == wanted] for wanted in (False, True))
        is_symmetric = _is_symmetric(everything)
        for n in everything:
            _check_size(n)
        inverse_temperature(everything)

        def values(chosen: list[Network], z: Complex) -> Complex:
            """[z, k, band...]."""
            sums = _Sum(chosen, targets.to_compute(is_symmetric), targets.matrix, len(z), self.memory, is_symmetric)(z)
            return _joined(np.moveaxis(targets.gather(sums, is_symmetric), 1, 0))

        constant = values(static, STATIC)[0] if static else np.zeros(targets.shape)
        if not dynamic:
            return Term(np.real_if_close(constant))
        is_exact = not targets.source.is_long_ranged and all(e.is_instantaneous for n in dynamic for e in n.bosons)
        return Term(
            np.real_if_close(constant),
            lambda frequencies: values(dynamic, 1j * frequencies),
            off_axis=(lambda z: values(dynamic, z)) if is_exact else None,
        )

    def polarization(self, terms: Terms) -> PolarizationTerm:
        return _Polarization(list(networks(terms)), self.memory)

    def energy(self, terms: Terms) -> Energy:
        chosen = list(networks(terms))
        return Energy(
            float(_Sum(chosen, {0: range(0)}, False, 1, self.memory, _is_symmetric(chosen))(STATIC)[0][0].real)
        )

    def cost(self, terms: Terms, targets: Targets | None, frequencies: int) -> Cost:
        chosen = list(networks(terms))
        mesh, is_symmetric = chosen[0].graph.vertex.source.mesh, _is_symmetric(chosen)
        if targets:
            return _Sum(
                chosen, targets.to_compute(is_symmetric), targets.matrix, frequencies, self.memory, is_symmetric
            ).cost()
        q = int(mesh.irreducible[mesh.weights.argmax()]) if chosen[0].graph.kind == "polarization" else 0
        return _Sum(chosen, {q: range(0)}, True, frequencies, self.memory, is_symmetric).cost()


def _is_symmetric(chosen: Sequence[Network]) -> bool:
    return all(network.graph.is_symmetric for network in chosen)


def _check_size(network: Network) -> None:
    if (count := float(len(network.graph.vertex.source.mesh)) ** network.loops) > MOST_MOMENTA:
        raise InputError(
            f"{network.graph} has {count:.0e} sets of momenta on this mesh. Use a smaller one, or MonteCarlo."
        )


def _joined(parts: Array) -> Complex:
    """Antiunitary symmetries conjugate the vertices but not the frequency sums, so these are kept in two parts."""
    return parts[::2] + 1j * parts[1::2]


class _Sum:
    """Networks at some external momenta, each with its external states. Symmetry leaves one set of loop momenta from
    each orbit of the little group, and the caller averages the result over that group."""

    def __init__(
        self,
        chosen: Sequence[Network],
        externals: dict[int, range],
        matrix: bool,
        frequencies: int,
        memory: float,
        is_symmetric: bool,
    ) -> None:
        self._networks, self._externals, self._memory, self._is_symmetric = chosen, externals, memory, is_symmetric
        self._parts = parts = Ingredients(
            chosen, filter(len, externals.values()), inverse_temperature(chosen), memory / 2
        )
        source, self._kind = parts.source, chosen[0].graph.kind
        self._matrix, self._size = matrix, max(map(len, externals.values()))
        if self._kind == "polarization":
            self._size = max(optical_channels(source, q) + source.screened_channels(q) for q in externals)
        self._itemsize = np.dtype(source.dtype).itemsize
        limit = min(memory / (8 * worker_count()), LARGEST_TENSOR) / self._itemsize
        self.plans = [
            Goldstone(n, parts, self._size, matrix, frequencies if n.is_dynamic else 1, limit) for n in chosen
        ]

    def cost(self) -> Cost:
        parts, mesh = self._parts, self._parts.source.mesh
        flops = sum(
            plan.flops * mesh.count_orbits(k, network.loops, self._is_symmetric)
            for k in self._externals
            for network, plan in zip(self._networks, self.plans, strict=True)
        )
        channels = parts.source.channels(0)
        vertices = min(self._memory / 2, self._itemsize * channels * (len(mesh) * len(parts.states)) ** 2)
        poles = sum(len(parts.basis(line).points) for line in parts.bosons if line.is_dynamic)
        lines = self._itemsize * poles * len(mesh.irreducible) * parts.source.screened_channels(0) ** 2
        return Cost(flops, vertices + lines + 4 * worker_count() * self._itemsize * max(p.elements for p in self.plans))

    def __call__(self, z: Complex) -> dict[int, Array]:
        for network in self._networks:
            _check_size(network)
        self._parts.prepare()
        with stage("contraction"):
            return {k: self._at(k, legs, z) for k, legs in self._externals.items()}

    def _at(self, external: int, legs: range, z: Complex) -> Array:
        mesh, tasks = self._parts.source.mesh, []
        for loops in sorted({network.loops for network in self._networks}):
            plans = [plan for plan, network in zip(self.plans, self._networks, strict=True) if network.loops == loops]
            orbits = zip(*mesh.orbits_of_sets(external, loops, self._is_symmetric), strict=True)
            tasks += [(plan, momenta, count) for momenta, count in orbits for plan in plans]
        size = len(legs) if self._kind == "self-energy" else self._size
        shape = 2 * len(z), *[size] * (0 if self._kind == "energy" else 1 + self._matrix)

        with track("diagrams", sum(plan.flops for plan, _, _ in tasks) / world().size) as advance:

            def add_up(part: range) -> Array:
                total = np.zeros(shape)
                for plan, momenta, count in tasks[part.start : part.stop]:
                    total = total + count * plan(external, momenta, legs, z)
                    advance(plan.flops)
                return total

            pieces = worker_count() * world().size * (1 if self._kind == "polarization" else 8)
            edges = np.linspace(0, len(tasks), pieces + 1).astype(int)
            return sum(spread_map(add_up, list(map(range, edges[:-1], edges[1:]))), np.zeros(shape))


class _Polarization(PolarizationTerm):
    def __init__(self, chosen: list[Network], memory: float) -> None:
        self._networks, self._memory, self._source = chosen, memory, chosen[0].graph.vertex.source
        self._beta = inverse_temperature(chosen)
        self.threshold, self.reach = transition_range([edge.block for n in chosen for edge in n.fermions])
        self.plasma_tensor: Real = np.zeros((3, 3))

    def __call__(self, q: int, z: Complex) -> Array:
        source, is_symmetric = self._source, _is_symmetric(self._networks)
        total = _Sum(self._networks, {q: range(0)}, True, len(z), self._memory, is_symmetric)
        if optical_channels(source, q) and any(plan.scatters_within_a_band for plan in total.plans):
            warnings.warn(
                "At q = 0 the head and wings of this polarization lack the terms in which an external vertex joins "
                "two filled or two empty states.",
                AccuracyWarning,
                stacklevel=2,
            )
        parts = total(z)[q]
        if is_symmetric:
            average_polarization(source, parts, q)
        is_real = source.dtype is float and source.has_time_reversal and is_symmetric and not z.real.any()
        return np.ascontiguousarray(parts[::2]) if is_real else _joined(parts)
