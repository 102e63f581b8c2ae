"""Dates known by period, charts, claims that begin late, and dates that are slips."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, PLAIN, RATES, UNTIL, fleet, model, weibull
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv import DataError, DataWarning
from wsurv.models.claims.engine.residuals import by_age
from wsurv.models.claims.records import GOODWILL, period_bounds, to_day

DATES = ["shipped", "sold", "failed", "reported"]
SINCE = "2024-03-01"


def recode(table, coding, columns=DATES):
    return table.assign(**{name: coding(table[name]) for name in columns if name in table})


def coded(sales, keywords, coding, columns=DATES):
    claims = recode(keywords["claims"], coding, columns)
    return recode(sales, coding, columns), keywords | {"claims": claims}


def first_of(frequency):
    return lambda dates: dates.dt.to_period(frequency).dt.start_time


def last_of(frequency):
    return lambda dates: dates.dt.to_period(frequency).dt.end_time.dt.normalize()


def records_of(sales, keywords, **more):
    return model(sales, keywords, **more)._spec.records


def total(res):
    return res.reserve(rng=0).loc["total", "expected"]


@pytest.fixture(scope="module")
def years():
    sales, _, keywords = fleet([40] * 60, life=weibull(0.3))
    return sales[["serial", "sold"]], keywords


@pytest.fixture(scope="module")
def stocked():
    sales, _, keywords = fleet([400] * 24, lag=LAG, registered=1, life=weibull(0.3))
    return sales, keywords | PLAIN


@pytest.mark.parametrize(
    ("coding", "frequency"),
    [
        (lambda dates: dates, None),
        (first_of("M"), "M"),
        (last_of("M"), "M"),
        (lambda dates: first_of("M")(dates) + pd.Timedelta(days=14), "M"),
        (lambda dates: first_of("M")(dates) + pd.offsets.BMonthEnd(0), "M"),
        (lambda dates: dates.dt.strftime("%b %Y"), "M"),
        (first_of("W-SUN"), "W-SUN"),
        (last_of("W-FRI"), "W-FRI"),
        (first_of("Q"), "Q-DEC"),
        (last_of("Q-NOV"), "Q-NOV"),
        (lambda dates: dates.dt.to_period("Q-MAR"), "Q-MAR"),
        (first_of(pd.offsets.YearEnd(month=3)), "Y-MAR"),
        (lambda dates: dates.dt.year, "Y-DEC"),
    ],
)
def test_each_coding_is_read_as_the_period_that_holds_the_true_day(years, coding, frequency):
    records = records_of(*coded(*years, coding))
    assert records.resolution == (frequency and {"start": frequency, "failed_at": frequency})
    true = years[1]["claims"].sort_values("serial")["failed"].map(to_day)
    assert_allclose(period_bounds(records.claims.failed, frequency), period_bounds(true, frequency))
    assert records.units.count.sum() == len(years[0])


def test_the_codings_of_one_period_give_one_fit(years):
    first, last = (model(*coded(*years, c("M")), **PLAIN).fit() for c in (first_of, last_of))
    assert_allclose(first.params, last.params, rtol=1e-9)
    assert "of start and failure are taken to be known only by month" in " ".join(
        str(first.summary()).split()
    )
    assert total(pickle.loads(pickle.dumps(first))) == total(first)


def test_a_stated_resolution_wins_and_a_handful_of_dates_shows_none(years):
    sales, keywords = coded(*years, first_of("M"), ["sold"])
    assert records_of(sales, keywords, warranty=None, resolution="day").resolution is None
    assert records_of(*years, resolution={"failed_at": "week"}).resolution == {"failed_at": "W-SUN"}
    few = sales[sales["sold"] < "2020-04-01"]
    claims = keywords["claims"][lambda claims: claims["serial"].isin(few["serial"])]
    assert records_of(few, keywords, claims=claims, warranty=None).resolution is None
    lots = years[0].assign(sold=years[0]["sold"].where(years[0]["serial"] % 40 == 0, sales["sold"]))
    claims = years[1]["claims"].drop(columns="sold")
    assert records_of(lots, keywords, claims=claims, warranty=None).resolution is None
    for bad in ("daily", {"failed": "month"}, 7):
        with pytest.raises(DataError, match="resolution must be"):
            records_of(*years, resolution=bad)


@pytest.mark.parametrize("weekday", ["MON", "FRI"])
def test_reports_on_one_weekday_end_their_weeks(weekday):
    sales, _, keywords = fleet(delay=DELAY)
    sales, keywords = coded(sales, keywords, last_of(f"W-{weekday}"), ["reported"])
    claims = keywords["claims"].query(f"reported <= '{UNTIL}'")
    assert records_of(sales, keywords, claims=claims).resolution == {"reported_at": f"W-{weekday}"}


@pytest.mark.parametrize(
    ("failed", "reported", "fault"),
    [
        ("2023-03", "2023-03", None),
        ("2024-03", "2024-03", None),
        ("2023-02", "2023-03", "before its start"),
        ("2024-04", "2024-04", "after its cover"),
        ("2023-06", "2023-05", "reported before"),
    ],
)
def test_only_what_no_days_in_the_periods_allow_is_refused(failed, reported, fault):
    sales = pd.DataFrame({"serial": [1, 2], "sold": "2023-03-20"})
    claims = pd.DataFrame({"serial": [1], "failed": [failed], "reported": [reported]})
    keywords = fleet([5])[2] | {"claims": claims, "reported_at": "reported", "warranty": "1 year"}
    if fault:
        with pytest.raises(DataError, match=fault):
            records_of(sales, keywords)
    else:
        assert 0 <= records_of(sales, keywords).claims.failed[0] - to_day("2023-03-20") <= 366


@pytest.mark.quick_cases("M-*")
@pytest.mark.parametrize(("frequency", "tolerance"), [("M", 0.015), ("Q", 0.04)])
def test_periods_give_nearly_the_fit_of_the_days(stocked, frequency, tolerance):
    exact, res = model(*stocked).fit(), model(*coded(*stocked, first_of(frequency))).fit()
    assert_allclose(total(res), total(exact), rtol=tolerance)
    assert (abs(res.params - exact.params) < 1.5 * exact.bse).all()
    assert_allclose(res.resid_cox_snell @ res.model.freq_weights, len(stocked[1]["claims"]), 0.01)


def test_the_lag_and_the_back_test_by_month(stocked):
    res = model(*coded(*stocked, last_of("M"))).fit()
    assert res._beside["waits"]["lag"][1] == pytest.approx(LAG.median(), abs=4)
    table, exact = (r.backtest(["2024-03-31"], rng=0).table for r in (res, model(*stocked).fit()))
    assert table["actual"].item() == exact["actual"].item()
    assert_allclose(table["expected"], exact["expected"], rtol=0.03)
    with pytest.warns(UserWarning, match="2024-04-15 is tested as 2024-03-31"):
        within = res.backtest(["2024-04-15"], rng=0)
    assert_allclose(within.table.astype(float), table.astype(float))
    assert "only by period" in within.notes["2024-04-15"]


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(["ends", "replaced", "repaired", "renewed"]),
    st.sampled_from([0, 0.5, 1]),
    st.sets(st.sampled_from(DATES[:3]), min_size=1),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::wsurv.DataWarning")
def test_any_columns_by_month_stay_near_the_days(after_claim, registered, columns, seed):
    usage = {"usage_rates": RATES, "usage_limit": 20_000} if seed % 2 else {}
    setting = {"lag": LAG, "registered": registered, "after_claim": after_claim} | usage
    sales, _, keywords = fleet(life=weibull(0.4), rng=seed, **setting)
    exact = model(sales, keywords, **PLAIN).fit().reserve(rng=0).loc["total"]
    res = model(*coded(sales, keywords, last_of("M"), columns), **PLAIN).fit()
    assert abs(total(res) - exact["expected"]) < (exact["upper"] - exact["lower"]) / 4


@pytest.mark.quick_cases("ends")
@pytest.mark.parametrize("after_claim", ["ends", "repaired"])
def test_a_late_file(after_claim):
    """Half of the units fail, so many that seem sound have claimed before the file begins."""
    sales, future, keywords = fleet([400] * 24, life=weibull(0.5), after_claim=after_claim)
    late = keywords | PLAIN | {"claims": keywords["claims"].query(f"failed >= '{SINCE}'")}
    with pytest.warns(DataWarning, match="first claim is of 2024-03-01.*observed_from=") as raised:
        model(sales, late).fit()
    assert not any("date of shipment" in str(warning.message) for warning in raised)
    res = model(sales, late, observed_from=SINCE).fit()
    assert_allclose(total(res), len(future), rtol=0.06)
    first_claims = late["claims"]["serial"].nunique()
    assert_allclose(res.resid_cox_snell @ res.model.freq_weights, first_claims, rtol=0.02)
    watch = res.monitor()
    assert not watch["alarm"].any()
    assert_allclose(watch["expected"][:6].sum(), watch["actual"][:6].sum(), rtol=0.12)
    assert res.backtest(months=3, rng=0).table.index.min() >= pd.Timestamp("2024-04-30")


def test_units_that_enter_while_in_service_are_left_truncated():
    sales, _, keywords = fleet([300] * 20, life=weibull(0.6), warranty=3000)
    failed = sales["serial"].map(keywords["claims"].set_index("serial")["failed"])
    seen = pd.to_datetime(np.where(sales["serial"] % 2, SINCE, "2024-07-01"))
    table = sales.assign(failed=failed, seen=seen)[~(failed < seen)]
    dates = keywords | PLAIN | {"claims": None, "observed_from": "seen"}
    age = (table["failed"].fillna(pd.Timestamp(UNTIL)) - table["sold"]).dt.days
    lives = pd.DataFrame(
        {
            "lower": (age + np.where(table["failed"].isna(), 0.5, -0.5)).clip(lower=0),
            "upper": age.where(table["failed"].notna()) + 0.5,
            "entry": ((table["seen"] - table["sold"]).dt.days - 0.5).clip(lower=0),
        }
    )
    plain = wsurv.WeibullAFT.from_formula("lower ~ 1", lives, upper="upper", entry="entry").fit()
    assert (np.abs(model(table, dates).fit().params - plain.params) < 0.2 * plain.bse).all()


def test_a_fit_in_which_most_units_claimed_before_the_file_says_so():
    sales, _, keywords = fleet([100] * 24, life=weibull(0.9))
    claims = keywords["claims"].query(f"failed >= '{SINCE}'")
    with pytest.warns(DataWarning, match="no claim on file failed before observed_from"):
        model(sales, keywords, claims=claims, observed_from=SINCE, **PLAIN).fit()


def test_claims_from_before_observed_from_are_accounted_for():
    sales, _, keywords = fleet(delay=DELAY)
    claims = keywords["claims"]
    with pytest.warns(DataWarning, match="reported before observed_from"):
        records = records_of(sales, keywords, observed_from=SINCE)
    assert records.claims.count.sum() == (claims["failed"] >= SINCE).sum()
    assert (
        records.set_aside == ((claims["failed"] < SINCE) & (claims["reported"] >= SINCE)).sum() > 0
    )
    with pytest.raises(DataError, match="observed_from.*after observed_until"):
        records_of(sales, keywords, observed_from="2025-01-01")


def chart_of(months=30, **setting):
    """The shipments, the returns and the number to come, of a fleet with stock and late reports."""
    sales, future, keywords = fleet([1500] * months, lag=stats.gamma(2, scale=40), **setting)
    batch, claims = sales.set_index("serial")["shipped"].dt.to_period("M"), keywords["claims"]
    periods = pd.period_range(end=UNTIL, periods=months, freq="M")
    returns = pd.crosstab(claims["serial"].map(batch), claims["reported"].dt.to_period("M"))
    returns = returns.reindex(index=periods, columns=periods, fill_value=0)
    return batch.value_counts().sort_index(), returns, len(future)


def fit_chart(shipped, returns, **keywords):
    chart = wsurv.NevadaChart(shipped, returns)
    keywords = {"warranty": "12 months"} | PLAIN | keywords
    return wsurv.WarrantyClaims.from_formula("~ 1", chart, **keywords).fit()


@pytest.mark.slow
def test_a_chart_with_stock_and_late_reports():
    shipped, returns, to_come = chart_of(delay=DELAY)
    res = fit_chart(shipped, returns, cost=10)
    assert_allclose(total(res), to_come, rtol=0.05)
    assert total(pickle.loads(pickle.dumps(res))) == total(res)
    _, seen, due = by_age(res._fit.solution, np.arange(1, 8) / 8)
    assert_allclose(seen.sum(), returns.to_numpy().sum())
    assert_allclose(seen, due, rtol=0.05)
    bare = fit_chart(shipped.tolist(), returns.to_numpy(), observed_until=UNTIL)
    assert_allclose(bare.params, res.params)
    late = returns.astype(float)
    late.iloc[:, :12] = np.nan
    assert_allclose(total(fit_chart(shipped, late)), to_come, rtol=0.05)
    late.iloc[15, 20] = np.nan
    with pytest.raises(DataError, match="not recorded in row '2023-10', column '2024-03'"):
        fit_chart(shipped, late)
    for keywords, message in [
        ({"warranty": 12}, "days or periods"),
        ({"failed_at": "x"}, "takes no failed_at"),
        ({"observed_until": "2025-03-31"}, "not in that period"),
    ]:
        with pytest.raises(DataError, match=message):
            fit_chart(shipped, returns, **keywords)


def test_a_chart_by_quarter_raises_no_false_alarm():
    shipped, returns, to_come = chart_of(delay=DELAY)

    def by_quarter(table):
        return table.groupby(table.index.asfreq("Q")).sum()

    res = fit_chart(by_quarter(shipped), by_quarter(by_quarter(returns).T).T)
    assert res._spec.records.claims.count.sum() == returns.to_numpy().sum()
    assert_allclose(total(res), to_come, rtol=0.05)
    assert not res.monitor()["alarm"].any()


def test_a_triangle_coded_by_first_and_last_days():
    """Each month 60 claims are reported at once, and 40 a month later."""
    months = pd.period_range(end=UNTIL, periods=24, freq="M").repeat(2)
    claims = pd.DataFrame({"sold": "2023-01-01", "failed": months.start_time, "n": [60, 40] * 24})
    claims["reported"] = (months + np.tile([0, 1], 24)).end_time.normalize()
    sales = pd.DataFrame({"sold": ["2023-01-01"], "n": [10**6]})
    keywords = fleet([5])[2] | {"claims": claims[:-1], "unit": None, "count": ("n", "n")}
    res = model(sales, keywords, reported_at="reported", warranty="3 years", **PLAIN).fit()
    assert_allclose(res.reserve(rng=0).loc["unreported", "expected"], 40, rtol=0.05)


def test_a_chart_that_shows_no_run_off_warns():
    with pytest.warns(DataWarning, match="judged only from how the returns begin"):
        fit_chart(*chart_of(10, delay=DELAY)[:2])


def test_a_mistyped_year_does_not_stretch_the_calendar(stocked):
    sales, keywords = stocked
    slip = sales.copy()
    slip.loc[slip.index[-1], "shipped"] = pd.Timestamp("1976-05-01")
    with pytest.warns(DataWarning, match="as early as 1976-05-01") as raised:
        res = model(slip, keywords).fit()
    assert len(raised) == 1
    assert res._spec.engine.exposure.calendar.n_months == 24
    assert "counted in the first batch: 1 of" in " ".join(str(res.summary()).split())
    assert_allclose(total(res), total(model(sales, keywords).fit()), rtol=0.002)


def test_a_claim_on_a_leap_year_anniversary_with_no_sale_registered():
    sales, _, keywords = fleet([100] * 36, lag=LAG, registered=0, warranty="24 months")
    claims = keywords["claims"].copy()
    row = claims.index[claims["sold"].between("2022-03-01", "2022-12-31")][0]
    before = total(model(sales, keywords, **PLAIN).fit())
    claims.loc[row, "failed"] = claims.loc[row, "sold"] + pd.Timedelta(days=731)
    assert_allclose(total(model(sales, keywords, claims=claims, **PLAIN).fit()), before, rtol=0.02)


def test_the_summary_gives_the_true_median_delay_from_dates_by_month():
    delay = stats.gamma(4, scale=10)
    sales, _, keywords = fleet([400] * 16, delay=delay, life=weibull(0.3))
    res = model(*coded(sales, keywords, first_of("M")), **PLAIN).fit()
    # Counted to the end of the month of report, it would be 15 days longer.
    assert abs(res._beside["waits"]["delay"][1] - delay.median()) < 5


def test_a_long_delay_does_not_turn_weeks_from_monday_into_reports_on_mondays():
    sales, _, keywords = fleet(delay=stats.uniform(10, 30))
    resolution = records_of(*coded(sales, keywords, first_of("W-SUN"))).resolution
    assert resolution["reported_at"] == resolution["failed_at"] == "W-SUN"


def test_goodwill_dated_by_month_is_not_pulled_back_to_the_end_of_the_cover():
    sales, _, keywords = fleet([100] * 24)
    early = sales[sales["sold"] < "2023-07-01"][["serial", "sold"]]
    goodwill = early.assign(failed=early["sold"] + pd.Timedelta(days=465), favour=True)
    keywords["claims"] = pd.concat([keywords["claims"], goodwill], ignore_index=True)
    records = records_of(*coded(sales, keywords, first_of("M")), goodwill="favour")
    entries = records.entries_of(GOODWILL)
    # On the first day of its month, each would be 15 days too young.
    assert np.mean(entries.failed - records.units.mid_origin[entries.group]) == pytest.approx(
        465, abs=3
    )


def test_the_dots_of_the_plots_by_age_and_delay_do_not_show_the_months_of_the_dates():
    sales, _, keywords = fleet([1000] * 24, delay=stats.gamma(2, scale=12), life=weibull(0.3))
    res = model(*coded(sales, keywords, first_of("M")), **PLAIN).fit()
    line, *_, dots = res.plot_age().axes[0].lines
    # Each band has about 300 claims, so chance is 6%.
    assert_allclose(dots.get_ydata(), np.interp(dots.get_xdata(), *line.get_data()), rtol=0.2)
    line, dots = res.plot_delay_drift().axes[0].lines[:2]
    assert np.median(dots.get_ydata()) == pytest.approx(line.get_ydata()[0], abs=3)
