"""Simulated fleets with claims that come late, or start dates of two kinds."""

import numpy as np
import pandas as pd
import pytest

from wsurv import DataWarning, IntervalCensoredEM, life_data

ORIGIN = np.datetime64("2023-01-01", "s")
DAY = np.timedelta64(1, "D")
KEYS = {"unit": "serial", "start": "sold", "failed_at": "failed", "observed_until": "2024-12-31"}


def fleet(size=30_000, delay=0, stock=0, every=1, seed=0):
    rng = np.random.default_rng(seed)
    shipped = rng.integers(0, 730, size) // every * every
    start = shipped + rng.exponential(stock, size).astype(int)
    day = start + (4000 * rng.weibull(1.4, size)).astype(int)
    seen = day + rng.exponential(delay, size) <= 730
    sold = ORIGIN + DAY * np.where(seen, start, shipped)
    sales = pd.DataFrame({"serial": range(size), "sold": sold, "left": ORIGIN + DAY * shipped})
    return sales, sales[seen].assign(failed=ORIGIN + DAY * day[seen])[["serial", "failed", "sold"]]


@pytest.mark.parametrize("recurrent", [False, True])
def test_late_claims(recurrent):
    life_data(*fleet(), recurrent=recurrent, **KEYS)
    with pytest.warns(DataWarning, match="weeks to 2024-12-31 .*WarrantyClaims.*reported_at="):
        life_data(*fleet(delay=35), recurrent=recurrent, **KEYS)


def test_claims_dated_by_the_month_are_not_late():
    sales, repairs = fleet()
    repairs["failed"] = repairs["failed"].to_numpy().astype("M8[M]").astype("M8[s]")
    sales["sold"] = sales["sold"].to_numpy().astype("M8[M]").astype("M8[s]")
    life_data(sales, repairs.drop(columns="sold"), **KEYS)


def test_starts_of_two_kinds():
    sales, repairs = fleet(stock=90)
    weekly, claims = fleet(2000, stock=90, every=7)
    for tables, sign in [
        ((sales, repairs), "'sold' equals 'left' for units with no repair"),
        ((sales.drop(columns="left"), repairs), "units that started by 2023-0"),
        ((weekly.drop(columns="left"), claims), "no other unit without a repair"),
        ((sales.assign(sold=sales["left"]), repairs), "their own 'sold' is over a week later"),
    ]:
        with pytest.warns(DataWarning, match=f"{sign}.*WarrantyClaims.*shipped_at="):
            life_data(*tables, **KEYS)


def test_running_totals_by_period():
    shipped, own = np.full(6, 10**5), np.array([207, 390, 633, 771, 1032, 1180])
    IntervalCensoredEM(own, shipped=shipped)
    with pytest.warns(DataWarning, match="running totals.*cumulative=False"):
        IntervalCensoredEM(own.cumsum(), shipped=shipped)
    IntervalCensoredEM(own.cumsum(), shipped=shipped, cumulative=False)
    with pytest.warns(DataWarning, match="running totals"):
        IntervalCensoredEM([3, 16, 36, 67, 109], shipped=[1000, 1100, 1240, 1250, 1350])
