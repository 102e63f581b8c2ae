import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile(
    "wide", settings.get_profile("seeded"), derandomize=False, max_examples=250
)
settings.load_profile("seeded")

PUBLIC_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def public_path():
    """The path of a public data set. Their licences keep them out of the repository."""

    def path(name):
        if not PUBLIC_DATA.is_dir():
            pytest.skip("the public data sets are not in ../shared/data")
        return PUBLIC_DATA / f"{name}.csv"

    return path


@pytest.fixture(scope="session")
def public(public_path):
    return lambda name: pd.read_csv(public_path(name))


@pytest.fixture(scope="session")
def survreg():
    """R's fits to simulated data, frozen by reference/survreg.R."""
    return json.loads((Path(__file__).parent / "reference" / "survreg.json").read_text())


@pytest.fixture
def lives(survreg):
    """The 90 simulated units that R fitted."""
    return pd.DataFrame(survreg["data"])
