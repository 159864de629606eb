"""The statistics of sampled values.

A value's noise is held as one deviation for each Markov chain, scaled so that their squares add up to its variance.
Deviations pass through any linear map, so correlations between frequencies and between terms are kept.
"""

from dataclasses import dataclass

import numpy as np

from hedin.arrays import Array, Complex


@dataclass(frozen=True)
class Statistics:
    """Of the diagrams of one order. sign: |⟨f⟩| / ⟨|f|⟩, for each external state. autocorrelation: in steps."""

    order: int
    samples: int
    sign: float
    autocorrelation: float


def standard_error(deviations: Array) -> Complex:
    """From deviations [chain, ...]: the error of the real part, plus i times that of the imaginary part."""
    return np.linalg.norm(deviations.real, axis=0) + 1j * np.linalg.norm(deviations.imag, axis=0)
