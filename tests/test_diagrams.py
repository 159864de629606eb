"""The building blocks, and the tuned evaluators against the formulas as printed."""

from copy import copy

import numpy as np
import pytest
from comparisons import pair_overlaps
from crystals import silicon_carbide
from scipy.integrate import lebedev_rule

from hedin import Coulomb, CounterTerm, Diagram, FermiSum, InputError, KohnSham, Propagator, Screened, Vertex
from hedin.basis.coulomb import with_root_of_eigenvalues
from hedin.diagrams.bosons import _at_zone_centre
from hedin.diagrams.evaluators.sandwiches import Sandwiches
from hedin.frequency.spline import spline_basis
from hedin.zone.singularity import singularity_correction

K = (1 / 3, 2 / 3, 0)


def states_at(source, k):
    return range(np.isfinite(source.energies[source.mesh.star[k]]).sum())


def optical_vertex(source, k, rows, columns):
    energies = source.energies[source.mesh.star[k]]
    gaps = energies[rows, None] - energies[columns]
    return np.sqrt(4 * np.pi / source.mesh.crystal.volume) * source.momentum(k, rows, columns).conj() / gaps[..., None]


def blocks(source, integration=None):
    G, M = Propagator(source, integration), Vertex(source)
    v, bubble = Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M)
    return G, M, v, bubble, Screened(v, bubble)


@pytest.fixture(scope="module")
def tight(carbide):
    source = copy(carbide)
    source.precision = carbide.precision.model_copy(
        update={"low_rank_tolerance": 1e-6, "frequencies": 16, "eigenbasis_cutoff_ev": 200}
    )
    return source


@pytest.fixture(scope="module")
def parts(tight):
    return blocks(tight)


@pytest.mark.parametrize("q", [0, 1, 16])
def test_the_bubble_equals_the_sum_over_all_k_and_both_orders(tight, q):
    mesh, frequencies, expected = tight.mesh, np.array([0.0, 0.3, 4.0]), 0
    for k in range(len(mesh)):
        filled, other = range(round(tight.filled_states)), mesh.minus(k, q)
        for rows, columns in (
            (filled, states_at(tight, other)[filled.stop :]),
            (states_at(tight, k)[filled.stop :], filled),
        ):
            vertex = tight.vertex(np.array([k]), q, rows, columns)[0, ..., : tight.screened_channels(q)]
            if q == 0:
                vertex = np.concatenate([optical_vertex(tight, k, rows, columns), vertex], axis=2)
            gaps = tight.energies[mesh.star[k], rows, None] - tight.energies[mesh.star[other], columns]
            lindhard = np.sign(gaps) / (1j * frequencies[:, None, None] - gaps)
            expected += 2 / len(mesh) * np.einsum("ija,wij,ijb->wab", vertex, lindhard, vertex.conj(), optimize=True)
    computed = blocks(tight, FermiSum(0.001))[3].polarization()(mesh.points[q], 1j * frequencies)
    np.testing.assert_allclose(computed, expected, atol=2e-6 * np.abs(expected).max())


def test_the_gw_matrix_equals_the_sum_over_all_q(tight, parts):
    G, M, _, _, W = parts
    mesh, basis, frequencies = tight.mesh, spline_basis(16), np.array([0.0, 0.25])
    k, rows = mesh.index(K), range(tight.core_states + 5, tight.core_states + 9)
    filled = np.array(rows) < tight.filled_states
    levels = tight.energies - tight.fermi_level
    exchange = -singularity_correction(mesh) * np.diag(filled) + 0j
    head = basis.convolution(levels[mesh.star[k], rows], frequencies) @ W.screening(0).head
    correlation = singularity_correction(mesh) * head[:, :, None] * np.eye(len(rows))
    for q in range(len(mesh)):
        columns = states_at(tight, mesh.minus(k, q))
        vertex, xi = tight.vertex(np.array([k]), q, rows, columns)[0], levels[mesh.star[mesh.minus(k, q)], columns]
        body = W.screening(int(mesh.irreducible[mesh.star[q]])).body  # the same at q, whose channels are its image
        body = body.conj() if mesh.operation_to(q).time_reversal else body
        exchange -= np.einsum("ajl,bjl,j->ab", vertex.conj(), vertex, xi < 0) / len(mesh)
        vertex = vertex[..., : body.shape[1]]
        products = np.einsum("ajl,mlp,bjp->jmab", vertex.conj(), body, vertex, optimize=["einsum_path", (1, 2), (0, 1)])
        correlation += np.einsum("wjm,jmab->wab", basis.convolution(xi, frequencies), products) / len(mesh)

    gw = Diagram(G(0, 1), W(0, 1), vertex=M)
    sigma = gw.evaluate(k=[K], bands=range(5, 9), matrix=True)
    np.testing.assert_allclose(sigma.static[0], exchange, atol=1e-8)
    np.testing.assert_allclose(sigma(1j * frequencies)[0], exchange + correlation, atol=3e-7)
    np.testing.assert_allclose(sigma([-0.25j])[0, 0], (exchange + correlation[1]).conj().T, atol=3e-7)
    diagonal = gw.evaluate(k=[K], bands=[8, 5])(1j * frequencies)
    np.testing.assert_allclose(diagonal, sigma(1j * frequencies)[..., [3, 0], [3, 0]], atol=3e-7)


def test_the_counter_term_matrix_is_in_the_gauge_of_its_point(tight, parts):
    points = tight.mesh.points[[5, 7, 21]]
    computed = Diagram(CounterTerm(tight)(0), vertex=parts[1]).evaluate(points, range(8), matrix=True).static
    states = range(tight.core_states, tight.core_states + 8)
    np.testing.assert_allclose(computed, [tight.counter_term(k, states) for k in (5, 7, 21)], atol=1e-9)


def test_the_head_at_small_q_tends_to_the_k_dot_p_one():
    """Transition by transition in a basis of normal size, with states computed at k − q itself."""
    source = KohnSham(silicon_carbide(), kmesh=(3, 3, 3), density_kmesh=(2, 2, 2))
    k, filled, empty = 5, range(source.core_states, 10), range(10, 40)
    energies, waves = source._hamiltonian.solve(source.mesh.points[k])
    errors = []
    for size in (1e-2, 1e-4):
        q = size * np.array([1, -2, 0.5])
        direction = q @ source.mesh.crystal.reciprocal / np.linalg.norm(q @ source.mesh.crystal.reciprocal)
        optical = optical_vertex(source, k, filled, empty) @ direction
        limit = np.sum(np.abs(optical) ** 2 / (energies[empty] - energies[filled, None]))
        moved_energies, moved = source._hamiltonian.solve(source.mesh.points[k] - q)
        channel = with_root_of_eigenvalues(source._product_basis.eigenbasis(q))[:1]
        vertex = pair_overlaps(waves[filled.start : 10], moved[10:40], source._product_basis.spheres, channel)[..., 0]
        errors.append(abs(np.sum(np.abs(vertex) ** 2 / (moved_energies[empty] - energies[filled, None])) / limit - 1))
    assert errors[1] < min(1e-3, errors[0] / 3)


def test_the_zone_centre_is_the_mean_of_the_inverse_over_directions():
    rows = np.random.default_rng(0).normal(size=(12, 7, 2)).view(complex)[..., 0] * [2, 1, 0.5, 1, 1, 1, 1]
    polarization, mean = -rows.conj().T @ rows / 5, 0
    for direction, weight in zip(*(part.T for part in lebedev_rule(71)), strict=True):
        frame = np.block([[direction, np.zeros(4)], [np.zeros((4, 3)), np.eye(4)]])
        mean += weight / (4 * np.pi) * np.linalg.inv(np.eye(5) - frame @ polarization @ frame.T)
    inverse = _at_zone_centre(polarization, is_hermitian=True)
    head, body = inverse[:3, :3].trace() / 3, inverse[3:, 3:]
    np.testing.assert_allclose(mean, np.block([[head, np.zeros(4)], [np.zeros((4, 1)), body]]), atol=1e-7)


def test_local_fields_lower_an_isotropic_dielectric_constant(parts):
    bare, full = (parts[4].dielectric_tensor([0, 0.5j], local_fields) for local_fields in (False, True))
    np.testing.assert_allclose(full, full[:, :1, :1] * np.eye(3), atol=1e-7)
    assert bare[0, 0, 0] > full[0, 0, 0] > full[1, 0, 0] > 1


def test_diagrams_add_subtract_and_scale(tight, parts):
    G, M, v, _, _ = parts
    exchange, vxc = Diagram(G(0, 1), v(1, 0), vertex=M), Diagram(CounterTerm(tight)(7), vertex=M)

    def value(diagram):
        return diagram.evaluate(k=[(0, 0, 0)], bands=range(8))([0.1j, 0.2j, 0.3])

    assert value(exchange).shape == (1, 3, 8)
    combined = sum([np.float64(2) * exchange, -vxc, exchange / 2]) - vxc * 3
    np.testing.assert_allclose(value(combined), 2.5 * value(exchange) - 4 * value(vxc))


def test_shifted_energies_reuse_the_products_and_equal_a_fresh_evaluation(tight, parts, monkeypatch):
    G, M, v, bubble, W = parts
    corrections = np.random.default_rng(0).uniform(0, 0.01, (len(G.energies), 8)) + 0.02 * (np.arange(8) > 3)
    shifted = G.shifted(corrections, range(3, 11))

    def value(G, W):
        return Diagram(G(0, 1), W(0, 1), vertex=M).evaluate(bands=range(3, 11))([0.1j])

    fresh, unshifted = value(shifted, Screened(v, bubble)), value(G, W)
    monkeypatch.setattr(M, "block", None)
    np.testing.assert_allclose(value(shifted, W), fresh, atol=1e-7)
    assert np.abs(fresh - unshifted).max() > 1e-4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda G, v: [], "at least one line"),
        (lambda G, v: [G, v(0, 1)], "made of lines"),
        (lambda G, v: [G(0, 1), G(0, 2), v(1, 2)], "Vertex 0 .* more than one outgoing"),
        (lambda G, v: [G(0, 1), v(0, 1), v(0, 1)], "more than one bosonic"),
        (lambda G, v: [G(0, 1), G(1, 2), v(0, 2)], "Vertex 1 .* no bosonic line"),
        (lambda G, v: [G(0, 1), v(0, 1), G(2, 3), G(3, 2), v(2, 3)], "Vertex 2 .* not connected"),
        (lambda G, v: [G(0, 1), G(2, 3), v(0, 2), v(1, 3)], "more than one open fermion line"),
    ],
)
def test_an_ill_formed_diagram_is_refused(parts, build, message):
    G, M, v, _, _ = parts
    with pytest.raises(InputError, match=message):
        Diagram(*build(G, v), vertex=M)


def test_misuse_is_refused_before_any_work(carbide, parts, monkeypatch):
    G, M, v, bubble, W = parts
    monkeypatch.setattr(M, "block", None)
    gw, sox = Diagram(G(0, 1), W(0, 1), vertex=M), Diagram(G(0, 1), G(1, 2), G(2, 3), v(0, 2), v(1, 3), vertex=M)
    for misuse, message in [
        (lambda: (gw + sox).evaluate(continuation="contour"), "serves GW alone"),
        (lambda: gw + bubble, "one kind"),
        (lambda: Screened(v, gw), "not a polarization"),
        (lambda: Diagram(Propagator(carbide)(0, 1), v(0, 1), vertex=M), "different sources"),
        (lambda: gw.evaluate(k=[(0.5, 0, 0)]), "not on the 3×3×3 mesh"),
        (lambda: gw.evaluate(bands=[-1]), "whole numbers from 0"),
        (lambda: gw.evaluate(bands=range(10**4)), "whole numbers from 0"),
        (lambda: gw.evaluate(bands=[]), "whole numbers from 0"),
        (lambda: G.shifted(np.zeros((4, 3)), range(3)), "must include 6 to 7"),
    ]:
        with pytest.raises(InputError, match=message):
            misuse()


@pytest.mark.parametrize("size", [0, 5, 64, 97, 200])
@pytest.mark.parametrize("dtype", [float, complex])
def test_sandwiches_in_strips_equal_the_plain_formula(size, dtype):
    rng = np.random.default_rng(size)
    matrices, vertices = (
        rng.normal(size=(*shape, 2)).view(dtype)[..., 0] for shape in [(18, size, size), (4, 3, size + 2)]
    )
    matrices = matrices + matrices.conj().swapaxes(1, 2)
    expected = np.einsum("nia,mab,njb->mnij", vertices[..., :size].conj(), matrices, vertices[..., :size])
    np.testing.assert_allclose(Sandwiches(matrices, False)(vertices, True), expected, atol=1e-10)
    np.testing.assert_allclose(Sandwiches(matrices, True)(vertices, False), expected.diagonal(0, 2, 3), atol=2e-3)
