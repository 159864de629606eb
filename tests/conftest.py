"""Small crystals that many tests share. Their cut-offs are low: identities hold at any cut-off."""

import pytest
from crystals import COARSE, silicon_carbide

from hedin.sources.kohn_sham import KohnSham


@pytest.fixture(scope="session")
def carbide():
    """No inversion, two elements, an origin in no special place, and points that are not their own negative."""
    return KohnSham(silicon_carbide(), kmesh=(3, 3, 3), **COARSE)
