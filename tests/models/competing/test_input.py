"""Who is still running, and the input that CompetingWeibull refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wsurv import CompetingWeibull, DataError, DataWarning

LIFE = [3.0, 5, 6, 8, 9, 12, 13, 15]
FAILED = [1, 1, 1, 1, 0, 1, 0, 0]


def build(survivor=None, labels=("a", "b"), dtype=None, **keywords):
    a, b = labels
    mode = pd.Series([a, b, a, b, survivor, a, survivor, survivor], dtype=dtype)
    data = pd.DataFrame({"life": LIFE, "failed": FAILED, "mode": mode}).set_axis(list("stuvwxyz"))
    return CompetingWeibull.from_formula("life ~ 1", data, **{"mode": "mode", **keywords})


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"status": "failed"},
        {"survivor": " "},
        {"dtype": "string"},
        {"dtype": pd.CategoricalDtype(["unused", "a", "b"])},
        {"survivor": "OK", "censored": "OK"},
        {"survivor": "none", "censored": ["none", "lost"], "status": "failed"},
        {"labels": (1, 2)},
        {"labels": (1, 2), "dtype": "Int64"},
        {"labels": (1.0, 2.0), "survivor": 0.0, "censored": 0},
        {"labels": ("1", "2"), "survivor": "0", "censored": 0},
    ],
)
def test_ways_to_mark_a_survivor(keywords):
    res = build(fixed_shape=1, **keywords).fit()
    assert_allclose(np.exp(res.params), [sum(LIFE) / 3, sum(LIFE) / 2])
    assert res.params.index[0] == ("1:Intercept" if "labels" in keywords else "a:Intercept")


def test_with_a_status_an_empty_mode_is_an_unknown_cause():
    res = build(status=[1] * 7 + [0], fixed_shape=1).fit()
    assert_allclose(np.exp(-res.params), 7 / sum(LIFE) * np.array([0.6, 0.4]))
    assert dict(res._facts)["Unknown cause"] == "2"


@pytest.mark.parametrize("status", [None, "failed"])
@pytest.mark.parametrize("mark", [0, "0", "censored", "Suspended", "NONE", "still running", "nan"])
def test_an_undeclared_survivor_mark_is_refused(mark, status):
    with pytest.raises(DataError, match=f"'mode' holds.*rows 'w', 'y', 'z'.*censored={mark!r}"):
        build(mark, status=status)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mode": None}, "needs mode="),
        ({"mode": "mod"}, "Did you mean 'mode'"),
        ({"mode": [None] * 8}, "names 0 failure modes"),
        ({"survivor": "Lost", "censored": "lost"}, "pass censored="),
        ({"survivor": "a", "status": "failed"}, "still running in rows 'w', 'y', 'z'"),
        ({"survivor": "x", "censored": "x", "status": 1}, "has failed in rows 'w'"),
        ({"by_mode": {"c": {}}}, "by_mode names 'c'"),
        ({"by_mode": {"a": "~ 1"}}, "must be a dict"),
        ({"by_mode": ["a"]}, "dict of dicts"),
        ({"by_mode": {"a": {"fixed_shap": 1}}}, "Did you mean 'fixed_shape'"),
        ({"by_mode": {"a": {"fixed_shape": 1, "sigma_formula": "~ 1"}}}, "not both"),
        ({"by_mode": {"a": {"formula": "failed ~ 1"}}}, "no left side"),
        ({"censor": 0}, "Did you mean 'censored'"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(DataError, match=message):
        build(**keywords)


def test_a_column_of_serial_numbers_is_refused():
    with pytest.raises(DataError, match="limit is 200"):
        CompetingWeibull(np.arange(1.0, 999), mode=np.arange(1, 999))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"survivor": "Unknown"}, "mode of its own"),
        ({"survivor": "A "}, "differ only in case"),
        ({"survivor": "gone", "censored": "lost"}, "all count as failures"),
    ],
)
def test_doubtful_labels_are_pointed_out(keywords, message):
    with pytest.warns(DataWarning, match=message):
        assert len(build(**keywords).modes) == 3


def test_modes_are_those_of_the_rows_used():
    assert build(subset=list("suwx")).modes == ["a"]
    assert build(freq_weights=[1, 0, 1, 0, 1, 1, 1, 1]).fit().modes == ["a"]


@pytest.mark.parametrize(
    ("which", "message"),
    [
        ({"mode": "c"}, "modes are"),
        ({"without": ["a", "b"]}, "No mode is left"),
        ({"mode": "a", "without": "a"}, "both"),
    ],
)
def test_bad_choices_of_mode(which, message):
    with pytest.raises(DataError, match=message):
        build().fit().mttf(**which)


def test_the_summary_points_out_a_file_of_failures_only():
    assert "give cutoff=" in " ".join(str(build("b").fit().summary()).split())
    assert "cutoff" not in str(build().fit().summary())


def test_an_undeclared_s_is_pointed_out():
    with pytest.warns(DataWarning, match="censored='S'"):
        build("S")
    assert list(build("S", censored="S").modes) == ["a", "b"]
    assert list(build(labels=("S", "W")).modes) == ["S", "W"]


@pytest.mark.parametrize("dtype", [int, bool, "Int64", "boolean"])
def test_failures_that_would_pass_for_survivors_are_pointed_out(dtype):
    mode = ["a", None, "a", "b", None, "b", None, None]
    data = pd.DataFrame({"life": LIFE, "failed": pd.Series(FAILED).astype(dtype), "mode": mode})
    with pytest.warns(DataWarning, match="failure in row 1, .*status='failed'"):
        CompetingWeibull.from_formula("life ~ 1", data, mode="mode", subset=data.index > 0)
    CompetingWeibull.from_formula("life ~ 1", data, mode="mode", status="failed")
    CompetingWeibull.from_formula("life ~ 1", data.drop(1), mode="mode")
