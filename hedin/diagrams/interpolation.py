"""M̃ between states near the Fermi level, at any k of the mesh, from its values at the k of the sub-mesh.

At a fixed q, the periodic part of each state is expanded in those at a nearby anchor κ, u_k = Σ u_κ A(κ, k), and

    M̃(k, q)[i,j] = Σ_κ tent(k − κ) A(κ, k)[a,i] M̃(κ, q)[a,b] A*(κ − q, k − q)[b,j]

What is interpolated is thus the operator Σ_ab |u_a⟩ M̃[a,b] ⟨u_b|, which depends on no phase and on no order of the
bands, so crossings need no special care. The error is of second order in the sub-mesh's spacing.
"""

from functools import cache, lru_cache

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.diagrams.bands import band_count, span
from hedin.diagrams.ladder import Rung, nearness
from hedin.sources.source import Source
from hedin.units import HARTREE_EV
from hedin.zone.crystal import integer_box
from hedin.zone.mesh import Mesh
from hedin.zone.occupations import DEGENERACY
from hedin.zone.tetrahedra import Tetrahedra

WAVES_PER_STATE = 4  # Fourier coefficients in which the expansion is fitted
LABELS = np.array([1 << 40, 1 << 20, 1])  # make one number of a wave vector's address


class InterpolatedVertices:
    """From a `coarse` mesh, for rows and columns among `states`, which are those within the dense window."""

    def __init__(self, source: Source, coarse: Mesh) -> None:
        window = source.precision.dense_window_ev / HARTREE_EV
        self._source, self._rung = source, Rung(source.mesh, coarse, nearness(source, window))
        self.states = span(self._rung.nearness[:, : source.core_states + band_count(source)] > 0)
        margin, energies = window / 2, source.energies
        lowest = energies[:, self.states].min() - margin
        highest = min(
            energies[:, self.states].max() + margin,
            energies[:, source.core_states + band_count(source) - 1].min() - DEGENERACY,
        )
        self._is_expanded_in = (energies > lowest) & (energies < highest)
        self._basis = span(self._is_expanded_in)
        self._cutoff = float(np.cbrt(6 * np.pi**2 * WAVES_PER_STATE * len(self._basis) / source.mesh.crystal.volume))

        stride, tetrahedra = self._rung.stride, Tetrahedra(coarse)
        steps = integer_box(stride * np.abs(tetrahedra.offsets).max(axis=(0, 1)))
        tents = tetrahedra.tent(steps / stride)
        self._steps, self._tents = steps[tents > 1e-9], tents[tents > 1e-9]
        self._anchor = lru_cache(maxsize=len(coarse))(self._exact)
        self._waves = cache(self._find_waves)

    def covers(self, q: int, rows: range, columns: range) -> bool:
        """Not q = 0, where there are few pairs, and where P leaves out transitions within a multiplet."""
        return q != 0 and all(part[0] in self.states and part[-1] in self.states for part in (rows, columns))

    def block(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        """M̃[k, i, j, l]."""
        source, mesh = self._source, self._source.mesh
        vertices: Array = np.zeros((len(k), len(rows), len(columns), source.channels(q)), source.dtype)
        for point, other, out in zip(k.tolist(), mesh.minus(k, q).tolist(), vertices, strict=True):
            near = np.all((mesh.addresses[point] - self._steps) % self._rung.stride == 0, axis=1)
            steps, tents = self._steps[near], self._tents[near]
            left, right = self._expansions(point, rows, steps, tents), self._expansions(other, columns, steps, tents)
            for anchor, first, second in zip(mesh.at(mesh.addresses[point] - steps), left, right, strict=True):
                exact = self._anchor(int(anchor), q)
                out += second.conj().T @ (first.T @ exact.reshape(len(exact), -1)).reshape(-1, *exact.shape[1:])
        return vertices

    def _exact(self, k: int, q: int) -> Array:
        return self._source.vertex(np.array([k]), q, self._basis, self._basis)[0].astype(self._source.dtype)

    def _find_waves(self, k: int) -> tuple[Integer, Complex, Complex]:
        """Sorted labels of the wave vectors, the coefficients [state, wave] and their dual basis."""
        addresses, coefficients = self._source.plane_waves(k, self._basis, self._cutoff)
        order = np.argsort(addresses @ LABELS)
        coefficients = coefficients[:, order]
        used = self._is_expanded_in[self._source.mesh.star[k], self._basis, None]
        padded = np.pad(coefficients, ((0, 0), (0, 1)))  # for waves that are beyond the cut-off here
        return addresses[order] @ LABELS, padded, np.linalg.pinv((used * coefficients).T, rcond=1e-6)

    def _expansions(self, k: int, states: range, steps: Integer, tents: Real) -> Array:
        """√tent A as [anchor, a, i], by least squares, for anchors at k − steps."""
        mesh, (labels, coefficients, _) = self._source.mesh, self._waves(k)
        own, parts = coefficients[states.start - self._basis.start : states.stop - self._basis.start], []
        for anchor, shift in zip(mesh.at(mesh.addresses[k] - steps).tolist(), steps @ LABELS, strict=True):
            wanted, _, dual = self._waves(anchor)
            places = np.searchsorted(labels[:-1], wanted + shift)
            parts.append(dual @ own[:, np.where(labels[places] == wanted + shift, places, -1)].T)
        expansions = np.sqrt(tents)[:, None, None] * (np.real(parts) if self._source.dtype is float else parts)
        # What lies outside the anchors' states is lost. Making the expansions orthonormal again restores most of it.
        left, norms, right = np.linalg.svd(expansions.reshape(-1, len(states)), full_matrices=False)
        return ((left * (norms > 0.1)) @ right).reshape(expansions.shape)
