"""The states that a self-energy is wanted for, and the symmetry that relates them to the computed ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from opt_einsum import contract

from hedin.arrays import Array
from hedin.diagrams.bands import band_states, default_bands
from hedin.errors import InputError, chosen
from hedin.frequency.continuation import Continuation
from hedin.sources.source import Source
from hedin.zone.occupations import multiplet_mean, whole_multiplets


@dataclass(frozen=True)
class Targets:
    """Mesh points and states, in the user's order. Evaluators work on irreducible points and whole multiplets."""

    source: Source
    points: tuple[int, ...]
    states: tuple[int, ...]
    matrix: bool
    continuation: str | Continuation | None = None

    @classmethod
    def of(
        cls,
        source: Source,
        k: ArrayLike | None,
        bands: Iterable[int] | None,
        matrix: bool,
        continuation: str | Continuation | None,
    ) -> "Targets":
        mesh = source.mesh
        if continuation is not None and not callable(continuation):
            continuation = chosen("continuation", continuation, ("pade", "contour", "maxent"))
        points = mesh.irreducible.tolist() if k is None else [mesh.index(point) for point in np.atleast_2d(k)]
        if not points:
            raise InputError("No k-point was given.")
        span, places = band_states(source, default_bands(source) if bands is None else bands)
        return cls(source, tuple(points), tuple((span.start + places).tolist()), bool(matrix), continuation)

    @property
    def shape(self) -> tuple[int, ...]:
        """[k, band] or [k, band, band]."""
        return len(self.points), *[len(self.states)] * (1 + self.matrix)

    def spans(self) -> dict[int, range]:
        """For each star that is needed, the states to compute."""
        states = range(min(self.states), max(self.states) + 1)
        stars = np.unique(self.source.mesh.star[list(self.points)]).tolist()
        return {star: whole_multiplets(self.source.energies[star], states) for star in stars}

    def to_compute(self, is_symmetric: bool) -> dict[int, range]:
        """The states to compute at each mesh point, with or without the use of symmetry."""
        if is_symmetric:
            return {int(self.source.mesh.irreducible[star]): span for star, span in self.spans().items()}
        return dict.fromkeys(self.points, range(min(self.states), max(self.states) + 1))

    def gather(self, by_point: Mapping[int, Array], is_symmetric: bool) -> Array:
        """[k, ..., band] or [k, ..., band, band], from the values of what was to be computed."""
        if is_symmetric:
            return self.assemble({int(self.source.mesh.star[k]): values for k, values in by_point.items()})
        wanted = np.array(self.states) - min(self.states)
        return np.array([by_point[k][(..., *np.ix_(*[wanted] * (1 + self.matrix)))] for k in self.points])

    def assemble(self, by_star: Mapping[int, Array], spare: Array | None = None) -> Array:
        """[k, ..., band], or [k, ..., band, band], from sums over irreducible pairs for each star.

        Such a sum lacks the images of each pair under the little group of k. For the diagonal, adding them
        amounts to averaging over each multiplet. The sums may be in `spare`, which can then be overwritten.
        """
        mesh, points, values = self.source.mesh, np.array(self.points), None
        in_order = np.array_equal(mesh.star[points], list(self.spans()))
        if spare is not None and in_order and len(self.states) <= spare.shape[-1]:
            count = len(self.states)
            values = spare[..., :count, :count] if self.matrix else spare[..., :count]
        for star, span in self.spans().items():
            complete = self._completed(by_star[star], star, span)
            if values is None:
                values = np.empty((len(points), *complete.shape), np.result_type(*by_star.values(), self._dtype))
            for place in np.flatnonzero(mesh.star[points] == star):
                values[place] = complete.conj() if mesh.operation_to(points[place]).time_reversal else complete
        assert values is not None
        return values

    @property
    def _dtype(self) -> type:
        return self.source.dtype if self.matrix else float

    def _completed(self, values: Array, star: int, span: range) -> Array:
        source, wanted, k = self.source, np.array(self.states) - span.start, int(self.source.mesh.irreducible[star])
        group = source.mesh.little_group(k)
        if not self.matrix:
            if source.degeneracy_is_symmetry:
                values = multiplet_mean(values, source.energies[star, span], axis=-1)
            return (values.real if any(g.time_reversal for g in group) else values)[..., wanted]
        total = np.zeros(())
        for g in group:
            rotation = source.state_rotation(g, k, span)[wanted]
            image = values.conj() if g.time_reversal else values
            total = total + contract("ai,...ij,bj->...ab", rotation, image, rotation.conj())
        return total / len(group)
