"""The folder of a run: where it is, who may use it, and the files that the run leaves."""

import itertools
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from hedin.backends.mpi import from_first_rank, world
from hedin.errors import CalculationError, InputError
from hedin.recipes.gap_table import gap_table
from hedin.recipes.result import CHECKPOINTS, FILE_NAME, Result
from hedin.recipes.settings import Settings
from hedin.wien2k.case import Case

SAME = 1e-6  # eV


def output_folder(path: Path, settings: Settings, out: Path | None) -> Path:
    """One that can be written, and is not within a WIEN2k case."""
    folder = out or Path(f"{path.resolve().name if path.is_dir() else path.stem}.hedin")
    case = settings.structure.resolve() if settings.structure and settings.is_wien2k else None
    if case and folder.resolve().is_relative_to(case):
        if out:
            raise InputError(f"'{out}' is within the WIEN2k case, where hedin never writes. Choose another --out.")
        folder = case.parent / folder
    try:
        tempfile.TemporaryFile(dir=_nearest_existing(folder)).close()
    except OSError as error:
        raise InputError(f"Cannot write to '{folder}': {error.strerror}. Choose another --out.") from None
    return folder


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def check_room(folder: Path, needed: float) -> None:
    held = sum(file.stat().st_size for file in (folder / CHECKPOINTS).glob("*.npz"))
    if needed > held + (free := shutil.disk_usage(_nearest_existing(folder)).free):
        raise InputError(
            f"The checkpoints need about {needed / 1e9:.2g} GB, and '{folder}' has {free / 1e9:.2g} GB free. "
            "Choose another --out, or set checkpoints=false."
        )


@contextmanager
def exclusively(folder: Path) -> Iterator[None]:
    """The system drops the lock when a process dies. A folder that stays empty is removed."""
    lock, is_new = FileLock(folder / ".lock"), not folder.exists()

    def acquire() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError):  # some file systems of clusters have no locks
                lock.acquire(blocking=False)
            for unfinished in [*folder.glob("result.json.*.partial"), *(folder / CHECKPOINTS).glob("*.npz.*.partial")]:
                unfinished.unlink()
        except Timeout:
            raise InputError(f"Another run is using '{folder}'. Wait for it, or choose another --out.") from None
        except OSError as error:
            raise InputError(f"Cannot write to '{folder}': {error.strerror}. Choose another --out.") from None

    from_first_rank(acquire)
    try:
        yield
    finally:
        if world().rank == 0:
            if is_new and {file.name for file in folder.iterdir()} <= {".lock"}:
                shutil.rmtree(folder, ignore_errors=True)
            lock.release()


def save(result: Result, folder: Path) -> Path | None:
    """Write the result and GAP's tables. If that sets an earlier result aside, return where."""
    file, tables, kept = folder / FILE_NAME, {}, None
    if result.settings["route"] or result.settings["gap_input"]:
        structure = Path(result.settings["structure"] or "gas")
        name = Case.in_folder(structure).name if result.settings["route"] else structure.stem
        levels = {"GW": result.g0w0, "GW0": result.gw0}
        tables = {f"{name}.eqpeV_{key}": gap_table(result, level) for key, level in levels.items() if level}
    try:
        if file.exists() and not _holds(file, result):
            number = next(n for n in itertools.count(1) if not (folder / f"result.{n}.json").exists())
            for table in [*folder.glob("*.eqpeV_GW"), *folder.glob("*.eqpeV_GW0")]:
                table.rename(f"{table}.{number}")
            kept = file.rename(folder / f"result.{number}.json")
        result.write(file)
        for name, text in tables.items():
            (folder / name).write_text(text, encoding="ascii")
    except OSError as error:
        raise CalculationError(f"Cannot write to '{folder}': {error.strerror}.") from None
    return kept


def _holds(file: Path, result: Result) -> bool:
    """Whether a file has this very result, so that nothing is lost with it."""
    try:
        old, new = json.loads(file.read_bytes()), json.loads(json.dumps(result.to_json()))
        return all(old[key] == new[key] for key in new.keys() - {"timings_s", *result.levels}) and all(
            np.abs(np.subtract(old[name]["energies_ev"], new[name]["energies_ev"])).max() < SAME
            for name in result.levels
        )
    except (ValueError, KeyError, TypeError):
        return False
