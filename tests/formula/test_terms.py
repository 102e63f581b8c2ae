"""Terms of a formula: the order of levels, counts of units, and new rows."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wsurv import DataError, DataWarning, WeibullAFT

DOSES = ["low", "mid", "high"]


def model(data, right, **keywords):
    return WeibullAFT.from_formula(f"time ~ {right}", data, status="status", **keywords)


def again(res, change=lambda factor: None):
    """The results, saved and opened, with each saved factor changed."""
    restore, (state,) = res.__reduce_ex__(4)
    state = pickle.loads(pickle.dumps(state))
    for factor in state["model"]["factors"]:
        change(factor)
    return restore(state)


@pytest.fixture
def dosed(lives):
    return lives.assign(dose=pd.Categorical.from_codes(np.arange(90) % 3, pd.Index(DOSES, object)))


@pytest.mark.parametrize(
    "term", ["C(dose, Poly)", "Q('dose')", "C(dose.fillna('low'), Diff)", "dose.cat.codes"]
)
def test_a_categorical_keeps_its_order_inside_an_expression(dosed, term):
    built, wanted = model(dosed, term), patsy.dmatrix(term, dosed)
    assert built.exog_names[:-1] == wanted.design_info.column_names
    assert_allclose(built.exog, wanted, atol=1e-12)
    res = built.fit()
    for own in (res, again(res)):
        assert_allclose(own.predict({"dose": ["high", "low"]}), res.predict().iloc[[2, 0]])


@pytest.mark.parametrize(
    ("term", "values"),
    [("dose.map({'low': 1, 'mid': 2, 'high': 5})", [1, 2, 5]), ("I(dose > 'l')", [1, 1, 0])],
)
def test_a_categorical_may_still_be_used_as_text(dosed, term, values):
    res = model(dosed, term).fit()
    assert_allclose(res.model.exog[:3, 1], values)
    assert_allclose(again(res).predict({"dose": DOSES}), res.predict().iloc[:3])


def test_a_result_saved_without_the_order_keeps_its_predictions(dosed):
    res = model(dosed, "dose.map({'low': 1, 'mid': 2, 'high': 5}) - 1 + I(dose > 'l')").fit()
    old = again(res, lambda factor: factor.pop("in_order"))
    assert_allclose(old.predict(dosed), res.predict())


@pytest.mark.quick_cases("I(x*median())", "gappy*")
@given(st.integers(0, 1000))
@pytest.mark.parametrize(
    "term",
    [
        "I(x > x.median())",
        "I(x >= x.quantile(0.1))",
        "x.clip(upper=x.quantile(0.9))",
        "gappy.fillna(gappy.mean())",
        "np.where(x > x.median(), shift, 0)",
    ],
)
def test_a_term_that_depends_on_other_rows_is_caught_in_any_order(survreg, term, seed):
    data = pd.DataFrame(survreg["data"]).eval("gappy = x.where(x.abs() > 0.1)", engine="python")
    built = model(data.sample(frac=1, random_state=seed), term)
    with pytest.raises(DataError, match="depends on other rows"):
        built.predict(np.zeros(3), data[:2])


@pytest.mark.parametrize(
    "term",
    [
        "center(x)",
        "standardize(x, ddof=1)",
        "scale(np.exp(center(x)))",
        "center(site)",
        "bs(x, df=5)",
        "cr(x, df=3, constraints='center')",
    ],
)
def test_transforms_count_the_units(lives, term):
    lives["count"] = np.where(lives["x"] > 0.3, 9, lives["count"])
    rows = lives.index.repeat(lives["count"])
    built = model(lives, term, freq_weights="count")
    assert_allclose(built.exog[rows], patsy.dmatrix(term, lives.loc[rows]), atol=1e-10)
    res = built.fit()
    assert_allclose(again(res).predict(lives[:3]), res.predict()[:3])


def test_fractions_and_zeros_among_the_counts(lives):
    weight = np.where(lives["x"] == lives["x"].max(), 0, np.exp(lives["x"]) / 7)
    centred = model(lives, "center(x)", freq_weights=weight).exog[:, 1]
    assert_allclose(centred, lives["x"] - np.average(lives["x"], weights=weight))
    assert np.isfinite(model(lives, "bs(x, df=4)", freq_weights=weight).exog).all()


def test_a_saved_centre_is_not_learnt_again(lives):
    res = model(lives, "center(x)", freq_weights="count").fit()

    def unweighted(factor):
        (state,) = factor["transforms"].values()
        state.update(_sum=lives["x"].sum(), _count=90)

    assert_allclose(again(res, unweighted).model.exog[:, 1], lives["x"] - lives["x"].mean())


def test_a_term_that_cannot_count_the_units_says_so(lives):
    with pytest.warns(DataWarning, match="counts each of them once"):
        model(lives, "I(x - x.mean())", freq_weights="count")


def test_a_column_named_intercept(lives):
    named = lives.assign(Intercept=lives["x"])
    with pytest.raises(DataError, match="'Intercept' has the name of the constant"):
        model(named, "Intercept + g")
    res = model(named, "Q('Intercept')").fit()
    assert_allclose(res.mttf()["estimate"], model(lives, "x").fit().mttf()["estimate"])


@pytest.mark.parametrize("term", ["C(dose)", "C(dose, Sum)", "C(dose, levels=[0.3, 0.2, 0.1])"])
@pytest.mark.parametrize(("old", "new"), [("float32", "float64"), ("float64", "float32")])
def test_levels_match_between_32_and_64_bits(lives, term, old, new):
    res = model(lives.assign(dose=np.array([0.1, 0.2, 0.3] * 30, old)), term).fit()
    assert_allclose(res.predict({"dose": np.array([0.3, 0.1], new)}), res.predict().iloc[[2, 0]])
    with pytest.raises(DataError, match="unseen level"):
        res.predict({"dose": [0.100001]})


def test_an_expression_runs_over_the_data_once(lives):
    sizes = []

    def fourth(values):
        sizes.append(len(values))
        return np.asarray(values) ** 4 / 1e18

    data = pd.concat([lives] * 20, ignore_index=True).assign(km=np.arange(1800))
    data.loc[777, "km"] = 90_000
    with pytest.warns(DataWarning, match="overflow"):
        WeibullAFT.from_formula("time ~ fourth(km)", data, status="status")
    assert [size for size in sizes if size > 100] == [1800]


@pytest.mark.parametrize("join", ["({})**24", "{}"])
def test_millions_of_interactions_are_refused_before_they_are_listed(lives, join):
    terms = ("+" if "*" in join else "*").join(f"I(x + {k})" for k in range(24))
    with pytest.raises(DataError, match="more than 1,000 terms"):
        WeibullAFT.from_formula("life ~ " + join.format(terms), lives)
    assert len(WeibullAFT.from_formula("life ~ (x + I(x**2))**99", lives).exog_names) == 5


@pytest.fixture
def units():
    rng = np.random.RandomState(0)
    x = rng.randint(0, 2, 60).astype(float)
    time = np.exp(1.5 * x) * rng.weibull(2, 60)
    return pd.DataFrame({"time": time, "status": rng.rand(60) < 0.8, "x": x, "z": rng.rand(60)})


@pytest.mark.parametrize("right", ["units.x", "units['x']", "matrix", "offset(units.x)"])
def test_a_term_from_outside_the_data_has_its_own_levels(units, right):
    scope = {"units": units, "matrix": units[["x"]].to_numpy()}
    res = model(units, right, eval_env=scope).fit()
    plain = model(units, "offset(x)" if "offset" in right else "x").fit()
    assert_allclose(res.quantile(0.5), plain.quantile(0.5))
    assert_allclose(res.quantile(0.5, average=True), plain.quantile(0.5, average=True))
    assert_allclose(res.concordance(), plain.concordance())


@pytest.mark.parametrize("right", ["I(units.x * units.z)", "I(units.x * z)", "I(by_time.x * z)"])
def test_a_table_from_outside_the_data_is_matched_by_its_labels(units, right):
    by_time = units.sort_values("time")
    res = model(by_time, right, eval_env={"units": units, "by_time": by_time}).fit()
    assert_allclose(res.params, model(units, "I(x * z)").fit().params)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("renumbered", [False, True])
def test_a_column_is_refused_once_the_rows_are_sorted_in_place(units, renumbered):
    res = model(units, "x").fit()
    wanted = res.predict(which="reliability", t="z")
    units.index = units.index + 100
    assert_allclose(res.predict(which="reliability", t="z"), wanted)
    units.sort_values("time", inplace=True, ignore_index=renumbered)
    with pytest.raises(DataError, match="'z' no longer lines up"):
        res.predict(which="reliability", t="z")


def test_a_term_that_looks_at_other_rows_is_averaged_over_its_own_values(units):
    res = model(units, "I(x.shift(fill_value=0))").fit()
    assert_allclose(res.mttf(average=True)["estimate"], res.predict().mean())


def test_negative_bytes_sort_first(units):
    res = model(units.assign(k=(units.index % 3 - 1).astype("int8")), "k").fit()
    assert res.mttf().index.tolist() == [-1, 0, 1]
