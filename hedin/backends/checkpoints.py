"""Finished pieces of a calculation, each in a file that is named by a hash of what it depends on."""

import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hedin.arrays import Array
from hedin.errors import CalculationError, InputError

FORMAT = 1


class Pieces:
    """A folder of NumPy archives. A file appears whole or not at all, and carries a CRC-32 for each array."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()

    def file(self, name: str) -> Path:
        return self.folder / f"{name}.npz"

    def names(self, prefix: str) -> list[str]:
        return sorted(file.stem for file in self.folder.glob(f"{prefix}*.npz"))

    def load(self, name: str, *keys: str) -> list[Array] | None:
        """Some arrays of a piece, or None if it is absent or damaged."""
        try:
            with zipfile.ZipFile(self.file(name)) as archive:
                if archive.testzip():
                    return None
            with np.load(self.file(name)) as content:
                if (version := int(content["format"])) <= FORMAT:
                    return [content[key] for key in keys]
        except MemoryError:
            raise
        except Exception:  # a damaged archive fails in whatever way its bytes happen to cause
            return None
        raise InputError(f"The checkpoint '{self.file(name)}' has format {version}. Upgrade hedin to read it.")

    def add_to(self, name: str, key: str, total: Array) -> None:
        """Add an array of a piece that is known to be intact, without holding a second one of that size."""
        with zipfile.ZipFile(self.file(name)) as archive, archive.open(f"{key}.npy") as stream:
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            for row in total:
                row += np.frombuffer(stream.read(row.size * dtype.itemsize), dtype).reshape(shape[1:])

    def save(self, name: str, **arrays: Any) -> None:
        try:
            with replacing(self.file(name)) as unfinished, unfinished.open("wb") as stream:
                np.savez(stream, allow_pickle=False, format=FORMAT, **arrays)
        except OSError as error:
            raise CalculationError(
                f"Cannot write a checkpoint to '{self.folder}': {error.strerror}. What is there will be used again."
            ) from None


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of the file once the block has succeeded."""
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_name(f"{file.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield unfinished
        unfinished.replace(file)
    finally:
        unfinished.unlink(missing_ok=True)


def key(*inputs: Any) -> str:
    """A hash of arrays and of anything that JSON can hold."""
    total = hashlib.sha256()
    for part in inputs:
        is_array = isinstance(part, np.ndarray)
        total.update(json.dumps(part.shape if is_array else part, sort_keys=True).encode())
        total.update(np.ascontiguousarray(part).tobytes() if is_array else b"")
    return total.hexdigest()[:20]


def coarsely(values: Any, decimals: int = 6) -> Array:
    """For a key that survives the rounding errors of another machine."""
    return np.asarray(np.round(np.nan_to_num(values, posinf=0), decimals) + 0.0)


_active: list[Pieces | None] = [None]


def active_pieces() -> Pieces | None:
    return _active[-1]


@contextmanager
def checkpoints(folder: str | os.PathLike[str] | None) -> Iterator[None]:
    """Within the block, ground states and GW self-energies are kept in a folder, and found there again.

    with hedin.checkpoints("silicon.checkpoints"):
        result = hedin.g0w0(hedin.KohnSham(atoms))
    """
    _active.append(None if folder is None else Pieces(folder))
    try:
        yield
    finally:
        _active.pop()
