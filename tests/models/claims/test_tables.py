"""Forecasts and reserves against sums by hand over the simulated units."""

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, PLAIN, UNTIL, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv import DataError
from wsurv.models.claims.engine.projection.draws import Futures, Steps, predict

END = pd.Timestamp(UNTIL)


@pytest.fixture(scope="module")
def simple():
    sales, _, keywords = fleet(cost=stats.gamma(2, scale=50))
    sales["g"] = np.where(sales["serial"] % 3, "a", "b")
    running = sales[~sales["serial"].isin(keywords["claims"]["serial"])]
    return (
        model(sales, keywords, **PLAIN, inflation=0, cost_formula="~ 1").fit(),
        (END - running["sold"]).dt.days + 0.5,
        sales,
        keywords,
    )


def chance(life, age, days):
    return 1 - life.sf(np.maximum(np.minimum(age + days, 365.5), age)) / life.sf(age)


def test_expected_claims_and_cost(simple):
    res, age, _, keywords = simple
    life, table, reserve = res.get_distribution(), res.forecast(months=3), res.reserve()
    assert table.index.equals(
        pd.DatetimeIndex(["2025-01-31", "2025-02-28", "2025-03-31"], name="horizon")
    )
    assert_allclose(table["cumulative"], [chance(life, age, d).sum() for d in (31, 59, 90)])
    assert_allclose(res.forecast("2025-01-10")["expected"], chance(life, age, 10).sum())
    assert_allclose(reserve["expected"], np.array([0, 1, 1]) * chance(life, age, 400).sum())
    assert_allclose(reserve["cost"], reserve["expected"] * keywords["claims"]["paid"].mean())
    days = np.arange(1, 367)
    daily = np.diff([chance(life, age, d).sum() for d in (0, *days)])
    ratio = res.reserve(discount=0.1).loc["total", "cost"] / reserve.loc["total", "cost"]
    assert_allclose(ratio, np.average(1.1 ** (-(days - 0.5) / 365.25), weights=daily), rtol=3e-4)


def test_limits_against_a_simulation_by_hand(simple):
    res, age, _, keywords = simple
    rng, paid = np.random.default_rng(1), keywords["claims"]["paid"].to_numpy()
    ages, units = np.unique(age[age < 365], return_counts=True)
    location, log_sigma = rng.multivariate_normal(res.params, res.cov_params(), 4000).T[..., None]
    life = stats.weibull_min(np.exp(-log_sigma), scale=np.exp(location))
    counts = rng.binomial(units, chance(life, ages, 400)).sum(axis=1)
    costs = [
        rng.choice(paid, n).sum() * rng.choice(paid, len(paid)).mean() / paid.mean() for n in counts
    ]
    total = res.reserve().loc["total"]
    for draws, ends in ((counts, ["lower", "upper"]), (costs, ["cost_lower", "cost_upper"])):
        wanted = np.quantile(draws, [0.025, 0.975])
        assert_allclose(total[ends], wanted, atol=0.05 * np.ptp(wanted))


def test_planned_shipments(simple):
    res = simple[0]
    life, plain = res.get_distribution(), res.forecast(months=3)["cumulative"]
    wanted = [1000 * life.cdf(d - np.arange(31) - 0.5).mean() for d in (31, 59, 90)]
    for plan in (
        [1000, 0, 0],
        {"2025-01": 1000},
        pd.Series(1000, pd.PeriodIndex(["2025-01"], freq="M")),
    ):
        assert_allclose(
            res.forecast(months=3, shipments=plan)["cumulative"] - plain, wanted, rtol=0.03
        )


@pytest.mark.parametrize("formula", ["~ 1", "~ term"])
def test_planned_shipments_get_the_warranties_of_units_like_them(formula):
    sales, _, keywords = fleet(life=weibull(0.3, 2))
    sales["term"], claims = np.where(sales["serial"] % 2, 120, 365), keywords["claims"]
    covered = (claims["serial"] % 2 == 0) | ((claims["failed"] - claims["sold"]).dt.days <= 120)
    res = model(sales, keywords, formula, claims=claims[covered], warranty="term", **PLAIN).fit()
    plan = {"month": ["2025-01"], "shipped": [1000], "term": [120]}
    more = res.forecast(months=14, shipments=plan) - res.forecast(months=14)
    terms = [120.5, 365.5] if formula == "~ 1" else [120.5]
    wanted = 1000 * res.get_distribution({"term": 120}).cdf(terms).mean()
    assert_allclose(more["cumulative"].iloc[-1], wanted, rtol=0.01)


@pytest.mark.parametrize("after", ["replaced", "repaired", "renewed"])
def test_later_claims_of_an_exponential_life(after):
    sales, _, keywords = fleet(life=stats.expon(scale=700), after_claim=after)
    res = model(sales, keywords, life=wsurv.ExponentialAFT, **PLAIN).fit()
    rate, since = np.exp(-res.params.iloc[0]), sales.set_index("serial")["sold"]
    if after == "renewed":
        since.update(keywords["claims"].groupby("serial")["failed"].max())
    left = rate * np.maximum(365 - (END - since).dt.days, 0)
    # A renewed cover is outlived with the chance exp(-rate * term), whatever went before.
    wanted = -np.expm1(-left) * np.exp(rate * 365.5) if after == "renewed" else left
    assert_allclose(res.reserve().loc["total", "expected"], wanted.sum(), rtol=3e-3)


def test_replacements_follow_the_renewal_function():
    sales, _, keywords = fleet(life=weibull(0.7, 2), after_claim="replaced")
    res = model(sales, keywords, **PLAIN).fit()
    more = res.forecast(months=14, shipments={"2025-01": 1}) - res.forecast(months=14)
    steps = np.diff(res.get_distribution().cdf(np.linspace(0, 365.5, 3001)))
    density = np.zeros(3000)
    for k in range(3000):
        density[k] = steps[k] + density[:k] @ steps[:k][::-1]
    assert_allclose(more["cumulative"].iloc[-1], density.sum(), rtol=5e-3)


def test_a_fixed_delay_moves_the_claims():
    sales, _, keywords = fleet([1000] * 16, delay=31)
    res = model(sales, keywords, **PLAIN).fit()
    life, reserve = res.get_distribution(), res.reserve()["expected"]
    running = sales[~sales["serial"].isin(keywords["claims"]["serial"])]
    age = (END - running["sold"]).dt.days + 0.5
    known = np.maximum(age - 31, 0)
    assert_allclose(reserve["unreported"], chance(life, known, age - known).sum(), rtol=5e-3)
    assert_allclose(res.forecast(months=1)["expected"], reserve["unreported"], rtol=5e-3)
    for basis, row in (("failed", "future"), ("reported", "total")):
        assert_allclose(
            res.forecast(months=15, basis=basis)["expected"].sum(), reserve[row], rtol=1e-4
        )


def test_units_that_leave_service():
    sales, future, keywords = fleet([4000] * 16)
    stay = np.random.default_rng(0).exponential(400, len(sales)).astype(int)
    gone = sales["sold"] + pd.to_timedelta(stay, "D")

    def before_leaving(claims):
        return claims[claims["failed"].to_numpy() <= gone.to_numpy()[claims["serial"] - 1]]

    claims = before_leaving(keywords["claims"])
    sales["ended"] = gone.where((gone <= END) & ~sales["serial"].isin(claims["serial"]))
    res = model(sales, keywords, claims=claims, ended_at="ended").fit()
    total = res.reserve(alpha=0.01).loc["total"]
    assert total["lower"] < len(before_leaving(future)) < total["upper"] < len(future)


def test_groups_add_up_and_have_their_own_costs(simple):
    sales, keywords = simple[2:]
    claims = keywords["claims"].assign(
        paid=lambda own: own["paid"] * np.where(own["serial"] % 3, 1, 5)
    )
    res = model(sales, keywords, "~ g", claims=claims).fit()
    total, columns = res.reserve().loc["total"], ["expected", "cost"]
    for by in ("batch", "g"):
        table = res.reserve(by=by)
        assert table["cost"].is_monotonic_decreasing
        assert_allclose(table[columns].sum(), total[columns])
    means = claims.groupby(np.where(claims["serial"] % 3, "a", "b"))["paid"].mean()
    assert_allclose(table["cost"] / table["expected"], means[table.index], rtol=0.02)
    plan = {"g": ["b"], "month": ["2025-02"], "shipped": [500]}
    more = res.forecast(by="g", shipments=plan)["expected"] - res.forecast(by="g")["expected"]
    assert_allclose(more["a"], 0, atol=1e-9)
    assert more["b"].sum() > 50
    with pytest.raises(DataError, match="'month', 'shipped' and 'g'"):
        res.forecast(shipments=100)


@pytest.mark.slow
def test_parts():
    shapes = np.tile([1.2, 1.6], 5)
    lives = {f"p{k}": weibull(0.15 / 3**k if k < 6 else 2e-4, s) for k, s in enumerate(shapes)}
    flaws = {"lag": LAG, "registered": 0, "delay": DELAY}
    sales, future, keywords = fleet([1200] * 16, life=lives, cost=100, **flaws)
    res = model(sales, keywords).fit()
    table, seen = res.reserve(by="part", alpha=0.01), keywords["claims"]["part"].value_counts()
    actual = future["part"].value_counts().reindex(table.index, fill_value=0)
    assert table.index[:3].tolist() == ["p0", "p1", "p2"]
    assert actual.between(table["lower"], table["upper"]).all()
    assert_allclose(table["expected"].sum(), res.reserve().loc["total", "expected"])
    assert seen.iloc[-1] <= 2
    assert 1 < res.weibull_params(part=seen.index[-1])["shape"].item() < 2
    own = res.weibull_params(part="p1", alpha=0.002).iloc[0]
    assert own["shape_lower"] < 1.6 < own["shape_upper"]
    each = {part: res.reliability(365, part=part)["estimate"].item() for part in seen.index}
    weibull_alone = res.reliability(365, part="p1", departure=False)["estimate"]
    assert_allclose(weibull_alone, np.exp(-((365 / own["eta"]) ** own["shape"])))
    assert_allclose(res.reliability(365)["estimate"], np.prod(list(each.values())))
    assert_allclose(
        res.hazard(200, part="p1", departure=False)["estimate"],
        own["shape"] / 200 * (200 / own["eta"]) ** own["shape"],
    )
    with pytest.raises(DataError, match="no part 'P1'. Did you mean 'p1'"):
        res.quantile(0.01, part="P1")


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("forecast", {"horizons": 6}, "horizons are dates"),
        ("forecast", {"horizons": "2024-06-30"}, "after the last day observed"),
        ("forecast", {"months": 10**6}, "from 1 to 1,200"),
        ("forecast", {"basis": "paid"}, "basis must be"),
        ("forecast", {"shipments": [1, 2]}, "2 entries for the 12 months"),
        ("forecast", {"shipments": -1}, "0 or more"),
        ("forecast", {"shipments": {"2024-12": 5}}, "from 2025-01 on"),
        ("reserve", {"by": "part"}, "Give the model part="),
        ("reserve", {"by": "plant"}, "plant"),
        ("reserve", {"discount": 5}, "yearly rate"),
        ("reserve", {"alpha": 1e-6}, "at least 0.0001"),
    ],
)
def test_bad_arguments(simple, method, arguments, message):
    with pytest.raises(DataError, match=message):
        getattr(simple[0], method)(**arguments)


def test_cover_without_an_end(simple):
    with pytest.warns(wsurv.DataWarning, match="does not follow the claims"):
        res = model(*simple[2:], warranty=None, **PLAIN).fit()
    assert res.forecast(months=1)["expected"].item() > 0
    with pytest.raises(DataError, match="Give warranty="):
        res.reserve()


def test_a_horizon_may_be_a_month(simple):
    tables = [simple[0].forecast(end, alpha=1e-4) for end in ("2025-03", "2025-03-31")]
    pd.testing.assert_frame_equal(*tables)


def test_a_step_that_holds_only_rounding_is_empty():
    # Such is the first month of units yet to be shipped, when every delay is longer.
    projection = model(*fleet([40] * 16)[::2], drift=True).fit()._fit.to_come
    shares = np.outer([-2e-16, 1], np.ones(len(projection.month)))
    steps, rng = Steps(shares, None, np.ones(2), np.eye(2)), np.random.default_rng(0)
    futures, every = Futures(projection, 2000, rng), np.ones(projection.expected.shape)
    empty, whole = predict(futures, steps, every, None, rng).columns(0.05)
    assert empty.tolist() == [0, 0, 0]
    assert whole[0] / 10 < whole[1] < whole[0] < whole[2] < 10 * whole[0]


def test_the_limits_of_a_reserve_agree_with_its_total(simple):
    prompt = simple[0].reserve()
    assert not prompt.loc["unreported"].any()
    assert prompt.loc["future"].tolist() == prompt.loc["total"].tolist()
    # Beside a year of cover, a day's delay adds less to the total than the draws' own error.
    sales, _, keywords = fleet([20] * 16, delay=stats.expon(scale=1), cost=stats.expon(scale=90))
    res = model(sales, keywords, **PLAIN).fit()
    for table in (res.reserve(rng=seed) for seed in range(5)):
        assert table.loc["unreported", "expected"] > 0
        assert (table <= table.loc["total"]).all(axis=None)


def test_a_cover_that_renews_without_end_is_not_blamed_on_the_warranty():
    sales, _, keywords = fleet([10] * 8, life=weibull(0.9999, 1.0), after_claim="replaced")
    with pytest.raises(DataError, match="renewed again and again. Use forecast"):
        model(sales, keywords, after_claim="renewed", **PLAIN).fit().reserve()
