"""GAP's gw.inp: the settings that have a meaning here, and the names of those that do not."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hedin.backends.text import Lines
from hedin.precision import MAX_DIVISIONS
from hedin.units import HARTREE_EV, RYDBERG

UNLIMITED = 1e4  # Ry: a limit beyond this is none


@dataclass(frozen=True)
class GapInput:
    """settings: by hedin's names. note: says what was and was not taken."""

    settings: dict[str, Any]
    note: str


class _Entries:
    """Keys and %blocks, as rows of fields. Of a repeated one, the last counts."""

    def __init__(self, path: Path) -> None:
        self.lines, self.used, block = Lines(path), set[str](), None
        self.names: dict[str, str] = {}
        self._rows: dict[str, list[tuple[int, list[str]]]] = {}
        while not self.lines.at_end:
            text = re.split("[#!]", self.lines.next("its end"))[0].strip()
            if text.startswith("%"):
                if (block is None) == (text == "%"):
                    raise self.lines.fault("a block starts with %name, and ends with % alone.")
                block = text[1:].strip() or None
                if block:
                    self.names[block.lower()], self._rows[block.lower()] = f"%{block}", []
            elif text and block:
                self._rows[block.lower()].append((self.lines.number, text.split("|")))
            elif text:
                if not (found := re.fullmatch(r"(\w+)\s*=(.*)", text)):
                    raise self.lines.fault(f"expected 'key = value' or a %block, and found '{text[:40]}'.")
                self.names[found[1].lower()], self._rows[found[1].lower()] = found[1], [(self.lines.number, [found[2]])]
        if block:
            raise self.lines.fault(f"the file ends inside the block %{block}. It is truncated.")

    def text(self, name: str, row: int = 0, column: int = 0) -> str:
        """Empty if it is not given. Faults now name its line."""
        self.used.add(name)
        rows = self._rows.get(name, [])
        if row >= len(rows) or column >= len(rows[row][1]):
            return ""
        self.lines.number = rows[row][0]
        return rows[row][1][column].strip().strip("\"'“”‘’")

    def number(
        self, name: str, row: int = 0, column: int = 0, lowest: float = -1e100, highest: float = 1e100
    ) -> float | None:
        text = self.text(name, row, column)
        return self.lines.real(text, f"a number in {self.names[name]}", lowest, highest) if text else None


def read_gap_input(path: Path) -> GapInput:
    entries = _Entries(path)
    lines, in_ev = entries.lines, RYDBERG * HARTREE_EV
    if not entries.names.keys() & {"task", "casename", "kmesh", "mixbasis"}:
        raise lines.fault("this is not a GAP input: it has no Task, CaseName, %kmesh or %MixBasis.")
    if entries.number("nspin") not in (None, 1):
        raise lines.fault("nspin is not 1, and spin polarisation is not supported.")
    if entries.number("gw") not in (None, 0):
        raise lines.fault("iop_sxc is not 0, and of GAP's self-energies only GW is supported.")

    # GAP gives both levels of theory, and uses the local orbitals of the case as they are.
    settings: dict[str, Any] = {"method": "GW0", "high_energy_orbitals": 0}
    if "kmesh" in entries.names:
        settings["kmesh"] = [
            lines.whole(entries.text("kmesh", 0, n), "a division of %kmesh", 1, MAX_DIVISIONS) for n in range(3)
        ]
        if any(entries.number("kmesh", 1, n) for n in range(3)):
            raise lines.fault("the mesh is shifted, so it lacks Γ. Use one that is not.")
    lowest, highest = entries.number("emingw", highest=0), entries.number("emaxgw", lowest=0)
    if lowest and highest and max(-lowest, highest) < UNLIMITED:
        settings["window_ev"] = [round(lowest * in_ev, 3), round(highest * in_ev, 3)]
    if (limit := max(entries.number(name, lowest=3) or math.inf for name in ("emaxpol", "emaxsc"))) < UNLIMITED:
        settings["band_cutoff_ev"] = round(limit * in_ev, 3)
    if (threshold := entries.number("barcevtol", highest=5) or 0) > 0:
        settings["eigenbasis_cutoff_ev"] = round(2 * math.pi * HARTREE_EV / threshold, 3)
    if cutoff := entries.number("mixbasis", lowest=0.3, highest=2):
        settings["product_cutoff"] = cutoff
    if lmax := entries.number("mixbasis", 1, 2, 0, 12) or 2 * (entries.number("mixbasis", 1, 0, 0, 6) or 0):
        settings["product_lmax"] = int(lmax)
    if (limit := entries.number("mb_emax", lowest=4) or math.inf) < UNLIMITED:
        settings["product_energy_cutoff_ev"] = round(limit * HARTREE_EV, 3)  # GAP has this one in Hartree

    taken = ", ".join(f"{name} = {value}" for name, value in settings.items())
    unused = ", ".join(name for key, name in entries.names.items() if key not in entries.used)
    return GapInput(
        settings, f"'{path}' gives {taken}." + (f" These have no meaning here: {unused}." if unused else "")
    )
