"""Settings for every test."""

import os
import shutil
import tempfile
from functools import partial

from hypothesis import HealthCheck, settings

# The same examples on every run, and no verdict that depends on how busy the machine is.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Kernel tables go to a scratch folder, which parallel workers inherit, and never to the user's cache."""
    if "GAMMAPLAN_TEST_CACHE" not in os.environ:
        os.environ["GAMMAPLAN_TEST_CACHE"] = tempfile.mkdtemp(prefix="gammaplan-tests-")
        config.add_cleanup(partial(shutil.rmtree, os.environ["GAMMAPLAN_TEST_CACHE"], ignore_errors=True))
    os.environ["GAMMAPLAN_CACHE"] = os.environ["GAMMAPLAN_TEST_CACHE"]
