"""Which transitions enter the polarization at one q, and with what weights."""

import itertools
from dataclasses import replace

from hedin.arrays import Integer, Real
from hedin.backends.threads import kernel
from hedin.diagrams.bands import span
from hedin.diagrams.evaluators.batches import Batch
from hedin.diagrams.integration import plain_weights
from hedin.diagrams.ladder import Ladder, Rung
from hedin.diagrams.one_body import Propagator
from hedin.frequency.transitions import Bins
from hedin.zone.occupations import Multiplets, whole_multiplets


class Filling:
    """A propagator's occupations on each rung, and the `labels` [star, state] of its multiplets.

    rows, columns: [rung][star], the states that a transition on that rung or a denser one can leave and reach.
    """

    def __init__(self, propagator: Propagator) -> None:
        source, self.occupied, self.included = propagator.source, propagator.occupied, propagator.included
        self.ladder, self.labels = Ladder(source), Multiplets(source.energies).labels
        self.energies = source.energies
        self.occupations = [self.occupied.occupations] + [
            rung.occupations(propagator.integration, propagator.energies, source.filled_states)
            for rung in self.ladder.rungs[1:]
        ]
        self.rows, self.columns = [], []
        for number, rung in enumerate(self.ladder.rungs):
            near = self.included & (rung.nearness > 0)
            self.rows.append([span(own) for own in near & (sum(self.occupations[: number + 1]) > 0)])
            self.columns.append([span(own) for own in near & (self.occupied.occupations < 1)])


class Transitions:
    """At the `points` that are irreducible under the little group of q, each standing for `counts` points.

    blocks: for each point, the rows and columns of M̃ that have weight.
    """

    def __init__(self, filling: Filling, q: int, bins: Bins) -> None:
        self._rungs, self._labels, self._q, self._bins = filling.ladder.rungs, filling.labels, q, bins
        self._occupied, self._occupations, self._included = filling.occupied, filling.occupations, filling.included
        self._energies = filling.energies
        self._mesh = mesh = filling.occupied.mesh
        self.points, self.counts = mesh.orbits(q)
        self.blocks = [
            (filling.rows[rung][first], filling.columns[rung][second])
            for rung, first, second in zip(
                filling.ladder.coarsest_holding(self.points),
                mesh.star[self.points],
                mesh.star[mesh.minus(self.points, q)],
                strict=True,
            )
        ]

    def weights(self, batch: Batch) -> Real:
        """[k, i, j, bin], counted for each point's whole orbit."""
        rows = batch.rows
        if len(batch.k) == 1:  # such a batch may have a part of the rows, and cut a multiplet
            rows = whole_multiplets(self._energies[self._mesh.star[batch.k[0]]], rows)
        first = batch.rows.start - rows.start
        weights = self._near_weights(replace(batch, rows=rows))[:, first : first + len(batch.rows)]
        if any(rung.holds(batch.k).any() for rung in self._rungs[1:]):
            weights += self._far_weights(batch)
        left, right = (self._included[states] for states in self._states(batch))
        weights *= (left[:, :, None] & right[:, None])[..., None]
        return weights

    def _states(self, batch: Batch) -> tuple[tuple[Integer, slice], tuple[Integer, slice]]:
        mesh = self._mesh
        return mesh.states(batch.k, batch.rows), mesh.states(mesh.minus(batch.k, self._q), batch.columns)

    def _nearness(self, batch: Batch, rung: Rung) -> Real:
        first, second = self._states(batch)
        return rung.nearness[first][:, :, None] * rung.nearness[second][:, None]

    def _near_weights(self, batch: Batch) -> Real:
        weights = self._occupied.transition_weights(batch.k, self._q, batch.rows, batch.columns, self._bins)
        weights *= (batch.weights[:, None, None] * self._nearness(batch, self._rungs[0]))[..., None]
        # Equal weights within a multiplet make the choice of degenerate states irrelevant.
        first, second = (self._labels[states] for states in self._states(batch))
        _average_runs(weights, first)
        _average_runs(weights.swapaxes(1, 2), second)
        if self._q == 0:  # transitions within a multiplet are the Drude term
            weights *= (first[:, :, None] < second[:, None])[..., None]
        return weights

    def _far_weights(self, batch: Batch) -> Real:
        occupied, (first, second) = self._occupied, self._states(batch)
        amounts = (
            sum(
                (self._nearness(batch, rung) - self._nearness(batch, denser))
                * (occupations[first] * rung.ratio * rung.holds(batch.k)[:, None])[:, :, None]
                for (denser, rung), occupations in zip(
                    itertools.pairwise(self._rungs), self._occupations[1:], strict=True
                )
            )
            * (batch.weights[:, None] * (1 - occupied.occupations[second]))[:, None]
        )
        return plain_weights(
            occupied.energies[second][:, None] - occupied.energies[first][:, :, None], amounts, self._bins
        )


@kernel
def _average_runs(values: Real, labels: Integer) -> None:
    """Average values [k, a, b, bin] over the runs of a that have equal labels [k, a]."""
    for k in range(len(labels)):
        start = 0
        for end in range(1, labels.shape[1] + 1):
            if end == labels.shape[1] or labels[k, end] != labels[k, start]:
                if end - start > 1:
                    values[k, start:end] = values[k, start:end].sum(axis=0) / (end - start)
                start = end
