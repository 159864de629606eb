"""Space-group operations, with time reversal.

An operation g maps the fractional position x to R x + t, and a function f to (g f)(x) = f(g⁻¹ x). With time
reversal it also conjugates f. A Bloch function at the fractional k goes to one at ± R⁻ᵀ k, minus for time reversal.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import spglib
from scipy.linalg import sqrtm

from hedin.arrays import Integer, Real
from hedin.errors import InputError
from hedin.zone.crystal import Crystal

TOLERANCE = 2e-3  # bohr: enough for coordinates typed as 0.3333


@dataclass(frozen=True, eq=False)
class Operation:
    """Takes atom a to the position of atom_image[a] plus the lattice vector atom_shift[a]."""

    rotation: Integer
    translation: Real
    cartesian: Real
    atom_image: Integer
    atom_shift: Integer
    time_reversal: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.time_reversal else 1

    @cached_property
    def on_k(self) -> Integer:
        """The matrix that acts on fractional wave vectors."""
        return self.sign * np.rint(np.linalg.inv(self.rotation).T).astype(int)

    @cached_property
    def inverse(self) -> "Operation":
        rotation, origins = self.sign * self.on_k.T, np.argsort(self.atom_image)
        translation, shifts = -rotation @ self.translation, -self.atom_shift[origins] @ rotation.T
        return Operation(rotation, translation, self.cartesian.T, origins, shifts, self.time_reversal)


def _spglib(function: Callable[..., Any], crystal: Crystal, **options: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about a future way to report errors
        answer = function((crystal.lattice, crystal.positions, crystal.numbers), symprec=TOLERANCE, **options)
    if answer is None:
        raise InputError("The symmetry of the structure could not be determined. Check its cell and positions.")
    return answer


def operation_on(crystal: Crystal, rotation: Integer, translation: Real) -> Operation:
    offsets = (crystal.positions @ rotation.T + translation)[:, None] - crystal.positions
    image = np.linalg.norm((offsets - np.rint(offsets)) @ crystal.lattice, axis=-1).argmin(axis=1)
    offsets = offsets[np.arange(len(image)), image]
    shift = np.rint(offsets).astype(int)
    cartesian = crystal.lattice.T @ rotation @ np.linalg.inv(crystal.lattice.T)
    return Operation(rotation, translation - (offsets - shift).mean(axis=0), cartesian, image, shift)


def identity(crystal: Crystal) -> Operation:
    return operation_on(crystal, np.eye(3, dtype=int), np.zeros(3))


def space_group(crystal: Crystal) -> list[Operation]:
    """The operations without time reversal, the identity first."""
    found = _spglib(spglib.get_symmetry, crystal)
    pairs = zip(found["rotations"].astype(int), found["translations"], strict=True)
    operations = [operation_on(crystal, rotation, translation) for rotation, translation in pairs]
    return sorted(operations, key=lambda g: (np.trace(g.rotation) != 3, float(np.abs(g.translation).sum())))


def space_group_symbol(crystal: Crystal) -> str:
    return str(_spglib(spglib.get_spacegroup, crystal))


def with_time_reversal(operations: Sequence[Operation]) -> list[Operation]:
    """Each operation, followed at once by its product with time reversal."""
    return [replace(g, time_reversal=reverse) for g in operations for reverse in (False, True)]


def primitive_cell(crystal: Crystal) -> Crystal:
    """The crystal itself if it is primitive, and otherwise a primitive cell in the same orientation."""
    lattice, positions, numbers = _spglib(spglib.standardize_cell, crystal, to_primitive=True, no_idealize=True)
    return crystal if len(numbers) == len(crystal.numbers) else Crystal(lattice, positions, numbers.astype(int))


def symmetrised(crystal: Crystal, operations: Sequence[Operation] | None = None) -> Crystal:
    """The nearest crystal that has its symmetry to machine precision, with the same axes and origin."""
    operations = operations or space_group(crystal)
    metric = crystal.lattice @ crystal.lattice.T
    exact_metric = np.mean([g.rotation.T @ metric @ g.rotation for g in operations], axis=0)
    lattice = np.real(sqrtm(exact_metric @ np.linalg.inv(metric))) @ crystal.lattice
    preimages = [(crystal.positions[g.atom_image] + g.atom_shift - g.translation) @ g.on_k for g in operations]
    return Crystal(lattice, np.mean(preimages, axis=0), crystal.numbers)


def first_equivalent_atoms(operations: Sequence[Operation]) -> Integer:
    """[atom]: the lowest index among its images."""
    return np.min([g.atom_image for g in operations], axis=0)


def coset_chain(operations: Sequence[Operation]) -> list[list[Operation]]:
    """Split a group so that averaging over it is averaging over each list in turn, with the identity added.

    Each list holds coset representatives from one subgroup to the next. The 96 operations of a cubic crystal
    with time reversal need about eight.
    """
    keys = [(g.rotation.tobytes(), g.atom_image.tobytes(), g.time_reversal) for g in operations]
    index = {key: position for position, key in enumerate(keys)}

    def product(g: Operation, h: Operation) -> int:
        rotation, image = g.rotation @ h.rotation, g.atom_image[h.atom_image]
        return index[rotation.tobytes(), image.tobytes(), g.time_reversal != h.time_reversal]

    table = np.array([[product(g, h) for h in operations] for g in operations])

    def generated(members: Integer) -> Integer:
        products = np.union1d(members, table[np.ix_(members, members)])
        return members if len(products) == len(members) else generated(products)

    chain = []
    subgroup = np.flatnonzero(table.diagonal() == np.arange(len(table)))
    while len(subgroup) < len(table):
        outside = np.setdiff1d(np.arange(len(table)), subgroup)
        larger = min((generated(np.union1d(subgroup, [g])) for g in outside), key=len)
        cosets = np.unique(table[np.ix_(np.setdiff1d(larger, subgroup), subgroup)].min(axis=1))
        chain.append([operations[g] for g in cosets])
        subgroup = larger
    return chain
