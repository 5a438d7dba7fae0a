import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fleetbid.core.notes import Notes

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("FLEETBID_DATA"):
        pytest.skip("set FLEETBID_DATA to the folder of public data files to run this test")
    return Path(os.environ["FLEETBID_DATA"]).resolve()


@pytest.fixture
def notes():
    return Notes()
