"""The three-point vertex M̃."""

import os

import numpy as np
from numpy.typing import ArrayLike

from hedin.arrays import Complex
from hedin.backends.store import RowStore
from hedin.diagrams.bands import band_states, default_bands, states_at
from hedin.errors import InputError
from hedin.sources.source import Source

DISK_BUDGET, MEMORY_BUDGET = 4e9, 1e9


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
        self._store = RowStore(store, (DISK_BUDGET if store else MEMORY_BUDGET) if budget is None else budget)
        self._layouts: dict[int, tuple[str, tuple[int, ...]]] = {}

    def __call__(self, k: ArrayLike, q: ArrayLike, rows: range, columns: range) -> Complex:
        """M̃[l, i, j] for fractional k and q on the mesh, bands i at k and bands j at k − q."""
        source, mesh = self.source, self.source.mesh
        (first, i), (second, j) = band_states(source, rows), band_states(source, columns)
        return np.moveaxis(self.block(mesh.index(k), mesh.index(q), first, second)[np.ix_(i, j)], -1, 0)

    def block(self, k: int, q: int, rows: range, columns: range) -> Complex:
        """M̃[i, j, l] by mesh and state indices, as evaluators want it. Several threads may call this at once."""
        if q not in self._layouts:
            name = f"q{q}-{self.source.fingerprint(q)}"
            self._layouts[q] = (
                name,
                (len(self.source.mesh), *[self.source.energies.shape[1]] * 2, self.source.channels(q)),
            )
        name, shape = self._layouts[q]
        stored = {row: self._store.read(name, shape, k, row) for row in rows if row in self._window}
        missing = [row for row in rows if stored.get(row) is None]
        to_store = [row for row in missing if row in self._window and self._store.has_room(16 * shape[2] * shape[3])]
        if len(missing) == len(rows) and not to_store:
            return self.source.vertex(k, q, rows, columns)

        if missing:
            everything = states_at(self.source, self.source.mesh.minus(k, q))
            computed = self.source.vertex(k, q, range(missing[0], missing[-1] + 1), everything)
            stored |= dict(enumerate(computed, missing[0]))
            for row in to_store:
                padded = np.pad(computed[row - missing[0]], ((0, shape[2] - len(everything)), (0, 0)))
                self._store.write(name, shape, k, row, padded)
        return np.stack([values[columns.start : columns.stop] for row in rows if (values := stored[row]) is not None])
