"""A result's states in the layout of GAP's eqpeV files, for the scripts that read those."""

import math
from fractions import Fraction

import numpy as np

from hedin.recipes.result import Quasiparticles, Result
from hedin.units import HARTREE_EV

COLUMNS = "E_KS", "E_GW", "E_HF", "Sx", "Sc", "Vxc", "DE_GW", "DE_HF", "Znk", "ImSc"


def gap_table(result: Result, level: Quasiparticles) -> str:
    """In eV, with bands from 1. E_HF has Σx in place of V_xc, and counts from its own highest filled level."""
    kohn_sham, exchange = result.kohn_sham.energies, level.sigma_x - level.vxc
    is_linearised = level is result.g0w0 and result.settings["solution"] == "linearised"
    terms = [
        kohn_sham,
        level.energies,
        kohn_sham + exchange - (kohn_sham + exchange)[kohn_sham <= 0].max(),
        level.sigma_x,
        level.sigma_c,
        level.vxc,
        (exchange + level.sigma_c) * (level.z if is_linearised else 1),
        exchange,
        level.z / HARTREE_EV,
        np.where(kohn_sham <= 0, 1, -1) * level.linewidth / (2 * np.abs(level.z)),
    ]
    lines = [
        f" # Quasiparticle Energy with iop_sxc={0:12} (0:gw, 1:ex, 2:cohsex)",
        " # Fermi energy is set as zero",
        f" # Number of spin channels (nspin) ={1:12}",
        f" # Number of k points (nirkp)     ={len(result.kpoints):12}",
        f" # Band range (ibgw,nbgw)         ={result.bands[0] + 1:12}{result.bands[-1] + 1:12}",
        " # Parameters used:",
        f" #  Analytic contiuation (iop_ac)  ={0:12}",
        f" #  Fermi level shift    (iop_es)  ={0 if level is result.g0w0 else -1:12}",
        f" #  Nr.freq points  (nomeg)        ={result.settings['frequencies']:12}",
        f" #  Number of AC poles (npar_ac/2) ={result.settings['frequencies'] // 2:12}",
    ]
    divisor = math.lcm(*(Fraction(x).limit_denominator(1000).denominator for x in result.kpoints.ravel().tolist()))
    for number, (k, rows) in enumerate(zip(result.kpoints, np.stack(terms, axis=-1) * HARTREE_EV, strict=True), 1):
        address = "".join(f"{round(x * divisor):4}" for x in k)
        lines.append(f"# irk={number:4}ik={number:4}  ikvec={address}  idvk={divisor:4}")
        lines.append("# irk   ie" + "".join(f"{name:>10}" for name in COLUMNS))
        for band, row in zip(result.bands, rows, strict=True):
            lines.append(f"{number:5}{band + 1:5}" + "".join(f"{value:10.3f}" for value in row))
    return "\n".join([*lines, " \n"])
