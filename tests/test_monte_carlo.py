"""Sampled diagrams against exact and deterministic values, and the honesty of their error bars."""

import numpy as np
import pytest
from launch import on_ranks
from models import EXACT_SIGMA, MATSUBARA, blocks, closed_diagrams, three_levels
from test_metals import lindhard

import hedin
from hedin import AccuracyWarning, CounterTerm, Diagram, ElectronGas, FermiSum, InputError, MonteCarlo, Screened
from hedin.diagrams.evaluators.monte_carlo import chains
from hedin.frequency.maxent import MaxEnt

G, M, v, bubble = blocks(three_levels())
SECOND_ORDER = sum(hedin.self_energy_diagrams(G, v, vertex=M, order=2))


def assert_agrees(values, errors, exact, precision):
    """Within the errors, which are under a share of the largest element."""
    assert np.abs(exact).max() > 1e-6
    assert np.abs(errors).max() < precision * np.abs(exact).max()
    assert np.all(np.abs(values - exact) < 4 * np.abs(errors) + 1e-3 * np.abs(exact).max())


def assert_sampled_right(diagram, z, samples, precision, **targets):
    sigma = diagram.evaluate(**targets, evaluator=MonteCarlo(samples))
    assert_agrees(sigma(z), sigma.error(z), diagram.evaluate(**targets)(z), precision)


def test_orders_one_to_three_together_match_the_exact_series():
    series = sum(sum(hedin.self_energy_diagrams(G, v, vertex=M, order=order)) for order in (1, 2, 3))
    sigma = series.evaluate(matrix=True, evaluator=MonteCarlo(5e5))
    assert_agrees(sigma(MATSUBARA)[0], sigma.error(MATSUBARA)[0], EXACT_SIGMA[:3].sum(axis=0), 0.1)
    assert [record.order for record in sigma.statistics] == [1, 2, 3]
    assert 1 > sigma.statistics[0].sign > sigma.statistics[2].sign > 0


def test_about_two_thirds_of_the_seeds_fall_within_one_error_bar():
    diagram = sum(closed_diagrams(G, v, M, 2))
    exact, energies = diagram.energy(), [diagram.energy(MonteCarlo(3e4, seed=seed)) for seed in range(100)]
    pulls = np.array([(energy - exact) / energy.error for energy in energies])
    print(f"{np.mean(np.abs(pulls) < 1):.0%} within one σ, mean {pulls.mean():+.2f} σ")
    assert 0.59 < np.mean(np.abs(pulls) < 1) < 0.78  # two standard deviations of the binomial count
    assert abs(pulls.mean()) < 3 / np.sqrt(len(pulls))
    assert energies[0].statistics[0].autocorrelation > 2  # so that errors from single samples would fail


def test_retarded_lines_and_polarizations_at_a_finite_temperature():
    W = Screened(v, bubble)
    assert_sampled_right(Diagram(G(0, 1), W(0, 1), vertex=M) + hedin.sosex(G, v, W), MATSUBARA, 4e5, 0.1, matrix=True)
    first_order, z = sum(hedin.polarization_diagrams(G, W, vertex=M, order=1)), [0, 0.5j * np.pi]
    sampled = first_order.polarization(MonteCarlo(6e5))
    assert_agrees(sampled((0, 0, 0), z), sampled.error((0, 0, 0), z), first_order.polarization()((0, 0, 0), z), 0.2)


def test_a_crystal_without_inversion(carbide):
    G, M, v, _ = blocks(carbide)
    G, Vxc, k = G.within(range(6, 8)), CounterTerm(carbide), [(2 / 3, 1 / 3, 0)]
    bubble = Diagram(G(0, 1), G(1, 0), vertex=M)
    crossed = hedin.second_order_exchange(G, Screened(v, bubble).static())
    assert_sampled_right(crossed, [0.2j], 1e6, 0.1, k=k, bands=[6, 7], matrix=True)
    G = G.within(range(3, 9))
    assert_sampled_right(Diagram(G(0, 1), Vxc(1), G(1, 2), v(0, 2), vertex=M), [0], 1e6, 0.2, k=k, bands=[6, 7])
    sampled = bubble.polarization(MonteCarlo(2e5, channels=2))
    assert_agrees(
        sampled(k[0], 0.1j), sampled.error(k[0], 0.1j), bubble.polarization(hedin.General())(k[0], 0.1j)[:, :2, :2], 0.1
    )


def test_a_metal_on_its_mesh():
    G, _, v, _ = blocks(ElectronGas(4.0, (3, 3, 3), rkmax=3), FermiSum(0.02))
    assert_sampled_right(hedin.second_order_exchange(G, v), [0.02j * np.pi], 2e6, 0.1, k=[(0, 0, 0)], bands=[0])


def test_the_continuous_gas_has_its_closed_forms():
    gas, sampler = ElectronGas(2.0, (4, 4, 4), precision="fast"), MonteCarlo(2e6, continuous=True)
    G, M, v, bubble = blocks(gas)
    exchange = Diagram(G(0, 1), G(1, 0), v(0, 1), vertex=M).energy(sampler)
    assert_agrees(exchange, exchange.error, -3 * gas.fermi_momentum / (4 * np.pi), 0.02)
    sigma = Diagram(G(0, 1), v(0, 1), vertex=M).evaluate([(0, 0, 0)], [0], evaluator=sampler)
    assert_agrees(sigma([0]), sigma.error([0]), -2 * gas.fermi_momentum / np.pi, 0.02)
    q, z, P = np.array([0.25, 0, 0]), np.array([1e-9j, 0.3j]), bubble.polarization(sampler)
    exact = lindhard(np.linalg.norm(q @ gas.mesh.crystal.reciprocal), z, gas.fermi_momentum)
    assert_agrees(P(q, z)[:, 0, 0], P.error(q, z)[:, 0, 0], exact, 0.03)


def value(samples, **options):
    return SECOND_ORDER.evaluate(evaluator=MonteCarlo(samples, **options))(MATSUBARA)


def test_a_run_resumes_to_the_very_same_numbers(tmp_path, monkeypatch):
    whole = value(6e4, seed=3)
    assert not np.array_equal(value(2e4, seed=3, checkpoint=tmp_path), whole)
    with monkeypatch.context() as patch:
        patch.setattr(chains, "_start", None)
        np.testing.assert_array_equal(value(6e4, seed=3, checkpoint=tmp_path), whole)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.warns(AccuracyWarning, match="damaged"):
        np.testing.assert_array_equal(value(6e4, seed=3, checkpoint=tmp_path), whole)
    assert not np.array_equal(value(6e4, seed=4, checkpoint=tmp_path), whole)


def test_three_ranks_give_the_numbers_of_one(tmp_path):
    expected = [value(6e4), SECOND_ORDER.evaluate()(MATSUBARA)]
    script = f"""
from hedin.backends.mpi import world
from test_monte_carlo import *
values = [value(6e4, checkpoint="{tmp_path}/saved"), SECOND_ORDER.evaluate()(MATSUBARA)]
np.save(f"{tmp_path}/{{world().rank}}.npy", values)
"""
    assert on_ranks(3, "-c", script).returncode == 0
    for rank in range(3):
        np.testing.assert_allclose(np.load(tmp_path / f"{rank}.npy"), expected, atol=1e-13)


@pytest.mark.parametrize("weights", [(0.3, 0.5), (0.4, -0.3)], ids=["positive", "signed"])
def test_maximum_entropy_continues_noisy_data(weights):
    def exact(z):
        x = np.linspace(-4, 4, 801)
        spectrum = sum(
            w * np.exp(-((x - x0) ** 2) / 0.18) / np.sqrt(0.18 * np.pi)
            for w, x0 in zip(weights, (-1.2, 1.5), strict=True)
        )
        return 0.01 * np.sum(spectrum / (z[:, None] - x), axis=1)

    points, noise = 1j * np.geomspace(0.03, 20, 32), 1e-4 * np.random.default_rng(0).normal(size=64).view(complex)
    fit = MaxEnt(points, exact(points) + noise, np.full(32, 1e-4))
    z = np.array([-0.2, 0, 0.2, -1.2 + 0.8j, 1.5 + 0.8j]) + 1e-9j + 0.005
    values, slopes = np.transpose([fit(point) for point in z])
    np.testing.assert_allclose(values[:3].real, exact(z[:3] + 0.02j).real, atol=0.03)
    np.testing.assert_allclose(values[3:], exact(z[3:]), atol=0.01)
    assert slopes[1].real == pytest.approx(exact(np.array([0.05j]))[0].imag / 0.05, abs=0.05)


def test_a_sampled_self_energy_reaches_the_real_axis():
    G, M, v, _ = blocks(three_levels(beta=np.inf, mu=-0.3))
    ring = Diagram(G(0, 1), v(0, 2), G(2, 3), G(3, 2), v(3, 1), vertex=M)
    sampled, exact = ring.evaluate(evaluator=MonteCarlo(3e6)), ring.evaluate()([0.2])[:, 0]
    uncertainty = sampled.uncertainty(0.2)
    assert_agrees(sampled([0.2])[:, 0].real, uncertainty, exact.real, 0.1)


def test_misuse_is_named(carbide):
    crystal = blocks(carbide)
    for misuse, message in [
        (lambda: MonteCarlo(10), "at least 1000"),
        (lambda: MonteCarlo(seed=-1), "seed"),
        (lambda: SECOND_ORDER.evaluate(evaluator=MonteCarlo(1e5))([0.1j]), "Matsubara"),
        (lambda: value(1e4, continuous=True), "Only the ElectronGas"),
        (lambda: hedin.mp2_energy(*crystal[:2], MonteCarlo(memory=1e8)), r"G.within\(bands\)"),
    ]:
        with pytest.raises(InputError, match=message):
            misuse()
