"""G0W0 and GW0 as short programs over the building blocks, with their settings and results."""
