"""Settings shared by the tests and the docstring examples."""

import gc
import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# By default the garbage collector makes a pass for every 700 new objects.
gc.set_threshold(50_000)

# These scripts freeze the answers of other programs, which the tests do not need.
collect_ignore_glob = ["tests/reference/*.py"]


def pytest_collection_finish() -> None:
    """Spare the garbage collector its passes over the libraries and the collected tests."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures() -> object:
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
