"""Feynman diagrams in real solids, with all electrons.

The names here are the public interface. The Python API works in Hartree atomic units, apart from ASE structures
and settings whose names carry a unit.
"""

from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.integration import FermiSum, Tetrahedra
from hedin.diagrams.one_body import CounterTerm, Propagator
from hedin.diagrams.vertex import Vertex
from hedin.errors import AccuracyWarning, CalculationError, InputError
from hedin.recipes.gw import g0w0, gw0
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.kohn_sham import KohnSham
from hedin.units import HARTREE_EV

__all__ = [
    "HARTREE_EV",
    "AccuracyWarning",
    "CalculationError",
    "Coulomb",
    "CounterTerm",
    "Diagram",
    "ElectronGas",
    "FermiSum",
    "InputError",
    "KohnSham",
    "Propagator",
    "Screened",
    "Tetrahedra",
    "Vertex",
    "g0w0",
    "gw0",
]
