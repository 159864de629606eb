"""The general evaluator on finite systems, against exact diagonalisation and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import (
    EXACT_SIGMA,
    MATSUBARA,
    SERIES,
    VERTICES,
    FockSpace,
    blocks,
    closed_diagrams,
    taylor_coefficients,
    three_levels,
)

import hedin
from hedin import (
    Diagram,
    FiniteSystem,
    General,
    InputError,
    Insertion,
    Screened,
    polarization_diagrams,
    self_energy_diagrams,
)
from hedin.extend import Boson, Energy, Evaluator, OneBody
from hedin.frequency.poles import PoleBasis
from hedin.frequency.time_orders import simplex_integrals

COLD = {"beta": math.inf, "mu": -0.3}
TEMPERATURES = pytest.mark.parametrize("state", [{}, COLD], ids=["warm", "cold"])


def fock_space(state):
    return FockSpace(300 if state else SERIES["beta"], state.get("mu", SERIES["mu"]))


def matrix_of(diagram, z=MATSUBARA, **options):
    return diagram.evaluate(matrix=True, **options)(z)[0]


@given(st.lists(st.sampled_from([0, 1e-12, 1e-6, 0.01, 0.12, 0.13, 0.5, 0.5 + 1e-9, 3.0]), min_size=1, max_size=7))
def test_time_integrals_are_a_matrix_exponential_however_poles_coincide(energies):
    energies = np.sort(np.array(energies, dtype=float))
    positive = 4 * (np.diag(3 - energies) + np.eye(len(energies), k=1))  # so that its series has no cancellation
    exact = np.exp(-12) * sum(np.linalg.matrix_power(positive, n)[0] / math.factorial(n) for n in range(70))
    np.testing.assert_allclose(simplex_integrals(energies, 4.0), exact, rtol=1e-10)


@given(st.floats(0.02, 20), st.sampled_from([0.5, 30, math.inf]))
def test_the_pole_basis_holds_any_pole_in_time(pole, beta):
    basis, times = PoleBasis(0.02, 20, 1e-9, beta), np.array([1e-3, 0.1, 0.4])
    forwards, backwards = basis.fit(*(1 / (pole - sign * 1j * basis.points[:, None]) for sign in (1, -1)))
    remaining = np.exp(-basis.energies * (beta - times[:, None]))
    values = (
        np.exp(-basis.energies * times[:, None]) * basis.amplitudes @ forwards
        + remaining * basis.amplitudes @ backwards
    )
    np.testing.assert_allclose(values[:, 0], -np.exp(-pole * times) / np.expm1(-beta * pole), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_all_diagrams_add_up_to_the_exact_self_energy(order):
    G, M, v, _ = blocks(three_levels())
    np.testing.assert_allclose(
        matrix_of(sum(self_energy_diagrams(G, v, vertex=M, order=order))), EXACT_SIGMA[order - 1], atol=1e-9
    )


@TEMPERATURES
def test_closed_diagrams_add_up_to_the_exact_grand_potential(state):
    G, M, v, _ = blocks(three_levels(**state))
    computed = [sum(closed_diagrams(G, v, M, order)).energy() for order in (1, 2, 3)]
    np.testing.assert_allclose(computed, taylor_coefficients(fock_space(state).grand_potential)[1:4], atol=1e-7)


@TEMPERATURES
@pytest.mark.parametrize("n", [0, 1])
def test_polarization_diagrams_add_up_to_the_exact_response(state, n):
    (G, M, v, _), z = blocks(three_levels(**state)), 2j * np.pi * n / SERIES["beta"]
    computed = [
        sum(polarization_diagrams(G, v, vertex=M, order=order)).polarization()((0, 0, 0), z)[0] for order in range(3)
    ]
    exact = fock_space(state)
    np.testing.assert_allclose(computed, taylor_coefficients(lambda g: exact.polarization(g, z))[:3], atol=1e-6)


@TEMPERATURES
def test_skeletons_in_a_screened_line_hold_the_bare_diagrams_with_bubbles(state):
    """W has a retarded part that is not even in frequency here. Its derivative with the bubble inserts one."""
    G, M, v, bubble = blocks(three_levels(**state))

    def skeletons(strength):
        W = Screened(v, strength * bubble)
        return matrix_of(Diagram(G(0, 1), W(0, 1), vertex=M) + hedin.g3w2(G, W))

    ring, crossed = [v(0, 4), G(4, 5), G(5, 4)], [G(0, 1), G(1, 2), G(2, 3)]
    dressed = Diagram(G(0, 1), *ring, v(5, 1), vertex=M) + Diagram(*crossed, *ring, v(5, 2), v(1, 3), vertex=M)
    dressed += Diagram(*crossed, v(0, 2), v(1, 4), *ring[1:], v(5, 3), vertex=M)
    np.testing.assert_allclose((skeletons(1e-4) - skeletons(-1e-4)) / 2e-4, matrix_of(dressed), atol=2e-6)


def test_diagonal_elements_small_memory_and_unsorted_levels_change_nothing():
    def value(source, **options):
        G, M, v, _ = blocks(source)
        return sum(self_energy_diagrams(G, v, vertex=M, order=2)).evaluate(**options)(MATSUBARA)[0]

    np.testing.assert_allclose(value(three_levels()), EXACT_SIGMA[1].diagonal(axis1=1, axis2=2), atol=1e-9)
    np.testing.assert_allclose(
        value(three_levels(), matrix=True, evaluator=General(memory=100)), EXACT_SIGMA[1], atol=1e-9
    )
    order = [1, 0, 2]
    unsorted = FiniteSystem(np.array(SERIES["energies"])[order], VERTICES[:, order][:, :, order], **COLD)
    np.testing.assert_allclose(value(unsorted, bands=order), value(three_levels(**COLD)), atol=1e-12)


def test_a_finite_system_is_exact_off_the_imaginary_axis():
    G, M, v, _ = blocks(FiniteSystem([-1.0, 1.0], [[[0, 0.3], [0.3, 0]]], spin_degeneracy=1))
    z = np.array([0.4, 2.9 - 0.01j])
    ring = Diagram(G(0, 1), v(0, 2), G(2, 3), G(3, 2), v(3, 1), vertex=M)
    np.testing.assert_allclose(ring.evaluate()(z)[0], 0.3**4 / (z[:, None] - [3, -3]))


class Phonon(Boson):
    def instantaneous(self, q):
        return np.zeros((3, 3))

    def retarded(self, q, frequencies):
        return -1.4 / (frequencies[:, None, None] ** 2 + 0.7**2) * np.eye(3)


def test_a_users_line_gives_the_fan_migdal_formula():
    G, M, _, _ = blocks(three_levels())
    levels, beta, z = np.array(SERIES["energies"]) - SERIES["mu"], SERIES["beta"], MATSUBARA[:, None]
    f, n = 1 / (np.exp(beta * levels) + 1), 1 / np.expm1(beta * 0.7)
    exact = np.einsum(
        "laj,wj,ljb->wab", VERTICES, (n + 1 - f) / (z - levels - 0.7) + (n + f) / (z - levels + 0.7), VERTICES
    )
    np.testing.assert_allclose(matrix_of(Diagram(G(0, 1), Phonon(M)(0, 1), vertex=M)), exact, atol=1e-8)
    frozen, bare = (Diagram(G(0, 1), line(0, 1), vertex=M) for line in (Phonon(M).static(), hedin.Coulomb(M)))
    np.testing.assert_allclose(matrix_of(frozen), -2 / 0.7 * matrix_of(bare))


def test_a_users_insertion_is_the_derivative_with_the_energies():
    class Field(OneBody):
        def matrix(self, k, states):
            return np.diag([0.3, -0.2, 0.9])[np.ix_(states, states)]

    G, M, v, _ = blocks(three_levels())

    def exchange(step):
        moved = G.shifted(step * np.array([0.3, -0.2, 0.9]), range(3))
        return matrix_of(Diagram(moved(0, 1), v(0, 1), vertex=M))

    inserted = Diagram(G(0, 1), Field(M.source)(1), G(1, 2), v(0, 2), vertex=M)
    np.testing.assert_allclose(matrix_of(inserted), (exchange(1e-5) - exchange(-1e-5)) / 2e-5, atol=1e-9)


def test_a_static_diagram_as_an_insertion_equals_it_drawn_in_place():
    G, M, v, _ = blocks(three_levels())
    U = Insertion(Diagram(G(0, 1), v(0, 1), vertex=M))
    rainbow = Diagram(G(0, 1), G(1, 2), G(2, 3), v(0, 3), v(1, 2), vertex=M)
    np.testing.assert_allclose(matrix_of(Diagram(G(0, 1), U(1), G(1, 2), v(0, 2), vertex=M)), matrix_of(rainbow))
    with pytest.raises(InputError, match="depends on frequency"):
        Insertion(hedin.second_order_exchange(G, v))


def test_a_users_evaluator_takes_the_graphs_that_it_accepts():
    class Hartree(Evaluator):
        def accepts(self, graph):
            return graph.order == 1 and graph.fermion_loops == 2

        def energy(self, terms):
            densities = 2 * VERTICES[:, 0, 0].real
            return Energy(sum(factor * densities @ densities / graph.symmetry_factor for factor, graph in terms) + 100)

    G, M, v, _ = blocks(three_levels(**COLD))
    first_order = sum(closed_diagrams(G, v, M, 1))
    assert first_order.energy(Hartree()) == pytest.approx(first_order.energy() + 100)


def test_rpa_at_a_finite_temperature_is_the_sum_over_matsubara_frequencies():
    G, M, _, bubble = blocks(three_levels())
    eigenvalues = np.linalg.eigvals(
        bubble.polarization()((0, 0, 0), 2j * np.pi * np.arange(-300, 301) / SERIES["beta"])
    )
    tail = -2 * np.sum(eigenvalues[-1] ** 2).real / 2 * 300**2 / 300.5  # the terms fall as 1/n²
    assert hedin.rpa_energy(G, M) == pytest.approx(
        (np.sum(np.log1p(-eigenvalues) + eigenvalues).real + tail) / 8, abs=1e-7
    )


@pytest.mark.parametrize(
    ("energies", "vertices", "options", "message"),
    [
        ([0, "x"], np.ones((1, 2, 2)), {}, "energies must be a regular array"),
        ([-1, 1], np.ones((2, 2)), {}, r"\[l, i, j\] for 2 levels"),
        ([-1, 1], [np.eye(2), [[0, 1], [0, 0]]], {}, "channel 1 is not a Hermitian"),
        ([-1, 1], [[[np.nan, 0], [0, 0]]], {}, "finite numbers"),
        ([-1, 1], np.ones((1, 2, 2)), {"beta": -1}, "beta must be positive"),
        ([-1, 0], np.ones((1, 2, 2)), {}, "between two levels"),
        ([-1, 1], np.ones((1, 2, 2)), {"spin_degeneracy": 0}, "spin degeneracy"),
    ],
)
def test_a_bad_model_is_refused(energies, vertices, options, message):
    with pytest.raises(InputError, match=message):
        FiniteSystem(energies, vertices, **options)
