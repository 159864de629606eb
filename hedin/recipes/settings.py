"""The settings of a run, from a TOML file or a structure file, with overrides."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    NonPositiveFloat,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from hedin.backends.text import as_utf8, read_bytes
from hedin.errors import InputError, chosen, suggestion
from hedin.precision import Divisions, Precision, explained, resolve_precision
from hedin.wien2k.gap_input import read_gap_input


class Gas(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    rs: float


class Settings(BaseModel):
    """What to compute. Any field of `Precision` may stand beside these, and goes into `cutoffs`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    structure: Path | None = Field(
        None, description="A structure file or a WIEN2k case folder, relative to the TOML file."
    )
    electron_gas: Gas | None = Field(None, description="In place of a structure: `{ rs = 4.0 }`, in bohr.")
    gap_input: Path | None = Field(None, description="A `gw.inp` of GAP, for the settings that are not given here.")
    route: Literal["vector", "potential"] | None = Field(
        None, description="For a WIEN2k case: `vector` or `potential`. If unset, the first that has its files."
    )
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
    window_ev: tuple[NonPositiveFloat, NonNegativeFloat] | None = Field(
        None, description="In place of `bands`: those that reach into this range around the Fermi level."
    )
    gw0_iterations: int = Field(50, ge=1, description="Most iterations of GW0.")
    memory_gb: float | None = Field(
        None,
        gt=0,
        description="For the ranks on one machine. If unset, 80% of the machine's or of its control group's.",
    )
    checkpoints: bool = Field(True, description="Whether finished pieces are kept, so that a run can be resumed.")
    cutoffs: dict[str, Any] = Field(default_factory=dict, exclude=True)

    @property
    def is_wien2k(self) -> bool:
        return self.structure is not None and os.path.isdir(self.structure)  # noqa: PTH112  which never raises

    @field_validator(
        "xc", "method", "precision", "continuation", "frequency_basis", "self_energy", "solution", mode="before"
    )
    @classmethod
    def _in_any_case(cls, value: Any, info: ValidationInfo) -> str:
        choices = {choice.lower(): choice for choice in get_args(cls.model_fields[str(info.field_name)].annotation)}
        if str(value).strip().lower() not in choices:
            raise ValueError(suggestion(str(value), choices.values()))
        return choices[str(value).strip().lower()]

    @field_validator("route", mode="before")
    @classmethod
    def _as_route(cls, value: Any) -> Any:
        return None if value is None else chosen("route", value, ("vector", "potential"))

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
    """Settings from a TOML file, or the defaults for a structure or a WIEN2k case.

    `overrides` take precedence over the file, and that over a `gap_input`.
    """
    values: dict[str, Any] = {"structure": path}
    if path.suffix.lower() == ".toml":
        values = {_name(key): value for key, value in _read_toml(path).items()}
        for name in ("structure", "gap_input"):
            if isinstance(values.get(name), str):
                values[name] = path.parent / _as_path(values[name])
    values |= {_name(key): value for key, value in overrides.items()}
    if isinstance(values.get("gap_input"), str | Path):
        values["gap_input"] = _as_path(str(values["gap_input"]))
        try:
            values = read_gap_input(values["gap_input"]).settings | values
        except InputError as error:
            raise InputError(f"In gap_input: {error}") from None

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
    if settings.route and not settings.is_wien2k:
        raise InputError("The setting 'route' is for a WIEN2k case folder, and the input is not one.")
    if settings.bands and settings.bands[0] > settings.bands[1]:
        raise InputError(f"Bad value {list(settings.bands)} for 'bands': the first band is above the last.")
    return settings


def _name(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _as_path(text: str) -> Path:
    """A file that was written on Windows may name its folders with backslashes."""
    if "\0" in text:
        raise InputError(f"{text!r} is not a path.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111  which leaves an unknown user's ~ alone
    return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))  # noqa: PTH110  which never raises


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is read as TOML if it is that, and otherwise as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set takes KEY=VALUE; got '{text}'.")
    try:
        return key, tomllib.loads(f"value = {value.lower() if value.lower() in ('true', 'false') else value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(as_utf8(read_bytes(path)).decode())
    except UnicodeDecodeError:
        raise InputError(f"'{path}' is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"Cannot read '{path}': {error}") from None
