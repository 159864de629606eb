"""Band edges anywhere in the zone, and their effective masses."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from hedin.analysis.dispersion import Dispersion, Interpolation
from hedin.analysis.paths import as_text, lines_from_centre
from hedin.arrays import Real
from hedin.units import HARTREE_EV
from hedin.zone.tetrahedra import Tetrahedra

SEARCH_RANGE = 27.0  # Å, of the supercell of the mesh on which valleys are looked for
VALLEYS, RIVAL = 3, 0.3 / HARTREE_EV  # how many are followed down, and how far above the lowest they may start
NOISE = 3e-4 / HARTREE_EV  # of a band, as plane waves come and go with k
MASS_STEP, SPLIT = 0.004, 1e-3 / HARTREE_EV  # 1/bohr; and the distance within which bands share an edge


@dataclass(frozen=True, eq=False)
class Minimum:
    value: float
    k: Real


class Search:
    """Finds the least of a sum of bands. A valley is entered where the last search left it."""

    def __init__(self, interpolation: Interpolation) -> None:
        self.mesh, self._reciprocal = interpolation.mesh_with(SEARCH_RANGE), interpolation.crystal.reciprocal
        self._tetrahedra, own = Tetrahedra(self.mesh), interpolation.mesh
        self.points = np.vstack([self.mesh.points[self.mesh.irreducible], own.points[own.irreducible]])
        self._step = np.cbrt(abs(np.linalg.det(self._reciprocal)) / len(self.mesh)) / 4
        self._bottoms: dict[tuple[int, bytes], Real] = {}

    def minimum(self, bands: Dispersion, energies: Real, factors: Real) -> Minimum:
        """Of factors · bands(k), given the energies at the `points`."""
        values, stars = energies @ factors, len(self.mesh.irreducible)
        is_valley = values[:stars] <= values[self._tetrahedra.corner_stars].min(axis=(1, 2))
        valleys = sorted(np.flatnonzero(is_valley & (values[:stars] < values.min() + RIVAL)), key=values.__getitem__)
        found = [self._descend(bands, factors, int(star)) for star in valleys[:VALLEYS]]
        lowest = Minimum(float(values.min()), self.points[values.argmin()])
        return min([*found, lowest], key=lambda minimum: minimum.value + NOISE * (minimum is lowest))

    def _descend(self, bands: Dispersion, factors: Real, star: int) -> Minimum:
        mesh, to_fractional, valley = self.mesh, self._step * np.linalg.inv(self._reciprocal), (star, factors.tobytes())

        def value_and_slope(x: Real, origin: Real) -> tuple[float, Real]:
            energies, velocities = bands.with_velocities(origin + x @ to_fractional)
            return float(factors @ energies) / NOISE, self._step * factors @ velocities / NOISE

        start = self._bottoms.get(valley, self.points[star])
        value, slope = value_and_slope(np.zeros(3), start)
        best = Minimum(value * NOISE, start)
        if valley not in self._bottoms and np.linalg.norm(slope) < 1:  # by symmetry, perhaps on a saddle or a ridge
            _, distinct = np.unique(self._tetrahedra.corner_stars[star, :, 1:], return_index=True)
            offsets = self._tetrahedra.offsets[:, 1:].reshape(-1, 3)[distinct] / mesh.size
            probes = np.vstack([offsets, np.eye(3) @ to_fractional * 2]) / 8 + start
            heights = [value_and_slope(np.zeros(3), probe)[0] for probe in probes]
            if min(heights) > value - 1:
                return best
            start = probes[np.argmin(heights)]
        options = {"gtol": 1.0, "maxfun": 25, "maxls": 4}
        fit = minimize(value_and_slope, np.zeros(3), (start,), "L-BFGS-B", jac=True, options=options)
        if fit.fun < value:
            best = Minimum(fit.fun * NOISE, start + fit.x @ to_fractional)
        self._bottoms[valley] = best.k
        return best


def effective_masses(bands: Dispersion, k: Real, band: int, sign: int) -> tuple[list[str], Real, Real]:
    """Names and Cartesian vectors of some directions, and masses [direction, band]. `sign` is 1 at a minimum.

    A single band has them along its principal axes. Degenerate ones are warped, and have them along lines from Γ.
    """
    to_fractional = MASS_STEP * np.linalg.inv(bands.interpolation.crystal.reciprocal)
    energies = bands.with_velocities(k)[0]
    sharing = np.flatnonzero(np.abs(energies - energies[band]) < SPLIT)

    def curvatures(direction: Real) -> Real:
        """[band, 3]."""
        ahead, behind = (bands.with_velocities(k + side * direction @ to_fractional)[1] for side in (1, -1))
        return sign * (ahead - behind)[sharing] / (2 * MASS_STEP)

    crystal = bands.interpolation.crystal
    if len(sharing) > 1:
        lines = lines_from_centre(crystal)
        return list(lines), np.array(list(lines.values())), 1 / np.array([curvatures(d) @ d for d in lines.values()])
    tensor = np.array([curvatures(axis)[0] for axis in np.eye(3)])
    inverse, axes = np.linalg.eigh((tensor + tensor.T) / 2)
    axes, own = axes.T * np.sign(axes[np.abs(axes).argmax(axis=0), range(3)])[:, None], k @ crystal.reciprocal
    cosines = np.abs(axes @ own) / np.linalg.norm(own) if own.any() else np.full(3, 0.5)
    names = [
        "longitudinal" if cosine > 0.999 else "transverse" if cosine < 0.04 else as_text(axis, 2)
        for cosine, axis in zip(cosines, axes, strict=True)
    ]
    return names, axes, 1 / inverse[:, None]
