"""Correlation energies of the gas, error bars over many seeds, and how the recipes beyond GW converge."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from crystals import COARSE, GAS, silicon
from models import blocks, closed_diagrams, three_levels

import hedin
from hedin import HARTREE_EV, Diagram, ElectronGas, KohnSham, MonteCarlo, Screened

ONSAGER = 0.0241791589  # Ha an electron: Onsager, Mittag and Stephen


def test_the_second_order_exchange_energy_of_the_gas():
    G, M, v, _ = blocks(ElectronGas(4.0, (2, 2, 2)))
    energy = Diagram(G(0, 1), G(1, 2), G(2, 3), G(3, 0), v(0, 2), v(1, 3), vertex=M).energy(
        MonteCarlo(1.5e8, continuous=True)
    )
    print(f"\n{energy:.5f} ± {energy.error:.5f} Ha")
    assert abs(energy - ONSAGER) < 2 * energy.error < 0.02 * ONSAGER


@pytest.mark.parametrize("rs", GAS)
def test_the_rpa_energy_of_the_gas(rs):
    """What the channels leave out falls as the inverse cube of their cut-off."""
    lower, higher = (hedin.rpa_energy(*blocks(ElectronGas(rs, (12, 12, 12), rkmax=rkmax))[:2]) for rkmax in (7, 9))
    energy, exact = higher + (higher - lower) / ((9 / 7) ** 3 - 1), GAS[rs]["rpa_correlation_ha_per_electron"]
    print(f"\nrs = {rs}: {lower:.5f}, {higher:.5f} and {energy:.5f} Ha, which is off by {energy / exact - 1:+.2%}")
    assert energy == pytest.approx(exact, rel=0.01)


def test_error_bars_cover_two_thirds_of_many_seeds():
    G, M, v, _ = blocks(three_levels())
    diagram = sum(closed_diagrams(G, v, M, 2))
    exact, energies = diagram.energy(), [diagram.energy(MonteCarlo(3e4, seed=seed)) for seed in range(400)]
    inside = np.array([abs(energy - exact) < energy.error for energy in energies])
    print(f"\n{inside.mean():.0%} within one σ, and in sets of 50: {inside.reshape(-1, 50).mean(axis=1)}")
    assert inside.mean() == pytest.approx(0.68, abs=0.05)


def test_both_evaluators_agree_on_the_sosex_of_silicon():
    example = runpy.run_path(Path(__file__).parent.parent / "examples" / "silicon_sosex.py")
    assert np.all(np.abs(example["values"] - example["summed"]) < 3 * np.abs(example["errors"]))
    assert np.abs(example["errors"]).max() < 0.05 * np.abs(example["summed"]).max()


def silicon_recipes(divisions):
    """In eV: the change of the gap at Γ from each Σ(0), and the energies of a cell. Then the change of ε."""
    G, M, v, _ = blocks(
        KohnSham(silicon(), kmesh=(divisions,) * 3, **COARSE | {"pole_tolerance": 1e-3, "density_kmesh": (4, 4, 4)})
    )
    G = G.within(range(8))
    bubble = Diagram(G(0, 1), G(1, 0), vertex=M)
    W = Screened(v, bubble)
    diagrams = {
        "SOX": hedin.second_order_exchange(G, v),
        "SOSEX": hedin.sosex(G, v, W),
        "static G3W2": hedin.g3w2(G, W, static=True),
        "G3W2": hedin.g3w2(G, W),
    }
    values = {name: np.diff(own.evaluate([(0, 0, 0)], [3, 4])([0]).real).item() for name, own in diagrams.items()}
    second_order = hedin.mp2_energy(G, M)
    values |= {"MP2 direct": second_order.direct, "MP2 exchange": second_order.exchange, "RPA": hedin.rpa_energy(G, M)}
    corrected = Screened(v, bubble + hedin.polarization_vertex_correction(G, W.static()))
    change = (corrected.dielectric_tensor() - W.dielectric_tensor())[0, 0, 0]
    return {name: value * HARTREE_EV for name, value in values.items()} | {"ε": change}


def test_the_recipes_settle_with_the_mesh():
    rows = {divisions: silicon_recipes(divisions) for divisions in (2, 3, 4, 5)}
    for name in rows[2]:
        print(f"\n{name:14}", *(f"{row[name]:9.3f}" for row in rows.values()), end="")
    for name in rows[2]:
        assert abs(rows[5][name] - rows[4][name]) < abs(rows[3][name] - rows[2][name])
