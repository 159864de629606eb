"""The uniform electron gas, whose states and channels are plane waves and whose vertices are exact."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.checkpoints import key
from hedin.basis.muffin_tins import Box
from hedin.errors import InputError
from hedin.precision import resolve_precision
from hedin.sources.outline import Outline, Sizes
from hedin.sources.source import Description, Source
from hedin.zone import symmetry as groups
from hedin.zone.crystal import Crystal, lattice_points
from hedin.zone.mesh import Mesh, checked_size
from hedin.zone.symmetry import Operation

BCC = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / np.cbrt(4)  # of unit volume
FERMI_SURFACE = 1.2  # k_F: states reach this much beyond the channels, so that every channel has all its transitions


class ElectronGas(Source):
    """Electrons at the density with Wigner-Seitz radius `rs`, in bohr, as a source for diagrams.

        gas = ElectronGas(4.0, kmesh=(16, 16, 16))

    The parabola is folded into the zone of a bcc lattice with one electron a cell, like sodium's. Channels reach
    k_F × rkmax × product_cutoff / 2. The energies are the free ones, and the counter-term is zero.
    """

    spin_degeneracy, core_states, conduction_state, filled_states, is_metal = 2, 0, 0, 0.5, True
    dtype: type = float

    def __init__(
        self,
        rs: float,
        kmesh: Sequence[int] | None = None,
        *,
        precision: str = "normal",
        symmetry: bool = True,
        **cutoffs: Any,
    ) -> None:
        if not isinstance(rs, int | float) or not 0.5 <= rs <= 20:
            raise InputError(f"rs must be a number from 0.5 to 20; got {rs!r}.")
        self.precision = resolve_precision(
            precision, {"coarse_range_angstrom": None, "single_precision": False} | cutoffs
        )
        size = checked_size((12, 12, 12) if kmesh is None else kmesh)
        self._settings: dict[str, Any] = {
            "electron_gas": {"rs": rs},
            "kmesh": size,
            "precision": precision.lower(),
            "symmetry": symmetry,
        }
        crystal = Crystal(BCC * np.cbrt(4 * np.pi / 3) * rs, np.zeros((1, 3)), np.zeros(1, int))
        operations = groups.with_time_reversal(groups.space_group(crystal)) if symmetry else [groups.identity(crystal)]
        self.mesh = mesh = Mesh(crystal, size, operations)
        self.fermi_momentum = float(np.cbrt(9 * np.pi / 4) / rs)
        self.fermi_level = self.fermi_momentum**2 / 2
        self._channel_cutoff = self.fermi_momentum * self.precision.rkmax * self.precision.product_cutoff / 2
        self._cutoff = self._channel_cutoff + FERMI_SURFACE * self.fermi_momentum
        self._steps = crystal.reciprocal / mesh.size[:, None]
        self._box = Box(mesh.size * (Box.holding(crystal, 2 * self._cutoff).extent + 1))
        self._channels = lru_cache(maxsize=4096)(self._find_channels)

        waves = [self._plane_waves(k, self._cutoff) for k in mesh.irreducible]
        self.energies: Real = np.full((len(waves), max(map(len, waves))), np.inf)
        self._waves: Integer = np.zeros((len(mesh), self.energies.shape[1], 3), int)  # in steps of the mesh
        for star, vectors in enumerate(waves):
            self.energies[star, : len(vectors)] = np.sum((vectors @ self._steps) ** 2, axis=1) / 2
        for k, star in enumerate(mesh.star):
            self._waves[k, : len(waves[star])] = self._rotated(waves[star], mesh.operation_to(k))
        self._offsets, self._waves_hash = self._box.offsets(self._waves), key(self._waves)

    def _plane_waves(self, k: int, cutoff: float) -> Integer:
        """The wave vectors k + G up to a cut-off, shortest first."""
        mesh = self.mesh
        vectors = mesh.addresses[k] + mesh.size * lattice_points(mesh.crystal.reciprocal, cutoff, mesh.points[k])
        return vectors[np.argsort(np.linalg.norm(vectors @ self._steps, axis=1).round(12), kind="stable")]

    def _rotated(self, vectors: Integer, operation: Operation) -> Integer:
        return vectors @ self.mesh.on_addresses(operation).T

    def _find_channels(self, q: int) -> Integer:
        vectors = self._plane_waves(self.mesh.irreducible[self.mesh.star[q]], self._channel_cutoff)
        return self._rotated(vectors[vectors.any(axis=1)], self.mesh.operation_to(q))

    def channels(self, q: int) -> int:
        return len(self._channels(q))

    def screened_channels(self, q: int) -> int:
        return self.channels(q)

    def coulomb_eigenvalues(self, q: int) -> Real:
        return 4 * np.pi / np.sum((self._channels(q) @ self._steps) ** 2, axis=1)

    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        channels, others = self._channels(q), self.mesh.minus(k, q)
        strengths = np.sqrt(self.coulomb_eigenvalues(q) / self.mesh.crystal.volume)
        transfers = self._offsets[k][:, rows, None] - self._offsets[others][:, None, columns]
        exists = np.isfinite(self.energies[self.mesh.states(others, columns)])[:, None, :, None]
        return ((transfers[..., None] == self._box.offsets(channels)) & exists) * strengths

    def momentum(self, k: int, rows: range, columns: range) -> Array:
        return np.equal.outer(rows, columns)[..., None] * (self._waves[k, rows] @ self._steps)[:, None]

    def plane_waves(self, k: int, states: range, cutoff: float) -> tuple[Integer, Complex]:
        vectors = self._plane_waves(k, cutoff)
        return vectors, np.all(self._waves[k, states, None] == vectors, axis=-1) + 0j

    def counter_term(self, k: int, states: range) -> Array:
        return np.zeros((len(states), len(states)))

    def _permutation(self, vectors: Integer, operation: Operation) -> Real:
        return 1.0 * np.all(vectors[:, None] == self._rotated(vectors, operation), axis=-1)

    def channel_rotation(self, operation: Operation, q: int) -> sparse.csr_array:
        return sparse.csr_array(self._permutation(self._channels(q), operation))

    def state_rotation(self, operation: Operation, k: int, states: range) -> Array:
        return self._permutation(self._waves[k, states], operation)

    def dispersion(self, k: Real, states: range) -> tuple[Real, Real]:
        reciprocal = self.mesh.crystal.reciprocal
        vectors = (k + lattice_points(reciprocal, 1.5 * self._cutoff, k)) @ reciprocal
        energies = np.sum(vectors**2, axis=1) / 2
        order = np.argsort(energies)[states]
        return energies[order], vectors[order]

    def on_mesh(self, kmesh: Sequence[int], **cutoffs: Any) -> "ElectronGas":
        return ElectronGas(self._settings["electron_gas"]["rs"], kmesh, **self.precision.model_dump() | cutoffs)

    def fingerprint(self, q: int) -> str:
        """Whole numbers fix the gauge, so another processor finds the same."""
        return key(self.mesh.crystal.identity, self.mesh.size, self._waves_hash, self._channels(q))

    def outline(self) -> Outline:
        sizes = Sizes(0, 0, self.channels(0), 0, 0, self.channels(0))
        return Outline(self.mesh, self.precision, self.energies, 0, 0.5, self.fermi_level, True, float, sizes)

    def describe(self) -> Description:
        channels = max(self.channels(q) for q in self.mesh.irreducible)
        sizes = {"bands": self.energies.shape[1], "core_states": 0, "product_basis": channels, "eigenbasis": channels}
        return Description(self._settings | self.precision.model_dump(mode="json"), sizes, {"ground_state": 0.0}, [])
