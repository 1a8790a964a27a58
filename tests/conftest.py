"""Shared fixtures, the markers `r` and `needs`, and the hypothesis profile."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

SHARED_DIR = Path(__file__).resolve().parents[2] / "shared" / "data"

# No deadline: the first example of a test may have to compile numba kernels.
settings.register_profile(
    "emistats", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("emistats")


def pytest_runtest_setup(item):
    programs = [name for mark in item.iter_markers("needs") for name in mark.args]
    absent = [name for name in programs + ["R"] * bool(item.get_closest_marker("r")) if not shutil.which(name)]
    absent += ["rpy2"] if item.get_closest_marker("r") and not importlib.util.find_spec("rpy2") else []
    if absent:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop(f"needs {' and '.join(absent)}, which `make test` installs where apt can")


@pytest.fixture(scope="session")
def shared_dir():
    """The folder of real data that may not be redistributed."""
    if not SHARED_DIR.is_dir():
        pytest.skip("the real data in ../shared/data is not part of the repository and is absent here")
    return SHARED_DIR


@pytest.fixture(scope="session")
def shared_data(shared_dir):
    """A function from a file's name to a new DataFrame."""

    def read(name):
        if not (shared_dir / name).is_file():
            pytest.skip(f"../shared/data/{name} is absent")
        return pd.read_csv(shared_dir / name)

    return read


@pytest.fixture(autouse=True)
def _no_figure_from_another_test():
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
