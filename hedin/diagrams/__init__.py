"""Propagators, vertices and bosonic lines, and the diagrams composed of them."""
