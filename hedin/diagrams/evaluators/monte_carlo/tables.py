"""A system as the dense arrays that the sampler reads."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from hedin.arrays import Array, Integer, Real
from hedin.backends.progress import stage, track
from hedin.backends.threads import parallel_map
from hedin.diagrams.evaluators.ingredients import Ingredients, levels
from hedin.diagrams.evaluators.monte_carlo.sampler import Tables
from hedin.errors import InputError
from hedin.sources.electron_gas import ElectronGas

DECAYED = 20.0  # times reach so many lifetimes of the longest-lived state
GAS_TIMES = 0.05, 1000.0  # over the Fermi energy: the shortest that is resolved, and the longest


class _Components:
    """The matrices that the lines are sums of: the unit, each other instantaneous part, and each pole."""

    def __init__(self, parts: Ingredients) -> None:
        self._parts, lines, energies, amplitudes = parts, [], [0.0], [1.0]
        for line in parts.bosons:
            own = [0, 0, 0, 0]
            if line.has_matrix:
                own[0], energies, amplitudes = len(energies), [*energies, 0.0], [*amplitudes, 1.0]
            if line.is_dynamic:
                basis, copies = parts.basis(line), 1 if parts.is_even(line) else 2
                own[1:] = len(energies), len(energies) + (copies - 1) * len(basis.energies), len(basis.energies)
                energies, amplitudes = energies + [*basis.energies] * copies, amplitudes + [*basis.amplitudes] * copies
            lines.append(own)
        self.lines: Integer = np.array(lines, dtype=int).reshape(-1, 4)
        self.energies, self.amplitudes = np.array(energies), np.array(amplitudes)

    def matrices(self, q: int) -> list[Array]:
        """[component][l, l'], without the unit."""
        parts, matrices = self._parts, []
        for line in parts.bosons:
            if line.has_matrix:
                matrices.append(parts.instantaneous(line, q))
            for direction in range(line.is_dynamic * (1 if parts.is_even(line) else 2)):
                matrices.extend(parts.retarded(line, q, direction))
        return matrices


def mesh_tables(parts: Ingredients, memory: float) -> Tables:
    """With no targets yet."""
    source, mesh, states, components = parts.source, parts.source.mesh, parts.states, _Components(parts)
    channels = 1 + max(source.channels(q) for q in mesh.irreducible)
    shape = len(components.energies), *[len(mesh)] * 2, *[len(states)] * 2, channels
    if (size := math.prod(shape) * np.dtype(source.dtype).itemsize) > memory:
        raise InputError(
            f"Monte Carlo would hold {size / 1e9:.1f} GB of vertices for {len(states)} states, and may use "
            f"{memory / 1e9:.1f} GB. Narrow the bands with G.within(bands), use a smaller mesh, or raise its memory."
        )
    parts.prepare()
    insertions = np.array([[parts.insertion(block, k) for k in range(len(mesh))] for block in parts.insertions])
    dtype = np.result_type(
        source.dtype, insertions, *{m.dtype for q in range(len(mesh)) for m in components.matrices(q)}
    )
    vertices = np.zeros(shape, dtype)
    with stage("vertex"), track("vertices", len(mesh)) as advance:
        for q in range(len(mesh)):
            bare = np.array(parallel_map(partial(parts.block, q=q, rows=states, columns=states), range(len(mesh))))
            first = 1 - parts.has_head(q)  # the first channel is kept for the one that diverges
            vertices[0, q, ..., first : first + bare.shape[-1]] = bare
            for out, matrix in zip(vertices[1:, q], components.matrices(q), strict=True):
                dressed = bare[..., : len(matrix)].reshape(-1, len(matrix)) @ matrix.T
                out[..., first : first + len(matrix)] = dressed.reshape(*bare.shape[:3], -1)
            advance(1)

    energies = np.array([levels(G)[mesh.star][:, states] for G in parts.propagators]).reshape(
        -1, len(mesh), len(states)
    )
    sizes = np.abs(energies[np.isfinite(energies)]) if parts.propagators else np.ones(1)
    slowest = min([sizes.min(), *(line.spectrum[0] for line in parts.bosons if line.is_dynamic)])
    longest = parts.beta / 2 if parts.beta < math.inf else DECAYED / slowest
    return _blank(parts, components, 1 / (3 * sizes.max() + 1 / longest), longest)._replace(
        size=mesh.size,
        levels=np.ascontiguousarray(energies),
        weights=np.ascontiguousarray(np.isfinite(energies) * expit(parts.beta * np.abs(energies))),
        vertices=vertices,
        insertions=insertions.reshape(-1, len(mesh), len(states), len(states)).astype(dtype),
        external=np.zeros((1, 1, 1, 1), dtype),
    )


def gas_tables(parts: Ingredients) -> Tables:
    """Lines other than the bare one are interpolated in q² between the channels of the gas's mesh."""
    gas, components = parts.source, _Components(parts)
    if not isinstance(gas, ElectronGas):
        raise InputError("Only the ElectronGas has continuous momenta.")
    exists = np.isfinite(gas.energies)
    if parts.insertions or not all(
        np.array_equal((levels(G) + G.fermi_level).round(9), gas.energies.round(9)) and G.included[exists].all()
        for G in parts.propagators
    ):
        raise InputError("With continuous momenta, propagators have the free energies: no window, shift or insertion.")
    parts.prepare()
    squares, diagonals = [], []
    for q in gas.mesh.irreducible if len(components.energies) > 1 else [0]:
        own = np.concatenate([np.zeros(int(q == 0)), 4 * np.pi / gas.coulomb_eigenvalues(q)])
        squares.append(own)
        diagonals.append(
            [np.ones(len(own)), *(np.pad(m.diagonal().real, (0, len(own) - len(m))) for m in components.matrices(q))]
        )
    shells, members, counts = np.unique(np.concatenate(squares).round(9), return_inverse=True, return_counts=True)
    radial = np.array([np.bincount(members, row) / counts for row in np.hstack(diagonals)])
    beyond = 1.0 * np.isin(np.arange(len(radial)), components.lines[:, 0])  # the bare line

    longest = parts.beta / 2 if parts.beta < math.inf else GAS_TIMES[1] / gas.fermi_level
    return _blank(parts, components, GAS_TIMES[0] / gas.fermi_level, longest)._replace(
        fermi_momentum=gas.fermi_momentum,
        fermi_level=gas.fermi_level * _chemical_potential(parts.beta * gas.fermi_level),
        volume=gas.mesh.crystal.volume,
        squares=np.append(shells, 1.5 * shells[-1]),
        radial=np.column_stack([radial, beyond]),
    )


def _chemical_potential(beta: float) -> float:
    """Of the free gas, with energies in units of its Fermi energy."""
    if beta == math.inf:
        return 1.0

    def excess(mu: float) -> float:
        return float(quad(lambda k: 3 * k**2 * expit(beta * (mu - k**2)), 0, 2 + 8 / np.sqrt(beta), points=[1])[0] - 1)

    return float(brentq(excess, -30 / beta, 1.1))


def _blank(parts: Ingredients, components: _Components, shortest: float, longest: float) -> Tables:
    def empty(axes: int) -> Real:
        return np.zeros((1,) * axes)

    return Tables(
        size=np.ones(3, int),
        beta=parts.beta,
        shortest=float(shortest),
        stretch=float(np.log1p(longest / shortest)),
        momenta=np.zeros((1, 3)),
        legs=np.zeros((1, 2), int),
        levels=empty(3),
        weights=empty(3),
        lines=components.lines,
        energies=components.energies,
        amplitudes=components.amplitudes,
        vertices=empty(6),
        insertions=empty(4),
        external=empty(4),
        fermi_momentum=0.0,
        fermi_level=0.0,
        volume=0.0,
        squares=empty(1),
        radial=empty(2),
    )


def with_states(tables: Tables, parts: Ingredients, targets: Sequence[tuple[int, int, int]]) -> Tables:
    """For the elements (k, exit, entry) of a self-energy."""
    source, (points, exits, entries) = parts.source, np.array(targets).T
    if tables.fermi_momentum:
        states = [(k, range(state, state + 1)) for k, state in zip(points, exits, strict=True)]
        return tables._replace(
            momenta=np.array([source.momentum(k, own, own)[0, 0] for k, own in states]),
            legs=np.zeros((len(targets), 2), int),
        )
    legs = np.column_stack([exits, entries]) - parts.states.start
    return tables._replace(momenta=1.0 * source.mesh.addresses[points], legs=legs)


def with_channels(tables: Tables, parts: Ingredients, q: int, most: int) -> Tables:
    """For the elements between the leading channels of a polarization: the diagonal ones, in the continuous gas."""
    source, mesh = parts.source, parts.source.mesh
    if tables.fermi_momentum:
        if q == 0:
            raise InputError("With continuous momenta a polarization needs a finite q.")
        lengths = np.sqrt(4 * np.pi / source.coulomb_eigenvalues(q)[:most])
        return tables._replace(
            momenta=np.outer(lengths, [0, 0, 1]), legs=np.arange(len(lengths)).repeat(2).reshape(-1, 2)
        )
    external = np.array([parts.external(k, q, parts.states, parts.states)[..., :most] for k in range(len(mesh))])
    legs = np.array(list(itertools.product(range(external.shape[3]), repeat=2)))
    momenta = np.tile(1.0 * mesh.addresses[q], (len(legs), 1))
    return tables._replace(momenta=momenta, legs=legs, external=external.astype(tables.vertices.dtype))
