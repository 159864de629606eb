"""Default choices across the periodic table."""

import numpy as np
import pytest
from ase.build import bulk
from ase.data import chemical_symbols, covalent_radii

from hedin import HARTREE_EV, CalculationError, KohnSham

INSULATORS = ["C", "Ne", "Si", "Ar", "Xe"]
METALS = ["Li", "Be", "Na", "Al", "K", "Ca", "V", "Cu", "Zn", "Nb", "Pd", "Ag", "Ba", "Ta", "W", "Ir", "Pt", "Au", "Pb"]

pytestmark = pytest.mark.filterwarnings("error::hedin.AccuracyWarning")


@pytest.mark.parametrize("symbol", INSULATORS + METALS)
def test_the_ground_state_converges_with_default_settings(symbol):
    source = KohnSham(bulk(symbol), kmesh=(1, 1, 1))
    print(f"\n{symbol}: {source.describe().seconds['ground_state']:.0f} s", end="")
    assert source.is_metal == (symbol in METALS)


@pytest.mark.parametrize("number", range(1, 84), ids=chemical_symbols.__getitem__)
def test_every_element_gets_a_sphere_a_core_and_a_basis_without_ghosts(number):
    """Close-packed, with bonds a little longer than covalent ones. The loop stops early; it checks for ghosts.

    Without spin, a partly filled 4f shell sloshes on so coarse a mesh. It must then fail for that reason alone.
    """
    atoms = bulk(chemical_symbols[number], "fcc", a=np.sqrt(2) * max(2.1 * covalent_radii[number], 2.0))
    atoms.set_initial_magnetic_moments(None)
    try:
        source = KohnSham(atoms, kmesh=(1, 1, 1), density_kmesh=(3, 3, 3), scf_tolerance_ev=0.01)
    except CalculationError as error:
        if 58 <= number <= 69 and "did not converge" in str(error):
            pytest.xfail("an open 4f shell")
        raise
    assert -150 < source.energies_at((0, 0, 0))[0] * HARTREE_EV < 0
