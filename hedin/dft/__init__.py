"""The embedded ground state: self-consistent, full-potential and all-electron."""
