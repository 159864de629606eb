"""The crystal, its symmetry and integration over its Brillouin zone."""
