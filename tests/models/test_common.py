"""What holds for every model."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModelResults
from statsmodels.tools.numdiff import approx_fprime

import wsurv

pytestmark = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def test_statsmodels_interface(case):
    res, model = case.fitted, case.fitted.model
    names, size = list(res.params.index), len(res.params)
    assert isinstance(model, GenericLikelihoodModel)
    assert isinstance(res, LikelihoodModelResults)
    assert names == model.exog_names == list(res.cov_params().columns) == list(res.conf_int().index)
    assert_allclose(res.bse, np.sqrt(np.diag(res.cov_params())))
    assert_allclose(res.conf_int()[1], res.params + 1.959963985 * res.bse)
    assert_allclose(res.t_test(np.eye(size)).pvalue, res.pvalues)
    assert_allclose(res.wald_test(np.eye(size)[1]).statistic, res.tvalues.iloc[1] ** 2)
    assert res.wald_test_terms().table["df_constraint"].sum() == size
    term = next(name for name in res.wald_test_terms().table.index if name.endswith("C(g)"))
    assert_allclose(res.t_test_pairwise(term).result_frame["coef"], res.params[f"{term}[T.b]"])
    assert_allclose([res.aic, res.bic], -2 * res.llf + size * np.array([2, np.log(res.nobs)]))
    assert_allclose(model.loglike(res.params), res.llf)
    assert all(name in str(res.summary()) or ":" in name for name in names)
    assert res.predict(case.data[:3]).index.equals(case.data.index[:3])
    assert_allclose(res.get_prediction(case.data[:3]).predicted, res.predict(case.data[:3]))
    with warnings.catch_warnings(action="ignore", category=wsurv.DataWarning):
        assert_allclose(wsurv.lr_test(case.fit(right="1"), res).statistic, res.llr)
    assert_allclose(model.fit(method="bfgs").params, res.params, atol=1e-6)
    with pytest.raises(wsurv.DataError, match=f"Did you mean '{case.typo}'"):
        case.fit(**{case.typo[1:]: 1})


@further_models_are_slow
def test_resampling(case):
    res = case.fitted
    if not case.rows_stand_alone:
        for refused in (res.bootstrap, lambda: case.fit(cov_type="HC0"), lambda: res.covjhj):
            with pytest.raises(wsurv.DataError, match="share a lag"):
                refused()
        return
    # Resampled units estimate the sandwich, also for a family that does not fit.
    spread = case.fit(cov_type="HC0").bse if case.expand else res.bse
    assert_allclose(res.bootstrap(200, rng=0)[1], spread, rtol=0.25)


def test_derivatives(case):
    model, params = case.fitted.model, (case.fitted.params + case.fitted.bse / 2).to_numpy()

    def numerical(function):
        return approx_fprime(params, function, 1e-5, centered=True)

    assert_allclose(model.score(params), numerical(model.loglike), rtol=1e-6, atol=1e-6)
    if case.rows_stand_alone:
        assert_allclose(model.loglikeobs(params).sum(), model.loglike(params))
        assert_allclose(model.score_obs(params), numerical(model.loglikeobs), rtol=1e-6, atol=1e-6)
    assert_allclose(model.hessian(params), numerical(model.score), rtol=1e-6, atol=1e-5)
    assert np.abs(model.score(case.fitted.params) * case.fitted.bse).max() < 1e-7


@pytest.mark.slow_cases(
    "bootstrap-WeibullFrailty", "bootstrap-LimitedFailureWeibull", "bootstrap-GeneralizedGammaAFT"
)
@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_intervals(case, method):
    if method == "bootstrap" and not case.rows_stand_alone:
        with pytest.raises(wsurv.DataError, match="cannot be resampled"):
            case.answer(case.fitted, method=method)
        return
    table = case.answer(case.fitted, method=method, n_boot=200, rng=0)
    assert list(table.columns) == ["estimate", "se", "lower", "upper"]
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert_allclose(table["upper"] - table["lower"], 3.92 * table["se"], rtol=0.3)


@further_models_are_slow
def test_counts_equal_expanded_rows(case):
    if case.expand is None:
        with pytest.raises(wsurv.DataError, match="takes no freq_weights"):
            case.fit(freq_weights=2)
        return
    if not case.rows_stand_alone:
        expanded = case.fit(case.expand(case.data).drop(columns="count"), count=None)
        assert_allclose([expanded.llf, expanded.nobs], [case.fitted.llf, case.fitted.nobs])
        assert_allclose(case.answer(expanded), case.answer(case.fitted), rtol=1e-6)
        return
    counted = case.fit(freq_weights="count", cov_type="HC0")
    expanded = case.fit(case.expand(case.data), cov_type="HC0")
    for name in ("params", "bse", "llf", "nobs", "bic", "df_resid"):
        assert_allclose(getattr(counted, name), getattr(expanded, name), rtol=1e-6)
    tables = (case.answer(res, method="bca", n_boot=60, rng=0) for res in (counted, expanded))
    assert_allclose(*tables, rtol=1e-5)


@further_models_are_slow
def test_row_order(case):
    shuffled = case.fit(case.data.sample(frac=1, random_state=0))
    assert_allclose(shuffled.llf, case.fitted.llf)
    pd.testing.assert_frame_equal(case.answer(shuffled), case.answer(case.fitted), rtol=1e-6)


@further_models_are_slow
@pytest.mark.quick_cases("1e-06-*")
@pytest.mark.parametrize("unit", [1e-6, 86400])
def test_time_unit(case, unit):
    if not case.rows_stand_alone:
        # Ages are days, however finely the dates are kept.
        kind = "M8[s]" if unit > 1 else "M8[ns]"
        res, unit = case.fit(case.data.astype(dict.fromkeys(case.times, kind))), 1
    elif case.times:
        res = case.fit(case.data.assign(**{name: case.data[name] * unit for name in case.times}))
    else:
        # Ages are counted in periods, whatever the periods are called.
        days = case.data["period"] * (7 if unit > 1 else 1)
        res, unit = case.fit(period=pd.to_datetime(days, unit="D")), 1
    assert_allclose(case.answer(res, unit), case.answer(case.fitted), rtol=1e-6)


@pytest.mark.quick_cases("True-*", "False-WeibullAFT", "False-IntervalCensoredEM")
@pytest.mark.parametrize("remove_data", [False, True])
def test_save_and_load(case, remove_data, tmp_path):
    res = case.fitted
    res.save(tmp_path / "fit", remove_data=remove_data)
    again = pickle.loads(pickle.dumps(type(res).load(tmp_path / "fit")))
    assert type(again) is type(res)
    assert str(again.summary()) == str(res.summary())
    method = "wald" if remove_data else "profile"
    pd.testing.assert_frame_equal(
        case.answer(again, method=method), case.answer(res, method=method)
    )
    if remove_data:
        with pytest.raises(wsurv.DataError, match="remove_data"):
            case.answer(again, method="profile")


NO_PRIORS = {"ThresholdWeibull", "WarrantyClaims", "WeibullFrailty", "WeibullMixture"}


@pytest.mark.slow_cases(
    "DegradationLife",
    "GeneralizedGammaAFT",
    "GammaAFT",
    "BirnbaumSaundersAFT",
    "CumulativeExposure",
    "NormalLife",
)
def test_a_prior_and_the_likelihood_combine_as_two_normals_would(case, monkeypatch):
    monkeypatch.setattr("wsurv.base.bayes.fitting._WORK", 1)
    if case.Model.__name__ in NO_PRIORS:
        with pytest.raises(wsurv.DataError, match="no Bayesian fit"):
            case.fitted.model.fit_bayes()
        return
    res = case.fitted if len(case.fitted.params) <= 3 else case.fit(right="1")
    priors = {name: stats.norm(res.params[name], res.bse[name]) for name in res.params.index}
    bayes = res.model.fit_bayes(priors)
    spread = np.linalg.inv(np.linalg.inv(res.cov_params()) + np.diag(res.bse**-2))
    assert_allclose(bayes.bse, np.sqrt(np.diag(spread)), rtol=0.06)
    assert (abs(bayes.params - res.params) < 0.1 * res.bse).all()
    assert (case.answer(bayes)["se"] < case.answer(res)["se"]).all()
    assert "Prior of" in str(bayes.summary())


@further_models_are_slow
def test_the_replacement_age_is_the_cheapest_on_a_grid(case):
    res, exog = case.fitted, {"g": "a"}
    if case.Model in (wsurv.WeibullIntensity, wsurv.LimitedFailureWeibull):
        with pytest.raises(wsurv.DataError, match=r"are repaired|never fail"):
            res.replacement_age(1, 9, exog)
        return
    best = res.replacement_age(1, 9, exog).iloc[0]
    ages = np.geomspace(1e-3, 1e4, 4000)
    working = res.predict({"g": ["a"] * len(ages)}, which="reliability", t=ages).to_numpy()
    rates = (9 - 8 * working[1:]) / integrate.cumulative_trapezoid(working, ages)
    assert best["cost_rate"] == pytest.approx(rates.min(), rel=2e-3)
    if best["saving"]:
        assert best["estimate"] == pytest.approx(ages[1 + rates.argmin()], rel=0.01)
        assert best["lower"] < best["estimate"] < best["upper"]


def test_the_acceleration_factor_is_a_ratio_of_quantiles(case):
    res, both = case.fitted, ({"g": "a"}, {"g": "b"})
    if case.Model in (wsurv.WeibullIntensity, wsurv.NormalLife):
        with pytest.raises(wsurv.DataError, match="ratio"):
            res.acceleration_factor(*both)
        return
    stressed, usual = (res.predict(exog, which="quantile", p=0.1).item() for exog in both)
    proportional = (wsurv.GompertzPH, wsurv.RoystonParmar)
    varies = case.Model in (wsurv.CompetingWeibull, wsurv.ThresholdWeibull, *proportional)
    table = res.acceleration_factor(*both, p=0.1 if varies else None)
    assert table["estimate"].item() == pytest.approx(usual / stressed)
    if varies:
        with pytest.raises(wsurv.DataError, match="Say which with p="):
            res.acceleration_factor(*both)
