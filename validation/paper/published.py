"""Numbers from Haule and Mandal, in eV."""

# Table I. Each row has the paper's gap, then Jiang and Blaha's (LAPW), then Shishkin and Kresse's (PAW).
PBE = {"Si": 0.573, "BN": 4.472, "CdS": 1.13, "MgO": 4.74, "SiC": 1.36, "ZnS": 2.08, "LiF": 9.08}
WITHOUT_ORBITALS = {
    "Si": {"g0w0": (1.095, 1.03), "gw0": (1.13, 1.09)},
    "BN": {"g0w0": (5.97, 6.04), "gw0": (6.19, 6.27)},
    "CdS": {"g0w0": (1.88, 2.02), "gw0": (2.01, 2.18)},
    "MgO": {"g0w0": (7.04, 7.08), "gw0": (7.45, 7.52)},
    "SiC": {"g0w0": (2.13, 2.23), "gw0": (2.25, 2.36)},
    "ZnS": {"g0w0": (3.19, 3.15), "gw0": (3.44, 3.35)},
    "LiF": {"g0w0": (12.96, 12.36), "gw0": (13.45, 13.98)},
}
WITH_ORBITALS = {
    "Si": {"g0w0": (1.11, 1.12, 1.12), "gw0": (1.19, 1.19, 1.20)},
    "BN": {"g0w0": (6.15, 6.36, 6.10), "gw0": (6.39, 6.61, 6.35)},
    "CdS": {"g0w0": (1.92, 2.19, 2.06), "gw0": (2.05, 2.38, 2.26)},
    "MgO": {"g0w0": (7.22, 7.52, 7.25), "gw0": (7.63, 8.01, 7.72)},
    "SiC": {"g0w0": (2.16, 2.38, 2.27), "gw0": (2.27, 2.53, 2.43)},
    "ZnS": {"g0w0": (3.27, 3.35, 3.29), "gw0": (3.48, 3.61, 3.54)},
    "LiF": {"g0w0": (13.42, 14.27, 13.27), "gw0": (14.18, 15.13, 13.96)},
}

# Table II. From the orbitals, the largest L and the energy cut-off in Hartree: the gap and the Γ–X gap in G0W0, the
# same in GW0, and the sizes of the product basis and the eigenbasis.
SILICON = {
    (0, 6, 20): (1.063, 1.201, 1.128, 1.267, 437, 405),
    (5, 6, 20): (1.090, 1.224, 1.158, 1.292, 575, 466),
    (5, 6, None): (1.090, 1.224, 1.158, 1.292, 1407, 544),
    (5, 10, 20): (1.095, 1.227, 1.162, 1.295, 1013, 820),
    (5, 10, None): (1.095, 1.227, 1.162, 1.295, 2019, 958),
}

# Table III. The depths of the levels at Γ under the Fermi level, deepest first, in LDA and in G0W0.
METALS = {
    "Li": [(3.46, 3.39)],
    "Na": [(3.30, 3.12)],
    "K": [(2.15, 2.00)],
    "Mg": [(6.89, 6.66), (1.65, 1.68), (1.31, 1.29)],
}
