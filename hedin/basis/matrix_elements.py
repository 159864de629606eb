"""One-body operators between states that share a wave vector and a list of plane waves."""

from dataclasses import replace

import numpy as np

from hedin.arrays import Complex
from hedin.backends.blas import matmul
from hedin.basis.fields import Field
from hedin.basis.harmonics import bessels, rayleigh
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.waves import Waves
from hedin.zone.crystal import lattice_points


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


def fourier_transform(waves: Waves, radial_bases: list[RadialBasis], cutoff: float) -> Waves:
    """The same functions with their true Fourier coefficients, up to a cut-off, in place of the interstitial's."""
    crystal = waves.tins.crystal
    vectors = lattice_points(crystal.reciprocal, cutoff, waves.k)
    wave_vectors, spheres = (waves.k + vectors) @ crystal.reciprocal, []
    for basis, phases in zip(radial_bases, waves.tins.phases(waves.k + vectors), strict=True):
        layout, r = basis.layout, basis.grid.r
        radial = bessels(layout.lmax, np.linalg.norm(wave_vectors, axis=1)[:, None] * r)[..., layout.radial_l]
        integrals = np.einsum("grn,nr->gn", radial, basis.functions[:, 0] * r * basis.grid.weights)
        angular = rayleigh(layout.lmax, wave_vectors) * phases[:, None] / np.sqrt(crystal.volume)
        spheres.append(integrals[:, layout.radial] * angular[:, layout.lm])
    plane = replace(waves, cutoff=cutoff, vectors=vectors, plane=np.eye(len(vectors), dtype=complex), spheres=spheres)
    return replace(waves, cutoff=cutoff, vectors=vectors, plane=plane.overlap(waves).T)
