"""Any diagram, by sampling its momenta, states and times."""

import itertools
import math
import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from hedin.arrays import Array, Complex, Real
from hedin.diagrams.evaluators.ingredients import Ingredients, inverse_temperature
from hedin.diagrams.evaluators.monte_carlo.chains import sample
from hedin.diagrams.evaluators.monte_carlo.plan import make_plan
from hedin.diagrams.evaluators.monte_carlo.sampler import BINS, Tables
from hedin.diagrams.evaluators.monte_carlo.tables import gas_tables, mesh_tables, with_channels, with_states
from hedin.diagrams.evaluators.networks import Network, networks
from hedin.diagrams.evaluators.protocol import Cost, Energy, Evaluator, Terms
from hedin.diagrams.evaluators.targets import Targets
from hedin.diagrams.graph import Graph
from hedin.diagrams.noise import Statistics
from hedin.diagrams.polarization import PolarizationTerm, transition_range
from hedin.diagrams.self_energy import Term
from hedin.errors import InputError

POINTS = 32  # imaginary frequencies to continue from


@dataclass(frozen=True)
class MonteCarlo(Evaluator):
    """Takes so many `samples` for each order, and adds up all the diagrams of that order on each.

    checkpoint: a folder, from which the same evaluation goes on after an interruption, or to more samples.
    continuous: whether the gas has all momenta, and not those of its mesh. channels: how many of a polarization's to
    sample. memory: the most bytes of vertices to hold.
    """

    samples: float = 1e6
    _: KW_ONLY
    seed: int = 0
    checkpoint: str | os.PathLike[str] | None = None
    continuous: bool = False
    channels: int = 4
    memory: float = 4e9

    def __post_init__(self) -> None:
        if not 1000 <= self.samples < math.inf:
            raise InputError(f"Monte Carlo needs at least 1000 samples; got {self.samples!r}.")
        for name, lowest in (("seed", 0), ("channels", 1)):
            if not isinstance(value := getattr(self, name), int | np.integer) or value < lowest:
                raise InputError(f"The {name} of Monte Carlo must be a whole number from {lowest}; got {value!r}.")

    def accepts(self, graph: Graph) -> bool:
        return True

    def self_energy(self, terms: Terms, targets: Targets) -> Term:
        is_symmetric = all(graph.is_symmetric for _, graph in terms) and not self.continuous
        spans = targets.to_compute(is_symmetric)
        run = _Run(self, terms, spans.values())
        is_full = targets.matrix and not self.continuous  # momentum is conserved in the gas
        elements = [(k, i, j) for k, own in spans.items() for i, j in itertools.product(own, own) if is_full or i == j]
        tables = with_states(run.tables, run.parts, elements)
        values, statistics = run.sample(tables)

        def at(frequencies: Real, static: bool, chains: slice) -> Complex:
            """[chain, ω, k, band...]. A symmetry may conjugate the vertices, but not the phases of time."""
            phases = _phases(tables, frequencies, 1, static)
            sums = np.array([phases.real, phases.imag])[:, None] @ values[chains]
            by_point = {
                k: np.zeros((*sums.shape[:3], *[len(own)] * (1 + targets.matrix)), complex) for k, own in spans.items()
            }
            for (k, *states), element in zip(elements, np.moveaxis(sums, -1, 0), strict=True):
                by_point[k][(..., *(np.array(states) - spans[k].start)[: 1 + targets.matrix])] = element
            real, imaginary = np.moveaxis(targets.gather(by_point, is_symmetric), 0, 3)
            return real + 1j * imaginary

        points = _points(tables)
        return Term(
            np.real_if_close((at(points[:1], True, slice(1)) - at(points[:1], False, slice(1)))[0, 0]),
            lambda frequencies: at(frequencies, False, slice(1))[0],
            deviations=lambda frequencies: at(frequencies, True, slice(1, None)),
            statistics=statistics,
            points=points,
        )

    def polarization(self, terms: Terms) -> PolarizationTerm:
        return _Polarization(_Run(self, terms, []), self.channels)

    def energy(self, terms: Terms) -> Energy:
        run = _Run(self, terms, [])
        values, statistics = run.sample(run.tables)
        return Energy(values[0, BINS, 0].real, values[1:, BINS, 0].real, statistics)

    def cost(self, terms: Terms, targets: Targets | None, frequencies: int) -> Cost:
        chosen = list(networks(terms))
        parts = _ingredients(self, chosen, targets.spans().values() if targets else [])
        source, size = parts.source, np.dtype(parts.source.dtype).itemsize
        poles = {line: len(parts.basis(line).energies) if line.is_dynamic else 0 for line in parts.bosons}
        channels, states = (1, 1) if self.continuous else (source.channels(0), len(parts.states))
        products = sum(1 if edge.is_instantaneous else poles[edge.block] for n in chosen for edge in n.bosons)
        each = size**2 / 32 * channels * products + 20 * states * sum(len(network.fermions) for network in chosen)
        components = 1 + sum(poles.values()) + sum(line.has_matrix for line in parts.bosons)
        return Cost(
            self.samples * each, (not self.continuous) * size * components * channels * (len(source.mesh) * states) ** 2
        )


def _ingredients(settings: MonteCarlo, chosen: list[Network], legs: Iterable[range]) -> Ingredients:
    return Ingredients(chosen, legs, inverse_temperature(chosen, is_on_mesh=not settings.continuous), budget=0)


class _Run:
    def __init__(self, settings: MonteCarlo, terms: Terms, legs: Iterable[range]) -> None:
        self._settings, self._networks = settings, list(networks(terms))
        self.parts = _ingredients(settings, self._networks, legs)
        self.tables = gas_tables(self.parts) if settings.continuous else mesh_tables(self.parts, settings.memory)

    def sample(self, tables: Tables) -> tuple[Complex, list[Statistics]]:
        """[1 + chain, bin, target], summed over the orders."""
        settings, estimates = self._settings, []
        folder = None if settings.checkpoint is None else Path(settings.checkpoint)
        for order in sorted({network.graph.order for network in self._networks}):
            own = [network for network in self._networks if network.graph.order == order]
            plan = make_plan(own, self.parts, len(tables.legs), settings.continuous)
            estimates.append(sample(plan, tables, int(settings.samples), settings.seed, order, folder))
        return np.sum([estimate.values for estimate in estimates], axis=0), [e.statistics for e in estimates]


class _Polarization(PolarizationTerm):
    def __init__(self, run: _Run, channels: int) -> None:
        self._run, self._channels, self._sampled = run, channels, cache(self._sample)
        (self.threshold, self.reach), self.plasma_tensor = transition_range(run.parts.propagators), np.zeros((3, 3))

    def _sample(self, q: int) -> tuple[Tables, Complex]:
        tables = with_channels(self._run.tables, self._run.parts, q, self._channels)
        return tables, self._run.sample(tables)[0]

    def _at(self, q: int, z: Complex) -> Complex:
        if z.real.any():
            raise InputError("A sampled polarization is known on the imaginary axis alone.")
        phases = _phases(self._run.tables, z.imag, 0, static=True)
        tables, values = self._sampled(q)
        matrices = np.zeros((len(values), len(z), *(tables.legs.max(axis=0) + 1)), complex)
        matrices[(..., *tables.legs.T)] = phases @ values
        return matrices

    def __call__(self, q: int, z: Complex) -> Array:
        return self._at(q, z)[0]

    def deviations(self, q: int, z: Complex) -> Array:
        return self._at(q, z)[1:]


def _phases(tables: Tables, frequencies: Real, parity: int, static: bool) -> Complex:
    """[ω, bin]: the mean of exp(iωτ) over each bin. Matsubara frequencies are π (2n + parity) / β."""
    if tables.beta < math.inf:
        numbers = (frequencies * tables.beta / np.pi - parity) / 2
        if np.abs(numbers - np.rint(numbers)).max() > 1e-6:
            raise InputError(
                f"At β = {tables.beta:g} a sampled value is known at the Matsubara frequencies, iπ(2n + {parity})/β."
            )
    x = np.linspace(-1, 1, BINS + 1)
    edges = np.copysign(tables.shortest * np.expm1(tables.stretch * np.abs(x)), x)
    turns = np.outer(frequencies, np.diff(edges)) / (2 * np.pi)
    phases = np.exp(1j * np.outer(frequencies, (edges[1:] + edges[:-1]) / 2)) * np.sinc(turns)
    return np.column_stack([phases, np.full(len(frequencies), static)])


def _points(tables: Tables) -> Real:
    points = np.geomspace(0.003, 3, POINTS) / tables.shortest
    if tables.beta == math.inf:
        return points
    return np.pi / tables.beta * (2 * np.union1d(np.arange(POINTS // 2), np.rint(points * tables.beta / np.pi)) + 1)
