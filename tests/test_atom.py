"""Radial equations, free atoms and functionals."""

import nist
import numpy as np
import pytest
from pyscf.dft import libxc

from hedin.basis.radial_equation import RadialEquation
from hedin.basis.radial_grid import RadialGrid
from hedin.dft.atom import solve_atom
from hedin.dft.functionals import FUNCTIONALS
from hedin.units import SPEED_OF_LIGHT


@pytest.mark.parametrize("charge", nist.TOTAL_ENERGIES)
def test_total_energies_match_nist(charge):
    energies = solve_atom(charge, nist.lda, np.inf), solve_atom(charge, nist.relativistic_lda, nist.LIGHT_SPEED)
    tolerance = 1e-5 if charge <= 14 else 1e-4
    assert [atom.energy for atom in energies] == pytest.approx(nist.TOTAL_ENERGIES[charge], abs=tolerance)


def test_silicon_levels_match_nist():
    levels = {str(level.shell): level.energy for level in solve_atom(14, nist.lda, np.inf).levels}
    assert [levels["1s"], levels["3s"], levels["3p"]] == pytest.approx([-65.184426, -0.398139, -0.153293], abs=2e-6)


@pytest.mark.parametrize(("n", "l", "kappa"), [(1, 0, -1), (2, 1, 1), (2, 1, -2), (4, 3, 3)])
def test_dirac_levels_follow_sommerfelds_formula(n, l, kappa):
    charge, c = 80, SPEED_OF_LIGHT
    grid = RadialGrid.around(charge, 5.0)
    exact = c**2 / np.hypot(1, charge / c / (n - abs(kappa) + np.sqrt(kappa**2 - (charge / c) ** 2))) - c**2
    assert RadialEquation(grid, -charge / grid.r, l, kappa).bound_state(n, -1.0)[0] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("nodes", range(6))
def test_orbitals_that_vanish_on_an_empty_sphere_are_those_of_a_box(nodes):
    grid = RadialGrid.around(1, 2.0)
    equation = RadialEquation(grid, np.zeros(len(grid)), 0, light_speed=np.inf)
    assert equation.energy_with(nodes, -np.inf) == pytest.approx((np.pi * (nodes + 1) / 2.0) ** 2 / 2, rel=1e-6)


@pytest.mark.parametrize(("name", "libxc_name"), [("LDA", "LDA_X,LDA_C_PW"), ("PBE", "GGA_X_PBE,GGA_C_PBE")])
def test_functionals_match_libxc(name, libxc_name):
    random = np.random.default_rng(0)
    density = 10 ** random.uniform(-5, 4, 500)
    gradient = density ** (4 / 3) * 10 ** random.uniform(-2, 1.7, 500)
    fields = density if name == "LDA" else np.array([density, gradient, 0 * density, 0 * density])
    per_electron, derivatives = libxc.eval_xc(libxc_name, fields)[:2]
    energy, by_density, by_sigma = FUNCTIONALS[name](density, gradient**2)
    np.testing.assert_allclose(energy, density * per_electron, rtol=1e-9)
    np.testing.assert_allclose(by_density, derivatives[0], rtol=1e-9)
    if name == "PBE":
        np.testing.assert_allclose(by_sigma * density ** (4 / 3), derivatives[1] * density ** (4 / 3), atol=1e-12)
