"""The short ways of a small fit, against SciPy, NumPy and pandas."""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.data import PandasData
from statsmodels.tools.numdiff import approx_fprime

import wsurv
from wsurv.core.numerics import all_finite, exceeds, highest, largest, lowest
from wsurv.formula import shortcuts
from wsurv.formula.columns import plain

LIVES = {
    wsurv.WeibullAFT: lambda m, s: stats.weibull_min(1 / s, scale=np.exp(m)),
    wsurv.LogNormalAFT: lambda m, s: stats.lognorm(s, scale=np.exp(m)),
    wsurv.LogLogisticAFT: lambda m, s: stats.fisk(1 / s, scale=np.exp(m)),
    wsurv.NormalLife: stats.norm,
}


def sample(size=30, seed=0):
    rng = np.random.default_rng(seed)
    x, end = rng.normal(size=size), rng.uniform(1, 4, size)
    life = 2 * np.exp(x / 4) * rng.weibull(2, size)
    return pd.DataFrame({"t": np.minimum(life, end), "failed": life <= end, "x": x})


@given(
    Model=st.sampled_from(list(LIVES)),
    seed=st.integers(0, 999),
    options=st.sets(st.sampled_from(["freq_weights", "offset", "fixed_shape"])),
)
def test_a_fit_made_outright_is_the_peak_of_scipys_likelihood(Model, seed, options):
    data, rng = sample(seed=seed), np.random.default_rng([seed, 1])
    keywords = {
        "freq_weights": rng.integers(0, 4, len(data)),
        "offset": rng.normal(size=len(data)) / 5,
        "fixed_shape": None if Model is wsurv.NormalLife else 1.5,
    }
    keywords = {name: keywords[name] for name in options}
    model = Model.from_formula("t ~ x", data, status="failed", **keywords)

    def loglike(params):
        sigma = np.exp(params[2]) if len(params) > 2 else 1 / 1.5
        life = LIVES[Model](params[0] + params[1] * x + keywords.get("offset", 0), sigma)
        terms = np.where(failed, life.logpdf(t), life.logsf(t))
        return (terms * keywords.get("freq_weights", 1)).sum()

    t, failed, x = (data[name].to_numpy() for name in data)
    with patch("wsurv.base.solving.solve", None):
        res = model.fit(disp=False)
    assert_allclose(res.llf, loglike(res.params.to_numpy()), rtol=1e-11)
    assert_allclose(approx_fprime(res.params.to_numpy(), loglike, centered=True), 0, atol=1e-5)
    searched = model.fit(maxiter=300)
    assert_allclose(res.params, searched.params, atol=1e-10)
    assert_allclose(res.cov_params(), searched.cov_params(), atol=1e-6 * res.bse.min() ** 2)


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("t ~ x + I(2 * x)", "collinear"),
        ("t ~ x + I(x + 1e-14 * t)", "collinear"),
        ("t ~ I(x * ~failed > 0.5)", "No failures yet"),
        ("I(np.where(failed, 9, t)) ~ 1", "no finite estimate of the shape"),
        ("I(np.exp(x)) ~ x", "no finite estimate of the shape"),
    ],
)
def test_doubtful_data_are_left_to_the_search(formula, why):
    model = wsurv.WeibullAFT.from_formula(formula, sample(), status="failed")
    assert model._spec.outright() is None
    with warnings.catch_warnings(action="error"), pytest.raises(Exception, match=why):
        model.fit()


@given(st.lists(st.floats(), max_size=40), st.integers(1, 3), st.sampled_from([1, 20_000]))
def test_extremes(values, step, times):
    values = np.tile(values, times)[::step]
    np.testing.assert_equal(largest(values), np.abs(values).max(initial=0.0))
    assert all_finite(values) == np.isfinite(values).all()
    if len(values):
        both = np.array([values, np.minimum(values, 1)]).T
        assert np.array_equal([lowest(both), highest(both)], [both.min(), both.max()], True)


@given(size=st.integers(0, 6), seed=st.integers(0, 999))
def test_exceeds(size, seed):
    rng = np.random.default_rng(seed)
    axes, roots = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.uniform(0.5, 2, size)
    matrix, least = axes * roots @ axes.T, roots.min(initial=2.0)
    kept = matrix.copy()
    assert exceeds(matrix, least - 1e-9)
    assert exceeds(matrix, least + 1e-9) == (size == 0)
    np.testing.assert_equal(matrix, kept)


@pytest.mark.parametrize("storage", ["python", "pyarrow", None])
@pytest.mark.parametrize("times", [1, 400])
@pytest.mark.parametrize(("second", "code"), [(None, -1), ("b", 2)])
def test_text_is_coded_alike_at_any_length(storage, times, second, code):
    if storage == "pyarrow":
        pytest.importorskip("pyarrow")
    cells = ["b", second, "", "é", "a", "b", "nan"] * times
    text = pd.Series(cells, dtype=pd.StringDtype(storage) if storage else object)
    for column in (text, pd.concat([text[:2], text[2:]]).array, pd.Index(text)):
        converted = plain(column)
        assert converted.categories.tolist() == ["", "a", "b", "nan", "é"]
        assert converted.codes.tolist() == [2, code, 0, 4, 1, 2, 3] * times


@pytest.mark.parametrize("series", [shortcuts.series, shortcuts._public_series])
def test_the_short_cut_to_a_series(series):
    values, index = np.array([1.5, np.nan]), pd.Index(["a", "b"])
    made = series(values, index)
    pd.testing.assert_series_equal(made, pd.Series(values, index))
    made["a"], made.attrs["note"] = 0.0, 1
    assert values[0] == 1.5
    assert not series(values, index).attrs


@pytest.mark.parametrize("column_at", [shortcuts.column_at, shortcuts._public_column])
def test_the_short_cut_to_a_column(column_at):
    data = sample().assign(text=pd.array(["a", "b"] * 15, "string"), y=2.0).iloc[::-2, ::-1]
    for place, name in enumerate(data):
        assert column_at(data, place).tolist() == data[name].tolist()


@pytest.mark.parametrize("categorical", [shortcuts.categorical, shortcuts._public_categorical])
def test_the_short_cuts_to_and_from_a_categorical(categorical):
    expected = pd.Categorical(["z", None, "a"], ["z", "q", "a"])
    made = categorical(np.array([0, -1, 2], np.int8), expected.dtype)
    pd.testing.assert_extension_array_equal(made, expected)
    assert shortcuts.codes_of(expected[::-1]).tolist() == [2, -1, 0]


def test_a_short_cut_that_fails_gives_way():
    for quick in (lambda x: x.gone, lambda x: x[::-1], tuple, lambda x: warnings.warn("old") or x):  # noqa: B028
        assert shortcuts._either(quick, list, [1, 2]) is list
    assert shortcuts._either(sorted, list, [1, 2]) is sorted


def test_the_models_data_have_all_that_statsmodels_would_give():
    model = wsurv.WeibullAFT.from_formula("t ~ x", sample(), status="failed")
    theirs = PandasData(model.data.orig_endog, model.data.orig_exog, hasconst=False)
    for name, value in vars(theirs).items():
        assert name == "_cache" or np.array_equal(getattr(model.data, name), value), name


@pytest.mark.parametrize(
    "relabel",
    [
        lambda data: data.set_axis(pd.MultiIndex.from_product([data.columns, [""]]), axis=1),
        lambda data: data.set_axis(pd.CategoricalIndex(data.columns), axis=1),
        lambda data: pd.concat([data, data[["x", "x"]].set_axis([7, 7], axis=1)], axis=1),
    ],
)
def test_columns_are_found_under_any_labels(relabel):
    model = wsurv.WeibullAFT.from_formula("t ~ x", relabel(sample()), status="failed")
    assert model.exog[:, 1].tolist() == sample()["x"].tolist()


def test_a_column_is_found_after_the_frame_has_changed():
    data = sample().assign(lot=np.arange(30) % 6)
    model = wsurv.WeibullAFT.from_formula("t ~ x", data, status="failed")
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(30) % 6}).bse
    data.insert(0, "first", np.arange(30) % 7)
    assert_allclose(model.fit(cov_type="cluster", cov_kwds={"groups": "lot"}).bse, expected)


def test_a_layout_is_not_reused_under_another_contrast():
    data = sample().assign(g=list("abc") * 10)
    for coding in (None, patsy.Sum, patsy.Helmert, None):  # noqa: B007
        model = wsurv.WeibullAFT.from_formula("t ~ C(g, coding)", data, status="failed")
        assert_allclose(model.exog, patsy.dmatrix("C(g, coding)", data))


def test_a_known_scale_leaves_only_the_shape():
    data = pd.DataFrame({"life": 100 * np.random.default_rng(0).weibull(2, 50)})
    res = wsurv.WeibullAFT.from_formula("life ~ 0", data, offset=np.log(100)).fit()
    shape, ratios = np.exp(-res.params["log_sigma"]), data["life"] / 100
    assert_allclose((np.log(ratios) * (ratios**shape - 1)).mean(), 1 / shape, rtol=1e-9)
