"""The delay from failure to report, from the claims alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wsurv import DataError, DataWarning
from wsurv.datasets import simulate_claims
from wsurv.models.claims.delay import reporting_delay

NAMES = {"failed_at": "failed", "reported_at": "reported"}
LADDER = NAMES | {"delay_drift": False}


@pytest.mark.parametrize("form", ["period", "text", "start_time", "end_time"])
def test_the_aids_triangle_gives_the_published_chain_ladder(public, form):
    aids = public("aids_delay").query("dud == 0")
    failed = pd.Series(pd.period_range("1983Q3", "1992Q4", freq="Q")[aids["time"] - 1])
    table = pd.DataFrame(
        {"failed": failed, "reported": failed + (aids["delay"].to_numpy() + 1) // 3}
    )
    if form != "period":
        table = table.apply(lambda c: c.astype(str) if form == "text" else getattr(c.dt, form))
    table["n"] = aids["y"].to_numpy()
    with pytest.warns(DataWarning, match="grown shorter"):
        delay = reporting_delay(table, **LADDER, observed_until="1992-12-31", count="n")
    late = delay.unreported()
    assert late.loc["total", "expected"] == pytest.approx(985.02, abs=0.005)
    totals = (late["reported"] + late["expected"]).iloc[-6:-1]
    np.testing.assert_allclose(totals, [310.1, 389.5, 441.0, 440.1, 436.6], atol=0.05)


def test_a_delay_that_shortens_is_warned_of(public):
    hus = public("hus_delay").rename(columns={"hospitalised": "failed"})
    known = hus[hus["reported"] <= "2011-06-06"]
    with pytest.warns(DataWarning, match="grown shorter"):
        delay = reporting_delay(known, **LADDER, observed_until="2011-06-06", count="count")
    total = delay.unreported().loc["total"]
    assert total["reported"] == 465
    assert total["lower"] <= 587 - 465 <= total["upper"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wsurv.DataWarning", "ignore:Perfect separation")
@given(st.lists(st.integers(31, 500), min_size=10, max_size=10))
def test_any_triangle_agrees_with_a_poisson_regression(counts):
    row, lag = np.nonzero(np.add.outer(np.arange(4), np.arange(4)) < 4)
    weeks = pd.date_range("2024-01-01", periods=4, freq="7D").strftime("%G-W%V")
    table = pd.DataFrame({"failed": weeks[row], "reported": weeks[row + lag], "n": counts})
    late = reporting_delay(table, **NAMES, observed_until="2024-01-28", count="n").unreported()
    design = np.c_[np.eye(4)[row], np.eye(4)[lag][:, 1:]]
    params = sm.GLM(counts, design, sm.families.Poisson()).fit(tol=1e-12).params
    whole = np.exp(params[:4]) * np.exp(np.r_[0, params[4:]]).sum()
    np.testing.assert_allclose((late["reported"] + late["expected"])[:4], whole, rtol=1e-7)


def test_with_nothing_cut_off_the_errors_are_binomial():
    days = pd.to_datetime(["2024-01-01", "2024-01-03", "2024-01-04"])
    table = pd.DataFrame({"failed": days[0], "reported": days, "n": [20, 30, 50]})
    found = reporting_delay(table, **LADDER, observed_until="2024-03-31", count="n").table
    np.testing.assert_allclose(found["estimate"], [0.2, 0.2, 0.5, 1])
    np.testing.assert_allclose(found["se"], [0.04, 0.04, 0.05, 0])


@pytest.mark.slow
def test_daily_claims_recover_a_delay_that_they_understate():
    law = stats.gamma(2, scale=25)
    _, claims, future = simulate_claims([20_000] * 12, delay=law, rng=2)
    delay = pickle.loads(
        pickle.dumps(reporting_delay(claims, **NAMES, observed_until="2024-12-31"))
    )
    row = delay.table.loc[40]
    seen = ((claims["reported"] - claims["failed"]).dt.days <= 40).mean()
    assert row["lower"] < law.cdf(40.5) < row["upper"] < seen
    late = delay.unreported()
    assert late.index[-2] == pd.Period("2024-12")
    assert (
        late["lower"].iloc[-1] < (future["failed"] <= "2024-12-31").sum() < late["upper"].iloc[-1]
    )
    assert delay.unreported("Q")["expected"].iloc[-1] == pytest.approx(late["expected"].iloc[-1])


def test_records_shorter_than_the_delay_are_warned_of():
    claims = simulate_claims([9000] * 3, life=stats.expon(0, 900), delay=stats.expon(0, 90), rng=0)[
        1
    ]
    with pytest.warns(DataWarning, match="Longer delays cannot be seen"):
        reporting_delay(claims, **NAMES, observed_until="2024-12-31")


def test_bad_rows_are_named():
    table = pd.DataFrame({"failed": ["2024-01-05", "2024-02-02"], "reported": "2024-01-20"})
    with pytest.raises(DataError, match="row 1: it was reported before it failed"):
        reporting_delay(table, **NAMES, observed_until="2024-12-31")
    for keywords in ({"delay_drift": "yes"}, {"resolution": {"start": "day"}}, {"resolution": 7}):
        with pytest.raises(DataError, match=next(iter(keywords))):
            reporting_delay(table[:1], **NAMES, observed_until="2024-12-31", **keywords)


def sixty_forty(last_day=True):
    months = pd.period_range("2023-01", "2024-12", freq="M")
    reported = months.append(months[1:])
    return pd.DataFrame(
        {
            "failed": months.append(months[:-1]).start_time,
            "reported": reported.end_time.normalize() if last_day else reported.start_time,
            "n": [60] * 24 + [40] * 23,
        }
    )


@pytest.mark.slow_cases("*-auto-*")
@pytest.mark.parametrize(("drift", "within"), [(False, 1e-9), ("auto", 2)])
@pytest.mark.parametrize("until", ["2024-12-31", "2024-12-01"])
def test_a_triangle_in_either_coding(drift, within, until):
    table = sixty_forty(last_day=until.endswith("31"))
    delay = reporting_delay(table, **NAMES, observed_until=until, count="n", delay_drift=drift)
    assert delay.unreported().loc["total", "expected"] == pytest.approx(40, abs=within)
    assert delay.table.index.name == "months"
    np.testing.assert_allclose(delay.table["estimate"], [0.6, 1], atol=0.01)


def test_the_chain_ladder_says_that_it_leaves_out_an_unfinished_period():
    with pytest.warns(DataWarning, match="inside 2025-01, whose failures"):
        reporting_delay(sixty_forty(), **LADDER, observed_until="2025-01-20", count="n")


@pytest.mark.quick_cases("2024-12-26-60")
@pytest.mark.parametrize(("until", "waiting"), [("2024-12-27", 0), ("2024-12-26", 60)])
def test_reports_that_come_on_fridays(until, waiting):
    """Ten failures a day are all reported on the first Friday, so six days' wait on a Thursday."""
    days = pd.date_range("2024-07-06", until)
    friday = np.busday_offset(days.to_numpy("M8[D]"), 0, "forward", weekmask="Fri")
    table = pd.DataFrame({"failed": days, "reported": friday, "n": 10}).query("reported <= @until")
    delay = reporting_delay(table, **NAMES, observed_until=until, count="n")
    assert delay.unreported().loc["total", "expected"] == pytest.approx(waiting, abs=5)


def slowing():
    """The expected counts of 2,000 failures a month, as the pace of reporting halves."""
    rows, waiting = [], np.zeros(30)
    months = pd.period_range("2022-07", periods=30, freq="M")
    for now in range(30):
        waiting[now] = 2000
        reported = waiting * -np.expm1(-(1.2 if now < 24 else 0.6))
        waiting -= reported
        rows += [(months[k], months[now], round(reported[k])) for k in range(now + 1)]
    return pd.DataFrame(rows, columns=["failed", "reported", "n"]), waiting.sum()


def test_a_slower_pace_is_followed():
    table, waiting = slowing()
    keywords = {"observed_until": "2024-12-31", "count": "n"}
    delay = reporting_delay(table, **NAMES, **keywords)
    total = delay.unreported().loc["total"]
    assert total["expected"] == pytest.approx(waiting, rel=0.05)
    assert 0.7 * waiting < total["lower"] < waiting < total["upper"] < 1.4 * waiting
    np.testing.assert_allclose(delay.table["estimate"][:2], -np.expm1([-0.6, -1.2]), atol=0.02)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(delay)).unreported(), delay.unreported()
    )
    with pytest.warns(DataWarning, match="grown longer.*delay_drift=True"):
        ladder = reporting_delay(table, **LADDER, **keywords)
    assert ladder.unreported().loc["total", "expected"] < 0.6 * waiting


@pytest.mark.slow_cases("failed2-*")
@pytest.mark.filterwarnings("ignore::wsurv.DataWarning")
@pytest.mark.parametrize(
    ("failed", "reported"),
    [
        (["2024-12-01"], ["2024-12-05"]),
        (["2024-12-31"], ["2024-12-31"]),
        (["2024-03-02", "2024-07-09", "2024-12-30"],) * 2,
        (["2024-11", "2024-12"], ["2024-11-28", "2024-12-05"]),
    ],
)
def test_a_few_claims_give_a_small_answer(failed, reported):
    table = pd.DataFrame({"failed": failed, "reported": reported})
    total = reporting_delay(table, **NAMES, observed_until="2024-12-31").unreported().iloc[-1]
    assert 0 <= total["expected"] < 3 and total["lower"] == 0 and total["upper"] < 100
