"""The fit of `WarrantyClaims`. All data are simulated, unless a test reads a public file."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_claims import DATES, DELAY, LAG, PLAIN, RATES, UNTIL, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv import DataError, DataWarning

WRONG_LIFE = pytest.mark.filterwarnings("ignore:The life does not follow the claims")


def near(table, truth):
    """Whether each estimate is within three standard errors of the truth."""
    return (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()


@pytest.fixture(scope="module")
def clean():
    sales, _, keywords = fleet()
    rng = np.random.default_rng(0)
    return sales.assign(
        g=rng.choice(["a", "b"], len(sales)), x=rng.normal(size=len(sales))
    ), keywords


def as_life_data(sales, keywords):
    """A failure on the a-th day after the start is between the ages a - 1/2 and a + 1/2."""
    failed = sales["serial"].map(keywords["claims"].set_index("serial")["failed"])
    age, watched = ((end - sales["sold"]).dt.days for end in (failed, pd.Timestamp(UNTIL)))
    lower = (age - 0.5).clip(0).fillna(watched.clip(upper=365) + 0.5)
    return sales.assign(lower=lower, upper=age + 0.5)


@pytest.mark.parametrize(
    ("life", "more"),
    [
        (wsurv.WeibullAFT, {"sigma_formula": "~ g"}),
        (wsurv.WeibullAFT, {"fixed_shape": 2}),
        (wsurv.LogNormalAFT, {}),
        (wsurv.ExponentialAFT, {}),
    ],
)
@WRONG_LIFE
def test_clean_records_give_the_fit_of_life_data(clean, life, more):
    res = model(*clean, "~ g", life=life, **PLAIN, **more).fit()
    plain = life.from_formula("lower ~ g", as_life_data(*clean), upper="upper", **more).fit()
    pd.testing.assert_series_equal(res.params, plain.params, atol=1e-5)
    assert_allclose(res.bse, plain.bse, rtol=1e-4)
    assert_allclose([res.llf, res.llr], [plain.llf, plain.llr], atol=1e-3)
    assert res.nobs == plain.nobs


def test_residuals_are_those_of_life_data(clean):
    res = model(*clean, **PLAIN).fit()
    plain = wsurv.WeibullAFT.from_formula("lower ~ 1", as_life_data(*clean), upper="upper").fit()
    for name in ("resid_cox_snell", "resid_martingale", "resid_deviance"):
        ours = np.repeat(getattr(res, name).to_numpy(), res.model.freq_weights.astype(int))
        assert_allclose(np.sort(ours), np.sort(getattr(plain, name)), atol=1e-3)


def test_a_numeric_covariate_is_clustered_at_little_cost(clean):
    res = model(*clean, "~ x", **PLAIN).fit()
    plain = wsurv.WeibullAFT.from_formula("lower ~ x", as_life_data(*clean), upper="upper").fit()
    assert (np.abs(res.params - plain.params) < 0.3 * plain.bse).all()


@WRONG_LIFE
def test_a_life_with_more_predictors():
    weak = stats.weibull_min(1.5, scale=60)
    sales, _, keywords = fleet([600] * 16, life=weak, delay=DELAY)
    claims = keywords["claims"]
    keywords["claims"] = claims[claims["serial"] % 10 == 0]
    plain, res = (
        model(sales, keywords, life=life, **PLAIN).fit()
        for life in (wsurv.WeibullAFT, wsurv.LimitedFailureWeibull)
    )
    assert near(res.failure_probability([30, 365]), 0.1 * weak.cdf([30, 365]))
    test = wsurv.lr_test(plain, res)
    assert test.boundary
    assert_allclose(test.statistic, 2 * (res.llf - plain.llf))


@pytest.mark.slow
def test_a_mixture_follows_early_failures_beside_wear_and_one_weibull_is_warned_of():
    lives = stats.expon(scale=20), weibull(0.2, 2.5)
    weak, sound = (
        fleet([n] * 16, life=life, delay=DELAY) for n, life in zip((20, 480), lives, strict=True)
    )
    sales, claims = (
        pd.concat([own.assign(serial=-own["serial"]), other], ignore_index=True)
        for own, other in ((weak[0], sound[0]), (weak[2]["claims"], sound[2]["claims"]))
    )
    keywords = sound[2] | {"claims": claims}
    with pytest.warns(DataWarning, match="does not follow the claims.*WeibullMixture"):
        plain = model(sales, keywords, **PLAIN).fit()
    res = model(sales, keywords, life=wsurv.WeibullMixture).fit()
    with pytest.raises(wsurv.DataError, match="must be simulated"):
        wsurv.lr_test(plain, res)
    ages = [30, 180, 365]
    assert near(
        res.failure_probability(ages), 0.04 * lives[0].cdf(ages) + 0.96 * lives[1].cdf(ages)
    )
    total = res.reserve().loc["total"]
    assert total["lower"] < len(weak[1]) + len(sound[1]) < total["upper"] < 1.3 * total["expected"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).reserve(), res.reserve())


@pytest.mark.slow
def test_all_flaws_at_once():
    lumps = np.r_[[0] * 30, [30] * 50, [60] * 20]
    flaws = {"lag": LAG, "registered": 0, "delay": lumps, "season": 0.5, "batches": 0.3}
    sales, future, keywords = fleet([2000] * 24, usage_rates=RATES, usage_limit=20_000, **flaws)
    res = model(sales, keywords).fit()
    assert near(res.failure_probability(365), 0.2)
    assert_allclose(res.random_effects["drift"], 1, atol=0.05)
    wave = np.exp(0.5 * np.cos(2 * np.pi * (np.arange(12) - 6) / 12))
    assert_allclose(res.random_effects["season"], wave / wave.mean(), rtol=0.12)
    assert_allclose(res._fit.solution.waits["delay"][[0, 30, 60]], [0.3, 0.5, 0.2], atol=0.02)
    assert_allclose(
        np.cumsum(res._fit.solution.waits["lag"])[[20, 80]], LAG.cdf([20.5, 80.5]), atol=0.02
    )
    total = res.reserve(alpha=0.01).loc["total"]
    # About six young batches of unknown quality hold most of the reserve.
    widest = np.exp(2 * 2.58 * 0.3 / np.sqrt(6))
    assert total["lower"] < len(future) < total["upper"] < widest * total["lower"]
    assert abs(res.resid_martingale @ res.model.freq_weights) < 0.01 * len(keywords["claims"])
    assert "is taken to go on" in " ".join(str(res.summary()).split())


@pytest.mark.slow
def test_a_drift_is_followed():
    sales, _, keywords = fleet([2000] * 24, drift=0.2)
    res, claims = model(sales, keywords).fit(), keywords["claims"]
    # From the thirteenth month on the fleet under cover is steady, so claims follow the rate.
    seen = claims["failed"].dt.to_period("M").value_counts().sort_index()[12:]
    factors = res.random_effects["drift"][12:] * res.random_effects["season"].to_numpy()
    assert np.corrcoef(seen / seen.index.days_in_month, factors)[0, 1] > 0.9


@pytest.mark.quick_cases("shipments0")
@pytest.mark.parametrize("shipments", [[5000] * 8, [1] * 10 + [2000] * 6])
def test_a_young_product_allows_for_a_season(shipments):
    sales, _, keywords = fleet(shipments)
    fits = (model(sales, keywords, **PLAIN | {"season": s}).fit() for s in (False, "auto", True))
    none, auto, sure = (np.ptp(res.forecast(months=6).iloc[-1, 4:6]) for res in fits)
    assert none < auto < sure
    assert sure > 1.2 * none


def test_claims_without_a_start():
    sales, _, keywords = fleet([600] * 16, lag=LAG, registered=0)
    whole = model(sales, keywords, **PLAIN).fit()
    keywords["claims"].loc[lambda claims: claims["serial"] % 5 > 0, "sold"] = pd.NaT
    res = model(sales, keywords, **PLAIN).fit()
    assert near(res.failure_probability(365), 0.2)
    assert (whole.bse < res.bse).all()


def test_shipments_by_month():
    sales, future, keywords = fleet([3000] * 16)
    month = sales.set_index("serial")["shipped"].dt.to_period("M")
    claims = keywords["claims"].assign(month=lambda own: own["serial"].map(month))
    res = wsurv.WarrantyClaims.from_formula(
        "~ 1",
        month.value_counts().rename_axis("month").reset_index(),
        claims=claims[["month", "failed"]],
        start="month",
        count="count",
        failed_at="failed",
        observed_until=UNTIL,
        warranty=365,
    ).fit()
    assert near(res.failure_probability([30, 365]), weibull(0.2).cdf([30, 365]))
    assert_allclose(res.reserve().loc["total", "expected"], len(future), rtol=0.05)


def test_usage_speeds_up_wear():
    rng = np.random.default_rng(0)
    sales = fleet([2000] * 16)[0]
    rate = RATES.rvs(len(sales), random_state=rng)
    life = weibull(0.2).rvs(len(sales), random_state=rng) * (rate / RATES.median()) ** -0.7
    days = (life + rng.random(len(sales))).astype(int)
    claims = sales.assign(failed=sales["sold"] + pd.to_timedelta(days, "D"), km=life * rate)
    claims = claims[(days <= 365) & (claims["km"] <= 20_000)]
    keywords = DATES | {"claims": claims[claims["failed"] <= UNTIL], "warranty": 365}
    res = model(sales, keywords, usage="km", usage_limit=20_000, usage_rates=RATES).fit()
    power, error = res._beside["power"]
    assert abs(power - 0.7) < 3 * error < 0.15
    assert near(res.failure_probability(365), 0.2)
    total = res.reserve(alpha=0.01).loc["total"]
    assert total["lower"] < (claims["failed"] > UNTIL).sum() < total["upper"]


def test_a_level_without_claims(clean):
    sales, keywords = clean
    quiet = sales.index[~sales["serial"].isin(keywords["claims"]["serial"])][:40]
    sales = sales.assign(g=np.where(sales.index.isin(quiet), "new", "old"))
    with pytest.warns(wsurv.NoFailuresWarning, match="no claim yet where g = new"):
        res = model(sales, keywords, "~ g", **PLAIN).fit()
    expected = res.resid_cox_snell * res.model.freq_weights
    assert_allclose(expected.sum(), len(keywords["claims"]) + 0.5, rtol=1e-4)


def test_warnings_of_waits_that_the_records_cannot_show():
    sales, _, keywords = fleet([4000] * 4, lag=stats.expon(scale=200), life=weibull(0.6))
    with pytest.warns(wsurv.DataWarning, match="lag from shipment to start is long"):
        model(sales, keywords).fit()
    sales, _, keywords = fleet(delay=0)
    keywords["claims"]["reported"] += pd.offsets.MonthEnd(0)
    with pytest.warns(wsurv.DataWarning, match="reported on only 6 dates"):
        model(sales, keywords, resolution="day").fit()


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        ("life ~ 1", {}, "no left side"),
        ("~ plant", {}, "plant"),
        ("~ 1", {"season": "yes"}, 'season must be "auto"'),
        ("~ 1", {"life": wsurv.NormalLife}, "below 0 days"),
        ("~ 1", {"life": stats.weibull_min}, "class of life model"),
        ("~ 1", {"life": wsurv.CompetingWeibull}, "part="),
        ("~ 1", {"life": wsurv.WeibullFrailty}, "batch_effects="),
        ("~ 1", {"life": wsurv.CumulativeExposure}, "season="),
        ("~ 1", {"status": "x"}, "takes no status="),
        ("~ 1", {"subset": [0], "count": "x"}, "no sale of its own"),
        ("~ 1", {"reportd_at": "reported"}, "Did you mean 'reported_at'"),
        ("~ 1", {"usage_rates": [1, -2]}, "None may be empty or negative"),
        ("~ 1", {"usage_rates": RATES}, "no use without"),
        ("~ 1", {"usage_limit": 100}, "usage"),
    ],
)
def test_bad_input(clean, formula, more, message):
    with pytest.raises(DataError, match=message):
        model(*clean, formula, **more).fit()


def test_groups_take_their_own_claims(clean):
    sales, keywords = clean
    fits = wsurv.fit_groups(wsurv.WarrantyClaims, "~ 1", sales, by="g", **keywords | PLAIN)
    own, claims = sales[sales["g"] == "b"], keywords["claims"]
    alone = model(own, keywords | PLAIN, claims=claims[claims["serial"].isin(own["serial"])]).fit()
    assert_allclose(fits["b"].reserve(), alone.reserve())


def test_no_claims(clean):
    sales, keywords = clean
    with pytest.raises(wsurv.NoEstimateError, match="no claim"):
        model(sales, keywords, claims=keywords["claims"][:0])


def test_a_young_bad_batch_is_not_pulled_to_the_average():
    sales, future, keywords = fleet([1000] * 16, batches=[1] * 13 + [4, 1, 1], delay=DELAY)
    res = model(sales, keywords).fit()
    bad = sales.loc[sales["sold"].dt.to_period("M") == "2024-10", "serial"]
    own = res.reserve(by="batch").loc["2024-10"]
    assert own["lower"] <= future["serial"].isin(bad).sum() <= own["upper"]
    assert "The batch 2024-10 differs far from the others" in str(res.summary())
    assert_allclose(pickle.loads(pickle.dumps(res)).reserve(), res.reserve())
    assert "batch" not in model(sales, keywords, batch_effects=False).fit().random_effects


def test_compare_models_counts_the_parameters_of_the_aic():
    res = model(*fleet()[::2], **PLAIN | {"batch_effects": True}).fit()
    row = wsurv.compare_models({"batches": res}).iloc[0]
    assert row["parameters"] == 2
    assert_allclose(row["AIC"], row["-2logL"] + 4)
