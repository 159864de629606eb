"""A cache of array rows in a chunked Zarr store, in memory or on disk, within a budget."""

import os
import threading
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.errors import ContainsArrayError
from zarr.storage import LocalStore, MemoryStore

from hedin.arrays import Array
from hedin.backends.mpi import from_first_rank, world
from hedin.errors import CalculationError, InputError

FORMAT = 1


class RowStore:
    """Named arrays [k, row, column, channel], with one checksummed, uncompressed chunk for each (k, row).

    Once the store has reached `budget` bytes, counting what it held when it was opened, writes are dropped.
    Ranks divide the budget of a store on disk, and each writes the chunks that it computed.
    """

    def __init__(self, path: str | os.PathLike[str] | None, budget: float, dtype: type) -> None:
        self._dtype: np.dtype = np.dtype(dtype)
        self._arrays: dict[str, zarr.Array] = {}
        self._lock = threading.Lock()
        self._free = budget
        if path is None:
            self._group = zarr.create_group(MemoryStore())
            return
        folder = Path(path)
        try:
            self._free = (budget - from_first_rank(lambda: _prepared(folder))) / world().size
            self._group = zarr.open_group(LocalStore(folder), mode="r+")
        except OSError as error:
            raise InputError(f"Cannot use '{folder}' as a store: {error}") from None

    def has_room(self, elements: int) -> bool:
        return elements * self._dtype.itemsize <= self._free

    def _array(self, name: str, shape: tuple[int, ...]) -> zarr.Array:
        with self._lock:
            if name not in self._arrays:
                require = partial(
                    self._group.require_array,
                    name,
                    shape=shape,
                    dtype=self._dtype,
                    chunks=(1, 1, *shape[2:]),
                    compressors=Crc32cCodec(),
                    fill_value=self._dtype.type(np.nan),
                    dimension_names=("k", "row", "column", "channel"),
                    config={"write_empty_chunks": True},
                )
                try:
                    self._arrays[name] = require()
                except (ContainsArrayError, FileExistsError):  # another rank has just made it
                    self._arrays[name] = require()
            return self._arrays[name]

    def read(self, name: str, shape: tuple[int, ...], k: int, row: int) -> Array | None:
        """[column, channel], or None if the chunk is absent or damaged."""
        array = self._array(name, shape)
        try:
            values = np.asarray(array[k, row])
        except ValueError:
            return None
        return None if np.isnan(values[0, 0]) else values

    def write(self, name: str, shape: tuple[int, ...], k: int, row: int, values: Array) -> None:
        with self._lock:
            if not self.has_room(values.size):
                return
            self._free -= values.nbytes
        try:
            self._array(name, shape)[k, row] = values
        except OSError as error:
            raise CalculationError(f"Cannot write to the vertex store: {error.strerror}. Lower its budget.") from None


def _prepared(folder: Path) -> int:
    """Make or check a store, and return the bytes that it holds."""
    if not folder.exists() or not any(folder.iterdir()):
        zarr.create_group(LocalStore(folder), attributes={"content": "hedin vertex", "format": FORMAT})
    try:
        attributes = dict(zarr.open_group(LocalStore(folder, read_only=True), mode="r").attrs)
    except ValueError:
        attributes = {}
    if attributes.get("content") != "hedin vertex":
        raise InputError(f"'{folder}' holds something other than a vertex store. Choose another path.")
    if attributes.get("format") != FORMAT:
        raise InputError(f"The store '{folder}' has format {attributes.get('format')}. Upgrade hedin to read it.")
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
