"""Networks as the integer tables that the sampler follows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hedin.diagrams.evaluators.ingredients import Ingredients
from hedin.diagrams.evaluators.monte_carlo.sampler import (
    ENTRY,
    EXIT,
    EXTERNAL,
    INSERTION,
    INSTANTANEOUS,
    RETARDED,
    Plan,
)
from hedin.diagrams.evaluators.networks import Network


def make_plan(chosen: Sequence[Network], parts: Ingredients, targets: int, is_continuous: bool) -> Plan:
    alike = defaultdict(list)
    for network in chosen:
        lines = tuple((edge.block, edge.times, *edge.momentum) for edge in network.fermions)
        alike[network.times, network.loops, network.is_dynamic, lines].append(network)

    loops = max(network.loops for network in chosen)
    fermions: list[tuple[int, ...]] = []
    couplings: list[tuple[int, ...]] = []
    factors: list[float] = []
    groups, routes, starts = [], [], [0]
    for (*counts, lines), members in alike.items():
        groups.append((*counts, len(fermions), len(fermions) + len(lines), len(factors), len(factors) + len(members)))
        for edge in members[0].fermions:
            fermions.append((parts.propagators.index(edge.block), *edge.times))
            routes.append(np.pad(edge.momentum, (0, 1 + loops - len(edge.momentum))))
        for network in members:
            factors.append(network.factor)
            couplings += _couplings(network, parts)
            starts.append(len(couplings))

    times, states = (max(counts) for counts in zip(*((n.times, len(n.fermions)) for n in chosen), strict=True))
    offsets = np.cumsum([max(times, 2), 3 * loops, states])
    moves = [(time, 1) for time in range(0 if targets > 1 else 1, times)]
    if is_continuous or len(parts.source.mesh) > 1:
        moves += [(first, 3) for first in range(offsets[0], offsets[1], 3)]
    if not is_continuous:
        moves += [(state, 1) for state in range(offsets[1], offsets[2])]
    return Plan(
        np.array(groups, dtype=int),
        np.array(fermions, dtype=int).reshape(-1, 3),
        np.array(routes, dtype=float).reshape(-1, 1 + loops),
        np.array(factors),
        np.array(starts),
        np.array(couplings, dtype=int),
        np.array(moves or [(0, 1)], dtype=np.int64),
        offsets,
    )


def _couplings(network: Network, parts: Ingredients) -> Iterator[tuple[int, ...]]:
    def sides(*vertices: int) -> Iterator[int]:
        for vertex in vertices:
            arriving, leaving = network.arriving(vertex), network.leaving(vertex)
            yield from (ENTRY if arriving is None else arriving, EXIT if leaving is None else leaving)

    for edge in network.bosons:
        kind = INSTANTANEOUS if edge.is_instantaneous else RETARDED
        yield kind, *sides(*edge.vertices), *edge.times, parts.bosons.index(edge.block), not edge.momentum.any()
    for block, vertex in network.insertions:
        yield INSERTION, *sides(vertex, vertex), 0, 0, parts.insertions.index(block), False
    if network.graph.kind == "polarization":
        yield EXTERNAL, *sides(*network.legs[::-1]), 0, 0, 0, False
