"""Sources that many tests share. Their cut-offs are low, since identities hold at any cut-off."""

import pytest
from crystals import COARSE, silicon_carbide
from hypothesis import settings

from hedin import KohnSham

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def carbide():
    """No inversion, an origin in no special place, and points that are not their own negative."""
    return KohnSham(silicon_carbide(), kmesh=(3, 3, 3), **COARSE)
