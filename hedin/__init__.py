"""Feynman diagrams in real solids, with all electrons.

The names here and in `hedin.extend` are the public interface. The Python API works in Hartree atomic units, apart
from ASE structures and settings whose names carry a unit.
"""

from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.evaluators.general import General
from hedin.diagrams.evaluators.monte_carlo.evaluator import MonteCarlo
from hedin.diagrams.generation import polarization_diagrams, self_energy_diagrams
from hedin.diagrams.insertion import Insertion
from hedin.diagrams.integration import FermiSum, Tetrahedra
from hedin.diagrams.one_body import CounterTerm, Propagator
from hedin.diagrams.vertex import Vertex
from hedin.errors import AccuracyWarning, CalculationError, InputError
from hedin.recipes.beyond_gw import (
    g3w2,
    mp2_energy,
    polarization_vertex_correction,
    rpa_energy,
    second_order_exchange,
    sosex,
)
from hedin.recipes.gw import g0w0, gw0
from hedin.recipes.structures import read_structure
from hedin.sources.electron_gas import ElectronGas
from hedin.sources.finite import FiniteSystem
from hedin.sources.kohn_sham import KohnSham
from hedin.sources.pyscf import from_pyscf
from hedin.sources.wien2k import from_wien2k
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
    "FiniteSystem",
    "General",
    "InputError",
    "Insertion",
    "KohnSham",
    "MonteCarlo",
    "Propagator",
    "Screened",
    "Tetrahedra",
    "Vertex",
    "from_pyscf",
    "from_wien2k",
    "g0w0",
    "g3w2",
    "gw0",
    "mp2_energy",
    "polarization_diagrams",
    "polarization_vertex_correction",
    "read_structure",
    "rpa_energy",
    "second_order_exchange",
    "self_energy_diagrams",
    "sosex",
]
