import numpy as np
import pandas as pd
import pytest

from wsurv import DataError, life_data
from wsurv.records.cover import warranty_days

STARTS = np.array(["2023-01-31", "2024-02-29"], dtype="M8[us]")


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("24 months", [731, 730]),
        ("2 Years", [731, 730]),
        ("1 month", [28, 29]),
        ("1.5 yrs", [547, 547]),
        (" 12-month", [365, 365]),
        ("90 days", [90, 90]),
        ("6 weeks", [42, 42]),
    ],
)
def test_terms_as_text(text, days):
    assert warranty_days(text, STARTS).tolist() == days
    sales = pd.DataFrame({"sold": STARTS, "back": None, "term": text})
    for warranty in (text, "term"):
        life = life_data(
            sales, start="sold", failed_at="back", observed_until="2030-01-01", warranty=warranty
        )
        assert life["life"].tolist() == days


@pytest.mark.parametrize("text", ["24", "24 m", "1.5 months", "0 days", "-1 year", "9999 years"])
def test_terms_in_doubt_are_refused(text):
    with pytest.raises(DataError, match="24 months"):
        warranty_days(text, STARTS)
