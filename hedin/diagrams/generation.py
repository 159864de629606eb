"""All the proper diagrams of one order.

Vertices are numbered as `Graph.paths` would number them: the first one without a partner is joined to a later one,
or to the start of a new fermion loop. So each connected diagram is made exactly once.
"""

from collections.abc import Iterator

import numpy as np

from hedin.diagrams.bosons import Boson
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.graph import route
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.vertex import Vertex
from hedin.errors import InputError

HIGHEST_ORDER = 6  # which has 72,254 self-energy diagrams

Edges = list[tuple[int, int]]


def self_energy_diagrams(
    G: Propagator,
    line: Boson,
    *,
    vertex: Vertex,
    order: int,
    skeleton: bool = False,
    tadpoles: bool = True,
    fock: bool = True,
) -> list[Diagram]:
    """The proper self-energy diagrams with `order` bosonic lines.

    skeleton: only those that are irreducible in G and in the line, which have no tadpoles.
    tadpoles, fock: whether to keep those with a Hartree part, and those with an exchange inserted in a propagator.
    """
    _check(G, line, order, lowest=1)
    return [
        _diagram(G, line, vertex, fermions, bosons)
        for length in range(1, 2 * order + 1)
        for fermions, bosons in _completed(_loop(0, length)[:-1], [], list(range(length)), length, 2 * order, spare=0)
        if _is_wanted(fermions, bosons, (0, length - 1), True, skeleton, tadpoles, fock or order == 1)
    ]


def polarization_diagrams(
    G: Propagator,
    line: Boson,
    *,
    vertex: Vertex,
    order: int,
    skeleton: bool = False,
    tadpoles: bool = True,
    fock: bool = True,
) -> list[Diagram]:
    """The proper polarization diagrams with `order` bosonic lines, filtered as for the self-energy.

    Order 0 is the bubble. Mirror images are equal, and both are listed, so that the list adds up to the whole order.
    """
    _check(G, line, order, lowest=0)
    diagrams, total = [], 2 * order + 2
    for length in range(1, total + 1):
        for fermions, bosons in _completed(_loop(0, length), [], list(range(1, length)), length, total, spare=1):
            (last,) = set(range(1, total)).difference(*bosons)
            if _is_wanted(fermions, bosons, (0, last), False, skeleton, tadpoles, fock):
                diagrams.append(_diagram(G, line, vertex, fermions, bosons))
    return diagrams


def _check(G: Propagator, line: Boson, order: int, lowest: int) -> None:
    if not isinstance(G, Propagator) or not isinstance(line, Boson):
        raise InputError("Diagrams are generated from a Propagator and a bosonic line, such as G and v.")
    highest = HIGHEST_ORDER + lowest - 1
    if not isinstance(order, int | np.integer) or not lowest <= order <= highest:
        raise InputError(f"The order must be a whole number from {lowest} to {highest}; got {order!r}.")


def _diagram(G: Propagator, line: Boson, vertex: Vertex, fermions: Edges, bosons: Edges) -> Diagram:
    return Diagram(*(G(*ends) for ends in fermions), *(line(*ends) for ends in bosons), vertex=vertex)


def _loop(first: int, length: int) -> Edges:
    return [(first + n, first + (n + 1) % length) for n in range(length)]


def _completed(
    fermions: Edges, bosons: Edges, unpaired: list[int], count: int, total: int, spare: int
) -> Iterator[tuple[Edges, Edges]]:
    """Every way to go on from `count` vertices to `total`, leaving `spare` of them without a boson."""
    if not unpaired:
        if count == total and not spare:
            yield fermions, bosons
        return
    first, *others = unpaired
    if spare:
        yield from _completed(fermions, bosons, others, count, total, spare - 1)
    for partner in others:
        rest = [other for other in others if other != partner]
        yield from _completed(fermions, [*bosons, (first, partner)], rest, count, total, spare)
    for end in range(count + 1, total + 1):
        grown, rest = fermions + _loop(count, end - count), [*others, *range(count + 1, end)]
        yield from _completed(grown, [*bosons, (first, count)], rest, end, total, spare)


def _is_wanted(
    fermions: Edges, bosons: Edges, legs: tuple[int, int], is_open: bool, skeleton: bool, tadpoles: bool, fock: bool
) -> bool:
    """Momenta tell the topology: a line that alone holds a diagram together is on no loop, and the lines on the
    two sides of an insertion carry the same momentum."""
    momenta = route([*fermions, *bosons], legs)
    on_fermions, on_bosons = momenta[: len(fermions)], momenta[len(fermions) :]
    like_legs = on_fermions if is_open else on_bosons
    if np.any(like_legs[:, 0].astype(bool) & ~like_legs[:, 1:].any(axis=1)):
        return False
    if (skeleton or not tadpoles) and not on_bosons.any(axis=1).all():
        return False
    if not fock and any(sorted(ends) == list(boson) for ends in fermions for boson in bosons):
        return False
    return not skeleton or all(
        len({frozenset((tuple(p), tuple(-p))) for p in lines}) == len(lines) for lines in (on_fermions, on_bosons)
    )
