"""The topology of one diagram."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Literal, TypeVar

from hedin.diagrams.vertex import Vertex
from hedin.errors import InputError
from hedin.sources.source import Source


class Block:
    """Something that can be placed between the vertices of a diagram."""

    role: Literal["fermion", "boson", "insertion"]
    symbol: str
    source: Source


Carried = TypeVar("Carried", bound=Block, covariant=True)


@dataclass(frozen=True)
class Line(Generic[Carried]):
    """A block between two vertices, or at one. A fermion runs from the first to the second."""

    block: Carried
    ends: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.block.symbol}({', '.join(map(str, self.ends))})"


@dataclass(frozen=True, eq=False)
class Graph:
    """Lines that form a connected diagram. Each vertex has a fermion in and out, and one boson or insertion.

    What is missing is external: two fermion legs make a self-energy, and two bosonic ones a polarization.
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
        for ends, fault in zip(
            self._ends, ["outgoing fermion", "incoming fermion", "bosonic line or insertion"], strict=True
        ):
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

    def with_role(self, role: str) -> list[Line[Block]]:
        return [line for line in self.lines if line.block.role == role]

    @cached_property
    def vertices(self) -> set[int]:
        return {end for line in self.lines for end in line.ends}

    @cached_property
    def _ends(self) -> list[Counter[int]]:
        """How often a fermion leaves, a fermion arrives and an interaction ends at each vertex."""
        fermions, others = self.with_role("fermion"), self.with_role("boson") + self.with_role("insertion")
        leaving, arriving = (Counter(line.ends[end] for line in fermions) for end in (0, 1))
        return [leaving, arriving, Counter(end for line in others for end in line.ends)]

    @cached_property
    def kind(self) -> Literal["self-energy", "polarization", "energy"]:
        exits, entries, bare = (sorted(self.vertices - set(ends)) for ends in self._ends)
        if len(exits) == 1 and not bare:
            return "self-energy"
        if not exits and len(bare) in (0, 2):
            return "polarization" if bare else "energy"
        if len(exits) > 1:
            raise InputError(f"{self} has more than one open fermion line: they start at vertices {entries}.")
        raise InputError(f"Vertex {bare[0]} of {self} has no bosonic line or insertion.")
