"""GW from WIEN2k's cases: against our own ground state, and against GAP2."""

import time

import numpy as np
import pytest
from ase.build import bulk
from shared import CASES, gap_states, needs_shared

from hedin import HARTREE_EV, KohnSham, from_wien2k, g0w0, gw0
from hedin.units import BOHR_ANGSTROM
from hedin.zone.singularity import singularity_correction

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")]


def test_silicon_has_the_same_gaps_from_either_ground_state():
    sources = from_wien2k(CASES / "Si", (4, 4, 4)), KohnSham(bulk("Si", a=10.262536 * BOHR_ANGSTROM), "PBE", (4, 4, 4))
    gaps = [[level.gap, level.energies[0, 4]] for source in sources for level in g0w0(source).levels.values()]
    theirs, ours = np.reshape(gaps, (2, 4)) * HARTREE_EV
    print(f"\nΓ–X and Γ–Γ in PBE and G0W0: {theirs.round(3)} from WIEN2k, and {ours.round(3)} from the structure")
    np.testing.assert_allclose(theirs, ours, atol=0.02)


def test_copper_aluminate_has_the_gaps_of_gap2():
    start = time.process_time()
    source = from_wien2k(CASES / "CuAlO2", gap_input=CASES / "CuAlO2/gap2/gw.inp")
    result, differences = gw0(source, range(6, 24)), {}
    gaps = np.array([result.g0w0.gap, result.gw0.gap]) * HARTREE_EV
    print(f"\nGaps {gaps.round(3)} eV, after {time.process_time() - start:.0f} s of CPU time. {result.sizes}")
    level = result.g0w0
    terms = {
        "Vxc": level.vxc,
        "Sx": level.sigma_x,
        "Sc": level.sigma_c,
        "Znk": level.z / HARTREE_EV,
        "E_GW": level.energies,
    }
    for k, theirs in gap_states(CASES / "CuAlO2/gap2/CuAlO2.eqpeV_GW").items():
        star = source.mesh.star[source.mesh.index(k)]
        for place, band in enumerate(result.bands):
            group = "O 2s" if band < 8 else "O 2p and Cu 3d" if band < 19 else "empty"
            if level.doubtful[star, place] or abs(theirs[band]["Znk"] - 0.7) > 0.15:
                pair = f"{level.z[star, place]:.2f} and theirs {theirs[band]['Znk']:.2f}"
                print(f"Left out: band {band} at {k}, with our Z {pair}; marked by us: {level.doubtful[star, place]}")
                continue
            differences.setdefault(group, []).append(
                [own[star, place] * HARTREE_EV - theirs[band][name] for name, own in terms.items()]
            )
    print(f"{'ours less theirs':16}", *(f"{name:>16}" for name in terms))
    for group, rows in differences.items():
        print(
            f"{group:16}",
            *(f"{low:+8.3f}{high:+8.3f}" for low, high in zip(np.min(rows, axis=0), np.max(rows, axis=0), strict=True)),
        )
    print(f"The Madelung term of Σx is {singularity_correction(source.mesh) * HARTREE_EV:.3f} eV")
    np.testing.assert_allclose(gaps, [2.963, 3.140], atol=0.15)
