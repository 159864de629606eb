"""Measurements that the tests and the validation share."""

import numpy as np
from crystals import ELK, reference_crystal

from hedin import HARTREE_EV, KohnSham, gw0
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
