"""Sources supply the energies, vertices and counter-term of a diagrammatic expansion."""
