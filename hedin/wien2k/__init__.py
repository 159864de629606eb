"""Reads WIEN2k cases and GAP inputs. Files are in Rydberg and bohr, and what leaves this package is in Hartree."""
