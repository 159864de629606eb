"""One network as a contraction of tensors, for given momenta.

At zero temperature each fermion is either a particle or a hole, and most choices allow no order of the times. Each
choice that does is a block of the sum over states. Its frequency sums are one more tensor in the network.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.contraction import Axes, Contraction
from hedin.diagrams.bands import span
from hedin.diagrams.bosons import Boson
from hedin.diagrams.evaluators.ingredients import Ingredients, levels
from hedin.diagrams.evaluators.networks import Edge, Network
from hedin.diagrams.one_body import Propagator
from hedin.frequency.time_orders import TimeOrders, frequency_sums, time_orders


@dataclass(frozen=True, eq=False)
class _Choice:
    """The poles of one line that a block takes. energies, amplitudes: [star, pole]. Direction 1 is backwards."""

    poles: range
    energies: Real
    amplitudes: Real
    direction: int = 0


@dataclass(frozen=True, eq=False)
class _Block:
    """choices: [line]. slices: [line][piece], so that no tensor is too large."""

    choices: tuple[_Choice, ...]
    orders: TimeOrders
    contraction: Contraction
    slices: list[list[range]]
    flops: float
    elements: int


class Goldstone:
    """For `legs` external states and so many frequencies, with at most `limit` elements in a tensor.

    The lines are numbered with the fermions first and then the retarded bosons, and each number is that line's axis.
    """

    def __init__(
        self, network: Network, parts: Ingredients, legs: int, matrix: bool, frequencies: int, limit: float
    ) -> None:
        self._network, self._parts, self._kind = network, parts, network.graph.kind
        self._retarded = [edge for edge in network.bosons if not edge.is_instantaneous]
        lines: list[Edge] = [*network.fermions, *self._retarded]
        self._timed = [n for n, edge in enumerate(lines) if not edge.is_instantaneous]
        self._routes: Integer = np.array(
            [e.momentum for e in network.fermions] + [e.momentum for e in network.bosons], int
        )
        self._entry = "entry" if matrix else "exit"
        is_fermion = tuple(n < len(network.fermions) for n in self._timed)
        ends = tuple(lines[n].times for n in self._timed)
        orders = time_orders(network.times, ends, is_fermion, int(network.is_dynamic))

        channels = parts.source.channels(0) + 1
        sizes: dict[Hashable, int] = {"z": 2 * frequencies, "exit": legs, self._entry: legs}
        sizes |= {(end, n): channels for n in range(len(network.bosons)) for end in ("start", "end")}
        result = ("z", *([] if self._kind == "energy" else dict.fromkeys(["exit", self._entry])))
        limit = max(limit, math.prod(sizes[axis] for axis in result))
        self._blocks = []
        options = [*map(self._fermion_choices, network.fermions), *map(self._boson_choices, self._retarded)]
        for choices in itertools.product(*options):
            directions = np.array([choices[n].direction for n in self._timed], dtype=int)
            allowed = orders.allowing(directions) if parts.beta == math.inf else orders
            if len(allowed.external):
                self._blocks.append(self._block(choices, allowed, result, sizes, limit))
        self.flops = sum(block.flops for block in self._blocks)
        self.elements = max((block.elements for block in self._blocks), default=0)

    @property
    def scatters_within_a_band(self) -> bool:
        """Whether the external vertex of a polarization can join two particles or two holes."""
        pairs = [(self._network.arriving(leg) or 0, self._network.leaving(leg) or 0) for leg in self._network.legs]
        return any(b.choices[i].direction == b.choices[j].direction for b in self._blocks for i, j in pairs)

    def _fermion_choices(self, edge: Edge[Propagator]) -> list[_Choice]:
        energies, beta = levels(edge.block), self._parts.beta
        if edge.is_instantaneous:  # G(0⁻) is the occupation
            amplitudes = [expit(-beta * energies)]
        else:
            whole = np.isfinite(energies) * -np.copysign(expit(beta * np.abs(energies)), energies)
            amplitudes = [np.minimum(whole, 0), np.maximum(whole, 0)] if beta == math.inf else [whole]
        return [_Choice(span(own != 0), energies, own, n) for n, own in enumerate(amplitudes) if own.any()]

    def _boson_choices(self, edge: Edge[Boson]) -> list[_Choice]:
        basis = self._parts.basis(edge.block)
        poles, energies = range(len(basis.energies)), basis.energies[None]
        return [_Choice(poles, own, basis.amplitudes[None], n) for n, own in enumerate([energies, -energies])]

    def _block(
        self, choices: tuple[_Choice, ...], orders: TimeOrders, result: Axes, fixed: dict[Hashable, int], limit: float
    ) -> _Block:
        sizes = fixed | {n: len(choice.poles) for n, choice in enumerate(choices)}
        contraction = Contraction(list(self._axes()), result, sizes)
        while math.prod(sizes[axis] for axis in contraction.largest(sizes)) > limit:
            widest = max(
                (n for n in contraction.largest(sizes) if isinstance(n, int)), key=sizes.__getitem__, default=0
            )
            if widest not in contraction.largest(sizes) or sizes[widest] == 1:
                break
            sizes[widest] = math.ceil(sizes[widest] / 2)
        slices = [
            [choice.poles[start : start + sizes[n]] for start in range(0, len(choice.poles), sizes[n])]
            for n, choice in enumerate(choices)
        ]
        sums = math.prod(sizes[n] for n in self._timed) * sizes["z"] * orders.external.size * 4
        flops = (2 if self._parts.source.dtype is float else 8) * contraction.operations(sizes) + sums
        elements = math.prod(sizes[axis] for axis in contraction.largest(sizes))
        return _Block(choices, orders, contraction, slices, flops * math.prod(map(len, slices)), elements)

    def _state_axes(self, vertex: int) -> tuple[Hashable, Hashable]:
        arriving, leaving = self._network.arriving(vertex), self._network.leaving(vertex)
        return self._entry if arriving is None else arriving, "exit" if leaving is None else leaving

    def _has_matrix(self, edge: Edge[Boson]) -> bool:
        return not edge.is_instantaneous or edge.block.has_matrix

    def _axes(self) -> Iterator[Axes]:
        """Of each tensor, in the order of `_tensors`."""
        network = self._network
        yield *self._timed, "z"
        yield from ((n,) for n, edge in enumerate(network.fermions) if edge.is_instantaneous)
        for n, edge in enumerate(network.bosons):
            start, end = ("start", n), ("end" if self._has_matrix(edge) else "start", n)
            yield *self._state_axes(edge.vertices[0]), start
            yield *self._state_axes(edge.vertices[1])[::-1], end
            if self._has_matrix(edge):
                pole = [] if edge.is_instantaneous else [len(network.fermions) + self._retarded.index(edge)]
                yield *pole, end, start
        yield from (self._state_axes(vertex)[::-1] for _, vertex in network.insertions)
        if self._kind == "polarization":
            yield *self._state_axes(network.legs[1]), "exit"
            yield *self._state_axes(network.legs[0])[::-1], self._entry

    def __call__(self, external: int, loops: Integer, legs: range, z: Complex) -> Array | float:
        """[z and its real or imaginary part, exit, entry], for the mesh indices of the momenta."""
        mesh, network = self._parts.source.mesh, self._network
        addresses = self._routes.reshape(-1, 1 + len(loops)) @ mesh.addresses[[external, *loops]]
        momenta = mesh.at(addresses).tolist()
        total: Array | float = 0.0
        stars = [*mesh.star[momenta[: len(network.fermions)]], *[0] * len(self._retarded)]
        for block in self._blocks:
            for poles in itertools.product(*block.slices):
                tensors = self._tensors(block, poles, stars, momenta, external, legs, z)
                total = total + block.contraction(list(tensors))
        return network.factor / len(mesh) ** len(loops) * total

    def _sums(self, block: _Block, poles: tuple[range, ...], stars: list[int], z: Complex) -> Real:
        sizes = np.array([len(poles[n]) for n in self._timed], dtype=int)
        energies, amplitudes = np.zeros((2, len(sizes), sizes.max(initial=0)))
        for row, n in enumerate(self._timed):
            own, choice = slice(poles[n].start, poles[n].stop), block.choices[n]
            energies[row, : sizes[row]] = choice.energies[stars[n], own]
            amplitudes[row, : sizes[row]] = choice.amplitudes[stars[n], own]
        phase = -1.0 if self._kind == "self-energy" else 1.0
        sums = frequency_sums(block.orders, energies, amplitudes, sizes, self._parts.beta, z, phase)
        return sums.view(float).reshape(*sizes, -1)

    def _tensors(
        self,
        block: _Block,
        poles: tuple[range, ...],
        stars: list[int],
        momenta: list[int],
        external: int,
        legs: range,
        z: Complex,
    ) -> Iterator[Array]:
        network, parts = self._network, self._parts

        def sides(vertex: int) -> list[tuple[int, range]]:
            """The momentum and the states of the fermion that arrives, and of the one that leaves."""
            return [
                (momenta[n], poles[n]) if isinstance(n, int) else (external, legs) for n in self._state_axes(vertex)
            ]

        yield self._sums(block, poles, stars, z)
        for n, fermion in enumerate(network.fermions):
            if fermion.is_instantaneous:
                yield block.choices[n].amplitudes[stars[n], poles[n].start : poles[n].stop]
        for edge, q in zip(network.bosons, momenta[len(network.fermions) :], strict=True):
            matrix = self._line(edge, q, block, poles) if self._has_matrix(edge) else None
            # A tadpole's momentum is zero exactly, and the background cancels its diverging channel.
            channels = slice(
                int(parts.has_head(q) and not edge.momentum.any()), None if matrix is None else matrix.shape[-1]
            )
            (k, rows), (_, columns) = sides(edge.vertices[0])
            yield parts.vertices(k, q, rows, columns)[..., channels]
            (_, columns), (k, rows) = sides(edge.vertices[1])
            yield parts.vertices(k, q, rows, columns)[..., channels].conj()
            if matrix is not None:
                yield matrix[..., channels, channels]
        for insertion, vertex in network.insertions:
            (k, columns), (_, rows) = sides(vertex)
            yield parts.insertion(insertion, k)[parts.place(rows), parts.place(columns)]
        if self._kind == "polarization":
            (k, rows), (_, columns) = sides(network.legs[1])
            yield parts.external(k, external, rows, columns)
            (_, columns), (k, rows) = sides(network.legs[0])
            yield parts.external(k, external, rows, columns).conj()

    def _line(self, edge: Edge[Boson], q: int, block: _Block, poles: tuple[range, ...]) -> Array:
        parts = self._parts
        if edge.is_instantaneous:
            return parts.instantaneous(edge.block, q)
        n = len(self._network.fermions) + self._retarded.index(edge)
        return parts.retarded(edge.block, q, block.choices[n].direction)[poles[n].start : poles[n].stop]
