"""A case folder: which files it has, and whether it is a calculation that hedin can take."""

import re
from dataclasses import dataclass
from pathlib import Path

from hedin.backends.text import Lines
from hedin.errors import InputError
from hedin.wien2k.fields import LARGEST_FILE

UNCONVERGED = 0.01  # the charge distance of the last iteration


@dataclass(frozen=True)
class Case:
    folder: Path
    name: str

    @classmethod
    def in_folder(cls, folder: Path) -> "Case":
        try:
            if not folder.is_dir():
                raise InputError(f"There is no folder '{folder}'.")
            cases = [cls(folder, file.stem) for file in sorted(folder.iterdir()) if file.suffix == ".struct"]
        except OSError as error:
            raise InputError(f"Cannot open '{folder}': {error.strerror}.") from None
        if not cases:
            raise InputError(f"'{folder}' is not a WIEN2k case: it has no .struct file.")
        cases = [case for case in cases if case.file("vsp", "vspup")] or cases
        cases = [case for case in cases if case.name == folder.resolve().name] or cases
        if len(cases) > 1:
            raise InputError(f"'{folder}' holds several cases: {', '.join(case.name for case in cases)}. Keep one.")
        return cases[0]

    def file(self, *suffixes: str) -> Path | None:
        """The first that is there. WIEN2k leaves many empty files, which count as absent."""
        paths = (self.folder / f"{self.name}.{suffix}" for suffix in suffixes)
        return next((path for path in paths if path.is_file() and path.stat().st_size > 0), None)

    def needed(self, *suffixes: str) -> Path:
        if path := self.file(*suffixes):
            return path
        raise InputError(f"'{self.folder / self.name}.{suffixes[0]}' is missing or empty.")

    def check(self) -> list[str]:
        """Refuse what is not supported or not converged, and return notes on what to keep in mind."""
        last = self._last_iteration()
        is_embedded = any(re.search("DMFT|GUTZ", line) for _, line in last)  # these write :EORB too

        def evidence(pattern: str, *suffixes: str) -> str | None:
            places = [f"'{self.file('scf')}', line {number}" for number, line in last if re.search(pattern, line)]
            return next(iter(places + [f"'{path}'" for suffix in suffixes if (path := self.file(suffix))]), None)

        causes = {
            "spin polarisation": evidence(r"(?<!NON-)SPINPOLARIZED CALC", "vspup", "vspdn", "vectorup", "energyup"),
            "spin-orbit coupling": evidence("SPIN-ORBIT EIGENVALUES", "inso", "energyso", "vectorso"),
            "an orbital potential, +U": evidence("(?!)" if is_embedded else ":EORB", "inorb", "vorb", "vorbup"),
            "exact exchange": evidence("(?!)", "inhf", "vectorhf", "energyhf"),
        }
        if found := [f"{cause} ({where})" for cause, where in causes.items() if where]:
            raise InputError(f"The case has {' and '.join(found)}, which hedin does not support.")

        distances = [(n, found[1]) for n, line in last for found in re.finditer(r"^:DIS.*?(\d*\.\d+)\s*$", line)]
        if not distances:
            return ["Whether the case is converged is unknown: there is no scf file with a charge distance."]
        number, distance = distances[-1]
        if float(distance) > UNCONVERGED:
            raise InputError(
                f"'{self.file('scf')}', line {number}: the case is not converged. Its charge distance is {distance}, "
                f"and must be under {UNCONVERGED}. Go on with run_lapw -cc 0.001."
            )
        return ["The density is from DMFT or Gutzwiller's method, whose orbital terms are left out."] * is_embedded

    def _last_iteration(self) -> list[tuple[int, str]]:
        """The numbered lines of the last iteration that finished."""
        if not (path := self.file("scf")):
            return []
        current: list[tuple[int, str]] = []
        lines, finished = Lines(path, LARGEST_FILE), current[:]
        while not lines.at_end:
            if (line := lines.next("its end")).startswith(":ITE"):
                current = []
            current.append((lines.number, line))
            if line.startswith(":DIS"):
                finished = current
        return finished
