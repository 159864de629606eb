"""Paths through the zone, and names for its points."""

import itertools
import re
from fractions import Fraction

import numpy as np
from ase.cell import Cell
from ase.dft.kpoints import BandPath, parse_path_string
from numpy.typing import ArrayLike

from hedin.arrays import Real
from hedin.errors import InputError
from hedin.units import BOHR_ANGSTROM
from hedin.zone.crystal import Crystal, integer_box
from hedin.zone.symmetry import space_group, with_time_reversal

MOST_POINTS = 5000
NEAR = 2e-3  # 1/bohr, within which a point counts as lying on a line


def _standard(crystal: Crystal) -> BandPath:
    try:
        return Cell(crystal.lattice * BOHR_ANGSTROM).bandpath(npoints=0)
    except RuntimeError:  # ASE cannot classify some lattices that are close to a more symmetric one
        corners = {"G": (0, 0, 0), "A": (0.5, 0, 0), "B": (0, 0.5, 0), "C": (0, 0, 0.5)}
        return BandPath(crystal.lattice * BOHR_ANGSTROM, special_points=corners, path="AGB,CG")


def band_path(crystal: Crystal, path: str | ArrayLike | None, count: int) -> BandPath:
    """The standard path, or one through named points, "GXW,LG", or fractional ones: an array, or "0 0 0; 0.5 0 0"."""
    if not 2 <= count <= MOST_POINTS:
        raise InputError(f"A path has 2 to {MOST_POINTS} points; got {count}.")
    standard = _standard(crystal)
    named, letters = standard.special_points, standard.path
    if isinstance(path, str) and re.search("[A-Za-zΓ]", path):
        letters = re.sub(r"[\s\-–]", "", path).replace("Γ", "G").replace("|", ",").upper()
        for name in itertools.chain(*parse_path_string(letters)):
            point(crystal, name)
    elif path is not None:
        corners = [point(crystal, own) for own in (path.split(";") if isinstance(path, str) else np.atleast_2d(path))]
        named = {f"Kpt{number}": corner for number, corner in enumerate(corners)}
        letters = "".join(named)
    for names in parse_path_string(letters):
        if len(names) < 2 or any(np.allclose(named[a], named[b]) for a, b in itertools.pairwise(names)):
            raise InputError(f"Each part of a path needs two or more points, each unlike the last; got {path!r}.")
    return BandPath(standard.cell, special_points=named, path=letters).interpolate(npoints=count)


def point(crystal: Crystal, k: str | ArrayLike) -> Real:
    """Fractional coordinates, from a name such as "X", from "0.5 0 0.5" or from numbers."""
    if isinstance(k, str) and re.match(r"\s*[A-Za-zΓ]", k):
        named, name = _standard(crystal).special_points, k.strip().upper().replace("GAMMA", "G").replace("Γ", "G")
        if name not in named:
            raise InputError(f"This lattice has no point '{k}'. Choose from: {', '.join(named)}.")
        return np.array(named[name], dtype=float)
    try:
        values = np.array([float(Fraction(x)) for x in k.replace(",", " ").split()] if isinstance(k, str) else k, float)
    except (ValueError, ZeroDivisionError, OverflowError):
        values = np.zeros(0)
    if values.shape != (3,) or not np.all(np.abs(values) < 100):
        raise InputError(f"A point of the zone is a name, or three fractional coordinates; got {k!r}.")
    return values


def as_text(vector: Real, decimals: int = 3) -> str:
    return f"({' '.join(f'{x:g}' for x in np.round(vector, decimals) + 0)})"


def lines_from_centre(crystal: Crystal) -> dict[str, Real]:
    """Those of the standard path, as Cartesian unit vectors."""
    standard, lines = _standard(crystal), {}
    for pair in itertools.chain(*map(itertools.pairwise, parse_path_string(standard.path))):
        for name in set(pair) - {"G"} if "G" in pair else ():
            vector = standard.special_points[name] @ crystal.reciprocal
            lines[f"Γ–{name}"] = vector / np.linalg.norm(vector)
    return lines


def label(path: BandPath, name: str) -> str:
    if name.startswith("Kpt"):
        return as_text(path.special_points[name])
    return name.replace("G", "Γ")


def located(crystal: Crystal, k: Real) -> tuple[Real, str]:
    """An image of a point, and where it is: "X", "0.85 of Γ–X", or else its coordinates."""
    standard, reciprocal = _standard(crystal), crystal.reciprocal
    images = np.array([g.on_k @ k for g in with_time_reversal(space_group(crystal))])
    images = ((images - np.rint(images))[:, None] + integer_box(np.full(3, 2))).reshape(-1, 3)
    for name, corner in standard.special_points.items():
        if np.linalg.norm((images - corner) @ reciprocal, axis=1).min() < NEAR:
            return np.array(corner, dtype=float), label(standard, name)
    for pair in itertools.chain(*map(itertools.pairwise, parse_path_string(standard.path))):
        first, last = sorted(pair, key=lambda name: name != "G")
        start, line = standard.special_points[first], standard.special_points[last] - standard.special_points[first]
        along = np.clip((images - start) @ reciprocal @ (line @ reciprocal) / np.sum((line @ reciprocal) ** 2), 0, 1)
        distances = np.linalg.norm((images - start - along[:, None] * line) @ reciprocal, axis=1)
        if distances.min() < NEAR:
            fraction = along[distances.argmin()]
            return start + fraction * line, f"{fraction:.2f} of {label(standard, first)}–{label(standard, last)}"
    nearest = images[np.linalg.norm(images @ reciprocal, axis=1).round(9).argmin()]
    return nearest, as_text(nearest)
