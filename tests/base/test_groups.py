"""`fit_groups` gives what separate fits give."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from frechet import FrechetAFT
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wsurv
from wsurv import DataError, WeibullAFT, fit_groups


def parts(seed=0, groups=5, size=60):
    """Simulated parts whose lives and shapes differ widely, in shuffled rows."""
    rng = np.random.default_rng(seed)
    part = rng.integers(groups, size=groups * size)
    eta, shape = 10 ** rng.uniform(-2, 6, groups)[part], rng.uniform(0.6, 6, groups)[part]
    x, g = rng.normal(1000, 1, len(part)), rng.choice(["a", "b"], len(part))
    life = eta * np.exp(0.1 * (x - 1000) + 0.2 * (g == "b")) * rng.weibull(shape)
    end = eta * rng.uniform(0.6, 2, len(part))
    failed, age = life <= end, np.minimum(life, end)
    wide = rng.choice([1.0, 0.8, 0.0], len(part), p=[0.6, 0.3, 0.1])
    data = {"part": [f"P{k}" for k in part], "x": x, "g": g, "age": age, "failed": failed}
    data |= {"lower": np.where(failed, wide * age, age), "upper": np.where(failed, age, np.nan)}
    data |= {"count": rng.integers(4, size=len(part)), "entry": 0.1 * age, "shift": x / 5000}
    return pd.DataFrame(data, rng.permutation(len(part)))


def assert_as_separate(fits, Model, formula, data, **keywords):
    row = data[:1]
    tables = fits.quantile([0.1, 0.5], row, side="lower"), fits.quantile(0.3)
    for key, rows in data.groupby("part"):
        res = Model.from_formula(formula, rows, **keywords).fit()
        assert_allclose(fits.params.loc[key].dropna(), res.params, rtol=1e-6, atol=1e-6)
        assert_allclose(fits.bse.loc[key].dropna(), res.bse, rtol=1e-6)
        assert_allclose([fits.llf[key], fits[key].llf], res.llf, rtol=1e-9)
        assert_allclose(tables[0].loc[key], res.quantile([0.1, 0.5], row, side="lower"), rtol=1e-6)
        assert_allclose(tables[1].loc[[key]], res.quantile(0.3), rtol=1e-6)


@pytest.mark.slow
@settings(phases=[Phase.generate])
@given(
    seed=st.integers(0, 999),
    Model=st.sampled_from([WeibullAFT, wsurv.LogNormalAFT, wsurv.LogLogisticAFT, FrechetAFT]),
    right=st.sampled_from(["1", "g + x", "0 + g", "np.log(x)", "center(x)"]),
    shape=st.sampled_from([{}, {"fixed_shape": 2}, {"sigma_formula": "~ g"}]),
    columns=st.sets(st.sampled_from(["upper", "freq_weights", "entry", "offset"])),
)
def test_equal_to_separate_fits(seed, Model, right, shape, columns):
    names = {"upper": "upper", "freq_weights": "count", "entry": "entry", "offset": "shift"}
    keywords = shape | {key: names[key] for key in columns}
    keywords |= {} if "upper" in columns else {"status": "failed"}
    data = parts(seed, groups=2, size=130).drop(
        columns=[] if "freq_weights" in columns else "count"
    )
    formula = f"{'lower' if 'upper' in columns else 'age'} ~ {right}"
    fits = fit_groups(Model, formula, data, by="part", **keywords)
    assert_as_separate(fits, Model, formula, data, **keywords)


@pytest.mark.parametrize("Model", [WeibullAFT, wsurv.ExponentialAFT, wsurv.NormalLife])
def test_ordinary_groups_need_no_fit_of_their_own(Model, monkeypatch):
    data = parts().drop(columns="count")
    with monkeypatch.context() as patch:
        patch.setattr("wsurv.base.solving.solve", None)
        fits = fit_groups(Model, "age ~ g + x", data, by="part", status="failed")
        fits.reliability(1.0)
    assert_as_separate(fits, Model, "age ~ g + x", data, status="failed")


def awkward():
    data = parts(groups=6).drop(columns="count")
    data.loc[data["part"] == "P1", "failed"] = False
    data.loc[(data["part"] == "P2") & (data["g"] == "b"), "failed"] = False
    data.loc[data["part"] == "P3", ["age", "failed"]] = 7.0, True
    return data[(data["part"] != "P4") | (data["g"] == "a")]


def test_a_group_without_an_estimate_stops_nothing():
    fits = fit_groups(WeibullAFT, "age ~ g", awkward(), by="part", status="failed")
    assert (fits.status == "ok").tolist() == [True, False, False, False, True, True]
    for key, words in (("P1", "no failures"), ("P2", "g = b"), ("P3", "estimate of the shape")):
        assert words in fits.status[key]
    assert fits.params.loc["P2", "g[T.b]"] == np.inf
    assert fits.params.loc[["P1", "P3"]].isna().all(axis=None)
    table = fits.quantile([0.1, 0.5], {"g": "a"})
    assert list(table.index) == [(key, "a", p) for key in fits for p in (0.1, 0.5)]
    assert table["estimate"].isna().tolist() == np.isin(np.arange(12) // 2, [1, 3]).tolist()
    with pytest.warns(wsurv.DataWarning, match="missing for group 'P4'.*unseen level"):
        assert fits.mttf({"g": "b"}).loc["P4"].isna().all(axis=None)
    with pytest.raises(wsurv.NoEstimateError, match="no failures"):
        fits["P1"]
    with pytest.raises(KeyError, match="P9"):
        fits["P9"]


def test_two_columns_a_subset_and_other_methods():
    data = parts(groups=3).drop(columns="count")
    keywords = {"status": data["failed"].to_numpy(), "subset": data["part"] != "P0"}
    fits = fit_groups(WeibullAFT, "age ~ 1", data, by=["part", "g"], **keywords)
    assert list(fits) == [(part, g) for part in ("P1", "P2") for g in "ab"]
    rows = data.query("part == 'P2' and g == 'a'")
    res = WeibullAFT(rows["age"], status=rows["failed"]).fit()
    data["age"] = 1.0
    for again in (fits, pickle.loads(pickle.dumps(fits))):
        table = again.quantile(0.1, method="profile").loc["P2", "a"]
        assert_allclose(table, res.quantile(0.1, method="profile"), rtol=1e-6)
        assert_allclose(again.weibull_params().loc["P2", "a"], res.weibull_params().iloc[0], 1e-6)


@further_models_are_slow
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_any_model(case):
    # A unit's g can change, so its rows are kept together by its number.
    data = case.data.assign(odd=case.data["unit"] % 2 if "unit" in case.data else case.data["g"])
    last = data["odd"].max()
    with warnings.catch_warnings(action="ignore", category=wsurv.DataWarning):
        fits = fit_groups(case.Model, f"{case.left} ~ 1", data, by="odd", **case.keywords)
        res = case.fit(data[data["odd"] == last], right="1")
    assert_allclose(fits.params.loc[last], res.params, rtol=1e-6)


def test_dropped_rows_are_reported_once():
    data = awkward().assign(age=lambda d: d["age"].mask(d["x"] > 1001.5))
    for Model, words in ((WeibullAFT, "^Dropped"), (wsurv.RenewingWarrantyCost, "In groups 'P0'")):
        with pytest.warns(wsurv.DataWarning, match=words) as caught:
            fit_groups(Model, "age ~ 1", data, by="part", status="failed")
        assert len(caught) == 1


@pytest.mark.parametrize("Model", [WeibullAFT, wsurv.LimitedFailureWeibull])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"by": "prat"}, "Did you mean 'part'"),
        ({"by": "upper"}, "'upper' is empty in rows"),
        ({"by": "part", "status": "faild"}, "Did you mean 'failed'"),
        ({"by": "part", "weights": "count"}, "has no keyword 'weights'"),
    ],
)
def test_bad_input(Model, keywords, message):
    with pytest.raises(DataError, match=message):
        fit_groups(Model, "age ~ 1", parts(), **keywords)


def test_one_warning_names_the_groups_with_few_failures():
    data = parts(groups=3).drop(columns="count").assign(failed=True)
    data = data[(data["part"] != "P1") | (data["x"] > 1001)]
    fits = fit_groups(WeibullAFT, "age ~ 1", data, by="part", status="failed")
    with warnings.catch_warnings(record=True, action="always") as caught:
        fits.quantile(0.1, method="calibrated")
        assert not caught
        fits.quantile(0.1), fits.mttf()
    assert [w.category for w in caught] == [wsurv.FewFailuresWarning]
    assert "as in group 'P1'," in str(caught[0].message)
