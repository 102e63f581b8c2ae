"""Settings shared by the tests and the docstring examples."""

import gc
import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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
