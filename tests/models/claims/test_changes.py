"""Each change in a business is put down to its own cause, and the reserve stays right."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from dated_claims import DATES, DELAY, PLAIN, UNTIL, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import integrate

from wsurv import NoEstimateError
from wsurv.datasets import simulate_claims
from wsurv.models.claims.engine import fitting

END = pd.Timestamp(UNTIL)


def refiled(keywords, future, change):
    """The keywords and the claims to come, after a `change` to the table of all claims."""
    every = change(pd.concat([keywords["claims"], future], ignore_index=True))
    return keywords | {"claims": every[every["reported"] <= END]}, every[every["reported"] > END]


def says(res, words):
    return words in " ".join(str(res.summary()).split())


def assert_right(res, future, row="total"):
    reserve = res.reserve(alpha=0.01).loc[row]
    assert reserve["lower"] <= len(future) <= reserve["upper"] < 2 * reserve["lower"]


@pytest.fixture(scope="module")
def steady():
    return fleet([1500] * 20, delay=DELAY)


@pytest.mark.slow
def test_when_nothing_happens_the_effects_move_nothing(steady):
    sales, _, keywords = steady
    auto, plain = model(sales, keywords).fit(), model(sales, keywords, **PLAIN).fit()
    assert_allclose(auto.reserve()["expected"], plain.reserve()["expected"], rtol=0.03)
    # The prior chance that no effect is there is a few percent, which is all that can be lost.
    assert abs(auto.llf - plain.llf) < 6


def test_a_slower_delay(steady):
    def slower(claims):
        later = claims["failed"] + 3 * (claims["reported"] - claims["failed"])
        return claims.assign(reported=later.where(claims["failed"] > "2024-06", claims["reported"]))

    keywords, future = refiled(steady[2], steady[1], slower)
    res = model(steady[0], keywords).fit()
    assert_right(res, future)
    assert_right(res, future[future["failed"] <= END], "unreported")
    assert says(res, "changes in the reporting delay raises the claims still to come")
    median = res.plot_delay_drift().axes[0].lines[0].get_ydata()
    assert_allclose(median[[5, -1]], [DELAY.median(), 3 * DELAY.median()], rtol=0.3)


@pytest.mark.slow
def test_a_backlog(steady):
    def held(claims):
        waiting = claims["reported"].between("2024-11", END) & (claims["serial"] % 2 == 0)
        return claims.assign(reported=claims["reported"].mask(waiting, END + pd.Timedelta(days=20)))

    keywords, future = refiled(steady[2], steady[1], held)
    res = model(steady[0], keywords).fit()
    assert_right(res, future)
    assert says(res, "delay, backlog")
    assert_allclose(res.forecast(months=30)["expected"].sum(), res.reserve().iloc[-1, 0], rtol=1e-3)


def test_a_fix_carries_on_into_new_batches():
    sales, future, keywords = fleet([1500] * 20, batches=[1] * 12 + [0.4] * 8)
    res = model(sales, keywords).fit()
    assert_right(res, future)
    factors = res.random_effects["batch"]
    assert_allclose(factors.iloc[-1] / factors.iloc[:12].mean(), 0.4, rtol=0.25)
    planned = res.forecast(["2027-01-01"], shipments={"2025-01": 1500}, by="batch")["expected"]
    assert_allclose(planned.loc["2025-01"].item(), 1500 * (1 - 0.8**0.4), rtol=0.25)


@pytest.mark.slow
def test_a_fix_to_one_part():
    lives = {"pump": weibull(0.15, 1.2), "seal": weibull(0.1, 0.9)}
    sales, future, keywords = fleet([1500] * 20, life=lives, delay=0)
    fixed = sales["serial"][sales["sold"] >= "2024-05"]
    keywords, future = refiled(
        keywords,
        future,
        lambda c: c[~((c["part"] == "pump") & c["serial"].isin(fixed) & (c["serial"] % 4 > 0))],
    )
    table = model(sales, keywords).fit().reserve(by="part", alpha=0.01)
    assert future["part"].value_counts()[table.index].between(table["lower"], table["upper"]).all()
    assert (table["upper"] < 2.5 * table["lower"]).all()


@pytest.fixture(scope="module")
def dead_on_arrival():
    sales, future, keywords = fleet([1500] * 20, life=weibull(0.1, 2))
    dead = sales[(sales["serial"] % 100 == 0) & sales["sold"].notna()]
    claims, future = (t[t["serial"] % 100 > 0] for t in (keywords["claims"], future))
    dead = dead[["serial", "sold"]].assign(failed=dead["sold"], reported=dead["sold"])
    return model(sales, keywords, claims=pd.concat([claims, dead])).fit(), future


def test_dead_on_arrival(dead_on_arrival):
    res, future = dead_on_arrival
    assert_right(res, future)
    ages = np.array([1, 180, 365])
    for method in ("wald", "profile"):
        table = res.failure_probability(ages, alpha=0.01, method=method)
        truth = 0.01 + 0.99 * weibull(0.1, 2).cdf(ages)
        assert ((table["lower"] < truth) & (truth < table["upper"])).all()
        assert (table["upper"] < 1.5 * table["lower"]).all()
    assert list(res.params.index) == ["Intercept", "log_sigma"]
    rate = res.plot_age().axes[0].lines[0].get_ydata()
    assert rate[0] > 100 * rate[60]


@pytest.mark.slow
def test_units_dead_on_arrival_do_not_hide_a_fix():
    sales, future, keywords = fleet([1500] * 20, life=weibull(0.1), batches=[1] * 12 + [0.3] * 8)
    dead = sales[sales["serial"] % 40 == 0]
    claims, future = (t[t["serial"] % 40 > 0] for t in (keywords["claims"], future))
    dead = dead[["serial", "sold"]].assign(failed=dead["sold"], reported=dead["sold"])
    res = model(sales, keywords, claims=pd.concat([claims, dead])).fit()
    assert_right(res, future)
    planned = res.forecast(["2025-01-31"], shipments={"2025-01": 4000}, by="batch")["expected"]
    assert_allclose(planned.loc["2025-01"].item(), 100, rtol=0.1)


def test_every_life_quantity_has_the_departure(dead_on_arrival):
    res = dead_on_arrival[0]
    failed = res.failure_probability(200)["estimate"].item()
    assert_allclose(res.quantile(failed)["estimate"], 200)
    assert_allclose(res.get_distribution().cdf(200), failed)
    assert_allclose(res.model.predict(res.params, which="reliability", t=200)[0], 1 - failed)
    ages = np.linspace(20, 200, 3601)
    rise = integrate.trapezoid(res.hazard(ages)["estimate"], ages)
    assert_allclose(rise, -np.diff(np.log(res.reliability([20, 200])["estimate"])), rtol=1e-4)
    table, bare = res.failure_probability([1, 365]), pickle.loads(pickle.dumps(res))
    bare.remove_data()
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(bare)).failure_probability([1, 365]), table
    )


def test_past_the_oldest_age_the_hazard_stops_falling_and_its_interval_grows():
    sales, _, keywords = fleet([3000] * 12, life=weibull(0.1, 0.6), warranty=1500)
    table = model(sales, keywords).fit().hazard([100, 300, 500, 900, 1400])
    assert np.sign(np.diff(table["estimate"]))[[0, 2, 3]].tolist() == [-1, 1, 1]
    assert (np.diff(table["upper"] / table["lower"])[1:] > 0).all()


def test_a_total_is_no_surer_than_its_parts():
    sales, _, keywords = fleet([1500] * 16)
    claimed = sales["serial"].isin(keywords["claims"]["serial"])
    young = sales["sold"] >= "2024-12-10"
    new = young & (~claimed | (claimed & young).cumsum().le(2))
    with warnings.catch_warnings(action="ignore"):
        res = model(sales.assign(new=new), keywords, "~ new").fit()
    parts, total = res.reserve(by="new"), res.reserve().loc["total"]
    assert total["upper"] > parts.loc[True, "upper"] + parts.loc[False, "lower"]


def delays_up_to_forty_days(seed, until="2024-12-31"):
    sales, claims, _ = simulate_claims([1500] * 24, delay=range(40), rng=seed)
    sales, claims = sales[sales["sold"] <= until], claims[claims["reported"] <= until]
    keywords = {"reported_at": "reported", "warranty": "24 months", "observed_until": until}
    return model(sales, DATES | keywords, claims=claims).fit()


def test_a_faint_chance_of_a_backlog_does_not_hold_back_whole_months():
    unreported = delays_up_to_forty_days(0).reserve().loc["unreported"]
    # Chance alone gives 1.3 times the 57 that are expected. A month held back would give 3.
    assert unreported["upper"] < 1.7 * unreported["expected"]


def test_reports_that_came_faster_than_was_due_leave_a_forecast():
    res = delays_up_to_forty_days(1, "2024-03-31")
    projection = res._fit.to_come
    assert projection.delay.unreported(projection.edges, res._spec.records.until)[0].min() < 0
    row = res.forecast("2024-09-30").iloc[0]
    assert row["lower"] < row["expected"] < row["upper"] < 2 * row["expected"]


def test_a_search_that_runs_off_is_made_again_warily(monkeypatch):
    sales, _, keywords = fleet(delay=DELAY)
    usual, approximate = model(sales, keywords).fit().reserve(), fitting._normal_likelihood

    def failing(iterate, wary):
        if not wary:
            raise NoEstimateError("It ran off.")
        return approximate(iterate, wary)

    monkeypatch.setattr(fitting, "_normal_likelihood", failing)
    assert_allclose(
        model(sales, keywords).fit().reserve()["expected"], usual["expected"], rtol=0.02
    )
