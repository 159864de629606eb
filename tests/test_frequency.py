"""Frequency bases and continuation, on sums of poles, where everything is known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from hedin.frequency.levels import Levels
from hedin.frequency.pade import Pade
from hedin.frequency.spline import spline_basis
from hedin.frequency.transitions import TransitionBasis

BASIS = spline_basis(32)


def boson(frequencies, pole):
    return -2 * pole / (frequencies**2 + pole**2)


def convolved(z, level, pole):
    return 1 / (z - level - np.sign(level) * pole)


@given(st.floats(0.25, 2), st.floats(-6, 3), st.sampled_from([-1, 1]), st.floats(0, 5))
def test_the_convolution_of_a_pole_is_a_pole(pole, log_level, side, frequency):
    level = side * 10**log_level
    value = BASIS.convolution(np.array([level]), np.array([frequency]))[0, 0] @ boson(BASIS.points, pole)
    assert value == pytest.approx(convolved(1j * frequency, level, pole), rel=2e-5)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5, 1e-7])
def test_transitions_are_reproduced_to_the_tolerance(tolerance):
    basis, energies = TransitionBasis.covering(0.02, 300, tolerance), np.geomspace(0.02, 300, 999)
    weights, frequencies = basis.weights(energies), np.append(0, BASIS.points)
    errors = weights @ basis.functions(frequencies) / -boson(frequencies, energies[:, None]) - 1
    assert weights.min() >= 0
    assert np.abs(errors).max() < tolerance
    assert np.abs(errors.mean(axis=0)).max() < tolerance / 20


@given(st.lists(st.sampled_from([0.05, 0.1, 0.1 + 1e-12, 0.1001, 0.17, 0.4]), min_size=4, max_size=4))
def test_tetrahedron_weights_match_brute_force(corners):
    cube = np.sort(qmc.Sobol(3, seed=0).random(2**16), axis=1)
    tents = np.diff(cube, prepend=0, append=1)
    expected = 4 * tents[:, 0] @ -boson(BASIS.points, tents @ np.array(corners)[:, None]) / len(cube)
    basis = TransitionBasis.covering(0.05, 0.4, 1e-7)
    weights = basis.tetrahedron_weights(np.array([[corners]]), np.ones(1))[0]
    assert weights.sum() == pytest.approx(1, abs=1e-9)
    np.testing.assert_allclose(weights @ basis.functions(BASIS.points), expected, rtol=3e-4)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_grouped_levels_give_the_self_energy_of_all_states(tolerance):
    random = np.random.default_rng(0)
    energies = np.sort(np.concatenate([-np.geomspace(0.02, 60, 10), np.geomspace(0.03, 200, 80)]))[None]
    poles, frequencies = random.uniform(0.3, 3, energies.size), np.array([0, 0.2, 1.0])
    levels = Levels(BASIS, energies, 0.75, tolerance)
    compressions = [levels.compressions[group] for group in levels.groups(0)]
    spectra = np.array([c.expand @ c.reduce @ boson(BASIS.points, p) for c, p in zip(compressions, poles, strict=True)])
    moved = energies + 0.03 * np.sign(energies)
    values = np.einsum("wsm,sm->w", BASIS.convolution(levels.moved_to(moved), frequencies), levels.shares(0) @ spectra)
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
