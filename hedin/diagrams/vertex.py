"""The three-point vertex M̃."""

import itertools
import os

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Array, Integer
from hedin.backends.store import RowStore
from hedin.diagrams.bands import band_states, default_bands
from hedin.diagrams.interpolation import InterpolatedVertices
from hedin.errors import InputError
from hedin.sources.source import Source
from hedin.units import BOHR_ANGSTROM
from hedin.zone.mesh import sub_meshes

DISK_BUDGET, MEMORY_BUDGET = 4e9, 1e9
SMALLEST_CHUNK = 20_000  # elements: a smaller row is computed faster than it is fetched from memory


class Vertex:
    """M̃(k, q)[l, i, j] = √v_l ⟨χ_l| ψ_{k,i} ψ*_{k−q,j}⟩, in the eigenbasis χ of the Coulomb interaction.

        M = Vertex(silicon, store="si.zarr")
        M((0, 0, 0), (0.5, 0, 0), range(4), range(4, 8))

    Nothing is computed until it is asked for. The rows i among `bands`, with all their columns, are then kept in
    the Zarr store until that holds `budget` bytes. The rest is recomputed when needed. Without a path the store
    is in memory. Several sources can share one path: each finds only its own vertices.
    """

    def __init__(
        self,
        source: Source,
        store: str | os.PathLike[str] | None = None,
        *,
        bands: range | None = None,
        budget: float | None = None,
    ) -> None:
        if budget is not None and not budget >= 0:
            raise InputError(f"The budget of a vertex store is a number of bytes; got {budget!r}.")
        self.source = source
        self._window = band_states(source, default_bands(source) if bands is None else bands)[0]
        self._budget = (DISK_BUDGET if store else MEMORY_BUDGET) if budget is None else budget
        self._store = RowStore(store, self._budget, source.dtype)
        self._is_temporary = store is None
        distance = source.precision.coarse_range_angstrom if source.precision.interpolate_vertex else None
        coarse = sub_meshes(source.mesh, distance / BOHR_ANGSTROM) if distance else []
        self._interpolated = InterpolatedVertices(source, coarse[0]) if coarse else None
        self._layouts: dict[int, tuple[str, tuple[int, ...]]] = {}

    def __call__(self, k: ArrayLike, q: ArrayLike, rows: range, columns: range) -> Array:
        """M̃[l, i, j] for fractional k and q on the mesh, bands i at k and bands j at k − q."""
        source, mesh = self.source, self.source.mesh
        (first, i), (second, j) = band_states(source, rows), band_states(source, columns)
        return np.moveaxis(self.block(np.array([mesh.index(k)]), mesh.index(q), first, second)[0][np.ix_(i, j)], -1, 0)

    def block(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        """M̃[k, i, j, l] by mesh and state indices, as evaluators want it. Several threads may call this at once."""
        return self.rounded_block(k, q, rows, columns).astype(self.source.dtype, copy=False)

    def rounded_block(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        """The same, but left in single precision where it was made so."""
        source, states = self.source, self.source.energies.shape[1]
        if self._interpolated and self._interpolated.covers(q, rows, columns):
            return self._interpolated.block(k, q, rows, columns)
        is_small = len(columns) * source.channels(q) < SMALLEST_CHUNK or 2 * len(columns) < states
        if self._is_temporary and (is_small or self._budget == 0):
            return source.vertex(k, q, rows, columns)
        if q not in self._layouts:
            shape = len(source.mesh), states, states, source.channels(q)
            self._layouts[q] = f"q{q}-{source.fingerprint(q)}", shape
        blocks = [self._through_store(int(point), q, rows, columns) for point in k]
        return blocks[0][None] if len(blocks) == 1 else np.stack(blocks)

    def _through_store(self, k: int, q: int, rows: range, columns: range) -> Array:
        (name, shape), point = self._layouts[q], np.array([k])
        found: dict[int, Array] = {}
        for row in rows:
            if row in self._window and (values := self._store.read(name, shape, k, row)) is not None:
                found[row] = values[columns.start : columns.stop]
        to_store = [row for row in rows if row in self._window and row not in found]
        if to_store and self._store.has_room(shape[2] * shape[3]):
            whole = self.source.vertex(point, q, range(to_store[0], to_store[-1] + 1), range(shape[2]))[0]
            for row in to_store:
                self._store.write(name, shape, k, row, whole[row - to_store[0]])
                found[row] = whole[row - to_store[0], columns.start : columns.stop]
        if not found:
            return self.source.vertex(point, q, rows, columns)[0]
        for is_found, run in itertools.groupby(rows, found.__contains__):
            if not is_found:
                first, *others = run
                found |= dict(
                    enumerate(self.source.vertex(point, q, range(first, first + 1 + len(others)), columns)[0], first)
                )
        return np.stack([found[row] for row in rows])
