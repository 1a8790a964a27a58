"""Shared fixtures, the `r` marker and the hypothesis profile."""

import functools
import importlib.util
import os
import shutil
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


@functools.cache
def why_r_is_missing():
    if shutil.which("R") is None or importlib.util.find_spec("rpy2") is None:
        return "needs R and rpy2: `make test` installs them"
    return None


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and (reason := why_r_is_missing()):
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(f"R is required under CI=true: {reason}", pytrace=False)
        pytest.skip(reason)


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
