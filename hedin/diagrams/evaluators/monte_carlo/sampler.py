"""The sum of some networks as a function f on the unit cube, and Metropolis steps on |f| + floor.

The variables are the external state, the times, the loop momenta and one number for each fermion. That number picks
the fermion's state in proportion to |G(τ)|, so no configuration is wasted on a state that cannot propagate. The
channels are summed. The floor is a known integral, which normalises the others and keeps every weight bounded.
"""

from typing import NamedTuple

import numpy as np

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.threads import inner_kernel, kernel

INSTANTANEOUS, RETARDED, INSERTION, EXTERNAL = range(4)  # kinds of coupling
ENTRY, EXIT = -2, -1  # the legs, as fermions
BINS = 512  # in the external time. One more holds the static part.


class Plan(NamedTuple):
    """The networks of a group share their fermions, whose weight is then computed once.

    groups: [group, (times, loops, is dynamic, first fermion, end, first network, end)].
    fermions: [fermion, (propagator, start time, end time)]. routes: [fermion, momentum].
    factors, starts: [network], its factor and its first coupling. couplings: [coupling, (kind, the fermions that
    arrive and leave where it starts, the same where it ends, start time, end time, block, is a tadpole)].
    moves: [move, (first variable, count)]. offsets: the first variable of the momenta, of the states, and their end.
    """

    groups: Integer
    fermions: Integer
    routes: Real
    factors: Real
    starts: Integer
    couplings: Integer
    moves: Integer
    offsets: Integer


class Tables(NamedTuple):
    """A system on a mesh of `size`, or if `fermi_momentum` is not zero, the gas with continuous momenta.

    Times are τ = ±shortest (exp(stretch |x|) − 1) for x in (−1, 1).
    momenta, legs: [target, 3] and [target, (exit, entry)].
    levels, weights: [propagator, k, state], ξ and the larger of f and 1 − f.
    lines: [line, (instantaneous part, first forward pole, first backward pole, poles)], which are components.
    energies, amplitudes: [component]. vertices: [component, q, k, i, j, l], M̃ times each, of which the first is 1.
    insertions: [insertion, k, i, j]. external: [k, i, j, l]. radial: [component, n], the gas's at `squares` [n] of |q|.
    """

    size: Integer
    beta: float
    shortest: float
    stretch: float
    momenta: Real
    legs: Integer
    levels: Real
    weights: Real
    lines: Integer
    energies: Real
    amplitudes: Real
    vertices: Array
    insertions: Array
    external: Array
    fermi_momentum: float
    fermi_level: float
    volume: float
    squares: Real
    radial: Real


class _Scratch(NamedTuple):
    times: Real
    jacobians: Real
    loops: Real
    momenta: Real
    points: Integer
    states: Integer
    cumulative: Real


@kernel
def walk(
    plan: Plan,
    tables: Tables,
    position: Real,
    rng: np.random.Generator,
    floor: float,
    steps: int,
    sums: Complex,
    moments: Real,
) -> None:
    """Move `position`, adding f / (|f| + floor) to sums [bin, target], and its modulus and square to `moments`."""
    count = plan.offsets[2] - plan.offsets[1] + 2
    scratch = _Scratch(
        np.zeros(plan.offsets[0]),
        np.ones((2, plan.offsets[0] + plan.routes.shape[1])),
        np.zeros((plan.routes.shape[1], 3)),
        np.zeros((count, 3)),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(tables.levels.shape[2]),
    )
    static, dynamic = _integrand(plan, tables, position, scratch)
    size, before = abs(static) + abs(dynamic), np.empty(3)
    for _ in range(steps):
        move = int(rng.random() * len(plan.moves))
        first, width = plan.moves[move, 0], plan.moves[move, 1]
        reach = 1.0 if rng.random() < 0.5 else 0.01 ** rng.random()
        for n in range(width):
            before[n] = position[first + n]
            moved = position[first + n] + reach * (rng.random() - 0.5) + 1
            position[first + n] = moved - np.floor(moved)
        new_static, new_dynamic = _integrand(plan, tables, position, scratch)
        new_size = abs(new_static) + abs(new_dynamic)
        if rng.random() * (size + floor) < new_size + floor < np.inf:
            static, dynamic, size = new_static, new_dynamic, new_size
        else:
            for n in range(width):
                position[first + n] = before[n]
        target, weight = int(position[0] * len(tables.legs)), 1 / (size + floor)
        sums[BINS, target] += static * weight
        sums[int(position[1] * BINS), target] += dynamic * weight
        moments[0] += size * weight
        moments[1] += (size * weight) ** 2


@inner_kernel
def _integrand(plan: Plan, tables: Tables, u: Real, scratch: _Scratch) -> tuple[complex, complex]:
    """The static part and the one at the external time."""
    _place(plan, tables, u, scratch)
    static, dynamic = 0j, 0j
    for group in range(len(plan.groups)):
        times, loops, is_dynamic, first, end, first_network, end_network = plan.groups[group]
        weight = len(tables.legs) * scratch.jacobians[0, times - 1] * scratch.jacobians[1, loops]
        for fermion in range(first, end):
            if weight != 0:
                weight *= _propagate(
                    plan, tables, scratch, fermion, fermion - first, u[plan.offsets[1] + fermion - first]
                )
        total = 0j
        for network in range(first_network, end_network if weight != 0 else 0):
            value = plan.factors[network] + 0j
            for coupling in range(plan.starts[network], plan.starts[network + 1]):
                if tables.fermi_momentum:
                    value *= _in_gas(plan.couplings, coupling, tables, scratch)
                else:
                    value *= _on_mesh(plan.couplings, coupling, tables, scratch)
            total += value
        if is_dynamic:
            dynamic += weight * total
        else:
            static += weight * total
    return static, dynamic


@inner_kernel
def _place(plan: Plan, tables: Tables, u: Real, scratch: _Scratch) -> None:
    """The legs, times and loop momenta, with the Jacobians of the first so many times and loops."""
    target = int(u[0] * len(tables.legs))
    scratch.states[EXIT], scratch.states[ENTRY] = tables.legs[target, 0], tables.legs[target, 1]
    for axis in range(3):
        scratch.loops[0, axis] = tables.momenta[target, axis]
        scratch.momenta[ENTRY, axis] = scratch.momenta[EXIT, axis] = tables.momenta[target, axis]
    scratch.points[ENTRY] = scratch.points[EXIT] = _point(tables.size, scratch.momenta, ENTRY, ENTRY, 0.0)
    for time in range(1, plan.offsets[0]):
        grown = tables.shortest * np.exp(tables.stretch * abs(2 * u[time] - 1))
        scratch.times[time] = np.copysign(grown - tables.shortest, u[time] - 0.5)
        scratch.jacobians[0, time] = scratch.jacobians[0, time - 1] * 2 * tables.stretch * grown
    for loop in range(1, len(scratch.loops)):
        first = plan.offsets[0] + 3 * loop - 3
        if not tables.fermi_momentum:
            for axis in range(3):
                scratch.loops[loop, axis] = np.floor(u[first + axis] * tables.size[axis])
            continue
        # Half of the momenta lie in the Fermi sphere, and the rest fall off as 1/k⁶.
        radius, cosine = tables.fermi_momentum * np.cbrt(u[first] / (1 - u[first])), 2 * u[first + 1] - 1
        across, angle = radius * np.sqrt(1 - cosine**2), 2 * np.pi * u[first + 2]
        scratch.loops[loop, 0], scratch.loops[loop, 1] = across * np.cos(angle), across * np.sin(angle)
        scratch.loops[loop, 2] = radius * cosine
        measure = tables.volume * tables.fermi_momentum**3 / (6 * np.pi**2) / (1 - u[first]) ** 2
        scratch.jacobians[1, loop] = scratch.jacobians[1, loop - 1] * measure


@inner_kernel
def _point(size: Integer, momenta: Real, first: int, second: int, less: float) -> int:
    """The mesh index of one fermion's momentum, less a multiple of another's."""
    index = 0
    for axis in range(3):
        index = index * size[axis] + int(momenta[first, axis] - less * momenta[second, axis]) % size[axis]
    return index


@inner_kernel
def _decay(energy: float, time: float, beta: float) -> float:
    """exp(−|ξ| t), for the time t that a pole runs forwards if ξ > 0, or else backwards."""
    length = abs(time) if (energy >= 0) == (time > 0) else beta - abs(time)
    return np.exp(-abs(energy) * length) if length < np.inf else 0.0


@inner_kernel
def _propagate(plan: Plan, tables: Tables, scratch: _Scratch, fermion: int, own: int, u: float) -> float:
    """Set a fermion's momentum and state, and return G(τ) over the chance of that state."""
    G, time = (
        plan.fermions[fermion, 0],
        scratch.times[plan.fermions[fermion, 2]] - scratch.times[plan.fermions[fermion, 1]],
    )
    square, sign = 0.0, -1.0 if time > 0 else 1.0
    for axis in range(3):
        component = 0.0
        for loop in range(len(scratch.loops)):
            component += plan.routes[fermion, loop] * scratch.loops[loop, axis]
        scratch.momenta[own, axis] = component
        square += component**2
    if tables.fermi_momentum:
        energy = square / 2 - tables.fermi_level
        norm = 1 + np.exp(-tables.beta * abs(energy)) if tables.beta < np.inf else 1.0
        return sign * _decay(energy, time, tables.beta) / norm
    k = scratch.points[own] = _point(tables.size, scratch.momenta, own, own, 0.0)
    total = 0.0
    for state in range(len(scratch.cumulative)):
        if tables.weights[G, k, state] != 0:
            total += tables.weights[G, k, state] * _decay(tables.levels[G, k, state], time, tables.beta)
        scratch.cumulative[state] = total
    state = 0
    while state < len(scratch.cumulative) - 1 and scratch.cumulative[state] <= u * total:
        state += 1
    scratch.states[own] = state
    return sign * total


@inner_kernel
def _pole(tables: Tables, line: int, number: int, time: float) -> tuple[int, float]:
    """The component and the weight of one of a line's poles: the forward ones, and then the backward ones."""
    count = tables.lines[line, 3]
    component = tables.lines[line, 1 + number // count] + number % count
    directed = time if number < count else -time
    return component, tables.amplitudes[component] * _decay(tables.energies[component], directed, tables.beta)


@inner_kernel
def _on_mesh(couplings: Integer, coupling: int, tables: Tables, scratch: _Scratch) -> complex:
    kind, a, b, c, d, start, end, block, is_tadpole = couplings[coupling]
    k, i, j = scratch.points[a], scratch.states[a], scratch.states[b]
    if kind == INSERTION:
        return tables.insertions[block, k, j, i] + 0j
    other, m, n = scratch.points[d], scratch.states[d], scratch.states[c]
    if kind == EXTERNAL:
        emitted = tables.external[k, i, j, scratch.states[EXIT]]
        return emitted * np.conj(tables.external[other, m, n, scratch.states[ENTRY]]) + 0j
    q, vertices, value = _point(tables.size, scratch.momenta, a, b, 1.0), tables.vertices, 0j
    for number in range(1 if kind == INSTANTANEOUS else 2 * tables.lines[block, 3]):
        component, weight = tables.lines[block, 0], 1.0
        if kind == RETARDED:
            component, weight = _pole(tables, block, number, scratch.times[end] - scratch.times[start])
        if weight > 1e-30:
            total = 0 * vertices[0, 0, 0, 0, 0, 0]
            for channel in range(vertices.shape[5] - 1):
                total += (
                    np.conj(vertices[0, q, other, m, n, channel + 1]) * vertices[component, q, k, i, j, channel + 1]
                )
            if not is_tadpole:
                total += np.conj(vertices[0, q, other, m, n, 0]) * vertices[component, q, k, i, j, 0]
            value += weight * total
    return value


@inner_kernel
def _in_gas(couplings: Integer, coupling: int, tables: Tables, scratch: _Scratch) -> complex:
    kind, a, b, _, _, start, end, block, is_tadpole = couplings[coupling]
    if is_tadpole:
        return 0j
    square = 0.0
    for axis in range(3):
        square += (scratch.momenta[a, axis] - scratch.momenta[b, axis]) ** 2
    bare = 4 * np.pi / (tables.volume * square) + 0j
    if kind == EXTERNAL or (kind == INSTANTANEOUS and tables.lines[block, 0] == 0):
        return bare
    cell = min(max(int(np.searchsorted(tables.squares, square)), 1), len(tables.squares) - 1)
    along = min((square - tables.squares[cell - 1]) / (tables.squares[cell] - tables.squares[cell - 1]), 1.0)
    value = 0.0
    for number in range(1 if kind == INSTANTANEOUS else 2 * tables.lines[block, 3]):
        component, weight = tables.lines[block, 0], 1.0
        if kind == RETARDED:
            component, weight = _pole(tables, block, number, scratch.times[end] - scratch.times[start])
        value += weight * ((1 - along) * tables.radial[component, cell - 1] + along * tables.radial[component, cell])
    return bare * value
