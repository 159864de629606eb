"""Special functions, LAPW states and the product basis."""

from dataclasses import replace

import numpy as np
import pytest
from comparisons import pair_overlaps
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import spherical_jn

from hedin.backends import blas
from hedin.basis.coulomb import ProductBasis, with_root_of_eigenvalues
from hedin.basis.harmonics import angular_grid, bessels, degrees, gaunt, harmonics, rayleigh
from hedin.basis.lapw import _diagonalise
from hedin.basis.matrix_elements import field_matrix, momentum_matrix
from hedin.basis.product_basis import SphereProducts, sphere_products
from hedin.basis.sphere_matrices import sphere_matrices
from hedin.basis.waves import Layout, Waves
from hedin.zone.crystal import lattice_points

GENERAL_K = np.array([0.13, -0.21, 0.34])


def random_complex(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def plane_wave(basis, q, vector):
    """exp(i(q + G)·r) / √V, projected on a product basis."""
    tins, vector, spheres = basis.tins, np.array([vector]), []
    cartesian = (q + vector) @ tins.crystal.reciprocal
    for sphere, (phase,) in zip(basis.spheres, tins.phases(q + vector), strict=True):
        grid, layout = sphere.grid, sphere.layout
        waves = spherical_jn(layout.radial_l[:, None], np.linalg.norm(cartesian) * grid.r)
        radial = (sphere.functions * waves) @ (grid.r**2 * grid.weights) / np.sqrt(tins.crystal.volume)
        spheres.append(phase * radial[layout.radial] * rayleigh(layout.lmax, cartesian)[:, layout.lm])
    return Waves(tins, [s.layout for s in basis.spheres], basis.cutoff, q, vector, np.ones((1, 1), complex), spheres)


@given(st.floats(0, 60), st.integers(0, 35))
def test_bessel_functions_match_scipy(x, lmax):
    x = x if x > 1e-6 else 0.0
    np.testing.assert_allclose(bessels(lmax, np.array(x)), spherical_jn(np.arange(lmax + 1), x), rtol=1e-9, atol=1e-14)


@given(st.tuples(*[st.floats(-2, 2)] * 6))
def test_rayleighs_expansion_gives_a_plane_wave(numbers):
    k, r = np.round(numbers, 6).reshape(2, 1, 3)
    radial = bessels(36, np.linalg.norm(k) * np.linalg.norm(r))[degrees(36)]
    assert np.sum(rayleigh(36, k) * radial * harmonics(36, r)) == pytest.approx(np.exp(1j * np.vdot(k, r)), abs=1e-11)


def test_harmonics_are_orthonormal():
    directions, weights = angular_grid(24)
    values = harmonics(12, directions)
    np.testing.assert_allclose(values.T * weights @ values, np.eye(169), atol=1e-12)


def test_blas_calls_equal_their_formulas():
    rows, matrix, total = random_complex(0, 7, 5), random_complex(1, 5, 5), np.zeros((5, 5), complex)
    blas.add_outer_products(total, rows)
    overlap = blas.from_lower_triangle(total)
    np.testing.assert_allclose(overlap, rows.conj().T @ rows)
    np.testing.assert_allclose(blas.inverse_of_positive(overlap), np.linalg.inv(overlap))
    energies, vectors = blas.lowest_eigenpairs(matrix + matrix.conj().T, overlap, 2)
    np.testing.assert_allclose((matrix + matrix.conj().T) @ vectors.T, overlap @ vectors.T * energies)


def test_a_singular_overlap_is_cured():
    """One plane wave is a copy of another, which must leave the spectrum as it was."""
    matrix, copied = random_complex(2, 6, 6), [0, 1, 2, 3, 4, 5, 5]
    hamiltonian = matrix + matrix.conj().T
    blocks = hamiltonian[np.ix_(copied, copied)], np.eye(6, dtype=complex)[np.ix_(copied, copied)]
    energies = _diagonalise(*blocks, np.zeros((1, 7), complex), np.array([[50.0]]), count=4)[0]
    np.testing.assert_allclose(energies, np.linalg.eigvalsh(hamiltonian)[:4])


def test_states_are_orthonormal_with_high_energy_orbitals(carbide):
    waves = carbide._ground_state.potential.hamiltonian(5, 4).solve(GENERAL_K)[1]
    np.testing.assert_allclose(waves.overlap(waves), np.eye(len(waves)), atol=1e-9)


def test_images_of_states_are_the_states_at_the_image_point(carbide):
    hamiltonian = carbide._hamiltonian
    energies, waves = hamiltonian.solve(GENERAL_K, 12)
    for g in carbide.mesh.operations[::5]:
        image_energies, image = hamiltonian.solve(g.on_k @ GENERAL_K % 1, 12)
        np.testing.assert_allclose(image_energies, energies, atol=1e-9)
        np.testing.assert_allclose(np.abs(image.overlap(waves.transformed(g)).diagonal()[6:]), 1, atol=1e-8)


def test_the_potential_matrix_is_the_first_order_shift(carbide):
    potential, xc = carbide._ground_state.potential, carbide._ground_state.xc_potential
    nudged = replace(potential, field=potential.field + xc.basis.unpack(1e-5 * xc.pack()))
    energies, waves = (hamiltonian := potential.hamiltonian(2, 2)).solve(GENERAL_K, 12)
    shifts = (nudged.hamiltonian(2, 2).solve(GENERAL_K, 12)[0] - energies) / 1e-5
    np.testing.assert_allclose(field_matrix(waves, waves, xc, hamiltonian.radial_bases).diagonal(), shifts, rtol=2e-3)


def test_momentum_is_the_band_velocity(carbide):
    hamiltonian, step = carbide._ground_state.potential.hamiltonian(2, 2), np.array([1e-5, 2e-5, -1e-5])
    waves = hamiltonian.solve(GENERAL_K, 12)[1]
    momenta = momentum_matrix(waves, waves, hamiltonian.radial_bases).diagonal(axis1=1, axis2=2)
    change = (hamiltonian.solve(GENERAL_K + step, 12)[0] - hamiltonian.solve(GENERAL_K - step, 12)[0]) / 2
    np.testing.assert_allclose(step @ carbide.mesh.crystal.reciprocal @ momenta.real, change, atol=2e-7)


@pytest.fixture(scope="module")
def polynomial_basis(carbide):
    """A product basis that is complete for smooth functions, so that the Coulomb matrix can be tested closely."""
    spheres = []
    for grid in carbide._hamiltonian.tins.grids:
        root = grid.r * np.sqrt(grid.weights)
        powers = [grid.r[:, None] ** (l + 2 * np.arange(5)) * root[:, None] for l in range(8)]
        functions = np.vstack([np.linalg.qr(block)[0].T / root for block in powers])
        spheres.append(SphereProducts(grid, Layout(np.repeat(np.arange(8), 5)), functions, None))
    return ProductBasis(carbide._hamiltonian.tins, spheres, 2.6)


@pytest.mark.parametrize("q", [(0, 0, 0), (1e-3, 0, 0), (0.3, -0.2, 0.45)])
def test_plane_waves_diagonalise_the_coulomb_matrix(polynomial_basis, q):
    """With 4π/|q + G|², and at q = 0 with the constant function as a null vector."""
    q, reciprocal = np.array(q, float), polynomial_basis.tins.crystal.reciprocal
    vectors = lattice_points(reciprocal, 1.6, q)
    channels = with_root_of_eigenvalues(polynomial_basis.eigenbasis(q))
    projections = np.hstack([channels.overlap(plane_wave(polynomial_basis, q, vector)) for vector in vectors])
    lengths = np.linalg.norm((q + vectors) @ reciprocal, axis=1)
    scaled = projections * np.where(lengths > 0, lengths, 1) / np.sqrt(4 * np.pi)
    np.testing.assert_allclose(scaled.conj().T @ scaled, np.diag(lengths > 0), atol=2e-6)


def test_the_eigenbasis_is_orthonormal(carbide):
    functions = carbide._eigenbasis(5).functions
    np.testing.assert_allclose(functions.overlap(functions), np.eye(len(functions)), atol=1e-9)


def test_overlaps_with_the_constant_function_are_the_unit_matrix(carbide):
    basis, waves = carbide._product_basis, carbide._hamiltonian.solve(GENERAL_K)[1]
    overlaps = pair_overlaps(waves[:14], waves, basis.spheres, plane_wave(basis, np.zeros(3), (0, 0, 0)))[..., 0]
    np.testing.assert_allclose(overlaps * np.sqrt(basis.tins.crystal.volume), np.eye(14, len(waves)), atol=1e-9)


def test_pair_overlaps_equal_the_plain_formula(carbide):
    k, q, basis = 5, 16, carbide._product_basis
    few, many = carbide.waves(k, range(4, 9)), carbide.waves(int(carbide.mesh.minus(k, q)), range(20))
    onto, tins = carbide._eigenbasis(q).functions[:15], basis.tins
    vectors = (onto.k + onto.vectors)[:, None, None] - (few.k + few.vectors)[:, None] + (many.k + many.vectors)
    step = tins.step(np.rint(vectors).reshape(-1, 3)).reshape(vectors.shape[:3]) / np.sqrt(tins.crystal.volume)
    expected = np.einsum("lg,ia,jb,gab->ijl", onto.plane.conj(), few.plane, many.plane.conj(), step, optimize=True)
    for atom, sphere in enumerate(basis.spheres):
        a, b = few.layouts[atom], sphere.layout
        coupling = gaunt(a.lmax, a.lmax, b.lmax)[np.ix_(a.lm, a.lm, b.lm)]
        coupling = coupling * sphere.expansion[np.ix_(a.radial, a.radial, b.radial)]
        factors = onto.spheres[atom].conj(), few.spheres[atom], many.spheres[atom].conj(), coupling
        expected += np.einsum("lg,ia,jb,abg->ijl", *factors, optimize=True)
    np.testing.assert_allclose(pair_overlaps(few, many, basis.spheres, onto), expected, atol=1e-12)


def test_channels_at_opposite_momenta_are_conjugate(carbide):
    plus, minus = (carbide._eigenbasis(carbide.mesh.index(sign * np.array([1, 2, 0]) / 3)) for sign in (1, -1))
    np.testing.assert_allclose(minus.functions.plane, plus.functions.plane.conj(), atol=1e-12)
    np.testing.assert_allclose(minus.functions.spheres[1], plus.functions.spheres[1].conj(), atol=1e-12)


@pytest.mark.parametrize("count", [1, 8, 11])
def test_sphere_matrices_in_single_precision_equal_the_plain_formula(carbide, count):
    layout, products = carbide.radial_bases[1].layout, carbide._product_basis.spheres[1]
    few, basis = random_complex(count, count, len(layout)), products.layout
    coupling = gaunt(layout.lmax, layout.lmax, basis.lmax)[np.ix_(layout.lm, layout.lm, basis.lm)]
    coupling = coupling * products.expansion[np.ix_(layout.radial, layout.radial, basis.radial)]
    expected = np.tensordot(few, coupling, 1).swapaxes(0, 1).reshape(len(layout), -1)
    np.testing.assert_allclose(sphere_matrices(few, layout, products, True), expected, atol=1e-6 * abs(expected).max())


def test_an_energy_cut_off_leaves_high_functions_out_of_the_products(carbide):
    basis = carbide.radial_bases[0]
    density = np.diag(1.0 * (basis.layout.radial_l[basis.layout.radial] < 2))
    top = np.linalg.eigvalsh(basis.radial_hamiltonian).max()
    sizes = [len(sphere_products(basis, density, 4, 1e-6, highest).layout) for highest in (2.0, top + 1, np.inf)]
    assert sizes[0] < sizes[1] == sizes[2]
