"""⟨ψ_m| exp(−ib·r) |ψ_n⟩ between neighbouring points: pair overlaps with a plane wave for the product basis."""

from collections.abc import Callable, Sequence

import numpy as np

from hedin.arrays import Complex, Real
from hedin.basis.gauge import Gauge
from hedin.basis.harmonics import bessels, rayleigh
from hedin.basis.muffin_tins import MuffinTins
from hedin.basis.pair_overlaps import PairOverlaps
from hedin.basis.product_basis import SphereProducts
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.waves import Layout, Waves


def phase_overlaps(
    tins: MuffinTins, bases: list[RadialBasis], steps: Real
) -> Callable[[Waves, Sequence[Waves]], Complex]:
    """For fractional steps b of one length: from the states m at k and the states n at each k + b to [b, m, n]."""
    vectors = steps @ tins.crystal.reciprocal
    length = float(np.linalg.norm(vectors[0]))
    layout, products = Layout(np.arange(int(2 * length * tins.radii.max()) + 5)), []
    for basis in bases:
        functions = bessels(layout.lmax, length * basis.grid.r).T
        products.append(
            SphereProducts(basis.grid, layout, functions, basis.products @ (functions * basis.grid.weights).T)
        )

    # The pair overlap of ψ_m ψ_n* with exp(−ib·r) is the conjugate of what is wanted.
    constant, overlaps = np.full((1, 1), np.sqrt(tins.crystal.volume), complex), []
    for step, expansion in zip(-steps, rayleigh(layout.lmax, -vectors), strict=True):
        spheres = list(tins.phases(step[None])[:, :, None] * expansion)
        wave = Waves(tins, [layout] * len(bases), length, step, np.zeros((1, 3), int), constant, spheres)
        overlaps.append(PairOverlaps(products, wave, Gauge(None)))

    def between(left: Waves, neighbours: Sequence[Waves]) -> Complex:
        factor = overlaps[0].factor(left, range(len(bases)))
        return np.conj([own(factor, right)[..., 0] for own, right in zip(overlaps, neighbours, strict=True)])

    return between
