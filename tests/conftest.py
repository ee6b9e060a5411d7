import gc
import os
import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import bayeskrig as bk

# The test runner already uses every core.
os.environ.setdefault("BAYESKRIG_THREADS", "1")
matplotlib.use("agg")
settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    # Or every full garbage collection would walk through all the modules and the tests.
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def topo():
    return bk.datasets.topo()


@pytest.fixture(scope="session")
def topo_posterior(topo):
    return bk.Kriging().fit(topo, "z", rng=0)
