"""Every cut-off and tolerance, and the three presets that set them together."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hedin.errors import InputError, chosen, suggestion

MAX_DIVISIONS = 64
Divisions = Annotated[int, Field(ge=1, le=MAX_DIVISIONS)]


class Precision(BaseModel):
    """The defaults are the `normal` preset. A name says its unit, since files and Python share these names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rkmax: float = Field(7.0, ge=3, le=12, description="Plane-wave cut-off times sphere radius, for an s-p element.")
    sphere_radius_angstrom: float | None = Field(
        None, ge=0.2, le=2, description="One radius for all spheres. Chosen by element and distance if unset."
    )
    core_below_ev: float = Field(-80.0, le=-30, description="Free-atom levels below this are core, unless they leak.")
    radial_order: Literal[2, 3] = Field(3, description="Radial functions in a valence channel: 2 is plain APW+lo.")
    potential_lmax: int = Field(8, ge=2, le=10, description="Largest l of the density and potential in a sphere.")
    density_range_angstrom: float = Field(
        27.0, ge=1, le=200, description="Supercell width that sets the density's mesh. Doubled for a metal."
    )
    density_kmesh: tuple[Divisions, Divisions, Divisions] | None = Field(
        None, description="The density's mesh, in place of the automatic one."
    )
    scf_tolerance_ev: float = Field(1e-5, gt=0, le=0.01, description="Root-mean-square residual of the potential.")
    scf_iterations: int = Field(80, ge=1, description="Most iterations of the ground state.")
    high_energy_orbitals: int = Field(2, ge=0, le=10, description="High-energy local orbitals for each l.")
    high_energy_extra_l: int = Field(3, ge=0, le=6, description="They go up to the valence l plus this.")
    band_cutoff_ev: float | None = Field(
        None, ge=30, description="Drop bands this far above the Fermi level. All are kept if unset."
    )
    product_extra_l: int = Field(4, ge=0, le=9, description="The product basis goes up to the valence l plus this.")
    product_lmax: int | None = Field(None, ge=1, le=12, description="One largest l for all spheres, in place of that.")
    product_tolerance_ev: float = Field(
        3e-3, gt=0, le=1, description="Radial products with less Coulomb energy than this are dropped."
    )
    product_energy_cutoff_ev: float | None = Field(
        None, ge=100, description="The product basis ignores radial functions this far above the Fermi level."
    )
    product_cutoff: float = Field(
        1.0, ge=0.3, le=2, description="Plane-wave cut-off of the product basis over that of the states."
    )
    eigenbasis_cutoff_ev: float = Field(
        2000.0, ge=30, description="Screen Coulomb eigenvalues above that of a plane wave with this energy."
    )
    frequencies: int = Field(
        48, ge=8, le=128, description="Points of the imaginary mesh; half as many again in a metal."
    )
    svd_tolerance: float = Field(1e-8, ge=1e-12, le=1e-2, description="Relative error of W in the SVD basis.")
    pole_tolerance: float = Field(
        1e-5, ge=1e-12, le=1e-2, description="Relative error of a dynamic line in diagrams beyond GW."
    )
    real_frequency_step_ev: float = Field(0.15, ge=0.01, le=1, description="Spacing of W on the real axis.")
    coarse_range_angstrom: float | None = Field(
        13.8,
        ge=1,
        description="Supercell width of the sub-mesh that takes over at `dense_window_ev`. Unset, there is one mesh.",
    )
    dense_window_ev: float = Field(
        30.0,
        ge=2,
        description="States move to that sub-mesh gradually, and wholly at this distance from the band edges.",
    )
    interpolate_vertex: bool = Field(False, description="Whether M̃ on the dense mesh comes from that on the sub-mesh.")
    single_precision: bool = Field(True, description="Whether the large matrix products are in single precision.")
    low_rank_tolerance: float = Field(
        1e-3, ge=1e-7, le=0.1, description="Relative error of one transition in P, or one far band in Σ."
    )
    approximations: bool = Field(
        True,
        description="If false: one mesh, double precision and a low-rank tolerance of 1e-06, unless these are set.",
    )


PRESETS: dict[str, dict[str, float]] = {
    "fast": {
        "rkmax": 6.5,
        "potential_lmax": 6,
        "density_range_angstrom": 20.0,
        "high_energy_orbitals": 0,
        "product_extra_l": 3,
        "product_tolerance_ev": 1e-2,
        "product_cutoff": 0.9,
        "eigenbasis_cutoff_ev": 600.0,
        "frequencies": 32,
    },
    "normal": {},
    "accurate": {
        "rkmax": 9.0,
        "density_range_angstrom": 35.0,
        "high_energy_orbitals": 8,
        "high_energy_extra_l": 5,
        "product_extra_l": 6,
        "product_tolerance_ev": 1e-3,
        "eigenbasis_cutoff_ev": 5000.0,
        "coarse_range_angstrom": 20.0,
        "frequencies": 64,
        "low_rank_tolerance": 3e-4,
        "pole_tolerance": 1e-6,
    },
}
EXACT = {"coarse_range_angstrom": None, "single_precision": False, "low_rank_tolerance": 1e-6}


def resolve_precision(preset: str, overrides: dict[str, Any]) -> Precision:
    """A preset with some of its values replaced."""
    values = PRESETS[chosen("precision", preset, PRESETS)]
    try:
        precision = Precision.model_validate(values | overrides)
        return precision if precision.approximations else Precision.model_validate(values | EXACT | overrides)
    except ValidationError as error:
        raise explained(error, list(Precision.model_fields)) from None


def explained(error: ValidationError, known: list[str]) -> InputError:
    """A validation failure in words, one line for each setting at fault."""
    lines = {}
    for fault in error.errors():
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1:
            lines[name] = f"Unknown setting '{name}'. {suggestion(name, known)}"
        else:
            lines[name] = f"Bad value {fault['input']!r} for '{name}': {fault['msg'].removeprefix('Value error, ')}"
    return InputError("\n".join(lines.values()))
