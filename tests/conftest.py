import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run two at a time, so each keeps to one thread. Those of threading start their own process.
os.environ["NUMBA_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One empty cache for the whole test run, shared by its workers."""
    base = tmp_path_factory.getbasetemp()
    os.environ["JMGTLAB_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
