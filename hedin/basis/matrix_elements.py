"""One-body operators between states that share a wave vector and a list of plane waves."""

import numpy as np

from hedin.arrays import Complex
from hedin.backends.blas import matmul
from hedin.basis.fields import Field
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.waves import Waves


def _between(left: Waves, right: Waves, interstitial: Complex, spheres: list[Complex]) -> Complex:
    parts = zip([left.plane, *left.spheres], [interstitial, *spheres], [right.plane, *right.spheres], strict=True)
    return np.sum([matmul(matmul(bra.conj(), operator), ket.T) for bra, operator, ket in parts], axis=0)


def field_matrix(left: Waves, right: Waves, field: Field, radial_bases: list[RadialBasis]) -> Complex:
    """⟨left_m| field |right_n⟩."""
    interstitial = field.times_step[field.basis.pair_box.differences(left.vectors, right.vectors)]
    spheres = [basis.matrix(sphere) + 0j for basis, sphere in zip(radial_bases, field.spheres, strict=True)]
    return _between(left, right, interstitial, spheres)


def momentum_matrix(left: Waves, right: Waves, radial_bases: list[RadialBasis]) -> Complex:
    """⟨left_m| −i∇ |right_n⟩ as [3, m, n]. Cheapest with the fewer states on the left."""
    box, step = left.tins.step_table(2 * left.cutoff)
    wave_vectors = ((left.k + left.vectors) @ left.tins.crystal.reciprocal).T
    mean = (wave_vectors[:, :, None] + wave_vectors[:, None, :]) / 2
    interstitial = mean * step[box.differences(left.vectors, right.vectors)]
    return _between(left, right, interstitial, [basis.momentum for basis in radial_bases])
