"""The small files of a case: in0, in1, inc, and the head and first point of case.energy."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hedin.arrays import Real
from hedin.backends.text import Lines, as_utf8, read_bytes
from hedin.dft.atom import Shell
from hedin.units import RYDBERG
from hedin.wien2k.fields import LARGEST_FILE
from hedin.wien2k.struct import Struct

DEFAULT_ENERGY, FROM_FERMI_LEVEL = 0.3, 0.2  # Ry: in1's 0.30 stands for this much under the Fermi level
APW_MARK, UNUSED = 200.0, 990.0  # Ry, in the head of an energy or vector file
FUNCTIONALS = {"5": "LDA", "XC_LDA": "LDA", "13": "PBE", "XC_PBE": "PBE"}


@dataclass(frozen=True)
class Channel:
    """energies: that of u and its derivative, and then one for each local orbital. `is_searched` says which of them
    are only the start of a search for the band. A local orbital at the first energy has the second derivative."""

    is_apw: bool
    energies: tuple[float, ...]
    is_searched: tuple[bool, ...]

    @property
    def has_second_derivative(self) -> bool:
        return self.energies[0] in self.energies[1:]


@dataclass(frozen=True)
class BasisSettings:
    """channels: [site][l], and the largest l that feels the non-spherical potential."""

    rkmax: float
    aspherical_lmax: int
    fermi_level: float | None
    channels: list[list[Channel]]


def read_functional(in0: Path | None, scf: Path | None = None) -> str:
    """LDA, PBE, the case's own name for another, or "unknown". Without in0, the record of the run may tell."""
    words: list[str] = []
    if in0:
        words = re.split(r"[(#]", Lines(in0).next("the functional"))[0].upper().split()[1:]
    elif scf and (found := re.findall(rb"POTENTIAL OPTION(.*)", as_utf8(read_bytes(scf, LARGEST_FILE)))):
        words = found[-1].decode(errors="replace").split()
    for name in ("LDA", "PBE"):
        if words == [f"{part}_{name}" for part in ("EX", "EC", "VX", "VC")]:
            return name
    return FUNCTIONALS.get(words[0], " ".join(words)) if words else "unknown"


def _fields(lines: Lines, count: int, wanted: str) -> list[str]:
    fields = re.split(r"[\s,]+|(?<=\d)(?=-)", lines.next(wanted).strip())
    if len(fields) < count:
        raise lines.fault(f"expected {wanted}.")
    return fields


def read_in1(path: Path, struct: Struct) -> BasisSettings:
    lines = Lines(path)
    found = re.search(r"EF=\s*(-?\d*\.\d+)", lines.next("the first line"))
    fermi_level = lines.real(found[1], "the Fermi level", -20, 20) if found else None
    fields = _fields(lines, 3, "RKmax, the largest l, and the largest in the non-spherical potential")
    rkmax, lmax = lines.real(fields[0], "RKmax", 1, 14), lines.whole(fields[1], "the largest l", 3, 16)
    aspherical_lmax = lines.whole(fields[2], "the largest l in the non-spherical potential", 0, 16)

    def energy(text: str, side: int) -> float:
        value = lines.real(text, "a linearisation energy", -1000, 1000)
        return RYDBERG * (fermi_level + side * FROM_FERMI_LEVEL if value == DEFAULT_ENERGY and fermi_level else value)

    channels = []
    for number in range(1, len(struct.sites) + 1):
        fields = _fields(lines, 3, f"the global energy of atom {number}, its number of exceptions and 0 or 1")
        own = [Channel(fields[2] == "1", (energy(fields[0], -1),), (False,))] * (lmax + 1)
        seen = set()
        for _ in range(lines.whole(fields[1], f"the number of exceptions of atom {number}", 0, 200)):
            fields = _fields(lines, 5, "l, an energy, a step, CONT or STOP, and 0, 1 or 2")
            l, is_searched = lines.whole(fields[0], "l", 0, lmax), lines.real(fields[2], "a step") != 0
            if l in seen:
                extra = own[l].energies[0] if fields[4] == "2" else energy(fields[1], 1)
                is_searched = own[l].is_searched[0] if fields[4] == "2" else is_searched
                own[l] = Channel(own[l].is_apw, (*own[l].energies, extra), (*own[l].is_searched, is_searched))
            else:
                own[l] = Channel(fields[4] == "1", (energy(fields[1], -1),), (is_searched,))
            seen.add(l)
        channels.append(own)
    lines.match("K-VECTORS", f"K-VECTORS, after the {len(channels)} inequivalent atoms of the struct file")
    return BasisSettings(rkmax, aspherical_lmax, None if fermi_level is None else RYDBERG * fermi_level, channels)


def with_used_energies(settings: BasisSettings, heads: list[tuple[Real, Real]]) -> BasisSettings | None:
    """With the energies that WIEN2k used, or None if they are not for these settings.

    heads: [site], the E_l, and the local orbitals' energies in the order [slot, l], whose largest l is not given.
    """
    for count in (4, *range(5, 14), 3):
        sites = [_site_energies(own, *head, count) for own, head in zip(settings.channels, heads, strict=True)]
        if all(sites):
            return replace(settings, channels=sites)
    return None


def _site_energies(channels: list[Channel], linear: Real, local: Real, count: int) -> list[Channel]:
    if len(local) % count or not len(local) or len(linear) < len(channels) or np.abs(linear).max() > UNUSED:
        return []
    slots, used = local.reshape(-1, count).T, []
    for l, channel in enumerate(channels):
        own = slots[l][np.abs(slots[l]) < UNUSED] if l < count else np.zeros(0)
        is_apw = linear[l] > APW_MARK * 0.75
        if is_apw != channel.is_apw or len(own) != len(channel.energies) - (not is_apw):
            return []
        energies = RYDBERG * np.array([linear[l] - APW_MARK * is_apw, *own[int(is_apw) :]]).round(9)
        used.append(Channel(channel.is_apw, tuple(energies.tolist()), (False,) * len(energies)))
    return used


def read_core_shells(lines: Lines, struct: Struct) -> list[list[Shell]]:
    """[site], from case.inc or the start of GAP's case.core."""
    sites = []
    for number in range(1, len(struct.sites) + 1):
        wanted, electrons = f"the number of core orbitals of atom {number}", dict[tuple[int, int], float]()
        for _ in range(lines.whole(_fields(lines, 1, wanted)[0], wanted, 0, 40)):
            fields = _fields(lines, 3, "n, kappa and the occupation of a core orbital")
            n, kappa = lines.whole(fields[0], "n", 1, 7), lines.whole(fields[1], "kappa", -4, 3)
            l = kappa if kappa > 0 else -kappa - 1
            if not 0 <= l < n or (occupation := lines.real(fields[2], "an occupation")) not in (0, 2 * abs(kappa)):
                raise lines.fault("this core orbital does not exist or is not full. Core holes are not supported.")
            electrons[n, l] = electrons.get((n, l), 0) + occupation
        shells = [Shell(n, l, count) for (n, l), count in electrons.items() if count]
        if any(shell.electrons != 4 * shell.l + 2 for shell in shells):
            raise lines.fault(f"the core of atom {number} holds only part of a shell.")
        sites.append(shells)
    return sites


def read_energy_file(path: Path, struct: Struct) -> tuple[list[tuple[Real, Real]], Real, Real]:
    """The heads [site] in Rydberg, and the first k with its levels."""
    lines, heads = Lines(path, LARGEST_FILE), []

    def row() -> Real:  # every number has five decimals, whatever its width
        return np.array(re.findall(r"-?\d*\.\d{5}", lines.next("the linearisation energies")), dtype=float)

    heads = [(row(), row()) for _ in struct.sites]
    line = lines.next("the first k-point")
    k = lines.columns(
        line, 0, 19, 3, f"the first k-point, after the {len(heads)} inequivalent atoms of the struct file"
    )
    count = lines.whole(line[73:79], "the number of bands", 1, 1e5)
    levels = [lines.real(_fields(lines, 2, "a band's energy")[1], "a band's energy") for _ in range(count)]
    return heads, struct.primitive(np.array(k)), RYDBERG * np.array(levels)
