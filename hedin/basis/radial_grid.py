"""Radial grids, and calculus on them to sixth order."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.special import wrightomega

from hedin.arrays import Array, Real


@dataclass(frozen=True, eq=False)
class RadialGrid:
    """Radii r[i], and their spacing dr/di. Functions have the radius as their last axis."""

    r: Real
    spacing: Real

    @classmethod
    def around(cls, charge: int, radius: float, step: float = 0.02, beyond: float = 0.0) -> "RadialGrid":
        """Uniform in r + ln r: logarithmic at the nucleus, and linear where high-energy orbitals oscillate.

        One point lies on `radius`. The grid goes on for about `beyond` further, without moving the inner points.
        """
        last, first = radius + np.log(radius), np.log(1e-3 * step / charge)
        r = wrightomega(last + step * np.arange(-int((last - first) / step), int(beyond / step) + 1))
        return cls(r, step * r / (1 + r))

    def __len__(self) -> int:
        return len(self.r)

    @property
    def radius(self) -> float:
        return float(self.r[-1])

    @cached_property
    def weights(self) -> Real:
        """∫ f dr = f @ weights."""
        return self.spacing * _stencil(len(self), "interval").sum(axis=0)

    def derivative(self, values: Array) -> Array:
        return _apply(_stencil(len(self), "slope"), values) / self.spacing

    def integral_from_origin(self, values: Array) -> Array:
        return np.cumsum(_apply(_stencil(len(self), "interval"), values * self.spacing), axis=-1)

    def integral_to_edge(self, values: Array) -> Array:
        pieces = _apply(_stencil(len(self), "interval"), values * self.spacing)
        return np.cumsum(np.roll(pieces, -1, axis=-1)[..., ::-1], axis=-1)[..., ::-1]

    def coulomb_potential(self, density: Array, l: int, grounded: bool = False) -> Array:
        """V(r) of the charge density(r) Y_lm: in free space, or inside a grounded sphere at the last radius."""
        r = self.r
        inner = self.integral_from_origin(density * r ** (l + 2)) / r ** (l + 1)
        potential = 4 * np.pi / (2 * l + 1) * (inner + r**l * self.integral_to_edge(density * r ** (1 - l)))
        return potential - potential[..., -1:] * (r / r[-1]) ** l if grounded else potential


def _apply(matrix: sparse.csr_array, values: Array) -> Array:
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)


@cache
def _stencil(size: int, kind: str) -> sparse.csr_array:
    """Row i gives the slope at i, or the integral from i − 1 to i (nothing for i = 0), from a local polynomial."""
    width = 7 if kind == "slope" else 6
    powers = np.arange(width)
    moments = (powers == 1) * 1.0 if kind == "slope" else (-1.0) ** powers / (powers + 1)
    rows = np.arange(size)[:, None]
    columns = np.clip(rows - 3, 0, size - width) + powers
    values = np.linalg.solve((columns - rows)[:, None, :].astype(float) ** powers[:, None], moments)
    if kind == "interval":
        values[0] = 0
    return sparse.csr_array((values.ravel(), columns.ravel(), width * np.arange(size + 1)), shape=(size, size))
