"""The topology of one diagram, and the factor and the momenta that follow from it."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Literal, TypeVar

import numpy as np

from hedin.arrays import Integer
from hedin.diagrams.vertex import Vertex
from hedin.errors import InputError
from hedin.sources.source import Source


class Block:
    """Something that can be placed between the vertices of a diagram.

    `is_symmetric` says that it has the symmetry of its source, time reversal included, which evaluators then use.
    """

    role: Literal["fermion", "boson", "insertion"]
    symbol: str
    source: Source
    is_symmetric = False

    @property
    def identity(self) -> Hashable:
        """Equal for blocks that are the same line."""
        return self


Carried = TypeVar("Carried", bound=Block, covariant=True)


@dataclass(frozen=True)
class Line(Generic[Carried]):
    """A block between two vertices, or at one. A fermion runs from the first to the second."""

    block: Carried
    ends: tuple[int, ...]

    def __post_init__(self) -> None:
        if not all(isinstance(end, int | np.integer) for end in self.ends):
            raise InputError(f"The vertices of the line {self} must be whole numbers.")

    def __str__(self) -> str:
        return f"{self.block.symbol}({', '.join(map(str, self.ends))})"


@dataclass(frozen=True, eq=False)
class Graph:
    """Lines that form a connected diagram. Each vertex has a fermion in and out, and one boson or insertion.

    What is missing is external: two fermion legs make a self-energy, and two bosonic ones a polarization.
    Graphs are equal if they differ only in the labels of their vertices and the order of their lines.
    """

    lines: Sequence[Line[Block]]
    vertex: Vertex

    def __post_init__(self) -> None:
        if not self.lines:
            raise InputError("A diagram needs at least one line.")
        for line in self.lines:
            if not isinstance(line, Line):
                raise InputError(f"A diagram is made of lines such as G(0, 1); got {line!r}.")
            if line.block.source is not self.vertex.source:
                raise InputError(f"The line {line} and the vertex belong to different sources.")
            if line.block.role == "boson" and line.ends[0] == line.ends[1]:
                raise InputError(f"The bosonic line {line} starts and ends at the same vertex.")
        faults = ["outgoing fermion", "incoming fermion", "bosonic line or insertion"]
        for ends, fault in zip(self._ends, faults, strict=True):
            for vertex, count in ends.items():
                if count > 1:
                    raise InputError(f"Vertex {vertex} of {self} has more than one {fault}.")
        reached = set(self.lines[0].ends)
        for _ in self.lines:
            reached.update(*(line.ends for line in self.lines if reached.intersection(line.ends)))
        if reached != self.vertices:
            raise InputError(f"Vertex {min(self.vertices - reached)} of {self} is not connected to the rest.")
        _ = self.kind

    def __str__(self) -> str:
        return " ".join(map(str, self.lines))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self._codes.keys() == other._codes.keys()

    def __hash__(self) -> int:
        return hash(frozenset(self._codes))

    def with_role(self, role: str) -> list[Line[Block]]:
        return [line for line in self.lines if line.block.role == role]

    @cached_property
    def vertices(self) -> set[int]:
        return {end for line in self.lines for end in line.ends}

    @property
    def order(self) -> int:
        """The number of bosonic lines and insertions."""
        return len(self.lines) - len(self.with_role("fermion"))

    @property
    def is_symmetric(self) -> bool:
        return all(line.block.is_symmetric for line in self.lines)

    @cached_property
    def _ends(self) -> list[Counter[int]]:
        """How often a fermion leaves, a fermion arrives and an interaction ends at each vertex."""
        fermions, others = self.with_role("fermion"), self.with_role("boson") + self.with_role("insertion")
        leaving, arriving = (Counter(line.ends[end] for line in fermions) for end in (0, 1))
        return [leaving, arriving, Counter(end for line in others for end in line.ends)]

    @cached_property
    def _open(self) -> list[list[int]]:
        return [sorted(self.vertices - set(ends)) for ends in self._ends]

    @cached_property
    def kind(self) -> Literal["self-energy", "polarization", "energy"]:
        exits, entries, bare = self._open
        if len(exits) == 1 and not bare:
            return "self-energy"
        if not exits and len(bare) in (0, 2):
            return "polarization" if bare else "energy"
        if len(exits) > 1:
            raise InputError(f"{self} has more than one open fermion line: they start at vertices {entries}.")
        raise InputError(f"Vertex {bare[0]} of {self} has no bosonic line or insertion.")

    @cached_property
    def legs(self) -> list[tuple[int, int]]:
        """The vertices where the external momentum enters and leaves, or one vertex twice for an energy.

        A polarization stands for the mean of its two directions, and has both here if they differ.
        """
        exits, entries, bare = self._open
        if self.kind == "polarization":
            return [(bare[0], bare[1]), (bare[1], bare[0])][: len(self._codes)]
        return [(entries[0], exits[0]) if exits else (min(self.vertices),) * 2]

    @cached_property
    def _at(self) -> tuple[dict[int, Line[Block]], dict[int, Line[Block]]]:
        """The fermion that leaves each vertex, and the interaction that ends there."""
        others = self.with_role("boson") + self.with_role("insertion")
        return {line.ends[0]: line for line in self.with_role("fermion")}, {v: i for i in others for v in i.ends}

    def _follow(self, start: int) -> list[int]:
        path, leaving = [start], self._at[0]
        while path[-1] in leaving and leaving[path[-1]].ends[1] != start:
            path.append(leaving[path[-1]].ends[1])
        return path

    def paths(self, root: int) -> list[list[int]]:
        """The vertices along each fermion path, in the order in which bosons reach them from the root's own."""
        paths = [self._follow(root)]
        for path in paths:
            for end in (end for vertex in path if vertex in self._at[1] for end in self._at[1][vertex].ends):
                if not any(end in known for known in paths):
                    paths.append(self._follow(end))
        return paths

    @cached_property
    def _codes(self) -> Counter[Hashable]:
        """The graph with its vertices numbered along `paths`, from every root that its kind allows."""
        codes: Counter[Hashable] = Counter()
        for root in self._open[1] or self._open[2] or self.vertices:
            number = {vertex: n for n, vertex in enumerate(v for path in self.paths(root) for v in path)}
            ends = [[number[end] for end in line.ends] for line in self.lines]
            codes[
                frozenset(
                    (line.block.identity, *(own if line.block.role == "fermion" else sorted(own)))
                    for line, own in zip(self.lines, ends, strict=True)
                )
            ] += 1
        return codes

    @property
    def fermion_loops(self) -> int:
        return len(self.paths(self.legs[0][0])) - (self.kind == "self-energy")

    @property
    def symmetry_factor(self) -> int:
        """How many relabellings of a closed diagram leave it the same. External legs allow only one."""
        return max(self._codes.values()) if self.kind == "energy" else 1

    @property
    def factor(self) -> float:
        """−1 for each boson and −Ns for each fermion loop, over the symmetry factor. P and E have one more −1."""
        sign = (-1) ** (len(self.with_role("boson")) + (self.kind != "self-energy"))
        return float(sign * (-self.vertex.source.spin_degeneracy) ** self.fermion_loops / self.symmetry_factor)


def route(edges: Sequence[tuple[int, ...]], legs: tuple[int, int]) -> Integer:
    """[edge, momentum]: each edge's momentum as a sum of the external one, which comes first, and those of the loops.

    The edges that close a loop when they are taken in order are those that carry the loop momenta.
    """
    vertices = sorted({end for edge in edges for end in edge} | set(legs))
    trees, closing = {vertex: {vertex} for vertex in vertices}, []
    incidence = np.zeros((len(vertices), len(edges) + 1))
    for column, (start, end) in enumerate([*edges, legs[::-1]]):
        incidence[vertices.index(start), column] -= 1
        incidence[vertices.index(end), column] += 1
        if trees[start] is trees[end]:
            closing.append(column)
        joined = trees[start] | trees[end]
        trees |= dict.fromkeys(joined, joined)
    free = np.roll(closing, 1)
    tree = np.setdiff1d(np.arange(len(edges)), free)
    momenta = np.eye(len(edges) + 1)[:, free]
    momenta[tree] = -np.linalg.pinv(incidence[:, tree]) @ incidence[:, free]
    return np.rint(momenta[:-1]).astype(int)
