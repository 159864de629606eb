"""The self-consistent ground state."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.data import chemical_symbols, covalent_radii
from comparisons import elk_errors
from crystals import COARSE, ELK, reference_crystal, silicon_carbide

from hedin import HARTREE_EV, CalculationError, KohnSham
from hedin.basis.fields import FieldBasis
from hedin.basis.harmonics import Y00, bessels, degrees, rayleigh
from hedin.basis.lapw import Hamiltonian
from hedin.basis.muffin_tins import MuffinTins
from hedin.dft.functionals import pbe
from hedin.dft.ground_state import check_for_ghosts, core_leaks, solve_ground_state
from hedin.dft.linearisation import radial_basis
from hedin.dft.poisson import Poisson
from hedin.dft.species import choose_species
from hedin.dft.xc import xc_potential
from hedin.precision import Precision, resolve_precision
from hedin.recipes.gw import kohn_sham_bands
from hedin.zone.crystal import from_atoms, lattice_points
from hedin.zone.symmetry import identity, space_group


def from_plane_waves(basis, coefficients):
    """The field that is the same Fourier series everywhere."""
    field, used = basis.zeros(), np.abs(coefficients) > 1e-12
    field.plane[:] = coefficients
    for sphere, grid, phases in zip(field.spheres, basis.tins.grids, basis.phases, strict=True):
        angular = rayleigh(basis.lmax, basis.cartesian[used]) * (coefficients * phases)[used, None]
        radial = bessels(basis.lmax, np.outer(basis.lengths[used], grid.r))
        sphere[:] = [column.real @ radial[..., l] for column, l in zip(angular.T, degrees(basis.lmax), strict=True)]
    return field


@pytest.fixture(scope="module")
def basis(carbide):
    return FieldBasis(carbide._hamiltonian.tins, 16.0, 8, 5.0)


@pytest.fixture(scope="module")
def ripple(basis):
    """Fourier coefficients of a smooth real function with zero mean and no symmetry."""
    noise = basis.from_grid(np.random.default_rng(0).normal(size=basis.shape))
    return np.where((basis.lengths > 0) & (basis.lengths < 1.6), noise / np.abs(noise).max(), 0)


def test_an_empty_lattice_gives_free_electrons(basis, carbide):
    species = [replace(kind, core=[], valence=[]) for kind in carbide._ground_state.potential.species]
    radial = [radial_basis(kind, np.zeros(len(kind.grid)), 0.8, 11, 3, [1] * 5) for kind in species]
    k, reciprocal = np.array([0.1, 0.25, -0.3]), basis.tins.crystal.reciprocal
    exact = np.sort(np.sum(((k + lattice_points(reciprocal, 3.0, k)) @ reciprocal) ** 2, axis=1) / 2)[:12]
    np.testing.assert_allclose(Hamiltonian(basis.zeros(), radial).solve(k)[0][:12], exact, atol=1e-4)


def test_poisson_gives_4_pi_over_g_squared(basis, ripple):
    poisson = Poisson(basis)
    potential = poisson(from_plane_waves(basis, ripple)) - poisson(basis.zeros())
    exact = from_plane_waves(basis, 4 * np.pi * ripple / np.maximum(basis.lengths, 1e-3) ** 2)
    assert np.linalg.norm((potential - exact.shifted(-exact.interstitial_mean)).in_metric()) < 1e-6


def test_poisson_gives_the_madelung_energy_of_a_lattice_of_nuclei():
    """For bcc in a uniform background, the potential at a nucleus is 1.791858 Z / r_ws above the mean."""
    crystal = from_atoms(bulk("Li", "bcc", a=3.0))
    (species,) = choose_species(crystal, Precision())
    basis = FieldBasis(MuffinTins(crystal, [species.grid], np.zeros(1, int)), 16.0, 4, 3.0)
    potential = Poisson(basis)(basis.zeros().shifted(3 / crystal.volume))
    at_nucleus = Y00 * potential.spheres[0][0, 0] + 3 / species.grid.r[0] - potential.integral() / crystal.volume
    assert at_nucleus * np.cbrt(3 * crystal.volume / (4 * np.pi)) / 3 == pytest.approx(1.791858, abs=2e-6)


def test_the_gradient_functional_is_the_same_in_spheres_as_in_plane_waves(basis, ripple):
    density = from_plane_waves(basis, 0.004 * ripple).shifted(0.05)
    potential = xc_potential(density, pbe, [identity(basis.tins.crystal)])
    difference = potential - from_plane_waves(basis, np.where(basis.lengths < 8, potential.plane, 0))
    assert np.linalg.norm(difference.in_metric()) < 1e-5


def test_the_density_does_not_depend_on_the_use_of_symmetry():
    crystal = from_atoms(silicon_carbide())
    cutoffs = {name: value for name, value in COARSE.items() if name != "precision"}
    precision = resolve_precision("fast", cutoffs | {"density_kmesh": (2, 2, 2)})
    on, off = (
        solve_ground_state(crystal, ops, "PBE", precision) for ops in (space_group(crystal), [identity(crystal)])
    )
    assert on.density.integral() == pytest.approx(20, abs=1e-9)
    np.testing.assert_allclose(on.energies[on.mesh.star], off.energies[off.mesh.star], atol=2e-4 / HARTREE_EV)


@pytest.mark.parametrize("name", ["Si", "LiF", "ZnS"])
def test_levels_match_elk(name):
    assert np.abs(elk_errors(name)).max() < 0.03


def test_a_metal_is_recognised_and_has_elks_bandwidth():
    result = kohn_sham_bands(KohnSham(reference_crystal("Na"), "LDA", (2, 2, 2)))
    assert (result.is_metal, result.kohn_sham.gap) == (True, 0)
    assert result.kohn_sham.bandwidth * HARTREE_EV == pytest.approx(-ELK["Na"]["levels_ev"][0]["energies"][0], abs=0.03)


@pytest.mark.parametrize("charge", [1, 2, 3, 9, 19, 31, 55, 58, 72, 83])
def test_spheres_do_not_overlap_and_every_shell_has_a_place(charge):
    crystal = from_atoms(bulk(f"{chemical_symbols[charge]}O", "rocksalt", a=2 * (covalent_radii[charge] + 0.7)))
    first, second = species = choose_species(crystal, Precision())
    assert 0.9 * min(crystal.distances[0, 1], 4) < first.grid.radius + second.grid.radius < crystal.distances[0, 1]
    for kind in species:
        shells = [level.shell for level in kind.core] + kind.semicore + kind.valence
        assert sum(shell.electrons for shell in shells) == kind.charge


def test_a_core_shell_that_would_leak_becomes_semicore():
    crystal = from_atoms(bulk("Si", a=5.43))
    (roomy, _), (tight, _) = (choose_species(crystal, Precision(sphere_radius_angstrom=r)) for r in (1.15, 0.95))
    assert ([str(shell) for shell in roomy.semicore], [str(shell) for shell in tight.semicore]) == ([], ["2p"])


def test_a_leak_that_remains_is_reported(carbide):
    potential = carbide._ground_state.potential
    roomy = choose_species(from_atoms(bulk("Si", a=5.43)), Precision())[0]
    assert core_leaks(potential) == []
    shallow = [replace(level, shell=replace(level.shell, electrons=600)) for level in roomy.core]
    leaky = replace(potential, species=[replace(potential.species[0], core=shallow), potential.species[1]])
    assert "core electrons of Si are outside" in core_leaks(leaky)[0]


@pytest.mark.parametrize("energy", [-30.0, -12.0])
def test_a_ghost_band_is_reported(carbide, energy):
    potential = carbide._ground_state.potential
    haunted = np.sort(np.insert(carbide.energies, 0, energy, axis=1), axis=1)
    with pytest.raises(CalculationError, match="ghost band"):
        check_for_ghosts(haunted, potential, potential.core_levels())
