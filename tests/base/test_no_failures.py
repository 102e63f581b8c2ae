"""A level with no failures yet."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wsurv
from wsurv import NoFailuresWarning, WeibullAFT

AGES = np.array([20.0, 35, 50, 50])


def with_new_level(lives, name):
    new = pd.DataFrame({"time": AGES, "status": 0, "g": name, "x": [0.0, 1, -1, 0.5]})
    return pd.concat([lives[list(new)], new], ignore_index=True)


def fit(formula, data, name, **keywords):
    with pytest.warns(NoFailuresWarning, match=f"g = {name}"):
        return WeibullAFT.from_formula(formula, data, status="status", **keywords).fit()


@pytest.mark.quick_cases("*Sum)", "z*~ g")
@pytest.mark.parametrize("formula", ["time ~ g", "time ~ 0 + g", "time ~ C(g, Sum)"])
@pytest.mark.parametrize("name", ["0 new", "z new"])
def test_other_levels_are_right_and_the_level_is_bounded(lives, formula, name):
    data = with_new_level(lives, name)
    with pytest.warns(NoFailuresWarning, match=name):
        res = WeibullAFT.from_formula(formula, data, status="status").fit()
    alone = WeibullAFT.from_formula("time ~ g", lives, status="status").fit()
    assert_allclose(res.llf, alone.llf)
    for method in ("wald", "profile"):
        table = res.quantile(0.1, method=method)
        assert_allclose(table.drop(name), alone.quantile(0.1, method=method), rtol=1e-6)
    shape = np.exp(-alone.params["log_sigma"])
    bound = ((AGES**shape).sum() / -np.log(0.05)) ** (1 / shape)
    row = res.weibull_params().loc[name]
    assert_allclose(row[["eta", "eta_lower", "eta_upper"]], [np.inf, bound, np.inf], rtol=1e-7)
    chance = res.failure_probability(30, {"g": name}).iloc[0]
    wanted = [0, 0, -np.expm1(-((30 / bound) ** shape))]
    assert_allclose(chance[["estimate", "lower", "upper"]], wanted, rtol=1e-7)
    assert "Weibayes" in str(res.summary())
    assert_allclose(pickle.loads(pickle.dumps(res)).weibull_params(), res.weibull_params())


def test_no_wald_test_of_the_level_but_contrasts_of_the_others(lives):
    res = fit("time ~ g + x", with_new_level(lives, "0 new"), "0 new")
    alone = WeibullAFT.from_formula("time ~ g + x", lives, status="status").fit()
    assert res.pvalues.iloc[:4].isna().all()
    assert res.params["Intercept"] == np.inf
    assert_allclose(res.bse[["x", "log_sigma"]], alone.bse[["x", "log_sigma"]], rtol=1e-7)
    pairs = res.t_test_pairwise("g").result_frame
    assert_allclose(pairs.loc["b-a", "P>|z|"], alone.pvalues["g[T.b]"], rtol=1e-6)
    assert np.isnan(pairs.loc["a-0 new", "P>|z|"])
    assert np.isnan(res.wald_test_terms().table.loc["g", "pvalue"])
    assert 0 < res.llr_pvalue < 1
    with pytest.warns(wsurv.DataWarning, match="without a finite estimate"):
        assert res.estimate(lambda params: params["Intercept"]).isna().all(axis=None)


def test_a_level_without_failures_has_no_shape_of_its_own(lives):
    res = fit("time ~ g", with_new_level(lives, "new"), "new", sigma_formula="~ g")
    alone = WeibullAFT.from_formula("time ~ g", lives, status="status", sigma_formula="~ g").fit()
    table = res.weibull_params()
    assert_allclose(table.drop("new"), alone.weibull_params(), rtol=1e-7)
    assert np.isnan(table.loc["new", "shape"])
    assert 0 < table.loc["new", "eta_lower"] < np.inf


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap", "fractional"])
def test_weibayes_with_no_failures_at_all(method):
    with pytest.warns(NoFailuresWarning):
        res = WeibullAFT(AGES, status=0, freq_weights=[1, 2, 3, 4], fixed_shape=2).fit()
    bound = np.sqrt(AGES**2 @ [1, 2, 3, 4] / -np.log(0.1))
    row = res.quantile(0.1, alpha=0.1, method=method, n_boot=50, rng=0).iloc[0]
    assert_allclose(
        row[["estimate", "lower", "upper"]], [np.inf, bound * np.log(1 / 0.9) ** 0.5, np.inf]
    )
    assert res.llf == 0
    assert "Weibayes" in str(res.summary())


def test_an_empty_cell_of_an_interaction(lives):
    lives["h"] = np.where(lives["x"] > 0, "high", "low")
    lives.loc[(lives["g"] == "b") & (lives["h"] == "high"), "status"] = 0
    res = fit("time ~ g * h", lives, "b and h = high")
    assert np.isinf(res.mttf()["estimate"]).tolist() == [False, False, True, False, False, False]


def test_the_bound_of_a_quantity_that_is_not_monotone():
    with pytest.warns(NoFailuresWarning):
        res = WeibullAFT([60.0], status=0, freq_weights=[20], fixed_shape=2).fit()
    second_year = res.life_quantity(
        lambda life: life.reliability(365) - life.reliability(730), scale="logit"
    )
    # R - R ** 4 peaks at R = 4 ** (-1 / 3), where eta is 537: well above its bound of 155.
    assert_allclose(second_year.iloc[0, [0, 2, 3]], [0, 0, 0.75 * 4 ** (-1 / 3)], rtol=1e-7)
