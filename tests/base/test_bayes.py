import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from every_model import CASES
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import wsurv

SHAPE = stats.lognorm(0.134548, scale=np.exp(0.752039))
AGES, FAILED, COUNTS = np.array([230.0, 420, 700, 900]), np.array([1, 1, 0, 0]), [1, 1, 30, 20]
LEVELS, ENDS = [0.5, 0.025, 0.975], ["estimate", "lower", "upper"]


def few(status=FAILED, **keywords):
    return wsurv.WeibullAFT(AGES, status=status, freq_weights=COUNTS, **keywords)


@pytest.fixture(scope="module")
def res():
    return few().fit_bayes({"shape": stats.uniform(1.5, 2)})


@cache
def exact(size=400_000):
    """Draws of the shape and of eta ** -shape, which given the shape is a gamma variable."""
    shapes = np.linspace(1.5, 3.5, 2001)
    exposure = AGES ** shapes[:, None] @ COUNTS
    density = shapes * (230 * 420.0) ** shapes / exposure**2
    rng = np.random.default_rng(0)
    picks = rng.choice(len(shapes), size, p=density / density.sum())
    return shapes[picks], rng.gamma(2, size=size) / exposure[picks]


def test_the_bearing_cage(public):
    data = public("bearing_cage")
    model = wsurv.WeibullAFT.from_formula("time ~ 1", data, status="status", freq_weights="count")
    res = model.fit_bayes(priors={"shape": SHAPE})
    assert_allclose(res.quantile(0.1)[ENDS].iloc[0], [3914.05, 2546.85, 7367.07], rtol=1e-3)
    shape = res.weibull_params()[["shape", "shape_lower", "shape_upper"]].iloc[0]
    assert_allclose(shape, [2.074, 1.623, 2.640], atol=1e-3)


@pytest.mark.filterwarnings("ignore:The data contradict the priors")
@settings(max_examples=5)
@given(st.floats(0.5, 4), st.integers(0, 2), st.floats(0.5, 5))
def test_the_conjugate_prior_of_a_known_shape(shape, failures, strength):
    # If eta ** -shape is a gamma variable, so is its posterior.
    prior = stats.gengamma(strength, -shape, scale=1000)
    res = few(np.arange(4) < failures, fixed_shape=shape).fit_bayes({"eta": prior})
    rate = stats.gamma(strength + failures, scale=1 / (1000**shape + AGES**shape @ COUNTS))
    limits = res.reliability(300)[ENDS].iloc[0]
    assert_allclose(rate.sf(-np.log(limits) / 300**shape), LEVELS, atol=2e-4)


def test_quantities_costs_and_predictions_use_the_posterior(res):
    shape, rate = exact()
    b10 = (-np.log(0.9) / rate) ** (1 / shape)
    assert_allclose(res.quantile(0.1)[ENDS].iloc[0], np.quantile(b10, LEVELS), rtol=0.01)
    bound = res.quantile(0.1, side="lower")[["lower", "upper"]].iloc[0]
    assert_allclose(bound, [np.quantile(b10, 0.05), np.inf], rtol=0.003)
    bound = res.reliability(500, side="lower")[["lower", "upper"]].iloc[0]
    assert_allclose(bound, [np.exp(-np.quantile(rate * 500**shape, 0.95)), 1], rtol=2e-4)
    cost = wsurv.warranty_cost(res, wsurv.warranty.MinimalRepair(15), 2000)
    assert_allclose(cost[ENDS].iloc[0], np.quantile(15 * rate * 2000**shape, LEVELS), rtol=0.015)
    assert_allclose(res.predict(which="quantile", p=0.1), np.median(b10), rtol=0.003)
    assert_allclose(res.params, np.median([-np.log(rate) / shape, -np.log(shape)], 1), atol=2e-3)
    assert_allclose(res.bse, np.std([-np.log(rate) / shape, -np.log(shape)], axis=1), rtol=0.01)


def test_a_forecast_is_the_posterior_predictive(res):
    shape, rate = exact()
    chances = [-np.expm1(rate * (age**shape - (age + 1500) ** shape)) for age in AGES[2:]]
    rng = np.random.default_rng(1)
    returns = sum(rng.binomial(n, p) for n, p in zip(COUNTS[2:], chances, strict=True))
    table = res.forecast(1500)
    assert table["expected"].item() == pytest.approx(returns.mean(), rel=0.005)
    assert (
        table[["lower", "upper"]].iloc[0].tolist() == np.quantile(returns, [0.025, 0.975]).tolist()
    )


def test_a_reserve_is_the_posterior_predictive():
    model = wsurv.RenewingWarrantyCost(AGES, status=FAILED, freq_weights=COUNTS, unit_cost=1)
    res = model.fit_bayes({"shape": stats.uniform(1.5, 2)})
    table = res.reserve(600, 5000)
    shape, rate = exact()
    claims = np.random.default_rng(1).negative_binomial(5000, np.exp(-rate * 600**shape))
    assert_allclose(table[["lower", "upper"]].iloc[0], np.quantile(claims, LEVELS[1:]), 0.01, 1)
    assert_allclose(table[["estimate", "se"]].iloc[0], [claims.mean(), claims.std()], rtol=0.01)
    with pytest.warns(wsurv.DataWarning, match="far tail"):
        assert np.isnan(res.reserve(3000, 1)["estimate"].item())


def test_the_replacement_age_and_its_cost_use_the_posterior(res):
    shape, rate = (draws[:20_000] for draws in exact())

    def service(spent):
        return (
            special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, spent) / rate ** (1 / shape)
        )

    def cost(age):
        return (1 - 4 * np.expm1(-rate * age**shape)) / service(rate * age**shape)

    table = res.replacement_age(1, 5).iloc[0]
    # The best age lies below any age at which running on costs more than the average so far.
    rising = [np.mean(4 * rate * shape * t ** (shape - 1) > cost(t)) for t in table[ENDS]]
    assert_allclose(rising, LEVELS, atol=0.008)
    costs = cost(table["estimate"])
    expected = np.median([costs, 1 - costs * service(np.inf) / 5], axis=1)
    assert_allclose(table[["cost_rate", "saving"]], expected, rtol=0.01)


def test_no_failures_with_priors_on_the_shape_and_a_quantile():
    priors = {"shape": stats.norm(2, 0.5), 0.1: stats.lognorm(1, scale=2000)}
    res = few(0).fit_bayes(priors)
    shape, b10 = (
        prior.rvs(size=400_000, random_state=k) for k, prior in enumerate(priors.values())
    )
    survived = 0.9 ** ((AGES / b10[:, None]) ** shape[:, None] @ COUNTS)
    kept = b10[(np.random.default_rng(2).random(len(b10)) < survived) & (shape > 0)]
    assert_allclose(res.quantile(0.1)[ENDS].iloc[0], np.quantile(kept, LEVELS), rtol=0.015)


@pytest.mark.parametrize(("terms", "method"), [(1, "quadrature"), (5, "importance sampling")])
def test_a_lognormal_regression_has_students_t_within_the_stated_error(terms, method):
    rng = np.random.default_rng(0)
    exog, y = np.c_[np.ones(12), 30 + rng.normal(size=(12, terms))], rng.normal(size=12)
    res = wsurv.LogNormalAFT(np.exp(y), exog).fit_bayes()
    (coefficients, squares, *_), df = np.linalg.lstsq(exog, y, rcond=None), 11 - terms
    errors = np.sqrt(np.diag(np.linalg.inv(exog.T @ exog)) * squares / df)
    ends = res.conf_int()
    tails = stats.t.cdf((ends[:-1].T - coefficients) / errors, df).T
    tails = np.vstack([tails, stats.chi2.sf(squares / np.exp(2 * ends[-1]), df)])
    accuracy = res.posterior_accuracy
    assert accuracy["method"] == method
    assert np.abs(tails - [0.025, 0.975]).max() < 3 * accuracy["error"]


def test_a_prior_on_a_quantile_at_the_use_condition():
    # Units that were watched for no time worth mentioning leave the priors as they are.
    data = pd.DataFrame({"t": 1e-6, "celsius": [60, 80, 100]})
    model = wsurv.WeibullAFT.from_formula("t ~ arrhenius(celsius)", data, status=0)
    b1, energy = stats.lognorm(0.5, scale=1e4), stats.triang(0.5, 0.5, 0.4)
    priors = {"B1": b1, "arrhenius(celsius)": energy, "sigma": stats.uniform(0.3, 0.3)}
    res = model.fit_bayes(priors, exog={"celsius": 25})
    assert_allclose(res.quantile(0.01, {"celsius": 25})[ENDS].iloc[0], b1.ppf(LEVELS), rtol=0.01)
    factor = res.acceleration_factor({"celsius": 80}, {"celsius": 25})[ENDS].iloc[0]
    assert_allclose(np.log(factor), energy.ppf(LEVELS) * (38.92174 - 32.86002), rtol=0.003)
    with pytest.raises(wsurv.DataError, match="Give exog="):
        model.fit_bayes(priors)


def test_a_prior_on_one_failure_mode():
    case = CASES["CompetingWeibull"]
    model = case.Model.from_formula("lower ~ 1", case.data[:40].dropna(subset="mode"), mode="mode")
    res = model.fit_bayes({"wear:shape": stats.uniform(6, 0.1)})
    assert np.all(np.abs(np.exp(-res.conf_int().loc["wear:log_sigma"]) - 6.05) < 0.05)


@pytest.mark.parametrize(
    ("model", "priors", "name"),
    [
        (few(0), {"shape": SHAPE}, "const"),
        (few(0), {"B10": stats.lognorm(1, scale=2000)}, "log_sigma"),
        (few([1, 0, 0, 0]), {}, "log_sigma"),
        (wsurv.WeibullAFT([5.0, 5, 5]), {}, "log_sigma"),
        # Each unit was inspected once, so the likelihood levels off as the shape falls to 0.
        (
            wsurv.WeibullAFT(
                [1, 0, 9, 0], upper=[np.nan, 1, np.nan, 9], freq_weights=[90, 10, 10, 90]
            ),
            {},
            "log_sigma",
        ),
        (wsurv.LimitedFailureWeibull(AGES, status=FAILED), {"shape": SHAPE}, "susceptible"),
        (wsurv.GeneralizedGammaAFT(AGES), {"shape": SHAPE}, "q"),
    ],
)
def test_an_improper_posterior_is_refused(model, priors, name):
    with pytest.raises(wsurv.NoEstimateError, match=f"improper.*'{name}'"):
        model.fit_bayes(priors)


def test_data_that_contradict_a_prior_draw_a_warning():
    with pytest.warns(wsurv.DataWarning, match="contradict the priors.*'B10'"):
        few(fixed_shape=2).fit_bayes({"B10": stats.lognorm(0.3, scale=30)})


def test_an_inaccurate_posterior_is_refused():
    rng = np.random.default_rng(0)
    model = wsurv.WeibullAFT(rng.weibull(2, 17), np.c_[np.ones(17), rng.normal(size=(17, 13))])
    with pytest.raises(wsurv.NoEstimateError, match="cannot be computed accurately"):
        model.fit_bayes()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"shap": SHAPE}, "Did you mean 'shape'"),
        ({"shape": 2}, "frozen continuous"),
        ({"shape": stats.poisson(2)}, "frozen continuous"),
        ({"shape": stats.norm(2, -1)}, "valid value"),
        ({"shape": stats.norm(0.7, 1)}, "not its log"),
        ({"shape": SHAPE, "log_sigma": stats.norm()}, "one parameter"),
        ({"B10": SHAPE, "eta": SHAPE}, "not on several"),
        ({"B10": SHAPE, "const": stats.norm()}, "already determine"),
        ({10: SHAPE}, "no quantile 'B1000'"),
        (SHAPE, "must be a dict"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(wsurv.DataError, match=message):
        few().fit_bayes(priors)


def test_what_needs_a_maximum_is_refused(res):
    for ask in (
        lambda: res.aic,
        lambda: res.pvalues,
        lambda: res.tvalues,
        lambda: res.bsejhj,
        lambda: res.llr,
        lambda: res.t_test([1, 0]),
        res.bootstrap,
        res.chisquare_test,
        lambda: res.quantile(0.1, method="profile"),
        lambda: wsurv.lr_test(few(fixed_shape=2).fit(), res),
        few().fit().plot_posterior,
    ):
        with pytest.raises(wsurv.DataError, match="fit_bayes"):
            ask()


def test_the_saved_posterior_and_its_plot(res):
    again = pickle.loads(pickle.dumps(res))
    again.remove_data()
    again = pickle.loads(pickle.dumps(again))
    assert again.quantile(0.1).equals(res.quantile(0.1))
    assert str(again.summary()) == str(res.summary())
    assert "Prior of shape: uniform, with 95% from 1.55 to 3.45." in str(res.summary())
    drawn = {line.get_gid(): line.get_xydata().T for line in again.plot_posterior().axes[0].lines}
    assert_allclose(np.interp([1.45, 2, 3], *drawn["prior"]), [0, 0.5, 0.5])
    heights, edges = np.histogram(exact()[0], 8, density=True)
    assert_allclose(np.interp(edges[1:] - 0.125, *drawn["posterior"]), heights, rtol=0.04)


@pytest.mark.quick_cases("gamma-shape", "invgamma-sigma", "lognorm-eta", "gamma-B10")
@pytest.mark.parametrize("name", ["shape", "sigma", "eta", "B10"])
@pytest.mark.parametrize(
    "prior",
    [stats.gamma(1e-3, scale=1e3), stats.invgamma(1e-3, scale=1e-6), stats.lognorm(500)],
    ids=["gamma", "invgamma", "lognorm"],
)
def test_a_very_vague_prior_is_all_but_flat_in_the_log(name, prior):
    model = wsurv.WeibullAFT([1.2, 2.0, 3.1, 3.8, 5.5, 7.0])
    res = model.fit_bayes({name: prior})
    assert_allclose(res.quantile(0.1), model.fit_bayes().quantile(0.1), rtol=0.02)
    assert f"Prior of {name}" in str(res.summary())
    assert np.isfinite(res.plot_posterior(name).axes[0].get_xlim()).all()
