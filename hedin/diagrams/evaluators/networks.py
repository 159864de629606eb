"""A graph made ready for evaluation in imaginary time.

Each bosonic line is split into its instantaneous and its retarded part, so a graph becomes several networks.
Vertices that an instantaneous line joins share a time.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from hedin.arrays import Integer
from hedin.diagrams.bosons import Boson
from hedin.diagrams.graph import Graph, route
from hedin.diagrams.one_body import OneBody, Propagator

MOST_ORDERED_TIMES = 6  # with more, it takes too long to find the numbering that like networks share

Carried = TypeVar("Carried", Propagator, Boson)


@dataclass(frozen=True, eq=False)
class Edge(Generic[Carried]):
    """From vertex to vertex, and from time to time. momentum: the factors of the external one and of the loops'."""

    block: Carried
    vertices: tuple[int, ...]
    times: tuple[int, int]
    momentum: Integer

    @property
    def is_instantaneous(self) -> bool:
        return self.times[0] == self.times[1]


@dataclass(frozen=True, eq=False)
class Network:
    """The external momentum enters at time 0, and leaves at time 1 or, if the value is static, at time 0 too.

    Networks that differ only in how fermions are joined at each time, such as a direct term and its exchange, list
    the same fermions in the same order with the same momenta.
    """

    factor: float
    graph: Graph
    legs: tuple[int, int]
    times: int
    is_dynamic: bool
    fermions: list[Edge[Propagator]]
    bosons: list[Edge[Boson]]
    insertions: list[tuple[OneBody, int]]

    @property
    def loops(self) -> int:
        return len(self.fermions) + len(self.bosons) - len(self.graph.vertices) + 1

    def arriving(self, vertex: int) -> int | None:
        """The fermion that ends at a vertex, or None for the external leg."""
        return next((n for n, edge in enumerate(self.fermions) if edge.vertices[1] == vertex), None)

    def leaving(self, vertex: int) -> int | None:
        return next((n for n, edge in enumerate(self.fermions) if edge.vertices[0] == vertex), None)


def networks(terms: Iterable[tuple[float, Graph]]) -> Iterator[Network]:
    """Those that add up to a sum of graphs."""
    for factor, graph in terms:
        bosons = [(line.block, line.ends) for line in graph.lines if isinstance(line.block, Boson)]
        parts = [(False, True) if boson.is_dynamic else (False,) for boson, _ in bosons]
        for legs, retarded in itertools.product(graph.legs, itertools.product(*parts)):
            yield _network(factor * graph.factor / len(graph.legs), graph, legs, bosons, retarded)


def _network(
    factor: float,
    graph: Graph,
    legs: tuple[int, int],
    bosons: list[tuple[Boson, tuple[int, ...]]],
    retarded: tuple[bool, ...],
) -> Network:
    fermions = [(line.block, line.ends) for line in graph.lines if isinstance(line.block, Propagator)]
    instantaneous = [ends for (_, ends), is_retarded in zip(bosons, retarded, strict=True) if not is_retarded]
    leader = {vertex: vertex for vertex in graph.vertices} | {end: start for start, end in instantaneous}
    fixed = list(dict.fromkeys(leader[leg] for leg in legs))
    free = sorted(set(leader.values()).difference(fixed))

    def numbered(order: tuple[int, ...]) -> dict[int, int]:
        return {vertex: [*fixed, *order].index(own) for vertex, own in leader.items()}

    orders = itertools.permutations(free) if len(free) + len(fixed) <= MOST_ORDERED_TIMES else [tuple(free)]
    time = min(map(numbered, orders), key=lambda time: sorted((time[a], time[b]) for _, (a, b) in fermions))
    fermions.sort(key=lambda line: [time[end] for end in line[1]])

    in_order = [*instantaneous, *(ends for _, ends in fermions)]
    in_order += [ends for (_, ends), is_retarded in zip(bosons, retarded, strict=True) if is_retarded]
    momenta = route(in_order, legs)
    of_fermions = momenta[len(instantaneous) : len(instantaneous) + len(fermions)]
    of_bosons = iter(momenta[: len(instantaneous)]), iter(momenta[len(instantaneous) + len(fermions) :])
    return Network(
        factor,
        graph,
        legs,
        len(fixed) + len(free),
        len(fixed) == 2,
        [Edge(G, (a, b), (time[a], time[b]), k) for (G, (a, b)), k in zip(fermions, of_fermions, strict=True)],
        [
            Edge(line, (a, b), (time[a], time[b]), next(of_bosons[is_retarded]))
            for (line, (a, b)), is_retarded in zip(bosons, retarded, strict=True)
        ],
        [(line.block, line.ends[0]) for line in graph.lines if isinstance(line.block, OneBody)],
    )
