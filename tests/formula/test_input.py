"""What a model accepts, and how it refuses the rest."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wsurv
from wsurv import DataError, DataWarning, WeibullAFT


def fit(data, formula="time ~ g + x", **keywords):
    return WeibullAFT.from_formula(formula, data, **{"status": "status"} | keywords).fit()


@pytest.mark.parametrize(
    ("column", "value", "keywords", "message"),
    [
        ("time", -1.0, {}, "'time' is negative in row 'u7'"),
        ("time", np.inf, {}, "'time' is infinite in row 'u7'.*status 0"),
        ("time", "n/a", {}, "'time' holds text such as 'n/a'.*row 'u7'.*to_numeric"),
        ("status", 2, {}, "'status' is not a known status in row 'u7'.*== 2"),
        ("status", "maybe", {}, "row 'u7'"),
        ("x", np.inf, {}, "'x' is not a finite number in row 'u7'"),
        ("x", -1.79e308, {}, r"'x' is beyond the limit of 1e\+150 in row 'u7'"),
        ("x", np.nan, {"missing": "raise"}, "'x' is empty in row 'u7'.*missing='drop'"),
        ("count", -2, {"freq_weights": "count"}, "'count' is negative in row 'u7'"),
        ("count", 1e4, {"entry": "count"}, "'count' is after the unit's exit in row 'u7'"),
        ("shift", np.inf, {"offset": "shift"}, "'shift' is infinite in row 'u7'"),
        ("life", 0.5, {"status": None, "upper": "life"}, "'life' is below 'time' in row 'u7'"),
        ("life", 0.5, {"status": None, "cutoff": "life"}, "before the failure in row 'u7'"),
    ],
)
def test_a_bad_cell_is_named(lives, column, value, keywords, message):
    lives.index = [f"u{i}" for i in lives.index]
    lives[column] = lives[column].astype(object)
    lives.loc["u7", column] = value
    with pytest.raises(DataError, match=message):
        fit(lives, **keywords)


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("time ~ x + I(2 * x)", {}, "'x', 'I\\(2 \\* x\\)' are collinear"),
        ("time ~ x", {"sigma_formula": "~ x + I(x + 1)"}, "collinear"),
        ("time ~ X", {}, "no column 'X'. Did you mean 'x'"),
        ("time ~ x", {"freq_weigths": "count"}, "Did you mean 'freq_weights'"),
        ("time ~ x", {"weights": "count"}, "freq_weights"),
        ("time ~ x", {"status": "staus"}, "Did you mean 'status'"),
        ("time ~ x", {"status": [1, 0]}, "90 rows"),
        ("time ~ x", {"upper": "upper"}, "not both"),
        ("time ~ x", {"cutoff": 1e4}, "still running"),
        ("time ~ x", {"fixed_shape": -1}, "positive"),
        ("time ~ x", {"fixed_shape": 2, "sigma_formula": "~ g"}, "not both"),
        ("time ~ x", {"sigma_formula": "time ~ g"}, "no left side"),
        ("time ~ x", {"subset": np.zeros(90, bool)}, "no rows"),
        ("time ~ x", {"freq_weights": 0}, "Every count"),
        ("time ~ np.log(x)", {}, "not a finite number"),
        ("time ~ C(g, [[1], [2]])", {}, r"a contrast row for each of \['a', 'b', 'c'\]"),
        ("time ~ x +", {}, "Cannot read"),
        ("time + status ~ x", {}, "one column"),
        ("~ x", {}, "left side"),
    ],
)
def test_a_bad_call(lives, formula, keywords, message):
    with pytest.raises(DataError, match=message):
        fit(lives, formula, **keywords)


def test_a_covariate_at_the_limit_of_size(lives):
    exog = np.c_[np.ones(90), lives["x"] / lives["x"].abs().max()]
    usual, huge = (WeibullAFT(lives["time"], exog * [1, unit]).fit() for unit in (1, 1e150))
    assert_allclose(huge.bse * [1, 1e150, 1], usual.bse, rtol=1e-7)
    with pytest.raises(DataError, match="beyond the limit"):
        WeibullAFT(lives["time"], exog * [1, 2e150])


def test_an_empty_frame_and_too_many_levels(lives):
    with pytest.raises(DataError, match="no rows"):
        fit(lives[:0])
    with pytest.raises(DataError, match="limit is 1,000"):
        fit({"time": np.arange(1, 1500), "status": 1}, "time ~ C(time)")


SAME = {
    "unused category": lambda d: d.assign(g=pd.Categorical(d["g"], ["0", "a", "b", "z", "c"])),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "timedelta": lambda d: d.assign(time=pd.to_timedelta(d["time"], unit="D")),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "repeated index": lambda d: d.set_axis(d.index % 7),
    "two-level index": lambda d: d.set_index(["site", "count"]),
    "words": lambda d: d.assign(status=d["status"].map({1: " Failed", 0: "SUSPENDED"})),
    "letters": lambda d: d.assign(status=d["status"].map({1: "F", 0: "s"})),
    "booleans": lambda d: d.assign(status=(d["status"] == 1).astype("boolean")),
    "dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("change", SAME)
def test_the_same_data_in_another_form(lives, change):
    data = SAME[change](lives)
    res, plain = fit(data), fit(lives)
    pd.testing.assert_series_equal(res.params, plain.params, rtol=1e-9)
    assert res.resid_martingale.index.equals(pd.DataFrame(data).index)
    assert_allclose(np.sort(res.predict(data)), np.sort(plain.predict()))


def test_series_match_by_label_and_subset_applies_to_all(lives):
    chosen = lives["site"] > 3
    shuffled = lives.sample(frac=1, random_state=1)
    res = fit(
        lives, status=shuffled["status"], freq_weights=lives["count"].to_numpy(), subset=chosen
    )
    assert_allclose(res.params, fit(lives[chosen], freq_weights="count").params)


@pytest.mark.parametrize("dtype", [float, "Float64", "float64[pyarrow]"])
def test_missing_rows_are_dropped_once_and_counted(lives, dtype):
    gappy = lives.astype({"x": dtype, "shift": dtype, "count": dtype})
    gappy.loc[3, "x"] = gappy.loc[5, "shift"] = gappy.loc[8, "count"] = None
    keywords = {"sigma_formula": "~ shift", "freq_weights": "count"}
    with pytest.warns(DataWarning, match="Dropped 3 of 90") as caught:
        model = WeibullAFT.from_formula("time ~ center(x)", gappy, status="status", **keywords)
    assert [warning.filename for warning in caught] == [__file__]
    whole = fit(lives.drop([3, 5, 8]), "time ~ center(x)", **keywords)
    assert_allclose(model.fit().params, whole.params)
    assert "Rows dropped (missing):" in str(model.fit().summary())
    wanted = whole.model.fit(cov_type="cluster", cov_kwds={"groups": "site"}).bse
    for groups in ("site", lives["site"], lives["site"].to_numpy()):
        assert_allclose(model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, wanted)


def test_the_users_frame_is_neither_changed_nor_kept(lives):
    before = lives.copy()
    res = fit(lives, "time ~ g + standardize(x)", freq_weights="count", offset="shift")
    pd.testing.assert_frame_equal(lives, before)
    wanted = res.predict(before), res.resid_deviance, res.model.loglike(res.params)
    for name in ("x", "time", "status", "count", "shift"):
        lives.loc[:, name] = 1
    for found, right in zip((res.predict(), res.resid_deviance, res.llf), wanted, strict=True):
        assert_allclose(found, right)


@pytest.mark.parametrize(
    "right",
    [
        "g * x",
        "0 + g:x + C(count, Poly)",
        "C(g, Treatment('b')):C(site > 7) + np.exp(x)",
        "bs(x, df=4) + C(g, levels=['c', 'b', 'a'])",
        "cr(x, df=3, constraints='center'):g",
        "Q('shift') + I(x > 0) + cube(x)",
    ],
)
def test_designs_are_patsys(lives, right):
    def cube(values):
        return values**3

    model = WeibullAFT.from_formula(f"time ~ {right}", lives, status="status")
    wanted = patsy.dmatrix(right, lives)
    assert model.exog_names == [*wanted.design_info.column_names, "log_sigma"]
    assert_allclose(model.exog, wanted, atol=1e-12)
    res = model.fit()
    assert_allclose(res.predict(lives[4:6]), res.predict()[4:6])


def test_a_term_that_depends_on_other_rows_is_not_applied_to_new_ones(lives):
    with pytest.raises(DataError, match="center"):
        fit(lives, "time ~ I(x - x.mean())").predict({"x": [1, 2]})


def test_arrays(lives):
    exog = np.column_stack([np.ones(90), lives["x"]])
    res = WeibullAFT(lives["time"].to_numpy(), exog, status=lives["status"].to_numpy()).fit()
    named = fit(lives, "time ~ x")
    assert isinstance(res.params, np.ndarray)
    assert res.model.exog_names == ["const", "x1", "log_sigma"]
    assert_allclose(res.quantile(0.1, [[1, 2.0]]), named.quantile(0.1, {"x": 2}), rtol=1e-7)
    assert_allclose(res.llr, named.llr)
    frame = pd.DataFrame(exog, columns=["one", "x"]).sample(frac=1, random_state=0)
    labelled = WeibullAFT(lives["time"], frame, status=lives["status"]).fit()
    assert_allclose(labelled.params[["one", "x", "log_sigma"]], res.params)


@pytest.mark.quick_cases("WeibullAFT")
@given(st.integers(-30, 30), st.integers(-12, 12), st.sampled_from([0, 1e3, -1e6]))
@pytest.mark.parametrize("Model", [WeibullAFT, wsurv.NormalLife])
def test_any_unit_of_time_or_covariate(survreg, Model, time_power, x_power, origin):
    lives, unit = pd.DataFrame(survreg["data"]), 10.0**time_power
    moved = lives.assign(
        lower=lives["lower"] * unit,
        upper=lives["upper"] * unit,
        x=(lives["x"] + origin) * 10.0**x_power,
    )
    tables = [
        Model.from_formula("lower ~ g + x", data, upper="upper").fit().quantile(0.5, data[:2])
        for data in (lives, moved)
    ]
    assert_allclose(tables[1] / unit, tables[0], rtol=1e-6)


def test_large_data_take_the_same_answer_by_sampling_and_by_merging(lives):
    wanted = fit(lives, freq_weights=600)
    many = pd.concat([lives] * 600, ignore_index=True)
    jitter = 1 + 1e-13 * np.random.default_rng(0).normal(size=len(many))
    for data in (many, many.assign(x=many["x"] * jitter, time=many["time"] * jitter)):
        res = fit(data)
        assert_allclose(
            [*res.params, *res.bse, res.llf], [*wanted.params, *wanted.bse, wanted.llf], rtol=1e-6
        )


def test_a_subset_may_not_repeat_or_add_rows(lives):
    with pytest.raises(DataError, match="more than once.*== 1"):
        fit(lives, subset=(lives["x"] > 0).astype(int))
    twice = pd.concat([lives, lives])
    with pytest.raises(DataError, match="90 labels, which pick 180 rows"):
        fit(twice, subset=twice.index[:90])


@pytest.mark.parametrize("dtype", ["int32", "uint32", "int64", "Int32"])
def test_integers_do_not_wrap_round(lives, dtype):
    km = (65_000 + 15_000 * lives["x"]).round()
    for formula in ("time ~ I(km ** 4)", "time ~ np.square(km)", "time ~ I(70000 - km)"):
        whole, wanted = (fit(lives.assign(km=own), formula) for own in (km.astype(dtype), km))
        assert_allclose(whole.params, wanted.params)


def test_a_function_that_changes_after_a_prediction(lives):
    power = [1]

    def bend(x):
        return x ** power[0]

    res = WeibullAFT.from_formula("time ~ bend(x)", lives, status="status").fit()
    res.mttf({"x": 2})
    power[0] = 2
    with pytest.raises(DataError, match="as it was at the fit"):
        res.mttf({"x": 2})


def test_a_status_that_may_be_misread(lives):
    with pytest.warns(DataWarning, match="pass it as status="):
        WeibullAFT(lives["time"], lives["status"])
    with pytest.warns(DataWarning, match="name suggests the opposite"):
        fit(lives.assign(Censored=1 - lives["status"]), status="Censored")
    words = lives.assign(censored=np.where(lives["status"], "failed", "censored"))
    assert fit(words, status="censored").llf == fit(lives).llf


@pytest.mark.parametrize("term", ['I(grade >= "mid")', "grade.cat.codes"])
def test_ordered_levels_keep_their_order_on_new_rows(lives, term):
    levels = ["low", "mid", "high"]
    grade = pd.Categorical.from_codes(np.arange(90) % 3, levels, ordered=True)
    res = fit(lives.assign(grade=grade), f"time ~ {term}")
    wanted = res.predict().iloc[[2, 1]]
    for own in (res, pickle.loads(pickle.dumps(res))):
        for new in (["high", "mid"], pd.Categorical(["high", "mid"], ordered=True)):
            assert_allclose(own.predict({"grade": new}), wanted)
    with pytest.raises(DataError, match="unseen levels"):
        res.predict({"grade": ["top"]})


@pytest.mark.parametrize(
    "term",
    ["dose <= 0.2", "x * (lot.astype(str).str[-1] != '1')", "x * (serial % 2)", "(lot & 1) * x"],
)
def test_an_expression_gives_what_pandas_gives(lives, term):
    turn = np.arange(90) % 3
    data = lives.assign(
        dose=np.float32([0.1, 0.2, 0.3])[turn], lot=101 + turn, serial=10**17 + turn
    )
    column = data.assign(own=eval(term, dict(data)))
    assert_allclose(fit(data, f"time ~ I({term})").params, fit(column, "time ~ own").params)


def test_overflow_in_a_function_is_noticed(lives):
    def cube(x):
        return x * x * x

    data = lives.assign(odo=np.arange(90) * 50_000)
    with pytest.warns(DataWarning, match="overflow"):
        WeibullAFT.from_formula("time ~ cube(odo)", data, status="status")


@pytest.mark.parametrize("dtype", [">f8", ">i4", "float16", "longdouble"])
def test_rare_dtypes(lives, dtype):
    level = np.arange(90) % 3
    found, wanted = (fit(lives.assign(k=k), "time ~ C(k)") for k in (level.astype(dtype), level))
    assert_allclose(found.mttf(), wanted.mttf())
