"""Potentials and densities: lattice harmonics in each sphere, and stars of plane waves between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from hedin.arrays import Complex, Integer, Real
from hedin.backends.text import Lines
from hedin.basis.fields import Field, FieldBasis
from hedin.basis.harmonics import Y00, bessels, block, degrees, rayleigh, rotation_matrices
from hedin.errors import InputError
from hedin.units import RYDBERG
from hedin.wien2k.struct import Struct
from hedin.zone.symmetry import Operation

LARGEST_FILE, HIGHEST_L, LONGEST_WAVE = 5e8, 14, 45.0  # bytes, and 1/bohr
HEADING = r"(?!\s*-?\d*\.\d+E)"  # any line but one of numbers


@dataclass(frozen=True, eq=False)
class Expansion:
    """As in the file. spheres: [site][LM, r], in local axes. vectors: [star, 3], in the primitive cell's basis."""

    path: Path
    title: str
    spheres: list[Real]
    vectors: Integer
    coefficients: Complex

    @property
    def lmax(self) -> int:
        return int(np.sqrt(max(map(len, self.spheres)))) - 1


def read_expansion(path: Path, struct: Struct, has_waves: bool = True) -> Expansion:
    lines = Lines(path, LARGEST_FILE)
    title = lines.next("the title")
    spheres = [_sphere(lines, number, len(site.radii)) for number, site in enumerate(struct.sites, 1)]
    if not has_waves:
        while not lines.at_end:
            if "ATOMNUMBER" in lines.next("its end"):
                raise lines.fault(f"the struct file has only {len(spheres)} inequivalent atoms.")
        return Expansion(path, title, spheres, np.zeros((1, 3), int), np.zeros(1, complex))
    wanted = f"the number of plane waves, after the {len(spheres)} inequivalent atoms of the struct file"
    (text,) = lines.match(r"(\d+)\s+NUMBER OF PW", wanted, skip=rf"(?!.*ATOMNUMBER){HEADING}")
    vectors, values, reciprocal = [], [], 2 * np.pi * np.linalg.inv(struct.cell).T
    for _ in range(lines.whole(text, "the number of plane waves", 1, 1e7)):
        line = lines.next("its last plane wave")
        own = np.array(lines.columns(line, 3, 5, 3, "a plane wave's indices"))
        vectors.append(struct.primitive(own))
        if np.any(vectors[-1] % 1) or np.linalg.norm(own @ reciprocal) > LONGEST_WAVE:
            raise lines.fault("this is not a plane wave of the struct file's lattice.")
        values.append(complex(*lines.columns(line, 18, 19, 2, "a plane wave's coefficient")))
    return Expansion(path, title, spheres, np.array(vectors).astype(int), np.array(values))


def _sphere(lines: Lines, number: int, points: int) -> Real:
    lines.match(r"ATOM\s*NUMBER", f"atom {number} of the struct file", skip=rf"(?!.*NUMBER OF PW){HEADING}")
    count = lines.whole(
        lines.match(r"NUMBER OF LM\s*(\d+)", "NUMBER OF LM")[0], "NUMBER OF LM", 0, (HIGHEST_L + 1) ** 2
    )
    sphere, lmax = np.zeros(((HIGHEST_L + 1) ** 2, points)), 0
    for _ in range(count):
        degree, order = lines.match(r"FOR L\s*(-?\d+)\s*M=\s*(\d+)", "the L and M of a harmonic", skip=r"\s*$")
        l = lines.whole(degree, "L", -HIGHEST_L, HIGHEST_L)
        m, lmax = lines.whole(order, "M", 0, abs(l)) * (-1 if l < 0 else 1), max(lmax, abs(l))
        while not lines.peek().strip():
            lines.next("a radial function")
        sphere[l * l + abs(l) + m] = lines.table(points, 3, "a radial function")
    return sphere[: (lmax + 1) ** 2].copy()


@dataclass(frozen=True, eq=False)
class _Warped(Field):
    """A potential whose `plane` holds its product with the step function, which is all that states feel."""

    @cached_property
    def times_step(self) -> Complex:
        box, table = self.basis.pair_box, np.zeros(len(self.basis.pair_box), complex)
        inside = np.all(np.abs(self.basis.vectors) <= box.extent, axis=1)
        table[box.indices(self.basis.vectors[inside])] = self.plane[inside]
        return table


def _discontinuity(field: Field) -> float:
    """On the spheres, in the harmonics up to l = 3."""
    basis, lmax = field.basis, min(field.basis.lmax, 3)
    angular, total = rayleigh(lmax, basis.cartesian), 0.0
    for sphere, radius, phases in zip(field.spheres, basis.tins.radii, basis.phases, strict=True):
        outside = (field.plane * phases) @ (angular * bessels(lmax, basis.lengths * radius)[:, degrees(lmax)])
        total += float(np.sum(np.abs(outside - sphere[: len(outside), -1]) ** 2))
    return total


class Fields:
    """Puts the expansions of one case on hedin's grids, in global axes and for every atom."""

    def __init__(self, struct: Struct, basis: FieldBasis, operations: Sequence[Operation]) -> None:
        self._struct, self._basis, self._operations = struct, basis, operations

    def potential(self, spherical: Expansion, rest: Expansion | None) -> Field:
        """From vsp, which holds r V, and from vns, whose plane waves are exp(−iG·r)."""
        for number, (site, sphere) in enumerate(zip(self._struct.sites, spherical.spheres, strict=True), 1):
            if abs((charge := -RYDBERG * sphere[0, 0]) - site.charge) > 0.4:
                raise InputError(
                    f"'{spherical.path}' does not belong to '{self._struct.path}': its atom {number} has a nuclear "
                    f"charge of {charge:.0f}, and not {site.charge}."
                )
        radial = self._field(spherical, power=0)
        field = (
            self._field(replace(rest, coefficients=rest.coefficients.conj()), power=0, is_averaged=False)
            if rest
            else self._basis.zeros()
        )
        for sphere, own, grid in zip(field.spheres, radial.spheres, self._basis.tins.grids, strict=True):
            sphere[0] = own[0] / grid.r / Y00
        return _Warped(self._basis, RYDBERG * field.plane, [RYDBERG * sphere for sphere in field.spheres])

    def xc_potential(self, expansion: Expansion) -> Field:
        """From r2v, or GAP's vxc. The sign in its plane waves is the one that makes it continuous."""
        conjugate = replace(expansion, coefficients=expansion.coefficients.conj())
        field = min((self._field(own, power=2) for own in (expansion, conjugate)), key=_discontinuity)
        return self._basis.unpack(RYDBERG * field.pack())

    def density(self, expansion: Expansion) -> Field:
        """From clmsum."""
        density, electrons = self._field(expansion, power=2), self._basis.tins.crystal.numbers.sum()
        for sphere in density.spheres:
            sphere[0] *= Y00
        if abs(density.integral() - electrons) > 0.02 + 1e-4 * electrons:
            raise InputError(
                f"'{expansion.path}' holds {density.integral():.2f} electrons, and the atoms of "
                f"'{self._struct.path}' have {electrons}. The files do not match, or the cell is charged."
            )
        return density

    def _field(self, expansion: Expansion, power: int, is_averaged: bool = True) -> Field:
        """The file's radial functions are divided by r to a power.

        Averaging over the group copies each first atom to its equals. It also projects the pairs of a cubic site onto
        cubic harmonics, as WIEN2k does when it uses them.
        """
        basis, field, site_of = self._basis, self._basis.zeros(), self._struct.site_of
        for number, (site, sphere) in enumerate(zip(self._struct.sites, expansion.spheres, strict=True)):
            left, stretches, right = np.linalg.svd(site.axes)
            if np.abs(stretches - 1).max() > 1e-3:
                raise InputError(f"'{self._struct.path}': the local rotation of atom {number + 1} is not a rotation.")
            atom, lmax = int(np.argmax(site_of == number)), int(np.sqrt(len(sphere))) - 1
            spline = CubicSpline(np.log(site.radii), sphere / site.radii**power, axis=1)
            local = spline(np.log(np.maximum(basis.tins.grids[atom].r, site.radii[0])))
            for l, rotation in enumerate(rotation_matrices(replace(self._operations[0], cartesian=left @ right), lmax)):
                field.spheres[atom][block(l)] = len(site.positions) * rotation @ local[block(l)]

        table, counts = np.zeros(len(basis.box), complex), np.zeros(len(basis.box))
        for g in self._operations:
            images = basis.box.indices(expansion.vectors @ g.rotation)
            np.add.at(table, images, expansion.coefficients * np.exp(2j * np.pi * expansion.vectors @ g.translation))
            np.add.at(counts, images, 1)
        table /= len(self._operations) if is_averaged else np.maximum(counts, 1)
        table = np.where(counts > 0, table, table[::-1].conj())  # a real function need not list −G
        return replace(field.symmetrised(self._operations), plane=table[basis.box.indices(basis.vectors)])
