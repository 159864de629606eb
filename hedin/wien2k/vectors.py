"""case.vector and GAP's case.core, and the states that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.text import Lines, read_bytes
from hedin.basis.harmonics import block, rayleigh
from hedin.basis.lapw import augmented_waves
from hedin.basis.muffin_tins import MuffinTins
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.radial_equation import RadialEquation
from hedin.basis.waves import Waves
from hedin.dft.atom import Shell
from hedin.errors import InputError
from hedin.units import RYDBERG
from hedin.wien2k.basis import linear_functions
from hedin.wien2k.fields import LARGEST_FILE
from hedin.wien2k.inputs import Channel, read_core_shells
from hedin.wien2k.struct import Struct

LARGEST_VECTOR = 8e9  # bytes


@dataclass(frozen=True, eq=False)
class Point:
    """k and vectors [basis, 3] are in the primitive cell's basis. The last vectors are the local orbitals'."""

    k: Real
    vectors: Integer
    energies: Real
    coefficients: Array


class _Records:
    """Fortran's unformatted records, each with its length before and after it."""

    def __init__(self, path: Path) -> None:
        self._path, self._data, self._place, self._number = path, memoryview(read_bytes(path, LARGEST_VECTOR)), 0, 0

    @property
    def at_end(self) -> bool:
        return self._place == len(self._data)

    def fault(self, cause: str) -> InputError:
        return InputError(f"'{self._path}', record {self._number}: {cause}")

    def next(self, wanted: str, sizes: Sequence[int]) -> memoryview:
        self._number += 1
        mark = self._data[self._place : self._place + 4]
        end = self._place + 4 + int.from_bytes(mark, "little")
        if len(mark) < 4 or self._data[end : end + 4] != mark:
            raise self.fault(f"{wanted} is cut short. The file is truncated, or not a little-endian vector file.")
        record, self._place = self._data[self._place + 4 : end], end + 4
        if len(record) not in sizes:
            raise self.fault(f"{len(record)} bytes are not {wanted}. The file is damaged, or is not this case's.")
        return record

    def reals(self, record: memoryview, largest: float) -> Real:
        values = np.frombuffer(record, "<f8")
        if not np.all(np.abs(values) < largest):
            raise self.fault("a number is not finite or is far too large. The file is damaged.")
        return values


def read_vector(path: Path, struct: Struct) -> tuple[list[tuple[Real, Real]], list[Point]]:
    """The heads [site] in Rydberg, as in case.energy, and the points."""
    records = _Records(path)
    points: list[Point] = []

    def head() -> Real:
        return records.reals(records.next("the linearisation energies", range(64, 4000, 8)), 1e6)

    heads = [(head(), head()) for _ in struct.sites]
    while not records.at_end or not points:
        record = records.next("the head of a k-point", range(50, 60))
        k, (size, bands) = records.reals(record[:24], 100), np.frombuffer(record[34:42], "<i4").tolist()
        if not 0 < bands <= size:
            raise records.fault(f"{bands} bands cannot come from a basis of {size}. The file is damaged.")
        vectors = struct.primitive(
            1.0 * np.frombuffer(records.next("the plane waves", [12 * size]), "<i4").reshape(-1, 3)
        )
        if np.any(vectors % 1) or np.abs(vectors).max() > 1000:
            raise records.fault("these are not plane waves of the struct file's lattice.")
        energies: list[float] = []
        rows: list[Array] = []
        for _ in range(bands):
            energies.append(RYDBERG * records.reals(records.next("a band's energy", [12])[4:], 1e6)[0])
            sizes = [rows[0].nbytes] if rows else [8 * size, 16 * size]
            rows.append(records.reals(records.next("a band's coefficients", sizes), 1e9))
        coefficients = np.array(rows).view(complex) if len(rows[0]) > size else np.array(rows)
        points.append(Point(struct.primitive(k), vectors.astype(int), np.array(energies), coefficients))
    return heads, points


def read_core(path: Path, struct: Struct) -> list[dict[Shell, tuple[float, Real]]]:
    """[site]: each shell's energy and large component [r], averaged over j."""
    lines = Lines(path, LARGEST_FILE)
    sites: list[dict[Shell, tuple[float, Real]]] = []
    for site, shells in zip(struct.sites, read_core_shells(lines, struct), strict=True):
        (text,) = lines.match(r"(\d+)\s+core states for this atom", "the core states of an atom", skip=r"(?!.*E[-+]\d)")
        sums, weights = dict.fromkeys(shells, np.zeros(1 + len(site.radii))), dict.fromkeys(shells, 0.0)
        for _ in range(lines.whole(text, "the number of core states", 0, 40)):
            name, star, energy = lines.match(
                r"STATES =\s*(\d[SPDF])(\*?).*ENERGY=\s*(\S+)", "a core state and its energy"
            )
            level, large = (
                RYDBERG * lines.real(energy, "its energy", -1e4, 0),
                lines.table(len(site.radii), 3, "a core state", is_last=False),
            )
            lines.table(len(site.radii), 3, "a core state")
            for shell in (shell for shell in shells if str(shell) == name.lower()):
                share = (shell.l + (not star)) / (2 * shell.l + 1)
                sums[shell] = sums[shell] + share * np.array([level, *np.sign(large[0]) * np.array(large)])
                weights[shell] += share
        if any(abs(weight - 1) > 1e-9 for weight in weights.values()):
            raise lines.fault("the core states of this atom are not those that the file lists at its start.")
        sites.append({shell: (float(values[0]), values[1:]) for shell, values in sums.items()})
    return sites


def core_solution(equation: RadialEquation, radii: Real, energy: float, large: Real) -> Real:
    """(P, Q) [2, r] in the scalar-relativistic form, on the equation's grid, from P at the file's `radii`."""
    r, l = equation.grid.r, equation.l
    reduced = CubicSpline(np.log(radii), large / radii ** (l + 1))
    x = np.log(np.maximum(r, radii[0]))
    slope = (l * reduced(x) + reduced(x, 1) * (r > radii[0])) * r**l  # r d(P/r)/dr
    return np.array([reduced(x) * r ** (l + 1), slope / (2 * equation.mass(energy))])


class Expander:
    """Turns a vector file's coefficients into states. bases, channels: [site]."""

    def __init__(
        self, struct: Struct, tins: MuffinTins, bases: list[RadialBasis], channels: list[list[Channel]], cutoff: float
    ) -> None:
        self._site_of, self._tins, self._bases, self._cutoff = struct.site_of, tins, bases, cutoff
        self._augmentations, self._local = [], []
        for site, (basis, own) in enumerate(zip(bases, channels, strict=True)):
            augmentation = np.zeros((len(basis.layout.radial_l), 2))
            for l, channel in enumerate(own):
                linear, local = linear_functions(basis, l, channel)
                matched = linear[:, : len(boundary := basis.boundary(l))]
                augmentation[basis.layout.radials(l), : len(boundary)] = matched @ np.linalg.inv(boundary @ matched)
                self._local += [(site, l, function) for function in local.T]
            self._augmentations.append(augmentation)
        self._counts = [(2 * l + 1) * np.count_nonzero(self._site_of == site) for site, l, _ in self._local]

    def fits(self, point: Point) -> bool:
        """Whether the basis has the size that the settings give it."""
        plane = point.vectors[: max(len(point.vectors) - sum(self._counts), 0)]
        lengths = np.linalg.norm((point.k + plane) @ self._tins.crystal.reciprocal, axis=1)
        return 0 < len(np.unique(plane, axis=0)) == len(plane) and lengths.max() < self._cutoff

    def __call__(self, point: Point) -> Waves:
        tins, crystal, size = self._tins, self._tins.crystal, len(point.vectors) - sum(self._counts)
        bases, plane = [self._bases[site] for site in self._site_of], point.coefficients[:, :size] + 0j
        augmentations = [self._augmentations[site] for site in self._site_of]
        spheres: list[Complex] = [
            plane @ own.T for own in augmented_waves(tins, bases, augmentations, point.k + point.vectors[:size])
        ]
        for (site, l, function), count in zip(self._local, self._counts, strict=True):
            # A local orbital takes its phases and harmonics from a plane wave.
            own, size = slice(size, size + count), size + count
            wave_vectors = point.k + point.vectors[own]
            angular = rayleigh(l, wave_vectors @ crystal.reciprocal)[:, block(l)] / np.sqrt(crystal.volume)
            for atom in np.flatnonzero(self._site_of == site):
                amplitudes = (
                    point.coefficients[:, own] * tins.phases(wave_vectors)[atom] @ angular * tins.radii[atom] ** 2
                )
                spheres[atom][:, bases[atom].layout.orbitals(l)] += np.kron(function, amplitudes)
        vectors = point.vectors[: plane.shape[1]]
        return Waves(tins, [basis.layout for basis in bases], self._cutoff, point.k, vectors, plane, spheres)


def with_core(waves: Waves, core: Sequence[tuple[int, int, Real]]) -> Waves:
    """The core's Bloch states, from each (atom, l, radial coefficients), and then the bands, all made orthonormal.

    The core gives way to the bands, which change only by their own small errors of overlap.
    """
    count = sum(2 * l + 1 for _, l, _ in core)
    plane, *spheres = (np.pad(part, ((count, 0), (0, 0))) for part in (waves.plane, *waves.spheres))
    row = 0
    for atom, l, function in core:
        spheres[atom][row : row + 2 * l + 1, waves.layouts[atom].orbitals(l)] = np.kron(function, np.eye(2 * l + 1))
        row += 2 * l + 1
    joined = replace(waves, plane=plane, spheres=spheres)
    overlap, mixtures = joined.overlap(joined), np.eye(len(joined), dtype=complex)
    mixtures[count:, :count] = -np.linalg.solve(overlap[count:, count:], overlap[count:, :count])
    norms, axes = np.linalg.eigh(mixtures.conj().T @ overlap @ mixtures)
    mixtures = (mixtures @ (axes / np.sqrt(np.abs(norms))) @ axes.conj().T).T
    return replace(waves, plane=mixtures @ plane, spheres=[mixtures @ sphere for sphere in spheres])
