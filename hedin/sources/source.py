"""What a diagrammatic expansion needs to know about a system."""

from dataclasses import dataclass
from typing import Any, Protocol

from scipy import sparse

from hedin.arrays import Complex, Real
from hedin.precision import Precision
from hedin.zone.mesh import Mesh
from hedin.zone.symmetry import Operation


@dataclass(frozen=True, eq=False)
class Description:
    """What a source adds to a result: how it was made, its sizes, its seconds by stage and its doubts."""

    settings: dict[str, Any]
    sizes: dict[str, int]
    seconds: dict[str, float]
    warnings: list[str]


class Source(Protocol):
    """Energies, vertices and the counter-term, on a mesh. Points k and q are indices into the mesh.

    States count from the deepest core state, so the user's band n is state `core_states + n`. The states at k,
    and the bosonic channels at q, are the images under `mesh.operation_to` of those at the irreducible point.
    """

    mesh: Mesh
    precision: Precision
    energies: Real  # [star, state], ascending, and +∞ where a point has fewer states than the others
    core_states: int
    filled_states: float  # electrons over the spin degeneracy, the core's included
    spin_degeneracy: int
    fermi_level: float
    is_metal: bool
    conduction_state: int  # the lowest above the gap, or in a metal above the last gap under the Fermi level
    coulomb_head: float  # the weight that the channel with 1/q² has in the mean over q, at q = 0

    def channels(self, q: int) -> int:
        """How many bosonic channels there are at q. At q = 0 the one that diverges is not among them."""

    def screened_channels(self, q: int) -> int:
        """How many of them, from the first, are screened. The others are too weak to be, and stay bare."""

    def vertex(self, k: int, q: int, rows: range, columns: range) -> Complex:
        """M̃[i, j, l] = √v_l ⟨χ_l| ψ_{k,i} ψ*_{k−q,j}⟩. Several threads may call this at once."""

    def optical_vertex(self, k: int, rows: range, columns: range) -> Complex:
        """d[i, j, 3], where q̂·d is the limit of M̃ in the diverging channel as q → 0. Zero within a multiplet."""

    def counter_term(self, k: int, states: range) -> Complex:
        """⟨ψ_i| V_xc |ψ_j⟩."""

    def channel_rotation(self, operation: Operation, q: int) -> sparse.csr_array:
        """⟨χ_l| g χ_l'⟩, for an operation that leaves q in place."""

    def state_rotation(self, operation: Operation, k: int, states: range) -> Complex:
        """⟨ψ_i| g ψ_j⟩, for an operation that leaves k in place."""

    def fingerprint(self, q: int) -> str:
        """A hash that differs whenever the vertices at q could, even by a phase."""

    def describe(self) -> Description:
        """For the record of a calculation."""
