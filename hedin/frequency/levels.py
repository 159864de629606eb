"""The low-rank frequency dependence of the self-energy.

An intermediate state at ξ from the Fermi level enters Σ through the convolution of S(iΩ) = M̃† W(iΩ) M̃ with its
propagator. For a far state that probes only two or three combinations of the frequencies. So states are grouped
by |ξ|, W is reduced to those combinations before it meets M̃, and S is rebuilt from them. Far states are also
interpolated onto a few energies in each group, which keeps the result small enough to hold on to.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hedin.arrays import Integer, Real
from hedin.frequency.basis import FrequencyBasis

GROUP_RATIO = 3.0  # of the highest to the lowest |ξ| in a far group
LOWEST_POLE, HIGHEST_POLE = (0.005, 0.05), 50.0  # Ha: W's excitations start at the gap, clipped to this range
FREQUENCIES = np.geomspace(0.005, 20.0, 32)  # Ha: where Σ is to be kept accurate
NEAR_TOLERANCE = 1e-4  # of that for far states, since the structure of Σ on the real axis comes from the near ones
METALLIC = 0.1  # of it, and twice over for near states: continuing to the bottom of a band magnifies their errors


@dataclass(frozen=True, eq=False)
class Compression:
    """S ≈ expand @ reduce @ S. reduce: [rank, point]. expand: [point, rank], whose columns are sums of poles."""

    reduce: Real
    expand: Real

    @classmethod
    def for_levels(cls, basis: FrequencyBasis, gap: float, levels: Real, tolerance: float) -> "Compression":
        """Keeps the convolution with these levels to a relative tolerance, most tightly at low frequencies."""
        weights = (levels[:, None] / (1 + FREQUENCIES[:, None, None]) ** 2) ** 0.5
        kernel = (basis.convolution(levels, FREQUENCIES) * weights).reshape(-1, len(basis.points))
        kernel = np.vstack([kernel.real, kernel.imag])
        shapes = 1 / (basis.points[:, None] ** 2 + np.geomspace(np.clip(gap, *LOWEST_POLE), HIGHEST_POLE, 80) ** 2)
        shapes /= np.linalg.norm(kernel @ shapes, axis=0)
        left, singular, right = np.linalg.svd(kernel @ shapes, full_matrices=False)
        kept = singular > tolerance * singular[0]
        return cls(left[:, kept].T @ kernel, shapes @ right[kept].T / singular[kept])


class Levels:
    """The energies at which S is kept, for states with energies [star, state] from the Fermi level.

    Each state nearer than `edge` is a level of its own, and these come first. The others are interpolation nodes.
    groups: [star, state], 0 for the near ones. shares: [level, (star, state)], how states are spread over levels.
    """

    def __init__(self, energies: Real, edge: float, tolerance: float) -> None:
        self._energies, self.edge, self._tolerance = energies, edge, tolerance
        self._exists, self.near = np.isfinite(energies), np.abs(energies) < edge
        with np.errstate(divide="ignore"):
            position = np.log(np.where(self._exists, np.abs(energies), edge) / edge) / np.log(GROUP_RATIO)
        self.groups: Integer = np.floor(np.maximum(position, -1)).astype(int) + 1
        order = int(np.ceil(np.log(tolerance) / np.log(0.25))) + 2
        chebyshev = np.polynomial.chebyshev.chebpts1(order)
        nodes = edge * GROUP_RATIO ** (np.arange(self.groups.max())[:, None] + (1 + chebyshev) / 2)
        self._nodes = np.concatenate([nodes.ravel(), -nodes.ravel()])
        self._group_nodes = nodes

        far, near_count = self._exists & ~self.near, np.count_nonzero(self.near)
        vandermonde = np.polynomial.chebyshev.chebvander
        lagrange = vandermonde(2 * (position[far] % 1) - 1, order - 1) @ np.linalg.inv(
            vandermonde(chebyshev, order - 1)
        )
        first = near_count + (self.groups[far] - 1) * order + nodes.size * (energies[far] < 0)
        rows = np.concatenate([np.arange(near_count), (first[:, None] + np.arange(order)).ravel()])
        columns = np.concatenate([np.flatnonzero(self.near), np.repeat(np.flatnonzero(far), order)])
        values = np.concatenate([np.ones(near_count), lagrange.ravel()])
        self.shares = sparse.csc_array((values, (rows, columns)), shape=(len(self), energies.size))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.near)) + len(self._nodes)

    def compressions(self, basis: FrequencyBasis, gap: float) -> list[Compression]:
        """[group], for a W whose excitations start at `gap`."""
        far, near = (self._tolerance * (METALLIC**power if gap == 0 else 1) for power in (1, 2))
        first = Compression.for_levels(basis, gap, self.edge * 0.5 ** np.arange(10), NEAR_TOLERANCE * near)
        return [first, *(Compression.for_levels(basis, gap, nodes, far) for nodes in self._group_nodes)]

    def moved_to(self, energies: Real) -> Real | None:
        """[level] for new energies, or None unless the far states on each side have moved rigidly."""
        nodes = self._nodes.copy()
        for side in (-1, 1):
            far = self._exists & ~self.near & (np.sign(self._energies) == side)
            if far.any():
                shifts = energies[far] - self._energies[far]
                if np.ptp(shifts) > 1e-9:
                    return None
                nodes[np.sign(self._nodes) == side] += shifts.mean()
        return np.concatenate([energies[self.near], nodes])
