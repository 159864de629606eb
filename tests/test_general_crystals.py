"""The general evaluator on crystals: against the tuned ones, and against itself in another gauge or cell."""

from copy import copy

import numpy as np
import pytest
from ase.build import bulk
from crystals import COARSE
from models import blocks
from scipy.stats import unitary_group

import hedin
from hedin import CounterTerm, Diagram, ElectronGas, FermiSum, General, InputError, Insertion, KohnSham, Screened
from hedin.backends.progress import recording
from hedin.extend import PlainSource
from hedin.zone.occupations import multiplets

K, Z, WINDOW = (1 / 3, 2 / 3, 0), np.array([0.1j, -0.6j]), range(4, 9)
TIGHT = {"low_rank_tolerance": 1e-7, "pole_tolerance": 1e-8, "eigenbasis_cutoff_ev": 150}


@pytest.fixture(scope="module")
def parts(carbide):
    source = copy(carbide)
    source.precision = carbide.precision.model_copy(update=TIGHT)
    G, M, v, _ = blocks(source, FermiSum(0.001))
    G = G.within(WINDOW)
    return G, M, v, Screened(v, Diagram(G(0, 1), G(1, 0), vertex=M))


@pytest.mark.parametrize("q", [(0, 0, 0), K])
def test_the_bubble_equals_the_tuned_one(parts, q):
    bubble = parts[3].diagram
    tuned, general = (bubble.polarization(evaluator)(q, [0, 0.3j]) for evaluator in (None, General()))
    np.testing.assert_allclose(general, tuned, atol=1e-7 * np.abs(tuned).max())


@pytest.mark.parametrize("matrix", [False, True])
def test_gw_equals_the_tuned_one(parts, matrix):
    G, M, _, W = parts
    gw = Diagram(G(0, 1), W(0, 1), vertex=M) - Diagram(CounterTerm(M.source)(0), vertex=M)
    tuned, general = (gw.evaluate([K, (0, 0, 0)], range(3, 10), matrix, evaluator=own) for own in (None, General()))
    np.testing.assert_allclose(general(Z), tuned(Z), atol=1e-7)
    np.testing.assert_allclose(general.static, tuned.static, atol=1e-9)


class Scrambled(PlainSource):
    """Some states of a crystal, each with a random phase and mixed within its multiplet, and no symmetry."""

    is_long_ranged = True

    def __init__(self, source, states):
        mesh, rng = source.mesh, np.random.default_rng(0)
        energies = source.energies[mesh.star][:, states]
        super().__init__(
            energies, 2 * (source.filled_states - states.start), kmesh=mesh.size, lattice=mesh.crystal.lattice
        )
        self.fermi_level, self.original, self.states = source.fermi_level, source, states
        self.mixings = np.zeros((len(mesh), len(states), len(states)), complex)
        for mixing, labels in zip(self.mixings, map(multiplets, energies), strict=True):
            for own in (np.flatnonzero(labels == label) for label in np.unique(labels)):
                mixing[np.ix_(own, own)] = np.exp(7j * rng.random()) * (
                    unitary_group.rvs(len(own), random_state=rng) if len(own) > 1 else 1
                )

    def vertex(self, k, q, rows, columns):
        left, right = self.mixings[k][..., rows], self.mixings[self.mesh.minus(k, q)][..., columns].conj()
        return np.einsum(
            "kai,kabl,kbj->kijl", left, self.original.vertex(k, q, self.states, self.states), right, optimize=True
        )


def crossed(G, v, M):
    """Second-order exchange, and a particle-particle ladder, which is not its own reverse."""
    ladder = Diagram(G(0, 2), G(2, 4), G(1, 3), G(3, 5), G(5, 1), v(0, 1), v(2, 3), v(4, 5), vertex=M)
    return hedin.second_order_exchange(G, v), ladder


def test_crossed_diagrams_depend_on_no_gauge_and_on_no_use_of_symmetry():
    source = KohnSham(bulk("BN", "zincblende", a=3.615), kmesh=(3, 1, 1), **COARSE)
    G, M, v, _ = blocks(source)
    window, k = range(7), [(1 / 3, 0, 0), (2 / 3, 0, 0), (0, 0, 0)]
    scrambled = Scrambled(source, range(source.core_states, source.core_states + 7))
    assert len(np.unique(multiplets(scrambled.energies[1]))) < 7
    assert G.within(window).included.sum(axis=1).tolist() == [7, 7]
    other_G, other_M, other_v, _ = blocks(scrambled)
    mixings = scrambled.mixings[[1, 2, 0], None]
    for own, other in zip(crossed(G.within(window), v, M), crossed(other_G, other_v, other_M), strict=True):
        expected = mixings.conj().swapaxes(2, 3) @ own.evaluate(k, window, matrix=True)(Z) @ mixings
        assert np.abs(expected).max() > 1e-4
        np.testing.assert_allclose(other.evaluate(k, window, matrix=True)(Z), expected, atol=1e-8)


def test_many_rows_give_the_same_vertices_as_few(carbide):
    k, columns = np.array([5]), range(4, 6)
    for q in (0, 7):
        one_by_one = np.concatenate([carbide.vertex(k, q, range(n, n + 1), columns) for n in range(3, 12)], axis=1)
        np.testing.assert_allclose(carbide.vertex(k, q, range(3, 12), columns), one_by_one, atol=1e-11)


def test_a_mesh_equals_its_supercell():
    atoms, settings = bulk("LiH", "zincblende", a=4.3), COARSE | {"rkmax": 4.0, "core_below_ev": -30}
    cell = KohnSham(atoms, kmesh=(3, 1, 1), density_kmesh=(3, 3, 3), **settings)
    supercell = KohnSham(atoms.repeat((3, 1, 1)), kmesh=(1, 1, 1), density_kmesh=(1, 3, 3), primitive=False, **settings)
    values = []
    for source, copies in ((cell, 1), (supercell, 3)):
        G, M, v, _ = blocks(source)
        filled = range(round(source.filled_states) - source.core_states)
        sigma = hedin.second_order_exchange(G, v).evaluate(source.mesh.points, filled)(Z)
        energies = hedin.mp2_energy(G, M)
        values.append([*np.sum(sigma, axis=(0, 2)), energies.direct / copies, energies.exchange / copies])
    np.testing.assert_allclose(*values, rtol=1e-4)


def test_exchange_grouped_with_the_counter_term_equals_the_two_apart(parts):
    _, M, v, _ = parts
    G, Vxc = parts[0].within(range(6, 8)), CounterTerm(M.source)
    U = Insertion(Diagram(G(0, 1), v(0, 1), vertex=M) - Diagram(Vxc(0), vertex=M))
    apart = Diagram(G(0, 1), G(1, 2), G(2, 3), v(0, 3), v(1, 2), vertex=M) - Diagram(
        G(0, 1), Vxc(1), G(1, 2), v(0, 2), vertex=M
    )
    grouped = Diagram(G(0, 1), U(1), G(1, 2), v(0, 2), vertex=M)
    np.testing.assert_allclose(*(own.evaluate([K], [6]).static for own in (grouped, apart)), atol=1e-9)


def test_the_vertex_correction_raises_the_dielectric_constant(parts):
    G, M, v, W = parts
    narrow = G.within(range(6, 8))
    bubble, correction = (
        Diagram(narrow(0, 1), narrow(1, 0), vertex=M),
        hedin.polarization_vertex_correction(narrow, W.static()),
    )
    plain, corrected = (Screened(v, P).dielectric_tensor()[0] for P in (bubble, bubble + correction))
    np.testing.assert_allclose(corrected, corrected[0, 0] * np.eye(3), atol=1e-7)
    assert corrected[0, 0] > 1.05 * plain[0, 0]


def test_the_cost_is_known_beforehand(parts, monkeypatch):
    G, M, v, _ = parts
    sox = hedin.second_order_exchange(G, v)
    with monkeypatch.context() as patch:
        patch.setattr(M, "block", None)
        cost = sox.cost([(0, 0, 0)], WINDOW, frequencies=2)
        assert sox.cost([(0, 0, 0)], WINDOW, frequencies=2, evaluator=General(1e6)).bytes < 1.1e6 < cost.bytes
    monkeypatch.setattr(M, "block", lambda k, q, i, j: np.ones((len(k), len(i), len(j), M.source.channels(q))))
    with recording() as ledger:
        sox.evaluate([(0, 0, 0)], WINDOW)(Z)
    assert 0.5 < ledger.flops["contraction"] / cost.flops < 1.1


def test_a_metal_needs_a_temperature():
    G, _, v, _ = blocks(ElectronGas(4.0, (4, 4, 4), precision="fast"))
    with pytest.raises(InputError, match="FermiSum"):
        hedin.second_order_exchange(G, v).evaluate()
