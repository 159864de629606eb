"""Symmetry operations on the states of many points at once.

With few states at each point, a call for each would spend its time in the interpreter, and hold up the other threads.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.threads import kernel
from hedin.basis.waves import Layout, Waves, padded_rotations, rephase, rotate
from hedin.zone.symmetry import Operation


@dataclass(frozen=True, eq=False)
class Images:
    """[point]: each is an operation, by its number, on the states of a star, times a phase."""

    star: Integer
    operation: Integer
    phase: Complex

    def __getitem__(self, points: Integer | slice) -> "Images":
        return Images(self.star[points], self.operation[points], self.phase[points])


class Group:
    """Operations as arrays [operation, ...]. g⁻¹ h is quotient[g, h], followed by the lattice vector excess[g, h]."""

    def __init__(self, operations: Sequence[Operation], lmax: int) -> None:
        rotation, self.translation, self.on_k, self.time_reversal, self.atom_image, self.atom_shift = (
            np.array([getattr(g, name) for g in operations])
            for name in ("rotation", "translation", "on_k", "time_reversal", "atom_image", "atom_shift")
        )
        self.atom_origin = np.argsort(self.atom_image, axis=1)
        self.harmonics = np.array([padded_rotations(g, lmax) for g in operations])
        inverse = np.rint(np.linalg.inv(rotation)).astype(int)

        def names(matrices: Integer, reversals: Array, atoms: Integer) -> list[bytes]:
            return [row.tobytes() for row in np.column_stack([matrices.reshape(-1, 9), reversals, atoms])]

        numbers = {name: n for n, name in enumerate(names(rotation, self.time_reversal, self.atom_image[:, 0]))}
        self.quotient = np.array(
            [
                [
                    numbers[name]
                    for name in names(own @ rotation, reversal ^ self.time_reversal, origin[self.atom_image[:, 0]])
                ]
                for own, reversal, origin in zip(inverse, self.time_reversal, self.atom_origin, strict=True)
            ]
        )
        moved = (self.translation - self.translation[:, None]) @ inverse.swapaxes(1, 2)
        self.excess = np.rint(moved - self.translation[self.quotient])

    def move_spheres(
        self, source: Array, origin: int, layout: Layout, images: Images, k: Real, out: Array, places: Integer
    ) -> None:
        """out[places] = the images at k of one atom's coefficients source[point, n, orbital]."""
        g, count = images.operation, len(source)
        phases = images.phase * np.exp(-2j * np.pi * self.atom_shift[g, origin] @ k)
        selection = np.array([np.arange(count), np.zeros(count, int), g, self.time_reversal[g], places])
        _rotate_all(source, 0, selection, phases, layout.radial_l, self.harmonics, out)

    def move_planes(self, source: Array, images: Images, waves: Real, out: Array) -> None:
        """out = the images of coefficients source[point, n, G], whose k + G are the `waves`."""
        g = images.operation
        _rephase_all(source, self.time_reversal[g], waves[None], self.translation[g], images.phase, out)


class StateTable:
    """The lowest states of every star, filled up with zeros to one size."""

    def __init__(self, states: Sequence[Waves], count: int, group: Group) -> None:
        self.count, self.group, self._layouts = count, group, states[0].layouts
        self._k, self._starts = np.array([own.k for own in states]), np.cumsum([0, *map(len, self._layouts)])
        waves = max(len(own.vectors) for own in states)
        self._spheres = np.zeros((len(states), count, self._starts[-1]), complex)
        self._plane, self._vectors = np.zeros((len(states), count, waves), complex), np.empty((len(states), waves, 3))
        for star, own in enumerate(own[:count] for own in states):
            self._spheres[star, : len(own)] = np.hstack(own.spheres)
            self._plane[star, : len(own), : len(own.vectors)] = own.plane
            self._vectors[star] = np.resize(own.vectors, (waves, 3))

    def k(self, images: Images) -> Real:
        return (self.group.on_k[images.operation] @ self._k[images.star, :, None])[..., 0]

    def undone(self, images: Images, operations: Integer) -> Images:
        """The images after the inverses of some further operations."""
        group = self.group
        phases = np.where(group.time_reversal[operations], images.phase.conj(), images.phase)
        plain = Images(images.star, group.quotient[operations, images.operation], phases)
        turns = np.vecdot(self.k(plain), group.excess[operations, images.operation])
        return Images(plain.star, plain.operation, phases * np.exp(-2j * np.pi * turns))

    def conjugate_spheres(self, images: Images, states: range, atom: int, dtype: np.dtype) -> Array:
        """[point, state, orbital]."""
        group, g, layout = self.group, images.operation, self._layouts[atom]
        origins, out = group.atom_origin[g, atom], np.empty((len(g), len(states), len(layout)), dtype)
        phases = images.phase.conj() * np.exp(2j * np.pi * np.vecdot(self.k(images), group.atom_shift[g, origins]))
        selection = np.array([images.star, self._starts[origins], g, ~group.time_reversal[g], np.arange(len(g))])
        _rotate_all(self._spheres, states.start, selection, phases, layout.radial_l, group.harmonics, out)
        return out

    def conjugate_planes(self, images: Images, states: range, dtype: np.dtype) -> tuple[Array, Integer]:
        """[point, state, G], and the vectors [point, G, 3]."""
        group, g = self.group, images.operation
        vectors = self._vectors[images.star] @ group.on_k[g].swapaxes(1, 2)
        source = self._plane[images.star, states.start : states.stop]
        waves, out = vectors + self.k(images)[:, None], np.empty(source.shape, dtype)
        _rephase_all(source, ~group.time_reversal[g], waves, -group.translation[g], images.phase.conj(), out)
        return out, vectors.astype(int)


@kernel
def _rotate_all(
    source: Array, first: int, selection: Integer, phases: Complex, radial_l: Integer, harmonics: Real, out: Array
) -> None:
    """selection: [5, point], the block of the source and its first orbital, the operation, conjugation, and place."""
    for point in range(len(phases)):
        block, start, operation, conjugate, place = selection[:, point]
        own = source[block, first : first + out.shape[1], start:]
        rotate(own, radial_l, harmonics[operation], conjugate != 0, phases[point], out[place])


@kernel
def _rephase_all(source: Array, conjugate: Array, waves: Real, translations: Real, phases: Complex, out: Array) -> None:
    """waves: [point, G, 3], or the same for all."""
    for point in range(len(phases)):
        own = waves[point % len(waves)]
        rephase(source[point], conjugate[point], own, translations[point], phases[point], out[point])
