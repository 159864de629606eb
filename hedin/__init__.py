"""Feynman diagrams in real solids, with all electrons.

The names here and in `hedin.extend` are the public interface. The Python API works in Hartree atomic units, apart
from ASE structures and settings whose names carry a unit.
"""

from hedin.analysis.band_structure import band_structure
from hedin.analysis.density_of_states import density_of_states
from hedin.analysis.dielectric import dielectric_function
from hedin.analysis.spectral import self_energy_spectrum, spectral_function
from hedin.analysis.wannier import wannier_functions
from hedin.backends.checkpoints import checkpoints
from hedin.backends.memory import limited_memory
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
from hedin.recipes.loading import load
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
    "band_structure",
    "checkpoints",
    "density_of_states",
    "dielectric_function",
    "from_pyscf",
    "from_wien2k",
    "g0w0",
    "g3w2",
    "gw0",
    "limited_memory",
    "load",
    "mp2_energy",
    "polarization_diagrams",
    "polarization_vertex_correction",
    "read_structure",
    "rpa_energy",
    "second_order_exchange",
    "self_energy_diagrams",
    "self_energy_spectrum",
    "sosex",
    "spectral_function",
    "wannier_functions",
]
