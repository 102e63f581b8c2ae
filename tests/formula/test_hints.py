"""Mistakes in a formula or a keyword are named, with the way to write it here."""

import pickle

import numpy as np
import pandas as pd
import pytest

from wsurv import DataError, WarrantyClaims, WeibullAFT

RNG = np.random.RandomState(0)
DATA = pd.DataFrame(
    {"t": RNG.weibull(2, 40), "s": 1, "x": np.linspace(1, 9, 40), "g": ["a", "b"] * 20}
)
DAYS = pd.Series(pd.to_datetime(["2024-01-01", "2024-02-01"] * 20))


def model(formula, data=DATA, **keywords):
    return WeibullAFT.from_formula(formula, data, **keywords)


@pytest.mark.parametrize(
    ("keyword", "hint"),
    [
        ("event", r"'status'\?$"),
        ("event_col", "'status'"),
        ("censored", "'status'. It is 1 for a failure"),
        ("weights", "'freq_weights'"),
        ("strata", "'sigma_formula'"),
        ("entyr", "'entry'"),
    ],
)
def test_another_librarys_keyword(keyword, hint):
    with pytest.raises(TypeError, match=f"Did you mean {hint}"):
        model("t ~ 1", **{keyword: "s"})


@pytest.mark.parametrize(
    ("formula", "hint"),
    [
        ("Surv(time, status) ~ x", "Put time alone on the left, and pass status='status'"),
        ("Surv(t, event=s == 2) ~ x", "status= with s == 2"),
        ("Surv(x, t, s) ~ 1", "Put t alone on the left, and pass entry='x' and status='s'"),
        ("Surv(t, x, type='interval2') ~ 1", "Put t alone on the left, and pass upper='x'"),
        ("Surv(t) ~ 1", r"Put t alone on the left\."),
        ("t ~ factor(g)", r"C\(g\)"),
        ("t ~ strata(g)", r"sigma_formula='~ 0 \+ C\(g\)'"),
        ("t ~ cluster(g)", "'groups': 'g'"),
        ("t ~ I(log(x) ** 2)", r"np.log\(x\)"),
    ],
)
def test_a_formula_from_r(formula, hint):
    with pytest.raises(DataError, match=hint):
        model(formula)


def test_a_function_of_the_callers_keeps_its_name():
    fitted = model("t ~ log(x)", eval_env={"log": np.log})
    np.testing.assert_allclose(fitted.exog[:, 1], np.log(DATA["x"]))


def test_a_spline_beyond_its_knots():
    res = model("t ~ bs(x, df=4)").fit()
    for fitted in (res, pickle.loads(pickle.dumps(res))):
        with pytest.raises(DataError, match=r"knots, 1 to 9, in rows 'low', 'high'\. .*bound="):
            fitted.mttf(pd.DataFrame({"x": [0, 5, 10]}, ["low", "mid", "high"]))
    with pytest.raises(DataError, match="knots, 1.1 to 9, in row 0"):
        model("t ~ bs(x, df=4, lower_bound=1.1)")


@pytest.mark.parametrize(
    "contrast",
    [
        "5",
        "'Sum'",
        "'a'",
        "[1, -1, 0]",
        "[[1], [2, 3]]",
        "{'a': 1}",
        "np.log",
        "[[np.nan], [1]]",
        "Treatment(9)",
        "Treatment([0])",
        "Poly([1])",
        "Sum(omit=2.5)",
        "levels=5",
        "x",
        "True",
    ],
)
def test_a_malformed_contrast(contrast):
    with pytest.raises(DataError, match=r"C\(g, "):
        model(f"t ~ C(g, {contrast})")


@pytest.mark.parametrize("hypothesis", [None, {"x": "a"}, [["a", "b"]], object(), (1, 2, 3, 4)])
def test_a_malformed_hypothesis(hypothesis):
    with pytest.raises(DataError, match="hypothesis"):
        model("t ~ x").fit().t_test(hypothesis)


@pytest.mark.parametrize(
    "days", [DAYS, DAYS.dt.date, DAYS.dt.tz_localize("Asia/Tokyo"), DAYS.astype(object)]
)
def test_dates_of_any_type_are_a_factor_only_if_asked(days):
    data = DATA.assign(day=days)
    for formula in ("t ~ day", "t ~ Q('day')", "t ~ x:day", "day ~ 1"):
        with pytest.raises(DataError, match="holds dates"):
            model(formula, data)
    with pytest.raises(DataError, match="holds dates"):
        sales = data.assign(sold="2024-01-01", back=[f"2024-02-{k:02}" for k in range(1, 21)] * 2)
        WarrantyClaims.from_formula(
            "~ day", sales, start="sold", failed_at="back", observed_until="2024-03-01"
        )
    for asked in (model("t ~ C(day)", data), model("t ~ day", data.astype({"day": "category"}))):
        np.testing.assert_array_equal(asked.exog, model("t ~ g").exog)


def test_an_unknown_status_word_gets_a_comparison_that_works():
    data = DATA.assign(result=["Fail", "Pass"] * 20)
    with pytest.raises(DataError, match=r"Or pass status=data\['result'\] == 'Fail'\.$"):
        model("t ~ 1", data, status="result")
    assert model("t ~ 1", data, status=data["result"] == "Fail").observations.failed.sum() == 20


def test_a_path_in_place_of_the_data():
    with pytest.raises(DataError, match=r"wsurv\.read_table\(path\)"):
        model("t ~ 1", "rig.xlsx")
