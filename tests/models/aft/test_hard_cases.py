"""Inputs that trouble life-data software. The figures in data/ are from 60-digit arithmetic."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv import NoEstimateError, NoFailuresWarning, WeibullAFT

LISTED = json.loads((Path(__file__).parents[2] / "data" / "hard_cases.json").read_text())
CASES = {case["name"]: case for case in LISTED}
FAMILIES = [WeibullAFT, wsurv.LogNormalAFT, wsurv.LogLogisticAFT, wsurv.NormalLife]


def model(name, Model=WeibullAFT, **changes):
    case = CASES[name]
    data = pd.DataFrame(case["data"])
    return Model.from_formula(case["formula"], data, **case["options"] | changes)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "params" in case])
def test_estimates(name):
    case = CASES[name]
    with pytest.warns(NoFailuresWarning, match="g = 1") if "without" in name else nullcontext():
        res = model(name).fit()
    assert res.converged
    assert_allclose(res.params[list(case["params"])], list(case["params"].values()), rtol=1e-8)
    assert_allclose(res.bse[list(case["bse"])], list(case["bse"].values()), rtol=1e-6)
    assert_allclose(res.llf, case["llf"], rtol=1e-10)


@pytest.mark.parametrize("Model", FAMILIES)
@pytest.mark.parametrize(
    "name", [name for name, case in CASES.items() if case.get("raises") == "NoEstimateError"]
)
def test_no_estimate(name, Model):
    with pytest.raises(NoEstimateError, match="fixed_shape"):
        model(name, Model).fit()


def test_failure_at_zero():
    with pytest.raises(wsurv.DataError, match="row 0.*interval that starts at 0"):
        model("exact failure at time zero")


def test_interval_stays_in_range():
    case = CASES[name := "five failures in a large fleet"]
    row = model(name).fit().reliability(720).iloc[0]
    assert_allclose(row["estimate"], case["survival_at_720"], rtol=1e-8)
    assert_allclose(row[["lower", "upper"]], case["survival_at_720_ci95"], rtol=1e-5)


def test_prediction_for_one_row():
    res = model(name := "predict for one row of a three-level factor").fit()
    wanted, row = CASES[name]["predict_x1_g2"], {"x": 1, "g": 2}
    assert_allclose(res.reliability(50, row)["estimate"], wanted["survival"], rtol=1e-9)
    assert_allclose(res.predict(row, which="median"), wanted["median"], rtol=1e-9)
    with pytest.raises(wsurv.DataError, match="unseen level 4"):
        res.quantile(0.5, {"x": 1, "g": 4})


def test_robust_errors_with_counts():
    case = CASES[name := "robust errors with counts"]
    res = model(name).fit(cov_type="HC0")
    assert_allclose(res.bse, case["robust_se_weights_as_counts"], rtol=1e-7)
    rows = {"groups": np.arange(12), "use_correction": False}
    res = model(name).fit(cov_type="cluster", cov_kwds=rows)
    assert_allclose(res.bse, case["robust_se_rows_as_clusters"], rtol=1e-7)


def test_predictions_keep_their_digits_beside_a_huge_covariate():
    data = pd.DataFrame(CASES["epoch-seconds covariate"]["data"])
    raw, centred = (
        WeibullAFT.from_formula(formula, data, status="status").fit()
        for formula in ("time ~ x", "time ~ center(x)")
    )
    for method in ("wald", "profile"):
        tables = (res.quantile(0.1, data[:2], method=method) for res in (raw, centred))
        assert_allclose(*tables, rtol=1e-5)


@pytest.mark.parametrize("Model", FAMILIES)
@pytest.mark.parametrize(
    ("lower", "upper", "reason"),
    [
        ([1, 2, 3], [5, 6, 7], "intervals share a point"),
        ([5, 7, np.nan, np.nan], [np.nan, np.nan, 8, 9], "intervals share a point"),
        ([5, 7, np.nan, np.nan], [np.nan, np.nan, 2, 3], "does not grow with age"),
        ([np.nan, np.nan], [2, 3], "every unit had failed"),
        ([5, 7], [np.nan, np.nan], "no failures.*fixed_shape"),
        ([5, np.nan], [np.nan, 5], "fixed_shape"),
        ([4], [4], "fixed_shape"),
    ],
)
def test_other_data_without_an_estimate(Model, lower, upper, reason):
    with pytest.raises(NoEstimateError, match=reason):
        Model(lower, upper=upper).fit()


def test_failures_on_a_line_have_no_shape():
    data = {"t": np.exp([1.0, 2, 3, 2]), "x": [1, 2, 3, 3], "s": [1, 1, 1, 0]}
    with pytest.raises(NoEstimateError, match="shape"):
        WeibullAFT.from_formula("t ~ x", data, status="s").fit()


def test_one_level_without_a_shape_is_named():
    data = {"t": [3, 5, 9, 7, 7], "g": list("aaabb")}
    with pytest.raises(NoEstimateError, match="g = b.*dropping sigma_formula"):
        WeibullAFT.from_formula("t ~ g", data, sigma_formula="~ g").fit()


def test_failures_at_one_edge_of_a_covariate():
    data = {"t": [3, 5, 9, 10, 10], "x": [3, 3, 3, 2, 1], "s": [1, 1, 1, 0, 0]}
    with pytest.raises(NoEstimateError, match="one edge"):
        WeibullAFT.from_formula("t ~ x", data, status="s").fit()
    # Survivors on both sides hold the slope, and by symmetry at 0.
    data["x"] = [2, 2, 2, 1, 3]
    assert abs(WeibullAFT.from_formula("t ~ x", data, status="s").fit().params["x"]) < 1e-9


def test_a_peak_that_is_only_rounding():
    # Past its entry this is a Pareto life, which the log-logistic reaches only as eta runs to 0.
    time = 10 / np.linspace(0.03, 0.9, 12) ** 2 * np.r_[50, np.ones(11)]
    with pytest.raises(NoEstimateError):
        wsurv.LogLogisticAFT(time, entry=11).fit()


def test_claims_that_do_not_thin_out():
    with pytest.raises(NoEstimateError, match="cutoff"):
        WeibullAFT([2.0, 60, 80, 90, 95, 98, 99], cutoff=100).fit()


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_nearly_tied_failures_have_an_estimate(gap):
    # For two failures, shape * log(t2 / t1) is the root of x tanh(x / 2) = 2.
    res = WeibullAFT([10.0, 10 * np.exp(gap)]).fit()
    assert_allclose(np.exp(-res.params[1]) * gap, 2.3993572805154677, rtol=1e-5)


@given(st.lists(st.tuples(st.integers(1, 6), st.booleans()), min_size=1, max_size=6))
def test_an_estimate_exists_exactly_when_a_failure_precedes_the_longest_time(rows):
    time, status = map(np.array, zip(*rows, strict=True))
    if (time[status] < time.max()).any():
        res = WeibullAFT(time, status=status).fit()
        assert np.abs(res.model.score(res.params)).max() < 1e-8
    else:
        with pytest.raises(NoEstimateError):
            WeibullAFT(time, status=status).fit()


def test_the_higher_of_two_peaks_under_truncation():
    data = {
        "lower": [1.18, 0.7, 1.21, 1.65, 1.14, 0.82, 0.17, 3.83, 6.1, 2.72, 0.65],
        "upper": [1.18, 0.7, 1.21, 1.65, 1.14, 0.82, 0.25, 9.26, 13.34, 2.94, 0.93],
        "entry": [0.0, 0.52, 0.0, 0.28, 0.9, 0.24, 0.17, 3.48, 0.0, 2.24, 0.0],
        "cutoff": [1.26, 0.95, 2.28, 4.53, 1.53, 0.94, 0.25, 9.26, 13.34, 4.98, 2.84],
        "x": [0.2, -0.3, -0.3, -0.1, 1.7, -0.7, 0.7, -0.8, 1.3, 1.0, 1.9],
    }
    keywords = {name: name for name in ("upper", "entry", "cutoff")}
    model = WeibullAFT.from_formula("lower ~ x", data, **keywords)
    near, res = model.fit([2.6, 0.7, -0.4]), model.fit()
    lower, upper, entry, cutoff, x = map(np.array, data.values())
    life = stats.weibull_min(
        np.exp(-res.params.iloc[2]), scale=np.exp(res.params.iloc[0] + res.params.iloc[1] * x)
    )
    seen = np.where(lower == upper, life.pdf(lower), life.cdf(upper) - life.cdf(lower))
    assert_allclose(res.llf, np.log(seen / (life.cdf(cutoff) - life.cdf(entry))).sum())
    assert near.converged and res.llf > near.llf + 1


@pytest.mark.parametrize("unit", [1e-140, 1e92, 1e100, 1e140])
def test_the_full_search_fits_a_normal_life_in_extreme_units(unit):
    ages = np.array([12.0, 20, 31, 38, 55, 70])
    res = wsurv.NormalLife(ages * unit).fit(maxiter=300)
    np.testing.assert_allclose(res.bse, [ages.std() * unit / 6**0.5, 12**-0.5], rtol=1e-6)


@pytest.mark.parametrize("age", [1.5, 1.8, 3.0, 1e12])
def test_remaining_life_far_in_a_steep_tail(age):
    life = wsurv.LocationScaleLifetime(WeibullAFT.family, 0.0, -np.log(30))
    # The first two terms of the incomplete gamma function's expansion.
    wanted = age**-29 / 30 * (1 - 29 / 30 * age**-30)
    np.testing.assert_allclose(life.remaining_life(np.array(age)), wanted, rtol=1e-7)
