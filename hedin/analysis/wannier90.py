"""The program Wannier90: its input files, its run and its output files."""

import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.errors import CalculationError, InputError
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone.mesh import Mesh

PROGRAM, SEED = "wannier90.x", "hedin"
NUMBER = r"\s*(-?\d+\.\d+)\s*"


def find_program() -> str:
    if path := shutil.which(PROGRAM):
        return path
    raise InputError(
        f"Wannier interpolation needs {PROGRAM} on the PATH. Get it with 'apt install wannier90' or "
        "'conda install -c conda-forge wannier90', or use star functions."
    )


@dataclass(frozen=True, eq=False)
class Localised:
    """rotations: [k, state, function]. centres: [function, 3] in bohr. Spreads are in bohr²."""

    rotations: Complex
    centres: Real
    spreads: Real
    invariant_spread: float


class Wannier90:
    """One calculation, in a folder. Making it writes the win file and has the program choose the neighbours."""

    def __init__(self, folder: Path, mesh: Mesh, options: dict[str, object]) -> None:
        self._program, self._folder, self._mesh = find_program(), folder, mesh
        crystal = mesh.crystal
        atoms = (f"{symbol} {_row(place)}" for symbol, place in zip(crystal.symbols, crystal.positions, strict=True))
        blocks = {
            "unit_cell_cart": ["ang", *map(_row, crystal.lattice * BOHR_ANGSTROM)],
            "atoms_frac": list(atoms),
            "kpoints": list(map(_row, mesh.points)),
        }
        written = dict.fromkeys(("write_u_matrices", "write_hr", "write_xyz"), "true")
        options = options | written | {"mp_grid": " ".join(map(str, mesh.size)), "search_shells": 200}
        lines = [f"{name} = {value}" for name, value in options.items()]
        lines += [line for name, rows in blocks.items() for line in (f"begin {name}", *rows, f"end {name}")]
        folder.mkdir(parents=True, exist_ok=True)
        for ending in (".nnkp", ".werr", ".wout", "_u.mat", "_u_dis.mat"):
            self._file(ending).unlink(missing_ok=True)
        self._file(".win").write_text("\n".join(lines) + "\n", encoding="ascii")
        rows = self._run(".nnkp", "-pp").split("begin nnkpts")[1].split("end nnkpts")[0].split()[1:]
        self._pairs: Integer = np.array(rows, dtype=int).reshape(len(mesh), -1, 5)

    def _file(self, ending: str) -> Path:
        return self._folder / f"{SEED}{ending}"

    def _run(self, expected: str, *flags: str) -> str:
        done = subprocess.run([self._program, *flags, SEED], cwd=self._folder, capture_output=True, check=False)
        if done.returncode or not self._file(expected).exists():
            files = [file for file in map(self._file, (".wout", ".werr")) if file.exists()]
            said = b"".join(file.read_bytes() for file in files) or done.stderr
            ending = " ".join(" ".join(said.decode(errors="replace").splitlines()[-3:]).split())
            advice = "It finds no neighbours on some uneven meshes. " * bool(flags)
            raise CalculationError(f"{PROGRAM} failed in '{self._folder}': {ending}. {advice}Try star functions.")
        return self._file(expected).read_text(errors="replace")

    @property
    def steps(self) -> Integer:
        """[k, neighbour, 3]: the vectors b, in steps of the mesh."""
        mesh = self._mesh
        return mesh.addresses[self._pairs[..., 1] - 1] + self._pairs[..., 2:] * mesh.size - mesh.addresses[:, None]

    def localise(self, energies: Real, amplitudes: Complex, overlaps: Iterable[Complex]) -> Localised:
        """energies: [k, state]. amplitudes: ⟨ψ|g⟩ as [k, state, trial]. overlaps: for each k, [neighbour, m, n]."""
        points, states, count = amplitudes.shape
        k, state = np.indices(energies.shape).reshape(2, -1) + 1
        self._file(".eig").write_text(_lines("%d %d %.12f", state, k, energies.ravel() * HARTREE_EV))
        k, trial, state = np.indices((points, count, states)).reshape(3, -1) + 1
        values = amplitudes.swapaxes(1, 2).ravel()
        rows = _lines("%d %d %d %.12f %.12f", state, trial, k, values.real, values.imag)
        self._file(".amn").write_text(f"hedin\n{states} {points} {count}\n{rows}")
        with self._file(".mmn").open("w") as stream:
            stream.write(f"hedin\n{states} {points} {self._pairs.shape[1]}\n")
            for pairs, matrices in zip(self._pairs, overlaps, strict=True):
                for pair, values in zip(pairs, matrices.swapaxes(1, 2).reshape(len(pairs), -1), strict=True):
                    stream.write(" ".join(map(str, pair)) + "\n" + _lines("%.10f %.10f", values.real, values.imag))

        rotations = _matrices(self._run("_u.mat"), points, count)
        if states > count:
            rotations = _matrices(self._file("_u_dis.mat").read_text(), points, count) @ rotations
        final = self._file(".wout").read_text(errors="replace").rsplit("Final State", 1)[-1]
        found = np.array(re.findall(rf"spread\s*\d+\s*\({NUMBER},{NUMBER},{NUMBER}\){NUMBER}", final), dtype=float)
        if len(found) != count or not (invariant := re.search(rf"Omega I\s*={NUMBER}", final)):
            raise CalculationError(f"{PROGRAM} found no localised functions: see '{self._file('.wout')}'.")
        area = BOHR_ANGSTROM**2
        return Localised(rotations, found[:, :3] / BOHR_ANGSTROM, found[:, 3] / area, float(invariant[1]) / area)


def _row(values: Real) -> str:
    return " ".join(f"{value:.14f}" for value in values)


def _lines(layout: str, *columns: Array) -> str:
    return (layout + "\n") * len(columns[0]) % tuple(np.column_stack(columns).ravel().tolist())


def _matrices(text: str, points: int, columns: int) -> Complex:
    numbers = np.array(text.split("\n", 2)[2].split(), dtype=float).reshape(points, -1)[:, 3:]
    return np.ascontiguousarray(numbers).view(complex).reshape(points, columns, -1).swapaxes(1, 2)
