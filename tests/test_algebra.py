"""Equality, generation and drawing, which need no value of any diagram."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import blocks, closed_diagrams, three_levels

from hedin import CounterTerm, Diagram, InputError, Screened, polarization_diagrams, self_energy_diagrams, sosex
from hedin.diagrams.graph import route

G, M, v, bubble = blocks(three_levels())
EXAMPLES = [
    *self_energy_diagrams(G, v, vertex=M, order=3),
    *polarization_diagrams(G, v, vertex=M, order=2),
    *sorted(closed_diagrams(G, v, M, 2), key=repr),
]


@pytest.mark.parametrize(("order", "proper", "skeleton"), [(1, 2, 1), (2, 6, 1), (3, 42, 6), (4, 414, 49)])
def test_the_numbers_of_diagrams(order, proper, skeleton):
    """Molinari and Manini, Eur. Phys. J. B 51, 331, where a polarization with one line less has the same skeletons."""
    diagrams = self_energy_diagrams(G, v, vertex=M, order=order)
    assert len(diagrams) == len(set(diagrams)) == proper
    assert len(set(self_energy_diagrams(G, v, vertex=M, order=order, skeleton=True))) == skeleton
    assert len(polarization_diagrams(G, v, vertex=M, order=order - 1, skeleton=True)) == skeleton


def test_filters_leave_the_second_order_of_hartree_fock_theory():
    ring = Diagram(G(0, 1), v(0, 2), G(2, 3), G(3, 2), v(3, 1), vertex=M)
    crossed = Diagram(G(0, 1), G(1, 2), G(2, 3), v(0, 2), v(1, 3), vertex=M)
    rainbow = Diagram(G(0, 1), G(1, 2), G(2, 3), v(0, 3), v(1, 2), vertex=M)
    assert sum(self_energy_diagrams(G, v, vertex=M, order=2, tadpoles=False)) == ring + crossed + rainbow
    assert sum(self_energy_diagrams(G, v, vertex=M, order=2, tadpoles=False, fock=False)) == crossed + ring
    assert len(self_energy_diagrams(G, v, vertex=M, order=1, fock=False)) == 2
    assert polarization_diagrams(G, v, vertex=M, order=0) == [bubble]


@given(st.sampled_from(EXAMPLES), st.randoms())
def test_labels_and_the_order_of_lines_do_not_matter(diagram, random):
    ((_, graph),) = diagram.terms
    labels = dict(zip(graph.vertices, random.sample(range(-50, 50), len(graph.vertices)), strict=True))
    lines = []
    for line in random.sample(graph.lines, len(graph.lines)):
        ends = [labels[end] for end in line.ends]
        lines.append(line.block(*(ends if line.block is G else random.sample(ends, 2))))
    other = Diagram(*lines, vertex=M)
    assert (other, hash(other), other.terms[0][1].factor) == (diagram, hash(diagram), graph.factor)
    assert other + diagram == 2 * diagram != diagram


@given(st.sampled_from(EXAMPLES))
def test_momentum_is_conserved_at_every_vertex(diagram):
    ((_, graph),) = diagram.terms
    edges = [line.ends for line in graph.lines]
    momenta, (entry, end) = route(edges, graph.legs[0]), graph.legs[0]
    assert np.linalg.matrix_rank(momenta[:, 1:]) == len(edges) - len(graph.vertices) + 1 == momenta.shape[1] - 1
    for vertex in graph.vertices:
        inflow = sum(p * ((b == vertex) - (a == vertex)) for p, (a, b) in zip(momenta, edges, strict=True))
        assert inflow.tolist() == [(vertex == end) - (vertex == entry)] + [0] * (len(inflow) - 1)


def test_other_lines_make_another_diagram():
    W = Screened(v, bubble)
    assert Diagram(G(0, 1), v(0, 1), vertex=M) != Diagram(G(0, 1), W(0, 1), vertex=M)
    assert Diagram(G(0, 1), W.static()(0, 1), vertex=M) == Diagram(G(5, 2), W.static()(2, 5), vertex=M)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Diagram(G(0, 0), v(0, 0), vertex=M), r"v\(0, 0\) starts and ends"),
        (lambda: G(0, "a"), "whole numbers"),
        (lambda: self_energy_diagrams(G, v, vertex=M, order=0), "from 1 to 6"),
        (lambda: self_energy_diagrams(v, G, vertex=M, order=1), "a Propagator and a bosonic line"),
        (lambda: bubble.energy(), r"Call its polarization\(\)"),
        (lambda: bubble.polarization("general"), r"General\(\) or MonteCarlo\(\)"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(InputError, match=message):
        misuse()


def test_a_picture_has_a_panel_for_each_term_and_a_wave_for_each_boson():
    W = Screened(v, bubble)
    diagram = sosex(G, v, W) - Diagram(CounterTerm(M.source)(0), vertex=M)
    panels = diagram.draw().axes
    assert [panel.get_title() for panel in panels] == ["× 0.5", "× 0.5", "× −1"]
    assert [sum(line.get_color() == "#0072B2" for line in panel.lines) for panel in panels] == [2, 2, 0]
    assert [[text.get_text() for text in panel.texts] for panel in panels] == [["W"], ["W"], ["Vxc"]]
    assert all("<svg" in example._repr_svg_() for example in EXAMPLES[::12])
