"""Which transitions enter the polarization at one q, and with what weights."""

from hedin.arrays import Integer, Real
from hedin.backends.threads import kernel
from hedin.diagrams.bands import span
from hedin.diagrams.evaluators.batches import Batch
from hedin.diagrams.integration import plain_weights
from hedin.diagrams.one_body import Propagator
from hedin.diagrams.two_meshes import TwoMeshes
from hedin.frequency.transitions import Bins
from hedin.zone.occupations import Multiplets


class Filling:
    """A propagator's occupations on both meshes, and the `labels` [star, state] of its multiplets."""

    def __init__(self, propagator: Propagator) -> None:
        self.meshes, self.occupied = TwoMeshes(propagator.source), propagator.occupied
        self.included = propagator.included
        self.coarse = self.meshes.coarse_occupations(propagator.integration, propagator.energies)
        self.labels = Multiplets(propagator.source.energies).labels


class Transitions:
    """At the `points` that are irreducible under the little group of q, each standing for `counts` points.

    blocks: for each point, the rows and columns of M̃ that have weight.
    """

    def __init__(self, filling: Filling, q: int, bins: Bins) -> None:
        self._meshes = meshes = filling.meshes
        self._labels, self._q, self._bins = filling.labels, q, bins
        self._mesh, self._occupied, self._coarse = meshes.dense, filling.occupied, filling.coarse
        self.points, self.counts = self._mesh.orbits(q)

        occupations, near = self._occupied.occupations, meshes.nearness > 0
        self._included = included = filling.included
        may_empty = (occupations < 1) & included
        columns = span(may_empty & near)
        by_star = [(span(states), columns) for states in (occupations > 0) & near & included]
        whole = span(((occupations > 0) | (self._coarse > 0)) & included), span(may_empty)
        self.blocks = [
            whole if is_coarse else by_star[star]
            for star, is_coarse in zip(self._mesh.star[self.points], meshes.on_coarse(self.points), strict=True)
        ]

    def weights(self, batch: Batch) -> Real:
        """[k, i, j, bin], counted for each point's whole orbit."""
        weights = self._near_weights(batch)
        if self._meshes.ratio > 1 and self._meshes.on_coarse(batch.k).any():
            weights += self._far_weights(batch)
        first, second = (self._included[states] for states in self._states(batch))
        weights *= (first[:, :, None] & second[:, None])[..., None]
        return weights

    def _states(self, batch: Batch) -> tuple[tuple[Integer, slice], tuple[Integer, slice]]:
        mesh = self._mesh
        return mesh.states(batch.k, batch.rows), mesh.states(mesh.minus(batch.k, self._q), batch.columns)

    def _nearness(self, batch: Batch) -> Real:
        first, second = self._states(batch)
        return self._meshes.nearness[first][:, :, None] * self._meshes.nearness[second][:, None]

    def _near_weights(self, batch: Batch) -> Real:
        weights = self._occupied.transition_weights(batch.k, self._q, batch.rows, batch.columns, self._bins)
        weights *= (batch.weights[:, None, None] * self._nearness(batch))[..., None]
        # Equal weights within a multiplet make the choice of degenerate states irrelevant.
        first, second = (self._labels[states] for states in self._states(batch))
        _average_runs(weights, first)
        _average_runs(weights.swapaxes(1, 2), second)
        if self._q == 0:  # transitions within a multiplet are the Drude term
            weights *= (first[:, :, None] < second[:, None])[..., None]
        return weights

    def _far_weights(self, batch: Batch) -> Real:
        meshes, occupied, (first, second) = self._meshes, self._occupied, self._states(batch)
        amounts = self._coarse[first][:, :, None] * (1 - occupied.occupations[second][:, None])
        amounts *= (1 - self._nearness(batch)) * (meshes.ratio * meshes.on_coarse(batch.k) * batch.weights)[
            :, None, None
        ]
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
