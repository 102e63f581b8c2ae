"""The simulator of claims against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wsurv import DataError
from wsurv.datasets import simulate_claims

UNITS = 24_000


def everything(**keywords):
    sales, *claims = simulate_claims([UNITS // 12] * 12, warranty=365, rng=3, **keywords)
    return sales, pd.concat(claims, ignore_index=True)


# The cover lasts to the end of its last day, which is 365.5 days on average.
@pytest.mark.parametrize(
    ("after_claim", "life", "mean"),
    [
        ("ends", stats.weibull_min(2, scale=365.5), 1 - np.exp(-1)),
        ("repaired", stats.weibull_min(2, scale=365.5), 1),
        ("renewed", stats.weibull_min(2, scale=365.5), np.e - 1),
        ("replaced", stats.gamma(2, scale=365.5 / 2), 1 - (1 - np.exp(-4)) / 4),
    ],
)
def test_claims_a_unit(after_claim, life, mean):
    each = np.bincount(
        everything(life=life, after_claim=after_claim)[1]["serial"], minlength=UNITS + 1
    )
    assert abs(each[1:].mean() - mean) < 3.5 * stats.sem(each)


def test_season_and_batches_multiply_the_hazard():
    sales, claims = everything(
        life=stats.expon(scale=365.5),
        after_claim="repaired",
        season=[0] * 6 + [2] * 6,
        batches=[3] + [1] * 11,
    )
    assert claims["failed"].dt.month.min() == 7
    by_batch = sales["shipped"].dt.month.iloc[claims["serial"] - 1].value_counts().sort_index()
    mean = 2000 * 2 * 184 / 365.5 * np.array([3] + [1] * 11)
    assert stats.chi2.sf(((by_batch - mean) ** 2 / mean).sum(), 12) > 0.001


def test_the_records_hold_only_what_was_known():
    sales, claims, future = simulate_claims(
        [1000] * 12,
        life={"fan": stats.expon(scale=500), "belt": stats.expon(scale=5000)},
        lag=60,
        registered=0.5,
        delay=[3, 90],
        usage_rates=100,
        usage_limit=10_000,
        cost={"fan": 5, "belt": stats.uniform(10, 5)},
        rng=0,
    )
    assert sales["sold"].max() <= claims["reported"].max() == pd.Timestamp("2024-12-31")
    assert sales["sold"][:9000].notna().mean() == pytest.approx(0.5, abs=0.02)
    both = pd.concat([claims, future])
    assert set((both["reported"] - both["failed"]).dt.days) == {3, 90}
    assert (both["failed"] - both["sold"]).dt.days.max() == 100
    assert both["usage"].max() <= 10_000
    fans = both[both["part"] == "fan"]
    assert len(fans) / 12_000 == pytest.approx(1 - np.exp(-0.2), abs=0.012)
    assert set(fans["paid"]) == {5}


@pytest.mark.parametrize(
    "bad",
    [
        {"lag": -1},
        {"season": [1, 2]},
        {"batches": [1]},
        {"warranty": None},
        {"life": 3},
        {"usage_limit": 5},
    ],
    ids=str,
)
def test_bad_input(bad):
    with pytest.raises(DataError, match=next(iter(bad))):
        simulate_claims([10] * 3, **bad)
