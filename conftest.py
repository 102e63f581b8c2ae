"""Settings shared by the tests and the docstring examples."""

import gc
import os
import sys
from collections.abc import Generator
from fnmatch import fnmatchcase

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# By default the garbage collector makes a pass for every 700 new objects.
gc.set_threshold(50_000)

# These scripts freeze the answers of other programs, which the tests do not need.
collect_ignore_glob = ["tests/reference/*.py"]


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem() -> Generator[None, object, object]:
    """Mark as slow the cases of a test that `slow_cases` names, or that `quick_cases` does not."""
    made = yield
    cases = made if isinstance(made, list) else []
    for name, slow in (("slow_cases", True), ("quick_cases", False)):
        if cases and (marker := cases[0].get_closest_marker(name)):
            named = set()
            for pattern in marker.args:
                matching = {case for case in cases if fnmatchcase(case.callspec.id, pattern)}
                if not matching:
                    raise ValueError(f"{cases[0].originalname} has no case {pattern!r}.")
                named |= matching
            for case in cases:
                if (case in named) == slow:
                    case.add_marker("slow")
    return made


def pytest_collection_finish() -> None:
    """Spare the garbage collector its passes over the libraries and the collected tests."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures() -> object:
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
