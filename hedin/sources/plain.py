"""The common part of sources that use no symmetry."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.checkpoints import key
from hedin.errors import InputError
from hedin.precision import resolve_precision
from hedin.sources.source import Description, Source
from hedin.zone.crystal import Crystal
from hedin.zone.mesh import Mesh, checked_size
from hedin.zone.occupations import fill, lowest_conduction_state
from hedin.zone.symmetry import Operation, identity
from hedin.zone.tetrahedra import Tetrahedra

# Such sources are small, and their vertices are given, so the frequency cut-offs can be nearly exact.
EXACT = {
    "single_precision": False,
    "low_rank_tolerance": 1e-7,
    "pole_tolerance": 1e-10,
    "coarse_range_angstrom": None,
    "frequencies": 64,
}


class PlainSource(Source):
    """A source that is complete once a subclass gives `vertex`.

    energies: [k, state], with k in C order over the Γ-centred `kmesh`. electrons: in one cell.
    lattice: [vector, 3] in bohr, which only the tetrahedra and a long-ranged interaction need.
    By default the interaction is short-ranged, time reversal is not assumed, and the counter-term is zero.
    """

    core_states = 0
    dtype: type = complex
    is_long_ranged = has_time_reversal = degeneracy_is_symmetry = False

    def __init__(
        self,
        energies: ArrayLike,
        electrons: float,
        *,
        kmesh: Sequence[int] = (1, 1, 1),
        lattice: ArrayLike | None = None,
        spin_degeneracy: int = 2,
        **cutoffs: Any,
    ) -> None:
        self.precision = resolve_precision("normal", EXACT | cutoffs)
        cell = np.eye(3) if lattice is None else np.array(lattice, dtype=float)
        crystal = Crystal(cell, np.zeros((1, 3)), np.zeros(1, int))
        self.mesh = Mesh(crystal, checked_size(kmesh), [identity(crystal)])
        self.energies = np.array(energies, dtype=float, ndmin=2)
        if self.energies.ndim != 2 or len(self.energies) != len(self.mesh) or np.isnan(self.energies).any():
            raise InputError(f"The energies must be numbers [k, state] for {len(self.mesh)} points.")
        if not isinstance(spin_degeneracy, int | np.integer) or spin_degeneracy < 1:
            raise InputError(f"The spin degeneracy must be a whole number from 1; got {spin_degeneracy!r}.")
        self.spin_degeneracy, self.filled_states = int(spin_degeneracy), electrons / spin_degeneracy
        self.is_metal = False
        if not self.is_grand_canonical:
            if not 0 < self.filled_states < np.isfinite(self.energies).all(axis=0).sum():
                raise InputError(f"{electrons} electrons leave these bands all empty or all full.")
            filling = fill(Tetrahedra(self.mesh), self.energies, self.filled_states)
            self.fermi_level, self.is_metal = filling.fermi_level, filling.is_metal
        self.conduction_state = lowest_conduction_state(self.energies, self.fermi_level)

    @abstractmethod
    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array: ...

    def channels(self, q: int) -> int:
        return int(self.vertex(np.zeros(1, int), q, range(1), range(1)).shape[3])

    def screened_channels(self, q: int) -> int:
        return self.channels(q)

    def coulomb_eigenvalues(self, q: int) -> Real:
        raise InputError(f"The channels of a {type(self).__name__} are not eigenfunctions of the Coulomb interaction.")

    def momentum(self, k: int, rows: range, columns: range) -> Array:
        raise InputError(f"A long-ranged {type(self).__name__} must define momentum(k, rows, columns).")

    def plane_waves(self, k: int, states: range, cutoff: float) -> tuple[Integer, Complex]:
        raise InputError(f"The vertex of a {type(self).__name__} cannot be interpolated.")

    def counter_term(self, k: int, states: range) -> Array:
        return np.zeros((len(states), len(states)))

    def channel_rotation(self, operation: Operation, q: int) -> sparse.csr_array:
        return sparse.eye_array(self.channels(q), format="csr")

    def state_rotation(self, operation: Operation, k: int, states: range) -> Array:
        return np.eye(len(states))

    def fingerprint(self, q: int) -> str:
        states = range(int(np.isfinite(self.energies).all(axis=0).sum()))
        return key(*(self.vertex(np.array([k]), q, states, states) for k in range(len(self.mesh))))

    def describe(self) -> Description:
        channels, settings = self.channels(0), {"source": type(self).__name__, "kmesh": self.mesh.size.tolist()}
        sizes = {"bands": self.energies.shape[1], "core_states": 0, "product_basis": channels, "eigenbasis": channels}
        return Description(settings | self.precision.model_dump(mode="json"), sizes, {"ground_state": 0.0}, [])
