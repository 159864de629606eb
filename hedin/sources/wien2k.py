"""Kohn-Sham states from a WIEN2k case: from its potential on any mesh, or from its vector file as they are."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from hedin.arrays import Real
from hedin.backends.mpi import spread_map
from hedin.backends.text import Lines
from hedin.basis.fields import Field, FieldBasis
from hedin.basis.lapw import Hamiltonian
from hedin.basis.muffin_tins import MuffinTins
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.radial_equation import RadialEquation
from hedin.basis.waves import Waves
from hedin.dft.atom import Shell
from hedin.dft.functionals import FUNCTIONALS
from hedin.dft.ground_state import density_tetrahedra
from hedin.dft.species import species_with_core
from hedin.dft.xc import xc_potential
from hedin.errors import InputError, chosen
from hedin.precision import MAX_DIVISIONS, Precision, resolve_precision
from hedin.sources.lapw import LapwSource, Orbitals, mesh_of
from hedin.sources.outline import Outline, outline
from hedin.sources.source import Source
from hedin.units import HARTREE_EV
from hedin.wien2k import basis, vectors
from hedin.wien2k.case import Case
from hedin.wien2k.fields import Expansion, Fields, read_expansion
from hedin.wien2k.gap_input import read_gap_input
from hedin.wien2k.inputs import (
    Channel,
    read_core_shells,
    read_energy_file,
    read_functional,
    read_in1,
    with_used_energies,
)
from hedin.wien2k.struct import read_struct
from hedin.zone.mesh import Mesh, checked_size
from hedin.zone.occupations import fill
from hedin.zone.symmetry import Operation, first_equivalent_atoms, with_time_reversal

NEEDED = {
    "vector": [("vsp",), ("in1c", "in1"), ("vector",), ("core",), ("vxc", "r2v")],
    "potential": [("vsp",), ("in1c", "in1"), ("vns",), ("inc",), ("clmsum", "r2v")],
}
FEWEST_BANDS = 50 / HARTREE_EV  # how far above the filled bands a vector file must reach
NOT_ORTHONORMAL = 0.01
DISAGREES, IS_ANOTHER = 0.05 / HARTREE_EV, 1 / HARTREE_EV  # differences from the case's own levels


def from_wien2k(
    folder: str | os.PathLike[str],
    kmesh: Sequence[int] | None = None,
    *,
    precision: str = "normal",
    symmetry: bool = True,
    route: str | None = None,
    gap_input: str | os.PathLike[str] | None = None,
    **cutoffs: Any,
) -> Source:
    """A source from a converged WIEN2k case, or from the input set of GAP or PyGW. Nothing is written there.

    route: "vector" uses the case's states as they are, and is the default where it has all that GAP needs.
    "potential" finds them anew, in the case's own basis with high-energy orbitals added, on any mesh.
    gap_input: a gw.inp, whose mesh and cut-offs apply unless they are given here.
    """
    options: dict[str, Any] = {"precision": precision, "symmetry": symmetry, "route": route, "gap_input": gap_input}
    return read_wien2k(folder, kmesh, **options | cutoffs)[1]()


def read_wien2k(
    folder: str | os.PathLike[str],
    kmesh: Sequence[int] | None,
    precision: str,
    symmetry: bool,
    route: str | None,
    gap_input: str | os.PathLike[str] | None = None,
    **cutoffs: Any,
) -> tuple[Callable[[], Outline], Callable[[], Source]]:
    """Read and check a case. What is returned makes its outline, and its source."""
    notes = []
    if gap_input is not None:
        gap = read_gap_input(Path(gap_input))
        cutoffs = {name: value for name, value in gap.settings.items() if name in Precision.model_fields} | cutoffs
        kmesh, notes = gap.settings.get("kmesh") if kmesh is None else kmesh, [gap.note]
    resolved, size = resolve_precision(precision, cutoffs), None if kmesh is None else checked_size(kmesh)
    case = Case.in_folder(Path(folder))
    notes += case.check()
    route, missing = _route(case, route)
    reader = _FromVector(case, resolved, size) if route == "vector" else _FromPotential(case, resolved, size, cutoffs)
    settings = {"xc": reader.functional, "precision": precision.lower(), "symmetry": bool(symmetry), "route": route}
    resolved = resolved.model_copy(update=reader.used)
    settings["case"] = os.path.abspath(folder)  # noqa: PTH100  which keeps links as the user sees them

    def build() -> Source:
        source = LapwSource(reader.crystal, reader.operations, reader.size, resolved, settings, reader.orbitals)
        taken = f"WIEN2k case '{case.name}', by the {route} route{missing}."
        source.notes = [*notes, taken, *reader.notes, *source.notes]
        return source

    return lambda: reader.outline(resolved, bool(symmetry)), build


def _route(case: Case, wanted: str | None) -> tuple[str, str]:
    """The route, and a clause on what the other one lacks."""
    lacks = {
        route: ", ".join(
            f"{case.name}.{suffixes[-1 if suffixes[0] == 'in1c' else 0]}"
            for suffixes in files
            if not case.file(*suffixes)
        )
        for route, files in NEEDED.items()
    }
    clauses = {route: f"the {route} route lacks {names}" for route, names in lacks.items() if names}
    possible = [route for route in ([chosen("route", wanted, NEEDED)] if wanted else NEEDED) if route not in clauses]
    if not possible:
        raise InputError(f"Files are missing or empty in '{case.folder}': {'; '.join(clauses.values())}.")
    return possible[0], "".join(f" ({clause})" for clause in clauses.values())


class _Reader:
    """What both routes read. All files are read and checked here, before any work."""

    size: list[int] | None

    def __init__(self, case: Case) -> None:
        self._struct = struct = read_struct(case.needed("struct"))
        if not struct.is_relativistic:
            raise InputError(f"'{struct.path}', line 3: non-relativistic cases (NREL) are not supported.")
        self.crystal, self.operations = struct.crystal()
        self._settings = read_in1(case.needed("in1c", "in1"), struct)
        self._spherical = read_expansion(case.needed("vsp"), struct, has_waves=False)
        self.functional = read_functional(case.file("in0"), case.file("scf0", "scf"))
        self.notes: list[str] = []
        self.used: dict[str, Any] = {"rkmax": self._settings.rkmax}

    def _lay_out(self, shells: list[list[Shell]], expansions: list[Expansion]) -> None:
        struct, crystal = self._struct, self.crystal
        try:
            self._species = [
                species_with_core(s.charge, s.radii[-1], own) for s, own in zip(struct.sites, shells, strict=True)
            ]
        except InputError as error:
            raise InputError(f"The core of the case does not fit '{struct.path}': {error}") from None
        grids = [self._species[site].grid for site in struct.site_of]
        self._tins = tins = MuffinTins(crystal, grids, first_equivalent_atoms(self.operations))
        self._cutoff = self.used["rkmax"] / tins.radii.min()
        longest = max(np.linalg.norm(own.vectors @ crystal.reciprocal, axis=1).max() for own in expansions)
        lmax = max(own.lmax for own in expansions)
        self._fields = Fields(
            struct, FieldBasis(tins, max(1.001 * longest, 2 * self._cutoff), lmax, self._cutoff), self.operations
        )
        self._core_states = sum(2 * shell.l + 1 for site in struct.site_of for shell in shells[site])

    def _channels(self, site: int, least: int = 0) -> list[Channel]:
        """As far in l as plane waves reach into the sphere."""
        reach = int(np.ceil(self._species[site].grid.radius * self._cutoff)) + 3
        own = self._settings.channels[site]
        last = max(l for l, channel in enumerate(own) if l == 0 or channel.is_apw or len(channel.energies) > 1)
        return own[: max(reach, least, last) + 1]

    def outline(self, precision: Precision, symmetry: bool) -> Outline:
        mesh, species = mesh_of(self.crystal, self.operations, self.size, symmetry), self._species
        sketch = outline(
            mesh, self.operations, [species[site] for site in self._struct.site_of], self._cutoff, precision
        )
        return replace(sketch, density_points=0)

    def _spherical_potentials(self, potential: Field) -> list[Real]:
        return [potential.spherical(atom) for atom in np.unique(self._struct.site_of, return_index=True)[1]]

    def _orbitals(self, bases: list[RadialBasis], xc: Field, **others: Any) -> Orbitals:
        site_of = self._struct.site_of
        valence_l = [self._species[site].valence_l for site in site_of]
        return Orbitals([bases[site] for site in site_of], valence_l, xc, self._core_states, **others)


class _FromPotential(_Reader):
    def __init__(self, case: Case, precision: Precision, size: list[int] | None, given: dict[str, Any]) -> None:
        super().__init__(case)
        struct, self._precision, self.size = self._struct, precision, size
        rest, self._levels = read_expansion(case.needed("vns"), struct), None
        if path := case.file("energy"):
            heads, k, levels = read_energy_file(path, struct)
            if used := with_used_energies(self._settings, heads):
                self._settings, self._levels = used, (path, k, levels)
        if self._levels is None:
            self.notes.append("No energy file fits in1, so the linearisation energies were found anew.")
        if "rkmax" in given:
            self.used, self._levels = {"rkmax": precision.rkmax}, None

        saved = read_expansion(path, struct) if (path := case.file("r2v")) else None
        if saved and _iteration(saved) != _iteration(self._spherical) and self.functional in FUNCTIONALS:
            saved = None if case.file("clmsum") else saved
        if saved is None and self.functional not in FUNCTIONALS:
            raise InputError(
                f"The functional in '{case.folder / case.name}.in0' is {self.functional}, and hedin computes V_xc for "
                "LDA and PBE alone. Have lapw0 write it to the r2v file: change NR2V to R2V in in0, and run x lapw0."
            )
        source = saved or read_expansion(case.needed("clmsum"), struct)
        self._lay_out(read_core_shells(Lines(case.needed("inc")), struct), [rest, source])
        self._potential = self._fields.potential(self._spherical, rest)
        self._xc_input = self._fields.xc_potential(source) if saved else self._fields.density(source)
        self._has_xc = saved is not None
        self.notes.append(f"V_xc is {'read' if saved else f'computed in {self.functional}'} from {source.path.name}.")

    def _hamiltonian(self, fermi_level: float, high_energy_orbitals: int) -> Hamiltonian:
        bases = []
        for site, (species, potential) in enumerate(
            zip(self._species, self._spherical_potentials(self._potential), strict=True)
        ):
            extra = [high_energy_orbitals] * (species.valence_l + self._precision.high_energy_extra_l + 1)
            channels = self._channels(site, len(extra) - 1 if high_energy_orbitals else 0)
            bases.append(basis.radial_basis(species, potential, channels, fermi_level, extra))
        return Hamiltonian(
            self._potential, [bases[site] for site in self._struct.site_of], self._settings.aspherical_lmax
        )

    def orbitals(self) -> Orbitals:
        precision, filled = self._precision, self.crystal.numbers.sum() / 2
        guess = self._settings.fermi_level or max(own[-1].energies[0] for own in self._settings.channels) + 0.1
        plain, count = self._hamiltonian(guess, 0), int(filled + 0.2 * (filled - self._core_states)) + 6
        doubts = self._compare(plain, int(filled) - self._core_states)
        for scale in (0.5, 2.0):  # an insulator shows on a coarse mesh, and a metal's Fermi level needs a fine one
            tetrahedra = density_tetrahedra(self.crystal, self.operations, precision, scale)
            mesh = tetrahedra.mesh
            energies = np.array(spread_map(lambda k: plain.solve(k, count)[0], list(mesh.points[mesh.irreducible])))
            filling = fill(tetrahedra, energies, filled)
            ordered = np.sort(energies, axis=1)
            if not filling.is_metal and ordered[:, int(filled)].min() - ordered[:, int(filled) - 1].max() > 0.02:
                break
        whole = self._hamiltonian(guess, precision.high_energy_orbitals)
        xc = (
            self._xc_input
            if self._has_xc
            else xc_potential(self._xc_input, FUNCTIONALS[self.functional], self.operations)
        )
        bases = [whole.radial_bases[atom] for atom in np.unique(self._struct.site_of, return_index=True)[1]]
        return self._orbitals(bases, xc, solve=whole.solve, survey=(energies, filling), doubts=doubts, plain=plain)

    def _compare(self, hamiltonian: Hamiltonian, filled: int) -> list[str]:
        """With WIEN2k's own levels, which tests all that was read."""
        if self._levels is None:
            return []
        path, k, levels = self._levels
        ours = hamiltonian.solve(k)[0]
        error = float(np.abs(levels[: filled + 1, None] - ours).min(axis=1).max())
        message = f"The levels at the first k-point of '{path}' are reproduced within {error * HARTREE_EV:.3f} eV."
        if error > IS_ANOTHER:
            raise InputError(f"{message} The potential, the struct file and that file are not from one calculation.")
        self.notes += [message] * (error <= DISAGREES)
        return [f"{message} They may be from different calculations."] * (error > DISAGREES)


def _iteration(expansion: Expansion) -> list[str]:
    return re.findall(r"(\d+)\.\s*ITERATION", expansion.title)


class _FromVector(_Reader):
    def __init__(self, case: Case, precision: Precision, size: list[int] | None) -> None:
        super().__init__(case)
        struct, self._path = self._struct, case.needed("vector")
        heads, self._points = vectors.read_vector(self._path, struct)
        if not (used := with_used_energies(self._settings, heads)):
            raise InputError(f"'{self._path}' has other local orbitals than '{case.needed('in1c', 'in1')}' asks for.")
        if any(channel.has_second_derivative for site in used.channels for channel in site):
            raise InputError(f"'{self._path}' has second-derivative local orbitals. Take the potential route.")
        self._settings, self._symmetries = used, with_time_reversal(self.operations)
        self.used["high_energy_orbitals"], self.size = 0, self._mesh_size(size)
        self._core, xc = (
            vectors.read_core(case.needed("core"), struct),
            read_expansion(case.needed("vxc", "r2v"), struct),
        )
        self._lay_out([list(shells) for shells in self._core], [xc])
        self._potential, self._xc = self._fields.potential(self._spherical, None), self._fields.xc_potential(xc)

        filled = int(np.ceil(self.crystal.numbers.sum() / 2)) - self._core_states
        self._top = max(point.energies[:filled].max() for point in self._points)
        if (reach := min(point.energies.max() for point in self._points) - self._top) < FEWEST_BANDS:
            raise InputError(
                f"'{self._path}' has too few bands for GW: they reach {max(reach, 0) * HARTREE_EV:.0f} eV above the "
                f"filled ones, and must reach {FEWEST_BANDS * HARTREE_EV:.0f} eV. Raise emax in in1, or take the "
                "potential route."
            )

    def _mesh_size(self, wanted: list[int] | None) -> list[int]:
        points = np.array([point.k for point in self._points])
        if np.abs(points - np.rint(points)).max(axis=1).min() > 1e-6:
            raise InputError(f"The mesh of '{self._path}' lacks Γ. Run kgen without a shift.")
        images = np.concatenate([points @ g.on_k.T for g in self.operations]).round(9) % 1
        divisors = [[Fraction(x).limit_denominator(1000).denominator for x in np.unique(axis)] for axis in images.T]
        size = wanted or [int(min(np.lcm.reduce(np.array(own, dtype=object)), MAX_DIVISIONS)) for own in divisors]
        mesh = Mesh(self.crystal, size, self._symmetries)
        for k in mesh.points[mesh.irreducible]:
            self._find(k, f"the {'×'.join(map(str, size))} mesh has")
        return size

    def _find(self, k: Real, asker: str) -> tuple[vectors.Point, Operation]:
        points = np.array([point.k for point in self._points])
        for g in self._symmetries:
            offsets = points @ g.on_k.T - k
            if (distances := np.abs(offsets - np.rint(offsets)).max(axis=1)).min() < 1e-6:
                return self._points[distances.argmin()], g
        raise InputError(
            f"'{self._path}' has no states at k = {np.round(k, 4).tolist()}, which {asker}. "
            "Only the potential route finds states at other points."
        )

    def orbitals(self) -> Orbitals:
        bases, channels, functions = [], [], []
        for site, potential in enumerate(self._spherical_potentials(self._potential)):
            species, radii = self._species[site], self._struct.sites[site].radii
            channels.append(self._channels(site))
            core: list[list[tuple[float, Real]]] = [[] for _ in channels[-1]]
            for shell, (energy, large) in self._core[site].items():
                equation = RadialEquation(species.grid, potential, shell.l)
                core[shell.l].append((energy, vectors.core_solution(equation, radii, energy, large)))
            bases.append(basis.radial_basis(species, potential, channels[-1], self._top, core=core))
            functions.append(
                [(l, e, basis.coefficients(bases[-1], l, e, p)) for l, own in enumerate(core) for e, p in own]
            )
        expander = vectors.Expander(self._struct, self._tins, bases, channels, 1.0001 * self._cutoff)
        shells = [
            (atom, l, energy, function)
            for atom, site in enumerate(self._struct.site_of.tolist())
            for l, energy, function in functions[site]
        ]
        core_energies = [energy for _, l, energy, _ in shells for _ in range(2 * l + 1)]

        def solve(k: Real) -> tuple[Real, Waves]:
            point, operation = self._find(k, "was asked for")
            waves = expander(point) if expander.fits(point) else None
            if waves is None or not np.abs(waves.overlap(waves) - np.eye(len(waves))).max() < NOT_ORTHONORMAL:
                raise InputError(
                    f"The states of '{self._path}' at k = {point.k.round(4).tolist()} are not orthonormal in the basis "
                    "that the struct, in1 and vsp files give. The files are damaged, or not from one calculation."
                )
            waves = vectors.with_core(waves, [(atom, l, function) for atom, l, _, function in shells])
            order = np.argsort(energies := np.concatenate([core_energies, point.energies]), kind="stable")
            waves = replace(waves, plane=waves.plane[order], spheres=[sphere[order] for sphere in waves.spheres])
            return energies[order], waves.transformed(operation)

        return self._orbitals(bases, self._xc, solve=solve)
