"""Users' text files, as editors and Fortran programs save them."""

import codecs
import math
import re
from pathlib import Path

from hedin.errors import InputError

LARGEST_INPUT = 50e6  # bytes


def read_bytes(path: Path, limit: float = LARGEST_INPUT) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"'{path}' is a folder, not a file." if path.is_dir() else f"There is no file '{path}'.")
        if path.stat().st_size > limit:
            raise InputError(f"'{path}' is larger than {limit / 1e6:.0f} MB, which no such input needs to be.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open '{path}': {error.strerror}.") from None


def as_utf8(data: bytes) -> bytes:
    """Without a byte-order mark, UTF-16 or old line ends. Anything else, binary files included, is left as it is."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")


def fortran_number(text: str) -> float:
    """Also 1.5D3, and 1.5-100 for an exponent of three digits. Raises ValueError unless it is finite."""
    try:
        value = float(text)
    except ValueError:
        value = float(re.sub(r"[dD]|(?<=[\d.])(?=[-+]\d{3}$)", "e", text.strip()))
    if not math.isfinite(value) or "_" in text:
        raise ValueError(text)
    return value


class Lines:
    """Reads a file line by line. Its faults name the file and the line that was read last."""

    def __init__(self, path: Path, limit: float = LARGEST_INPUT) -> None:
        data = as_utf8(read_bytes(path, limit))
        self.path, self.number = path, 0
        self._lines = re.split(r"\r*\n", data.decode(errors="replace").replace("\xa0", " ").rstrip())

    def fault(self, cause: str) -> InputError:
        return InputError(f"'{self.path}', line {self.number}: {cause}")

    @property
    def at_end(self) -> bool:
        return self.number == len(self._lines)

    def peek(self) -> str:
        return "" if self.at_end else self._lines[self.number]

    def next(self, wanted: str) -> str:
        if self.at_end:
            raise self.fault(f"the file ends before {wanted}. It is truncated.")
        self.number += 1
        return self._lines[self.number - 1]

    def match(self, pattern: str, wanted: str, skip: str = r"$^") -> tuple[str, ...]:
        """The groups of a pattern in the next line, in any letter case. Lines that match `skip` may come before it."""
        while not (found := re.search(pattern, line := self.next(wanted), re.IGNORECASE)):
            if not re.match(skip, line):
                raise self.fault(f"expected {wanted}, and found '{line.strip()[:60]}'.")
        return found.groups()

    def real(self, text: str, wanted: str, lowest: float = -1e100, highest: float = 1e100) -> float:
        try:
            value = fortran_number(text)
        except ValueError:
            raise self.fault(f"expected {wanted}, and found '{text.strip()[:40]}'.") from None
        if not lowest <= value <= highest:
            raise self.fault(f"{wanted} is {value:g}, and must be from {lowest:g} to {highest:g}.")
        return value

    def whole(self, text: str, wanted: str, lowest: float, highest: float) -> int:
        if not (value := self.real(text, wanted, lowest, highest)).is_integer():
            raise self.fault(f"{wanted} is {value:g}, and must be a whole number.")
        return int(value)

    def columns(self, line: str, start: int, width: int, count: int, wanted: str) -> list[float]:
        """Numbers in fields of a fixed width, which may run together."""
        if len(line) < start + width * count:
            raise self.fault(f"the line is too short for {wanted}. The file is truncated, or is not this case's.")
        return [self.real(line[place : place + width], wanted) for place in range(start, start + width * count, width)]

    def table(self, count: int, indent: int, wanted: str, is_last: bool = True) -> list[float]:
        """So many numbers as WIEN2k writes a radial function: four to a line, each 19 characters wide."""
        rows = [min(4, count - first) for first in range(0, count, 4)]
        values = [value for row in rows for value in self.columns(self.next(wanted), indent, 19, row, wanted)]
        goes_on = is_last and re.match(r"\s*-?\d*\.\d+E", self.peek())
        if goes_on or self._lines[self.number - 1][indent + 19 * rows[-1] :].strip():
            raise self.fault(f"{wanted} has more than the {count} radial points of the struct file.")
        return values
