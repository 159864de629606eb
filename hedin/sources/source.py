"""What a diagrammatic expansion needs to know about a system."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from scipy import sparse

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.checkpoints import coarsely, key
from hedin.precision import Precision
from hedin.zone.mesh import Mesh
from hedin.zone.symmetry import Operation


@dataclass(frozen=True, eq=False)
class Description:
    """What a source adds to a result: how it was made, its sizes, its seconds by stage, its doubts and its choices."""

    settings: dict[str, Any]
    sizes: dict[str, int]
    seconds: dict[str, float]
    warnings: list[str]
    notes: Sequence[str] = ()


class BandEnergies(Protocol):
    """The part of a `Source` that sizes a calculation."""

    mesh: Mesh
    precision: Precision
    energies: Real  # [star, state], ascending, and +∞ where a point has fewer states than the others
    core_states: int
    filled_states: float  # electrons over the spin degeneracy, the core's included
    fermi_level: float
    is_metal: bool
    dtype: type  # float if vertices, momenta and rotations are real, and otherwise complex
    is_grand_canonical: bool = False  # if so, the Fermi level is given, and the electrons are not counted


class Source(BandEnergies, Protocol):
    """Energies, vertices and the counter-term, on a mesh. Points k and q are indices into the mesh.

    States count from the deepest core state, so the user's band n is state `core_states + n`. The states at k,
    and the bosonic channels at q, are the images under `mesh.operation_to` of those at the irreducible point.
    The defaults are those of a crystal. `PlainSource` fills in the rest for a system without symmetry.
    """

    spin_degeneracy: int
    conduction_state: int  # the lowest above the gap, or in a metal above the last gap under the Fermi level

    is_long_ranged: bool = True  # whether one more channel, with 1/q², diverges at q = 0
    has_time_reversal: bool = True
    degeneracy_is_symmetry: bool = True  # if so, diagonal elements are averaged over degenerate states
    beta: float = math.inf  # the inverse temperature of a grand-canonical source

    def channels(self, q: int) -> int:
        """How many bosonic channels there are at q. At q = 0 the one that diverges is not among them."""

    def screened_channels(self, q: int) -> int:
        """How many of them, from the first, are screened. The others are too weak to be, and stay bare."""

    def coulomb_eigenvalues(self, q: int) -> Real:
        """[l]: the v_l whose roots are in M̃. For a plane wave it is 4π / |q + G|²."""

    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        """M̃[k, i, j, l] = √v_l ⟨χ_l| ψ_{k,i} ψ*_{k−q,j}⟩, and zero where there is no state j.

        It must be thread-safe, and may be in single precision if the source's `precision` says so.
        """

    def momentum(self, k: int, rows: range, columns: range) -> Array:
        """⟨ψ_i| −i∇ |ψ_j⟩ as [i, j, 3], which gives the diverging channel as q → 0."""

    def plane_waves(self, k: int, states: range, cutoff: float) -> tuple[Integer, Complex]:
        """The wave vectors K [wave, 3] up to a length, in steps of the mesh, and ⟨K|ψ_i⟩ as [i, wave]."""

    def counter_term(self, k: int, states: range) -> Array:
        """⟨ψ_i| V_xc |ψ_j⟩."""

    def channel_rotation(self, operation: Operation, q: int) -> sparse.csr_array:
        """⟨χ_l| g χ_l'⟩, for an operation that leaves q in place."""

    def state_rotation(self, operation: Operation, k: int, states: range) -> Array:
        """⟨ψ_i| g ψ_j⟩, for an operation that leaves k in place."""

    def fingerprint(self, q: int) -> str:
        """A hash that differs whenever the vertices at q could, even by a phase."""

    def dispersion(self, k: Real, states: range) -> tuple[Real, Real] | None:
        """Energies [state] within some meV and velocities [state, 3] at any fractional k, if the source has them."""
        return None

    def identity(self) -> str:
        """A hash that differs whenever any result could. It need not tell gauges apart."""
        fingerprints, energies = [self.fingerprint(q) for q in self.mesh.irreducible], coarsely(self.energies, 9)
        return key(energies, self.filled_states, self.spin_degeneracy, self.describe().settings, fingerprints)

    def describe(self) -> Description:
        """For the record of a calculation."""
