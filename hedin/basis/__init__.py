"""Functions in muffin-tin spheres and the interstitial: LAPW states, their products and matrix elements."""
