"""Measurements that the tests and the validation share."""

import numpy as np
from crystals import ELK, GAS, reference_crystal

from hedin import HARTREE_EV, ElectronGas, KohnSham, g0w0, gw0
from hedin.basis.gauge import Gauge
from hedin.basis.pair_overlaps import PairOverlaps
from hedin.recipes.gw import kohn_sham_bands


def elk_errors(name):
    """The largest error in eV of the levels up to 6 eV, and the error of the gap."""
    data = ELK[name]
    source = KohnSham(reference_crystal(name), data["xc"], data["kmesh"], band_cutoff_ev=40)
    result = kohn_sham_bands(source)
    assert result.is_metal == (data["gap_on_mesh_ev"] is None)
    errors = []
    for point in data["levels_ev"]:
        ours = result.kohn_sham.energies[source.mesh.star[source.mesh.index(point["k"])]] * HARTREE_EV
        theirs = np.array(point["energies"])
        errors.extend(np.abs(ours[ours > -22][: len(theirs)] - theirs)[theirs < 6])
    return max(errors), result.kohn_sham.gap * HARTREE_EV - (data["gap_on_mesh_ev"] or 0)


def on_whole_mesh(atoms, kmesh, **settings):
    """Energies [level of theory, k, band] in eV."""
    source = KohnSham(atoms, kmesh=kmesh, **settings)
    return HARTREE_EV * np.array([level.energies[source.mesh.star] for level in gw0(source).levels.values()])


def pair_overlaps(few, many, products, onto):
    """M[i, j, l] for states in any gauge."""
    overlaps = PairOverlaps(products, onto, Gauge(None))
    return overlaps(overlaps.factor(few, overlaps.atoms), many)


def gas_errors(rs, divisions, **options):
    """The errors of the bandwidth in eV and of Z(k_F), which is fitted to the mesh points near the Fermi surface."""
    gas = ElectronGas(rs, (divisions,) * 3)
    result = g0w0(gas, range(1), solution="full", **options)
    energies = result.kohn_sham.energies[:, 0]
    near = np.abs(energies) < 0.3 * gas.fermi_level
    z = np.polynomial.polynomial.polyfit(energies[near], result.g0w0.z[near, 0], 2)[0]
    return result.g0w0.bandwidth * HARTREE_EV - GAS[rs]["bandwidth_ev"], z - GAS[rs]["z_kf"]
