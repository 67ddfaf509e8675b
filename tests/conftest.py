import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded and without a clock, so that a run gives the same verdict on any machine.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ore_cases():
    """The folder of ORE's example cases, whose files are not part of this project."""
    folder = os.environ.get("XVAGRAPH_ORE_CASES")
    if not folder:
        pytest.skip("set XVAGRAPH_ORE_CASES to the folder of ORE cases")
    return Path(folder)
