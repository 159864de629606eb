"""The settings of a run, from a TOML file or a structure file, with overrides."""

import codecs
import re
import tempfile
import tomllib
import warnings
from pathlib import Path
from typing import Any, Literal, get_args

import ase.io
from ase import Atoms
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError, ValidationInfo, field_validator

from hedin.errors import InputError, suggestion
from hedin.precision import Divisions, Precision, explained, resolve_precision

LARGEST_INPUT = 50e6  # bytes


class Gas(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    rs: float


class Settings(BaseModel):
    """What to compute. Any field of `Precision` may stand beside these, and goes into `cutoffs`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    structure: Path | None = Field(None, description="A file that ASE reads, relative to the TOML file.")
    electron_gas: Gas | None = Field(None, description="In place of a structure: `{ rs = 4.0 }`, in bohr.")
    xc: Literal["LDA", "PBE"] = Field("PBE", description="The functional of the ground state.")
    kmesh: tuple[Divisions, Divisions, Divisions] | None = Field(
        None,
        description="Γ-centred, on the primitive cell. If unset, one with a supercell 13.8 Å wide; 12³ for the gas.",
    )
    method: Literal["DFT", "G0W0", "GW0"] = Field("G0W0", description="GW0 includes G0W0.")
    precision: Literal["fast", "normal", "accurate"] = Field("normal", description="Sets every cut-off.")
    symmetry: bool = Field(True, description="Whether states and diagrams use the crystal's symmetry.")
    continuation: Literal["pade", "contour"] = Field("pade", description="How Σ gets to the real axis: or `contour`.")
    frequency_basis: Literal["spline", "svd"] = Field("spline", description="How W is held at iΩ: or `svd`.")
    self_energy: Literal["diagonal", "matrix"] = Field("diagonal", description="Or `matrix`, which mixes the bands.")
    solution: Literal["linearised", "full"] = Field(
        "linearised", description="Or `full`: the root of Dyson's equation."
    )
    temperature_ev: float | None = Field(
        None, gt=0, le=0.68, description="Replaces the tetrahedra by a plain sum with Fermi occupations."
    )
    bands: tuple[NonNegativeInt, NonNegativeInt] | None = Field(
        None, description="The first and last band to report, counted from 0 above the core."
    )
    gw0_iterations: int = Field(50, ge=1, description="Most iterations of GW0.")
    cutoffs: dict[str, Any] = Field(default_factory=dict, exclude=True)

    @field_validator(
        "xc", "method", "precision", "continuation", "frequency_basis", "self_energy", "solution", mode="before"
    )
    @classmethod
    def _in_any_case(cls, value: Any, info: ValidationInfo) -> str:
        choices = {choice.lower(): choice for choice in get_args(cls.model_fields[str(info.field_name)].annotation)}
        if str(value).strip().lower() not in choices:
            raise ValueError(suggestion(str(value), choices.values()))
        return choices[str(value).strip().lower()]

    @field_validator("kmesh", mode="before")
    @classmethod
    def _as_three_divisions(cls, value: Any) -> Any:
        if value is None:
            return None
        parts = value if isinstance(value, list | tuple) else re.split(r"[xX×,\s]+", str(value).strip())
        if len(parts) not in (1, 3):
            raise ValueError("A mesh has three divisions, such as [4, 4, 4].")
        return list(parts) * (3 // len(parts))


def read_settings(path: Path, overrides: dict[str, Any]) -> Settings:
    """Settings from a TOML file, or the defaults for a structure file. `overrides` take precedence."""
    _check_file(path)
    values: dict[str, Any] = {"structure": path}
    if path.suffix.lower() == ".toml":
        values = {key.lower(): value for key, value in _read_toml(path).items()}
        if isinstance(values.get("structure"), str):
            values["structure"] = path.parent / Path(values["structure"]).expanduser()
    values |= {key.lower(): value for key, value in overrides.items()}

    known = [name for name in (*Settings.model_fields, *Precision.model_fields) if name != "cutoffs"]
    for name in values:
        if name not in known:
            raise InputError(f"Unknown setting '{name}'. {suggestion(name, known)}")
    if ("structure" in values) == ("electron_gas" in values):
        raise InputError(
            f"'{path}' needs either a line such as structure = \"Si.cif\", or electron_gas = {{ rs = 4 }}."
        )
    cutoffs = {name: values.pop(name) for name in Precision.model_fields if name in values}
    try:
        settings = Settings.model_validate(values | {"cutoffs": cutoffs})
    except ValidationError as error:
        raise explained(error, known) from None
    resolve_precision(settings.precision, cutoffs)
    if settings.bands and settings.bands[0] > settings.bands[1]:
        raise InputError(f"Bad value {list(settings.bands)} for 'bands': the first band is above the last.")
    return settings


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is read as TOML if it is that, and otherwise as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set takes KEY=VALUE; got '{text}'.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def read_structure(path: Path) -> Atoms:
    _check_file(path)
    try:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore")  # remarks on CIF conventions; the crystal that was read is printed
            data, readable = path.read_bytes(), path
            if _as_utf8(data) != data:
                (readable := Path(folder, path.name)).write_bytes(_as_utf8(data))
            atoms = ase.io.read(readable, do_not_split_by_at_sign=True)
    except Exception as error:  # ASE's parsers fail with whatever a damaged file happens to cause
        raise InputError(f"Cannot read a structure from '{path}': {str(error) or 'it is incomplete'}") from None
    assert isinstance(atoms, Atoms)
    return atoms


def _check_file(path: Path) -> None:
    try:
        if not path.is_file():
            raise InputError(f"'{path}' is a folder, not a file." if path.is_dir() else f"There is no file '{path}'.")
        if path.stat().st_size > LARGEST_INPUT:
            raise InputError(f"'{path}' is larger than {LARGEST_INPUT / 1e6:.0f} MB, which no input needs to be.")
    except OSError as error:
        raise InputError(f"Cannot open '{path}': {error.strerror}.") from None


def _as_utf8(data: bytes) -> bytes:
    """Without a byte-order mark, UTF-16 or old line ends. Anything else, binary files included, is left as it is."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_as_utf8(path.read_bytes()).decode())
    except UnicodeDecodeError:
        raise InputError(f"'{path}' is not UTF-8 text. Save it as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"Cannot read '{path}': {error}") from None
