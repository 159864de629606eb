"""A saved result, and the source that it came from."""

import json
import os
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from hedin.backends.checkpoints import checkpoints
from hedin.backends.text import read_bytes
from hedin.errors import AccuracyWarning, InputError
from hedin.precision import Precision
from hedin.recipes.result import CHECKPOINTS, FILE_NAME, FORMAT, Bands, Quasiparticles, Result
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.kohn_sham import KohnSham
from hedin.sources.source import Source
from hedin.sources.wien2k import from_wien2k
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.crystal import Crystal

LARGEST_RESULT = 4e9  # bytes
CHANGED = 0.01 / HARTREE_EV


def load(path: str | os.PathLike[str]) -> Result:
    """The result in the folder of a run, or in a file."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    data = read_bytes(file, LARGEST_RESULT)
    try:
        content = json.loads(data)
        if (version := content["format"]) <= FORMAT:
            return _checked(_result(content, file.absolute().parent))
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"'{file}' is not an intact result of hedin: {cause}.") from None
    raise InputError(f"'{file}' has format {version}. Upgrade hedin to read it.")


def _result(content: dict[str, Any], folder: Path) -> Result:
    numbers = np.array([atomic_numbers[symbol] for symbol in content["symbols"]] or [0])
    positions = np.array(content["scaled_positions"] or [0, 0, 0], dtype=float).reshape(len(numbers), 3)
    plasma = content.get("plasma_frequency_ev")
    return Result(
        settings=dict(content["settings"]),
        crystal=Crystal(
            np.array(content["cell_angstrom"], dtype=float).reshape(3, 3) / BOHR_ANGSTROM, positions, numbers
        ),
        kpoints=np.array(content["kpoints"], dtype=float).reshape(-1, 3),
        bands=range(content["bands"][0], content["bands"][-1] + 1),
        filled_bands=int(content["filled_bands"]),
        electrons=float(content["electrons"]),
        is_metal=content["is_metal"],
        plasma_frequency=None if plasma is None else np.array(plasma) / HARTREE_EV,
        kohn_sham=Bands.from_json(content["kohn_sham"]),
        g0w0=Quasiparticles.from_json(content["g0w0"]) if "g0w0" in content else None,
        gw0=Quasiparticles.from_json(content["gw0"]) if "gw0" in content else None,
        sizes=content["sizes"],
        timings=content["timings_s"],
        warnings=list(content["warnings"]),
        notes=list(content["notes"]),
        folder=folder,
    )


def _checked(result: Result) -> Result:
    if len(result.settings["kmesh"]) != 3:
        raise ValueError("its kmesh does not have three divisions")
    for name, level in result.levels.items():
        if level.energies.shape != (len(result.kpoints), len(result.bands)) or not np.isfinite(level.energies).all():
            raise ValueError(f"the energies of {name} do not fit its points and bands")
    return result


def source_of(result: Result) -> Source:
    """A source with the result's Hamiltonian, perhaps on another mesh. The ground state comes from its checkpoint."""
    if result.source:
        return result.source
    settings, crystal = result.settings, result.crystal
    cutoffs = {name: value for name, value in settings.items() if name in Precision.model_fields}
    if gas := settings.get("electron_gas"):
        return ElectronGas(gas["rs"], (1, 1, 1), **cutoffs)
    if "xc" not in settings:
        raise InputError(f"The {settings.get('source')} of this result cannot be made again from its file.")
    if case := settings.get("case"):
        source = from_wien2k(case, (1, 1, 1), route=settings["route"], **cutoffs)
    else:
        atoms = Atoms(
            crystal.numbers, cell=crystal.lattice * BOHR_ANGSTROM, scaled_positions=crystal.positions, pbc=True
        )
        kept = result.folder / CHECKPOINTS if result.folder else None
        with checkpoints(kept) if kept and kept.is_dir() else nullcontext(), warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the result has them
            source = KohnSham(atoms, settings["xc"], (1, 1, 1), primitive=False, **cutoffs)
    levels = source.energies[0, source.core_states :][result.bands.start : result.bands.stop]
    if len(levels) < len(result.bands) or np.ptp(levels - result.kohn_sham.energies[0]) > CHANGED:
        raise InputError(
            f"The levels of '{case or 'the ground state'}' are no longer those of this result. Run it again."
        )
    return source
