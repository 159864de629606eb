"""Silicon's bands in PBE, G0W0 and GW0: the picture in the README."""

from ase.build import bulk

import hedin

result = hedin.gw0(hedin.KohnSham(bulk("Si", a=5.43), kmesh=(4, 4, 4)))
bands = hedin.band_structure(result, "LGXWKG")
for name, level in bands.levels.items():
    print(f"{name}: {level.gap * hedin.HARTREE_EV:.3f} eV, to {level.conduction.place}")
bands.plot().savefig("silicon-bands.png", dpi=110)
