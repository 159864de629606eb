"""Frequency bases and continuation, on sums of poles, where everything is known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from hedin.frequency.contour import Contour
from hedin.frequency.levels import Levels
from hedin.frequency.lindhard import deposit_tetrahedron
from hedin.frequency.pade import Pade
from hedin.frequency.spline import spline_basis
from hedin.frequency.svd import SvdBasis
from hedin.frequency.transitions import Hats, LogSplines, sharp_weights

BASIS = spline_basis(32)


def boson(frequencies, pole):
    return -2 * pole / (frequencies**2 + pole**2)


def convolved(z, level, pole):
    return 1 / (z - level - np.sign(level) * pole)


@given(st.floats(0.25, 2), st.floats(-6, 3), st.sampled_from([-1, 1]), st.floats(0, 5))
def test_the_convolution_of_a_pole_is_a_pole(pole, log_level, side, frequency):
    level = side * 10**log_level
    value = BASIS.convolution(np.array([level]), np.array([frequency]))[0, 0] @ boson(BASIS.points, pole)
    assert value == pytest.approx(convolved(1j * frequency, level, pole), rel=1e-4)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_the_svd_basis_knows_its_error_and_convolves_a_pole(tolerance):
    basis, levels, frequencies = SvdBasis(0.01, 100, tolerance), np.array([-3, -1e-5, 0.02, 40]), np.array([0, 0.3, 9])
    assert tolerance / 100 < basis.error < tolerance
    for pole in (0.013, 0.5, 77):
        values = basis.convolution(levels, frequencies) @ boson(basis.points, pole)
        np.testing.assert_allclose(
            values, convolved(1j * frequencies[:, None], levels, pole), atol=10 * tolerance / pole
        )


@given(st.floats(-0.3, 0.3), st.sampled_from([-0.25, -0.1, -0.01, 0.03, 0.2, 2.0]))
def test_the_contour_gives_the_pole_on_the_real_axis(frequency, level):
    contour, pole = Contour(BASIS, 0.002, 0.3), 0.7
    retarded = 2 * pole / (contour.points**2 - pole**2)
    samples = np.concatenate([boson(BASIS.points, pole), retarded.real, retarded.imag])
    value = contour.weights(np.array([level]), frequency)[0] @ samples
    assert value.real == pytest.approx(convolved(frequency, level, pole), rel=1e-4)
    assert -0.01 < value.imag <= 0


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5, 1e-7])
def test_transitions_are_reproduced_to_the_tolerance(tolerance):
    basis, energies = LogSplines.covering(0.02, 300, tolerance), np.geomspace(0.02, 300, 999)
    weights, frequencies = sharp_weights(energies, basis.bins), np.append(0, BASIS.points)
    errors = weights @ basis.functions(1j * frequencies) / -boson(frequencies, energies[:, None]) - 1
    assert weights.min() >= 0
    assert np.abs(errors).max() < tolerance
    assert np.abs(errors.mean(axis=0)).max() < tolerance / 20


TENTS = np.diff(np.sort(qmc.Sobol(3, seed=0).random(2**19), axis=1), prepend=0, append=1)
corner_energies = st.lists(
    st.sampled_from([-0.2, -0.1, -0.1 + 1e-12, -0.0999, -0.03, 0.0, 0.04, 0.11]), min_size=4, max_size=4
)


@given(corner_energies, corner_energies, st.sampled_from([0.0, 0.12]))
def test_tetrahedron_weights_match_brute_force(initial, mirrored, gap):
    """With coinciding corners, corners at the Fermi level, and both bands cut by it. On both axes."""
    initial, final = np.array(initial) - gap, gap - np.array(mirrored)
    inside = (TENTS @ initial < 0) & (TENTS @ final > 0)
    tents, energies = 4 * TENTS[inside, 0] / len(TENTS), TENTS[inside] @ (final - initial)
    for basis, z, tolerance in (
        (LogSplines.covering(1e-4, 1, 1e-6), 1j * np.array([0.02, 0.3, 5]), 1e-3),
        (Hats.covering(0.001, 0.7, 1), np.array([0.05 + 0.02j, 0.2 + 0.02j]), 4e-3),
    ):
        weights = np.zeros(basis.bins.size)
        deposit_tetrahedron(
            weights, initial, final, 1.0, basis.bins, np.empty(19 + basis.bins.degree), np.empty((6, 4, 4))
        )
        expected = tents @ (2 * energies[:, None] / (energies[:, None] ** 2 - z**2))
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(tents.sum(), abs=5e-4)
        assert np.all(
            np.abs(weights @ basis.functions(z) - expected) < tolerance * (np.abs(expected) + 0.2 / np.abs(z))
        )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_grouped_levels_give_the_self_energy_of_all_states(tolerance):
    random = np.random.default_rng(0)
    energies = np.sort(np.concatenate([-np.geomspace(0.02, 60, 10), np.geomspace(0.03, 200, 80)]))[None]
    poles, frequencies = random.uniform(0.3, 3, energies.size), np.array([0, 0.2, 1.0])
    levels = Levels(energies, 0.75, tolerance)
    compressions = np.array(levels.compressions(BASIS, 0.3))[levels.groups[0]]
    spectra = np.array([c.expand @ c.reduce @ boson(BASIS.points, p) for c, p in zip(compressions, poles, strict=True)])
    moved = energies + 0.03 * np.sign(energies)
    values = np.einsum("wsm,sm->w", BASIS.convolution(levels.moved_to(moved), frequencies), levels.shares @ spectra)
    np.testing.assert_allclose(values, convolved(1j * frequencies[:, None], moved, poles).sum(axis=1), rtol=tolerance)
    assert levels.moved_to(1.01 * energies) is None


@given(st.integers(8, 40), st.integers(0, 1000))
def test_pade_passes_through_all_points(count, seed):
    points, values = 1j * spline_basis(count).points, np.random.default_rng(seed).normal(size=count) + 0j
    np.testing.assert_allclose(Pade(points, values)(points)[0], values, atol=1e-6)


@pytest.mark.parametrize("scale", [1, 1e-18, 0])
def test_pade_continues_a_few_poles_at_any_scale(scale):
    poles, z = np.array([-0.9, 0.6, 2.0]), np.linspace(-0.5, 0.4, 7) + 0j
    values = scale * np.sum(1 / (1j * BASIS.points[:, None] - poles), axis=1)
    value, slope = Pade(1j * BASIS.points, values)(z)
    np.testing.assert_allclose(value, scale * np.sum(1 / (z[:, None] - poles), axis=1), rtol=1e-7)
    np.testing.assert_allclose(slope, -scale * np.sum(1 / (z[:, None] - poles) ** 2, axis=1), rtol=1e-6)
