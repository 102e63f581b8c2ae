"""Predictions row by row, on every model. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wsurv
from wsurv import DataError, NoFailuresWarning, WeibullAFT

LIVES = [name for name, case in CASES.items() if hasattr(case.Model.results_class, "reliability")]


@pytest.fixture
def rows():
    return pd.DataFrame({"g": ["a", "b", "a"], "now": [2.0, 9.0, 5.0]}, index=[7, 3, 5])


@further_models_are_slow
@pytest.mark.parametrize("name", LIVES)
def test_each_row_has_its_own_ages(name, rows):
    if name == "ThresholdWeibull":
        rows["now"] += 30  # No unit is at risk before the threshold.
    res, later = CASES[name].fitted, rows["now"] + 6
    tables = pd.concat(
        res.failure_probability(row.now + 6, {"g": row.g}, given=row.now)
        for row in rows.itertuples()
    )
    asked = {"which": "failure_probability", "t": later[::-1], "given": "now"}
    risk = res.predict(rows, **asked)
    assert risk.index.equals(rows.index)
    assert_allclose(risk, tables["estimate"])
    assert_allclose(res.get_prediction(rows, **asked).summary_frame(), tables, rtol=1e-6)
    alive = [res.predict(rows, which="reliability", t=age[::-1]) for age in (later, rows["now"])]
    assert_allclose(risk, 1 - alive[0] / alive[1])


@pytest.mark.parametrize("name", CASES)
def test_an_empty_cell_spoils_only_its_row(name, rows):
    res = CASES[name].fitted
    asked = {"t": rows["now"][::-1]} | ({"which": "reliability"} if name in LIVES else {})
    wanted = res.predict(rows, **asked).mask([False, True, False])
    gappy = rows.assign(g=["a", None, "a"])
    assert_allclose(res.predict(gappy, **asked), wanted)
    assert_allclose(res.model.predict(res.params, gappy, **asked), wanted)
    assert_allclose(res.get_prediction(gappy, **asked).predicted, wanted)
    assert_allclose(res.predict(rows, **asked | {"t": [2, np.nan, 5]}), wanted)


def test_the_rest_of_a_life_against_scipy(rows):
    res = CASES["WeibullAFT"].fitted
    for label, row in rows.iterrows():
        location = res.params.iloc[0] + res.params.iloc[1] * (row["g"] == "b")
        life = stats.weibull_min(np.exp(-res.params["log_sigma"]), scale=np.exp(location))
        alive = life.sf(row["now"])
        mean = row["now"] + integrate.quad(life.sf, row["now"], np.inf)[0] / alive
        assert_allclose(res.predict(rows, given="now")[label], mean)
        assert_allclose(res.predict(rows, which="median", given="now")[label], life.isf(alive / 2))


def test_ages_that_cannot_be_meant(rows):
    res = CASES["WeibullAFT"].fitted
    with pytest.raises(DataError, match="below given in row 3.*ages from new"):
        res.predict(rows, which="reliability", t=6, given="now")
    with pytest.raises(DataError, match="index"):
        res.predict(rows, which="reliability", t=pd.Series([1.0, 2, 3]))


def test_the_model_predicts_at_an_infinite_parameter():
    data = pd.DataFrame({"life": [10, 30, 40, 50], "failed": [1, 1, 0, 0], "g": [*"aaab"]})
    model = WeibullAFT.from_formula("life ~ g", data, status="failed", fixed_shape=1)
    with pytest.warns(NoFailuresWarning):
        res = model.fit()
    # The mean of an exponential life is the time at risk over the failures.
    assert_allclose(model.predict(res.params), [40, 40, 40, np.inf])
    assert_allclose(model.predict([np.log(5), np.inf], {"g": ["a", "b"]}), [5, np.inf])
    assert_allclose(model.loglike(res.params), -2 * np.log(40) - 2)


def test_a_level_with_only_a_shape_and_no_failures(lives):
    data = lives.assign(status=lives["status"] * (lives["g"] != lives["g"].max()))
    model = WeibullAFT.from_formula("time ~ 1", data, status="status", sigma_formula="~ g")
    with pytest.warns(NoFailuresWarning, match="shape of its own"):
        try:
            model.fit()
        except wsurv.NoEstimateError as error:
            assert "shape" in str(error)
