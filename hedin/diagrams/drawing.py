"""Pictures of diagrams: fermions with arrows, wavy bosons, and a cross for each insertion."""

import io
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize

from hedin.arrays import Complex, Real
from hedin.diagrams.graph import Graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS, COLUMNS, PANEL = 60, 6, 2.1  # the last in inches
WAVELENGTH, AMPLITUDE, LEG = 0.2, 0.045, 0.6  # in steps along a fermion line
BENDS = np.array([0, 0.5, -0.5, 1.0, -1.0, 1.5, -1.5])  # half the angle that a bosonic arc turns through
ALONG = np.linspace(0, 1, 201)
BOSON, INSERTION = "#0072B2", "#D55E00"


def draw(terms: Sequence[tuple[float, Graph]]) -> "Figure":
    from matplotlib.figure import Figure

    shown = terms[:MOST_PANELS]
    rows, columns = math.ceil(len(shown) / COLUMNS), min(len(shown), COLUMNS)
    size = PANEL * (1.6 if len(shown) == 1 else 1)
    figure = Figure(figsize=(columns * size, rows * size * 0.85), layout="constrained")
    for place, (factor, graph) in enumerate(shown):
        axes = figure.add_subplot(rows, columns, place + 1, aspect="equal")
        _draw_graph(axes, graph)
        if factor != 1:
            axes.set_title(f"× {factor:g}".replace("-", "−"), fontsize=10)
    if len(terms) > len(shown):
        figure.supxlabel(f"and {len(terms) - len(shown)} more")
    return figure


def as_svg(terms: Sequence[tuple[float, Graph]]) -> str:
    text = io.StringIO()
    draw(terms).savefig(text, format="svg", bbox_inches="tight")
    return text.getvalue()


def _radius(count: int) -> float:
    return max(count / (2 * np.pi), 0.3 if count == 1 else 0.45)


def _layout(graph: Graph) -> tuple[dict[int, complex], list[Complex]]:
    """Points of the plane for the vertices, and the curve of each fermion.

    The open line lies on the real axis, or the first loop around the origin. The other loops are circles, placed and
    turned to keep bosons short and everything else apart.
    """
    first, *loops = graph.paths(graph.legs[0][0])
    is_open, radii = graph.kind == "self-energy", np.array([_radius(len(loop)) for loop in loops])
    main = max(_radius(len(first)) * 1.3, 0.7)
    turns = [-2j * np.pi * np.arange(len(path) + 1) / len(path) for path in (first, *loops)]
    backbone = np.arange(len(first)) - (len(first) - 1) / 2 + 0j if is_open else -main * np.exp(turns[0])
    bosons = [line.ends for line in graph.with_role("boson")]

    def placed(values: Real) -> tuple[Complex, dict[int, complex]]:
        x, y, angles = values.reshape(3, -1)
        points = dict(zip(first, backbone, strict=False))
        for loop, centre, arm, turn in zip(loops, x + 1j * y, radii * np.exp(1j * angles), turns[1:], strict=True):
            points |= dict(zip(loop, centre + arm * np.exp(turn), strict=False))
        return x + 1j * y, points

    def strain(values: Real) -> float:
        centres, points = placed(values)
        clear = (centres.imag if is_open else np.abs(centres) - main) - radii
        apart = (np.abs(centres[:, None] - centres) - radii[:, None] - radii)[np.triu_indices(len(loops), 1)]
        crowding = np.sum(np.minimum(np.concatenate([clear, apart]) - 0.8, 0) ** 2)
        return float(sum(abs(points[a] - points[b]) ** 2 for a, b in bosons) + 30 * crowding)

    starts = np.random.default_rng(0).uniform(-3, 3, (8 if loops else 0, 3 * len(loops)))
    best = min((minimize(strain, start, tol=1e-3) for start in starts), key=lambda fit: round(fit.fun, 2), default=None)
    centres, points = placed(np.zeros(0) if best is None else best.x)
    curves = [_arc(points[a], points[b], 0) for a, b in itertools.pairwise(first)] if is_open else []
    for path, centre in [*([] if is_open else [(first, 0j)]), *zip(loops, centres, strict=True)]:
        curves += [centre + (points[vertex] - centre) * np.exp(-2j * np.pi * ALONG / len(path)) for vertex in path]
    return points, curves


def _arc(start: complex, end: complex, bend: float) -> Complex:
    """A circular arc that bulges to the left for a positive bend."""
    shape = np.expm1(-2j * bend * ALONG) / np.expm1(-2j * bend) if bend else ALONG
    return start + (end - start) * shape


def _clearest_arc(start: complex, end: complex, obstacles: list[Complex], vertices: Complex) -> Complex:
    arcs = [_arc(start, end, bend) for bend in BENDS * (1 if end.real >= start.real else -1)]
    drawn = np.concatenate([curve[::5] for curve in obstacles])

    def crowding(arc: Complex) -> float:
        nearest = np.abs(arc[25:-25:5, None] - drawn).min(axis=1)
        to_vertex = np.abs(arc[:, None] - vertices[(vertices != start) & (vertices != end)]).min(initial=1)
        return float(
            np.exp(-nearest / 0.15).mean()
            + np.exp(-to_vertex / 0.1)
            + 0.1 * np.abs(np.diff(arc)).sum() / abs(end - start)
        )

    return min(arcs, key=lambda arc: round(crowding(arc), 6))


def _draw_boson(axes: "Axes", arc: Complex, symbol: str, colour: str = BOSON) -> None:
    tangents, length = np.gradient(arc), np.abs(np.diff(arc)).sum()
    normals = 1j * tangents / np.abs(tangents)
    wave = arc + AMPLITUDE * normals * np.sin(np.pi * round(2 * length / WAVELENGTH) * ALONG)
    axes.plot(wave.real, wave.imag, color=colour, linewidth=2.2 if symbol not in ("v", "") else 1.1)
    if symbol not in ("v", ""):
        side = 1 if ((arc[100] - (arc[0] + arc[-1]) / 2) / normals[100]).real > -1e-6 else -1
        label = arc[100] + 0.24 * side * normals[100]
        axes.text(label.real, label.imag, symbol, color=colour, ha="center", va="center", fontsize=10)
        axes.update_datalim([(label.real, label.imag)])


def _draw_graph(axes: "Axes", graph: Graph) -> None:
    points, curves = _layout(graph)
    inner, (entry, end) = len(curves), (points[leg] for leg in graph.legs[0])
    if graph.kind == "self-energy":
        curves += [_arc(entry - LEG, entry, 0), _arc(end, end + LEG, 0)]
    for number, curve in enumerate(curves):
        colour, direction = "black" if number < inner else "0.6", (curve[101] - curve[99]) / abs(curve[101] - curve[99])
        head = direction * np.array([1, -1 + 0.75j, -0.6, -1 - 0.75j, 1])
        axes.plot(curve.real, curve.imag, color=colour, linewidth=1.3)
        axes.plot(
            curve[100].real, curve[100].imag, marker=np.column_stack([head.real, head.imag]), color=colour, ms=7, mew=0
        )
    if graph.kind == "polarization":
        for point in (entry, end):
            own = np.concatenate([curve[[3, -4]] for curve in curves])
            outwards = point - own[np.argsort(np.abs(own - point))[:2]].mean()
            curves.append(_arc(point, point + LEG * outwards / abs(outwards), 0))
            _draw_boson(axes, curves[-1], "", "0.6")
    for line in sorted(graph.with_role("boson"), key=lambda line: abs(points[line.ends[0]] - points[line.ends[1]])):
        curves.append(
            _clearest_arc(points[line.ends[0]], points[line.ends[1]], curves, np.array(list(points.values())))
        )
        _draw_boson(axes, curves[-1], line.block.symbol)
    for line in graph.with_role("insertion"):
        point = points.pop(line.ends[0])
        axes.plot(point.real, point.imag, "X", color=INSERTION, markersize=10, zorder=4)
        axes.annotate(
            line.block.symbol, (point.real, point.imag), (5, -15), textcoords="offset points", color=INSERTION
        )
    axes.plot(np.real(list(points.values())), np.imag(list(points.values())), "ko", markersize=4, zorder=4)
    axes.update_datalim([(0, -0.4), (0, 0.4)])
    axes.margins(0.08)
    axes.set_axis_off()
