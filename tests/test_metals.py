"""Metals: first the electron gas, whose answers are known, and then crystals."""

import numpy as np
import pytest
from ase.build import bulk
from comparisons import gas_errors, on_whole_mesh
from crystals import COARSE, GAS

from hedin import (
    Coulomb,
    Diagram,
    ElectronGas,
    FermiSum,
    InputError,
    KohnSham,
    Propagator,
    Screened,
    Vertex,
    g0w0,
    gw0,
    rpa_energy,
)

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")  # the meshes are coarse


def bubble(source, integration=None):
    G, M = Propagator(source, integration), Vertex(source)
    return Diagram(G(0, 1), G(1, 0), vertex=M)


def lindhard(q, z, fermi_momentum):
    """v P of the gas, in the upper half plane."""
    x, u = q / (2 * fermi_momentum), z / (q * fermi_momentum)
    logarithms = sum((1 - a**2) * np.log((a + 1) / (a - 1)) for a in (x - u, x + u))
    return -4 * fermi_momentum / (np.pi * q**2) * (1 / 2 + logarithms / (8 * x))


@pytest.mark.parametrize(
    "z", [[1e-3j, 0.1j, 1j], [0.02 + 0.002j, 0.06 + 0.002j, 0.6 + 0.002j]], ids=["imaginary", "real"]
)
def test_the_gas_converges_to_the_lindhard_function(z):
    q, errors = np.array([1, 2, 0]) / 8, []
    for divisions in (8, 16):
        gas = ElectronGas(4.0, (divisions,) * 3, real_frequency_step_ev=0.04)
        exact = lindhard(np.linalg.norm(q @ gas.mesh.crystal.reciprocal), np.array(z), gas.fermi_momentum)
        errors.append(np.abs(bubble(gas).polarization()(q, z)[:, 0, 0] / exact - 1).max())
    assert errors[1] < min(0.02, errors[0] / 2)


@pytest.mark.parametrize("integration", [None, FermiSum(0.007)])
def test_the_plasma_frequency_of_the_gas_is_4_pi_n(integration):
    gas = ElectronGas(4.0, (24, 24, 24), precision="fast")
    polarization, squared = bubble(gas, integration), 4 * np.pi / gas.mesh.crystal.volume
    W = Screened(Coulomb(Vertex(gas)), polarization)
    np.testing.assert_allclose(W.polarization.plasma_tensor, squared * np.eye(3), atol=5e-3 * squared)
    assert W.dielectric_tensor([0.2j])[0, 0, 0] == pytest.approx(1 + squared / 0.2**2, rel=5e-3)
    with pytest.raises(InputError, match="diverges"):
        W.dielectric_tensor([0])


@pytest.mark.parametrize("options", [{}, {"frequency_basis": "svd", "continuation": "contour"}], ids=str)
def test_the_gas_has_the_known_bandwidth_and_weight(options):
    bandwidth, z = gas_errors(4.0, 8, **options)
    assert abs(bandwidth) < 0.04
    assert abs(z) < 0.02


def test_the_rpa_energy_of_the_gas():
    gas = ElectronGas(4.0, (8, 8, 8))
    beyond_the_channels = -4 / (9 * np.pi**2) / 3.5**3  # second order, from 3.5 k_F
    energy = rpa_energy(Propagator(gas), Vertex(gas)) + beyond_the_channels
    assert energy == pytest.approx(GAS[4.0]["rpa_correlation_ha_per_electron"], rel=0.015)


def test_exchange_in_the_gas_has_its_closed_form():
    gas = ElectronGas(3.0, (12, 12, 12), precision="fast")
    G, M = Propagator(gas), Vertex(gas)
    exchange = Diagram(G(0, 1), Coulomb(M)(0, 1), vertex=M).evaluate(k=[(0, 0, 0)], bands=[0]).static
    assert exchange[0, 0] == pytest.approx(-2 * gas.fermi_momentum / np.pi, rel=0.01)


def test_quasiparticles_hold_all_the_electrons():
    gas = ElectronGas(2.0, (6, 6, 6), precision="fast")
    G, result = Propagator(gas), gw0(gas, range(2))
    for level in (result.g0w0, result.gw0):
        moved = G.shifted(level.energies - result.kohn_sham.energies, range(2))
        assert moved.fermi_level == pytest.approx(G.fermi_level, abs=1e-8)
    assert result.gw0.bandwidth < result.kohn_sham.bandwidth


@pytest.mark.parametrize(
    ("atoms", "kmesh", "settings"),
    [(bulk("Al"), (3, 3, 3), {}), (bulk("LiBe", "zincblende", a=5.0), (4, 4, 2), {"coarse_range_angstrom": 6})],
    ids=["inversion", "no inversion and two meshes"],
)
def test_a_metal_does_not_change_with_symmetry_off(atoms, kmesh, settings):
    on, off = (on_whole_mesh(atoms, kmesh, symmetry=symmetry, **COARSE | settings) for symmetry in (True, False))
    np.testing.assert_allclose(on, off, atol=2e-3)


def test_magnesium_has_two_plasma_frequencies():
    magnesium = KohnSham(bulk("Mg"), "LDA", (9, 9, 6), band_cutoff_ev=30, **COARSE)
    tensor = bubble(magnesium).polarization().plasma_tensor
    np.testing.assert_allclose(tensor, np.diag(tensor.diagonal()[[0, 0, 2]]), atol=1e-12)
    assert abs(tensor[2, 2] / tensor[0, 0] - 1) > 0.01


@pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")
def test_a_partly_filled_band_may_be_missing_at_a_neighbouring_point():
    tiny, larger = (ElectronGas(4.0, (2, 2, 2), precision="fast", rkmax=rkmax) for rkmax in (4, 5))
    assert not np.isfinite(tiny.energies[:, Propagator(tiny).occupied.occupations.any(axis=0)]).all()
    assert g0w0(tiny, range(1)).g0w0.bandwidth == pytest.approx(g0w0(larger, range(1)).g0w0.bandwidth, rel=0.1)
