"""The models that are written as a user would write them, and `check_model`."""

import ast
import importlib
import inspect
import json
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from dated_claims import PLAIN, fleet
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import wsurv
from wsurv import BirnbaumSaundersAFT, DataError, GammaAFT, GompertzPH

FLEXSURV = json.loads((Path(__file__).parents[1] / "reference" / "flexsurv.json").read_text())
DATA = pd.DataFrame(FLEXSURV["data"])
LAWS = {
    GammaAFT: lambda m, s: stats.gamma(np.exp(-s), scale=np.exp(m + s)),
    BirnbaumSaundersAFT: lambda m, s: stats.fatiguelife(np.exp(s), scale=np.exp(m)),
    GompertzPH: lambda m, g: stats.gompertz(np.exp(-m) / g, scale=1 / g),
}


@pytest.mark.parametrize("Model", [*LAWS, wsurv.LimitedFailureWeibull])
def test_only_public_names_are_used(Model):
    for node in ast.walk(ast.parse(inspect.getsource(inspect.getmodule(Model)))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("wsurv") for alias in node.names)
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("wsurv")):
            for name in (alias.name for alias in node.names):
                assert name in wsurv.__all__
                assert getattr(wsurv, name) is getattr(importlib.import_module(node.module), name)
        for name in (getattr(node, field, None) or "" for field in ("attr", "id", "name")):
            assert name in ("_", "__init__") or not name.startswith("_")


@pytest.mark.parametrize("Model", LAWS)
def test_against_a_likelihood_from_scipy(Model):
    data = CASES[Model.__name__].data.assign(cutoff=np.resize([np.inf, np.inf, 150], 150))
    data.loc[(data["upper"] < 25) & (data.index % 2 == 0), "lower"] = 0.0
    data.loc[data["lower"] == 0, "entry"] = 0.0
    data.loc[data["upper"].isna(), "cutoff"] = np.inf
    columns = {name: name for name in ("upper", "entry", "cutoff")}
    res = Model.from_formula("lower ~ g", data, freq_weights="count", **columns).fit()
    lower, upper = data[["lower", "entry"]].max(axis=1), data["upper"].fillna(np.inf)

    def loglike(steps):
        a, b, c = res.params + steps * res.bse
        law = LAWS[Model](a + b * (data["g"] == "b"), c)
        chance = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        return np.log(chance / (law.sf(data["entry"]) - law.sf(data["cutoff"]))) @ data["count"]

    assert_allclose(loglike(0), res.llf, rtol=1e-11)
    assert_allclose(approx_fprime(np.zeros(3), loglike, 1e-4, centered=True), 0, atol=1e-6)
    covariance = np.linalg.inv(-approx_hess3(np.zeros(3), loglike, 1e-3))
    assert_allclose(covariance * np.outer(res.bse, res.bse), res.cov_params(), rtol=1e-4)
    law, row, p = LAWS[Model](*res.params.iloc[[0, 2]]), {"g": "a"}, [1e-9, 0.1, 0.999999]
    assert_allclose(res.quantile(p, row)["estimate"], law.ppf(p), rtol=1e-8)
    assert_allclose(res.mttf(row)["estimate"], law.mean(), rtol=1e-7)


def test_against_flexsurv():
    late = {"status": "status", "entry": "entry", "freq_weights": "count"}
    intervals = {"upper": "upper", "freq_weights": "count"}
    fits = {
        "gompertz": GompertzPH.from_formula("time ~ x + g", DATA, **late).fit(),
        "gamma": GammaAFT.from_formula("lower ~ x + g", DATA, **intervals).fit(),
    }
    for name, res in fits.items():
        wanted = FLEXSURV["fits"][name]
        assert_allclose(res.llf, wanted["llf"], atol=1e-6)
        assert_allclose(-res.params[["x", "g"]], wanted["coef"][2:], rtol=1e-4)
        assert_allclose(res.bse.iloc[[3, 1, 2]], np.delete(wanted["se"], 1), rtol=1e-4)
        table = res.hazard([0.001, 1, 5, 9], {"x": 0.5, "g": 1})
        assert_allclose(table["estimate"], wanted["hazard"], rtol=1e-4)


def test_the_shock_absorbers(public):
    res = GompertzPH.from_formula("time ~ 1", public("shock_absorber"), status="status").fit()
    figures = [res.params["Intercept"], -np.log(res.params["growth"]), res.llf]
    assert_allclose(figures, [13.085531, 8.733684, -124.22677], atol=6e-6)


def test_a_gompertz_whose_rate_dies_away():
    rng = np.random.RandomState(0)
    with np.errstate(invalid="ignore"):
        lives = -50 * np.log1p(-rng.exponential(size=400))  # The rate is exp(-t / 50) / 50.
    res = GompertzPH(np.fmin(lives, 200), status=lives < 200).fit()
    assert abs(res.params[1] + 0.02) < 2 * res.bse[1]
    ever = -np.expm1(np.exp(-res.params[0]) / res.params[1])
    assert_allclose(res.failure_probability(np.inf)["estimate"], ever)
    table = res.quantile([ever / 2, ever + 0.01, 0.99])
    assert np.isfinite(table["lower"]).tolist() == [True, True, False]
    assert np.isfinite(table["upper"]).tolist() == [True, False, False]
    assert res.mttf()["estimate"].item() == np.inf


@pytest.mark.parametrize("shape", [0.05, 1.0, 7.3, 900.0])
def test_the_gammas_tails(shape):
    ages = np.array([1e-4, 0.5, 1, 1.3, 4, 300, 1e5])
    life = GammaAFT([1.0, 2]).lifetime(np.zeros(1), -np.log([shape]))
    with mpmath.workdps(60):
        above = [mpmath.gammainc(shape, shape * t, regularized=True) for t in ages]
        wanted = [float(-mpmath.log(chance)) for chance in above]
    assert_allclose(life.cumulative_hazard(ages), wanted, rtol=1e-10, atol=1e-50)
    many = np.geomspace(1e-9, 49, 1500)
    assert_allclose(life.failure_probability(many / shape), stats.gamma(shape).cdf(many), 1e-12)


@pytest.mark.parametrize("Model", [GammaAFT, GompertzPH])
def test_the_exponential_is_nested(Model):
    def fit(Model, **keywords):
        return Model.from_formula("time ~ g", DATA, status="status", **keywords).fit()

    test = wsurv.lr_test(fit(wsurv.ExponentialAFT), fit(Model))
    assert (test.df, test.boundary) == (1, False)
    with pytest.raises(DataError, match="not nested"):
        wsurv.lr_test(fit(wsurv.WeibullAFT, fixed_shape=2), fit(Model))


@pytest.mark.parametrize("Model", [*LAWS, wsurv.RoystonParmar])
def test_a_level_without_failures_expects_three_at_its_bound(Model):
    data = DATA.assign(new=(DATA["status"] == 0) & (DATA["g"] == 1))
    with pytest.warns(wsurv.NoFailuresWarning):
        res = Model.from_formula("time ~ new", data, status="status").fit()
    assert res.reliability(5, {"new": True})["estimate"].item() == 1
    bounds = res.reliability(data.loc[data["new"], "time"], {"new": True})["lower"]
    assert_allclose(bounds.prod(), 0.05, rtol=1e-6)


def test_as_the_life_of_dated_claims():
    sales, _, keywords = fleet([60] * 10)

    def fit(life, **more):
        keys = keywords | PLAIN | more
        return wsurv.WarrantyClaims.from_formula("~ 1", sales, life=life, **keys).fit()

    class PerYear(GompertzPH):
        days = 365

        def lifetime(self, location, growth):
            return super().lifetime(location, growth / self.days)

    assert_allclose(*(fit(life).reliability(200) for life in (GompertzPH, PerYear)), rtol=1e-3)
    pair = fit(wsurv.RoystonParmar, knots=0), fit(wsurv.WeibullAFT)
    assert_allclose(*(res.reliability(200).iloc[0, :2] for res in pair), rtol=1e-4)
    assert fit(GammaAFT).llf > fit(wsurv.ExponentialAFT).llf
    with pytest.raises(DataError, match="PerHour cannot be the life"):
        fit(type("PerHour", (PerYear,), {"days": 1 / 24}))


@pytest.mark.slow_cases("LimitedFailureWeibull", "ThresholdWeibull", "WeibullMixture")
@pytest.mark.parametrize(
    "name",
    [
        "WeibullAFT",
        "ExponentialAFT",
        "NormalLife",
        "LimitedFailureWeibull",
        "ThresholdWeibull",
        "WeibullMixture",
        "GeneralizedGammaAFT",
        "RoystonParmar",
        "GammaAFT",
        "GompertzPH",
        "BirnbaumSaundersAFT",
    ],
)
def test_the_built_in_models_pass_check_model(name):
    wsurv.check_model(getattr(wsurv, name))


def slipped(name, slip):
    """A Gompertz whose life has one wrong method."""

    def lifetime(self, location, growth):
        life = GompertzPH.lifetime(self, location, growth)
        sound = getattr(type(life), name)
        life.__class__ = type("Life", (type(life),), {name: lambda *a: slip(sound(*a))})
        return life

    return {"lifetime": lifetime}


def wrong_mixed_derivative(self, t, exact, **predictors):
    value, gradient, hessian = GompertzPH.loglike_derivatives(self, t, exact, **predictors)
    return value, gradient, [hessian[0], [hessian[1][0] * 1.01, hessian[1][1]]]


def in_one_unit(self, location, growth):
    return GompertzPH.lifetime(self, location, growth * 0 + np.tanh(growth))


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (slipped("log_hazard", lambda v: v + 0.01), "log_hazard is not"),
        (slipped("inverse_cumulative_hazard", lambda v: v * 1.01), "does not invert"),
        (slipped("mean", lambda v: v * 1.01), "mean is not"),
        (slipped("cumulative_hazard", lambda v: v + 0.01), "0 at age 0"),
        (slipped("cumulative_hazard", float), "TypeError"),
        ({"loglike_derivatives": wrong_mixed_derivative}, "derivative in location and growth"),
        ({"lifetime": in_one_unit}, "multiplied by 0.001"),
    ],
)
def test_check_model_finds_a_slip(body, fault):
    with pytest.raises(DataError, match=f"Faulty: .*{fault}"):
        wsurv.check_model(type("Faulty", (GompertzPH,), body))
