"""The states that a self-energy is wanted for, and the symmetry that relates them to the computed ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from opt_einsum import contract

from hedin.arrays import Array
from hedin.diagrams.bands import band_states, default_bands
from hedin.errors import InputError, chosen
from hedin.sources.source import Source
from hedin.zone.occupations import multiplet_mean, whole_multiplets


@dataclass(frozen=True)
class Targets:
    """Mesh points and states, in the user's order. Evaluators work on irreducible points and whole multiplets."""

    source: Source
    points: tuple[int, ...]
    states: tuple[int, ...]
    matrix: bool
    continuation: str

    @classmethod
    def of(
        cls, source: Source, k: ArrayLike | None, bands: Iterable[int] | None, matrix: bool, continuation: str
    ) -> "Targets":
        mesh, continuation = source.mesh, chosen("continuation", continuation, ("pade", "contour"))
        points = mesh.irreducible.tolist() if k is None else [mesh.index(point) for point in np.atleast_2d(k)]
        if not points:
            raise InputError("No k-point was given.")
        span, places = band_states(source, default_bands(source) if bands is None else bands)
        return cls(source, tuple(points), tuple((span.start + places).tolist()), bool(matrix), continuation)

    def spans(self) -> dict[int, range]:
        """For each star that is needed, the states to compute."""
        states = range(min(self.states), max(self.states) + 1)
        stars = np.unique(self.source.mesh.star[list(self.points)]).tolist()
        return {star: whole_multiplets(self.source.energies[star], states) for star in stars}

    def to_irreducible(self, values: Array, k: int) -> Array:
        """Hermitian matrices [..., i, i'] between the gauge of k and that of its irreducible point, either way."""
        return values.conj() if self.matrix and self.source.mesh.operation_to(k).time_reversal else values

    def assemble(self, by_star: Mapping[int, Array]) -> Array:
        """[k, ..., band], or [k, ..., band, band], from sums over irreducible pairs for each star.

        Such a sum lacks the images of each pair under the little group of k. For the diagonal, adding them
        amounts to averaging over each multiplet.
        """
        source, mesh, complete = self.source, self.source.mesh, {}
        for star, span in self.spans().items():
            values, wanted, k = by_star[star], np.array(self.states) - span.start, int(mesh.irreducible[star])
            if not self.matrix:
                complete[star] = multiplet_mean(values, source.energies[star, span], axis=-1)[..., wanted]
                continue
            group = mesh.little_group(k)
            total: Array = np.zeros((*values.shape[:-2], len(wanted), len(wanted)), source.dtype)
            for g in group:
                rotation = source.state_rotation(g, k, span)[wanted]
                image = values.conj() if g.time_reversal else values
                total += contract("ai,...ij,bj->...ab", rotation, image, rotation.conj())
            complete[star] = total / len(group)
        return np.array([self.to_irreducible(complete[int(mesh.star[k])], k) for k in self.points])
