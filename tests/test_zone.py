"""Symmetry, meshes, tetrahedra and occupations."""

import numpy as np
import pytest
from ase.build import bulk, make_supercell
from crystals import reference_crystal, shifted, silicon
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from hedin.zone.crystal import Crystal, from_atoms, lattice_points, reduced_basis
from hedin.zone.mesh import Mesh, mesh_for_range
from hedin.zone.occupations import fill, multiplet_mean, whole_multiplets
from hedin.zone.singularity import singularity_correction
from hedin.zone.symmetry import coset_chain, primitive_cell, space_group, symmetrised, with_time_reversal
from hedin.zone.tetrahedra import Tetrahedra, simplex_distribution

CRYSTALS = {"Si": shifted(silicon()), "AlN": reference_crystal("AlN"), "Na": bulk("Na"), "In": bulk("In")}
sizes = st.tuples(*[st.integers(1, 5)] * 3)


def mesh_of(atoms, size):
    crystal = symmetrised(from_atoms(atoms))
    return Mesh(crystal, size, with_time_reversal(space_group(crystal)))


@pytest.mark.parametrize(("name", "order"), [("Si", 48), ("AlN", 12), ("Na", 48), ("In", 16)])
def test_a_rounded_structure_gets_its_exact_symmetry(name, order):
    atoms = CRYSTALS[name].copy()
    atoms.set_cell(atoms.cell.array.round(4), scale_atoms=True)
    atoms.set_scaled_positions(atoms.get_scaled_positions().round(4))
    crystal = symmetrised(from_atoms(atoms))
    operations = space_group(crystal)
    assert len(operations) == order
    for g in operations:
        images = crystal.positions @ g.rotation.T + g.translation
        np.testing.assert_allclose(images, crystal.positions[g.atom_image] + g.atom_shift, atol=1e-13)
        np.testing.assert_allclose(g.cartesian @ g.cartesian.T, np.eye(3), atol=1e-13)


def test_a_conventional_cell_is_reduced_and_a_primitive_one_is_kept():
    primitive = from_atoms(silicon())
    assert primitive_cell(primitive) is primitive
    assert primitive_cell(from_atoms(bulk("Si", a=5.43, cubic=True))).volume == pytest.approx(primitive.volume)


def test_silicon_has_the_known_numbers_of_irreducible_points_and_pairs():
    mesh = mesh_of(silicon(), (4, 4, 4))
    assert len(mesh.irreducible) == 8
    assert sum(len(mesh.orbits(q)[0]) for q in mesh.irreducible) == 154
    assert len(mesh_of(silicon(), (8, 8, 8)).irreducible) == 29


@given(st.sampled_from(list(CRYSTALS)), sizes)
def test_the_gauge_operation_leads_to_each_point(name, size):
    mesh = mesh_of(CRYSTALS[name], size)
    for k, point in enumerate(mesh.points):
        g, opposite = mesh.operation_to(k), mesh.index(-point)
        assert mesh.index(g.on_k @ mesh.points[mesh.irreducible[mesh.star[k]]]) == k
        if opposite != k:
            np.testing.assert_array_equal(mesh.operation_to(opposite).rotation, g.rotation)


@given(st.sampled_from(list(CRYSTALS)), sizes, st.integers(0, 124))
def test_a_coset_chain_reaches_each_operation_once(name, size, q):
    mesh = mesh_of(CRYSTALS[name], size)
    group = mesh.little_group(q % len(mesh))
    products = [(np.eye(3, dtype=int), False)]
    for cosets in coset_chain(group):
        products += [(g.rotation @ r, g.time_reversal != t) for g in cosets for r, t in products]
    assert sorted((r.tolist(), t) for r, t in products) == sorted((g.rotation.tolist(), g.time_reversal) for g in group)


@pytest.mark.parametrize("atoms", [*CRYSTALS.values(), make_supercell(silicon(), [[1, 2, 0], [0, 1, 0], [0, 1, 1]])])
def test_the_automatic_mesh_is_symmetric_and_wide_enough(atoms):
    crystal = symmetrised(from_atoms(atoms))
    operations = space_group(crystal)
    size = mesh_for_range(crystal, operations, 40.0)
    assert len(Mesh(crystal, size, operations).operations) == len(operations)
    assert np.linalg.norm(reduced_basis(np.array(size)[:, None] * crystal.lattice)[0], axis=1).min() >= 40


@given(st.sampled_from(list(CRYSTALS)), sizes)
def test_tetrahedra_have_the_symmetry_of_the_mesh_and_fill_the_zone(name, size):
    mesh = mesh_of(CRYSTALS[name], size)
    tetrahedra = Tetrahedra(mesh)

    def as_set(offsets):
        return {(frozenset(map(tuple, t.tolist())), s) for t, s in zip(offsets, tetrahedra.shares, strict=True)}

    np.testing.assert_allclose(np.abs(np.linalg.det(tetrahedra.offsets[:, 1:])), 1)
    for g in mesh.operations:
        on_addresses = mesh.size[:, None] * g.on_k // mesh.size
        assert as_set(tetrahedra.offsets @ on_addresses.T) == as_set(tetrahedra.offsets)
    for corner in (1, 2, 3):  # every tetrahedron is seen alike from each of its corners
        assert as_set(tetrahedra.offsets - tetrahedra.offsets[:, corner, None]) <= {
            (t, s) for t, _ in as_set(tetrahedra.offsets) for s in tetrahedra.shares
        }


@given(st.lists(st.sampled_from([0.0, 0.1, 0.1 + 1e-13, 0.35, 0.6, 1.0]), min_size=3, max_size=3), st.floats(0, 1))
def test_the_simplex_distribution_is_a_b_spline(inner, x):
    knots = np.sort([-0.01, *inner, 1.01])
    spline = BSpline.basis_element(knots, extrapolate=False)
    below, density = simplex_distribution(knots, x, np.empty(5))
    if x not in inner:
        assert density == pytest.approx(4 * spline(x) / 1.02, abs=1e-9)
    assert below == pytest.approx(4 * spline.integrate(-0.01, x) / 1.02, abs=1e-9)


def test_the_fermi_level_of_free_electrons_converges():
    errors = []
    for n in (12, 24):
        mesh = mesh_of(bulk("Na"), (n, n, n))
        vectors = mesh.points[mesh.irreducible, None] + lattice_points(mesh.crystal.reciprocal, 4.0)
        energies = np.sort(np.sum((vectors @ mesh.crystal.reciprocal) ** 2, axis=-1) / 2, axis=1)[:, :6]
        filling = fill(Tetrahedra(mesh), energies, 0.5)
        assert filling.is_metal
        assert mesh.weights @ filling.occupations.sum(axis=1) == pytest.approx(0.5, abs=1e-10)
        errors.append(abs(filling.fermi_level - (3 * np.pi**2 / mesh.crystal.volume) ** (2 / 3) / 2))
    assert errors[1] < min(errors[0] / 3, 2e-5)


def test_the_singularity_correction_of_a_cubic_mesh_is_the_madelung_constant():
    mesh = Mesh(crystal := Crystal(5 * np.eye(3), np.zeros((1, 3)), np.array([1])), (3, 3, 3), space_group(crystal))
    assert singularity_correction(mesh) * 15 == pytest.approx(2.837297479, abs=1e-8)


def test_multiplets_stay_whole():
    energies = np.array([0.0, 1.0, 1.0, 1.0, 2.0, 2.0, np.inf, np.inf])
    assert whole_multiplets(energies, range(2, 5)) == range(1, 6)
    assert multiplet_mean(np.arange(8.0), energies).tolist() == pytest.approx([0, 2, 2, 2, 4.5, 4.5, 6, 7])
