"""What a frequency basis for the screened interaction has to do."""

from typing import Protocol

from hedin.arrays import Complex, Real


class FrequencyBasis(Protocol):
    """An even function S(iΩ) that falls as 1/Ω², held by its values at the `points` Ω."""

    points: Real

    def convolution(self, levels: Real, frequencies: Real) -> Complex:
        """C[ω, level, point], such that C·S = −∫ dΩ/2π S(iΩ) / (iω − iΩ − ξ) for a level at ξ, and ω ≥ 0."""
