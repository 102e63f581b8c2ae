"""Royston and Parmar's model, against flexsurv and the Weibull."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import wsurv
from wsurv import DataError, RoystonParmar, WeibullAFT

FLEXSURV = json.loads((Path(__file__).parents[1] / "reference" / "flexsurv.json").read_text())
DATA = pd.DataFrame(FLEXSURV["data"])
ROW, AGES = {"x": 0.5, "g": 1}, [0.001, 1, 5, 9]


def fit(Model=RoystonParmar, formula="time ~ x + g", **keywords):
    return Model.from_formula(formula, DATA, **{"status": "status"} | keywords).fit()


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("knots1", {"knots": 1}),
        ("knots4", {"knots": 4}),
        ("varying", {"gamma1_formula": "~ g"}),
        ("late", {"knots": [4, 1], "entry": "entry", "freq_weights": "count"}),
        (
            "intervals",
            {"knots": [1, 4], "formula": "lower ~ x + g", "upper": "upper", "status": None},
        ),
    ],
)
def test_against_flexsurv(name, keywords):
    res, wanted = fit(**keywords), FLEXSURV["fits"][name]
    first, last = res.model.boundary_knots
    assert_allclose([first, *res.model.knots, last], wanted["knots"], rtol=1e-9)
    assert_allclose(res.llf, wanted["llf"], atol=1e-6)
    renamed = {"gamma0": "Intercept", "gamma1(g)": "gamma1:g"}
    renamed |= {"gamma1": "gamma1:Intercept"} if name == "varying" else {}
    names = [renamed.get(n, n) for n in wanted["names"]]
    signs = [1 if n.startswith("gamma") else -1 for n in names]
    assert_allclose((res.params[names] * signs - wanted["coef"]) / wanted["se"], 0, atol=1e-3)
    # With intervals, flexsurv's Hessian is numerical.
    assert_allclose(res.bse[names], wanted["se"], rtol=1e-2 if name == "intervals" else 1e-4)
    assert_allclose(res.reliability(AGES, ROW)["estimate"], wanted["survival"], rtol=1e-4)
    assert_allclose(res.hazard(AGES, ROW)["estimate"], wanted["hazard"], rtol=1e-4)


class OwnLife(wsurv.Lifetime):
    def __init__(self, gammas, knots):
        self.gammas, self.knots = gammas, knots

    def cumulative_hazard(self, t):
        x, (first, *inner, last) = np.log(t), self.knots
        total = self.gammas[0] + self.gammas[1] * x
        for gamma, knot in zip(self.gammas[2:], inner, strict=True):
            share = (last - knot) / (last - first)
            cubes = [np.maximum(x - k, 0) ** 3 for k in (knot, first, last)]
            total = total + gamma * (cubes[0] - share * cubes[1] - (1 - share) * cubes[2])
        return np.exp(total)


class OwnSpline(wsurv.LifeModel):
    extra_predictors = ("a", "b", "c", "d")

    def __init__(self, *args, **keywords):
        super().__init__(*args, **keywords)
        seen = self.observations
        self.knots = np.quantile(np.log(seen.upper[seen.failed]), np.linspace(0, 1, 6))

    def lifetime(self, location, log_sigma, a, b, c, d):
        return OwnLife([location, log_sigma, a, b, c, d], self.knots)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_users_spline_with_no_derivatives_and_no_start(unit):
    res, wanted = fit(OwnSpline, f"I(time * {unit}) ~ x + g"), FLEXSURV["fits"]["knots4"]
    assert_allclose(res.bse[["log_sigma", "a", "b", "c", "d", "x", "g"]], wanted["se"][1:], 1e-4)
    ours = fit(knots=4).quantile(0.2, ROW, method="profile")
    assert_allclose(res.quantile(0.2, ROW, method="profile") / unit, ours, rtol=1e-5)


def test_no_knots_is_the_weibull():
    spline, plain = fit(knots=0, entry="entry"), fit(WeibullAFT, entry="entry")
    assert_allclose(spline.llf, plain.llf)
    for method in ("wald", "profile"):
        tables = (res.quantile([1e-6, 0.999], ROW, method=method) for res in (spline, plain))
        assert_allclose(*tables, rtol=1e-5)
    assert_allclose(spline.mttf(ROW), plain.mttf(ROW), rtol=1e-6)


def test_the_mean_is_the_area_under_the_reliability():
    res = fit(knots=4)
    area = integrate.quad(res.get_distribution(ROW).sf, 0, 60, points=res.model.knots)[0]
    assert_allclose(res.mttf(ROW)["estimate"], area, rtol=1e-5)
    assert res.hazard(0, ROW)["estimate"].item() in (0, np.inf)


def test_what_is_nested():
    full = fit(knots=[1, 3, 5])
    smaller = [fit(WeibullAFT), fit(wsurv.ExponentialAFT), fit(knots=[3]), fit(knots=0)]
    assert [wsurv.lr_test(res, full).df for res in smaller] == [3, 4, 2, 3]
    for res in (
        fit(knots=[2]),
        fit(wsurv.LogNormalAFT),
        fit(WeibullAFT, sigma_formula="~ g"),
        fit(WeibullAFT, offset="x"),
        fit(WeibullAFT, "time ~ count"),
    ):
        with pytest.raises(DataError, match="not nested"):
            wsurv.lr_test(res, full)


@pytest.mark.parametrize("knots", [-1, 9, 1.5, True, "2", [1, 1], [1, 99], [0], [np.nan]])
def test_bad_knots(knots):
    with pytest.raises(DataError, match="knots"):
        fit(knots=knots)


def test_a_spline_that_turns_down_is_refused():
    rng = np.random.RandomState(0)
    lives = np.r_[rng.uniform(1, 2, 100), rng.uniform(100, 200, 100)]
    with pytest.raises(wsurv.NoEstimateError, match="failure rate is negative"):
        RoystonParmar(lives, knots=4).fit()


def test_it_warns_at_covariates_where_the_spline_turns_down():
    rng = np.random.RandomState(0)
    x = rng.rand(300)
    data = {"t": 100 * rng.weibull(3 - 2 * x), "x": x}
    res = wsurv.RoystonParmar.from_formula("t ~ x", data, knots=1, gamma1_formula="~ x").fit()
    assert res.reliability([10, 300], {"x": 1})["estimate"].is_monotonic_decreasing
    with pytest.warns(wsurv.DataWarning, match="failure rate is negative"):
        res.reliability(100, {"x": 3})
