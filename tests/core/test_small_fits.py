"""The short ways of a small fit, against SciPy, NumPy and pandas."""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv
from wsurv.core.numerics import exceeds, inverse, largest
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


@given(st.lists(st.floats(), max_size=40), st.integers(1, 3))
def test_largest(values, step):
    values = np.array(values)[::step]
    np.testing.assert_equal(largest(values), np.abs(values).max(initial=0.0))


@given(size=st.integers(0, 6), seed=st.integers(0, 999))
def test_exceeds_and_inverse(size, seed):
    rng = np.random.default_rng(seed)
    axes, roots = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.uniform(0.5, 2, size)
    matrix, least = axes * roots @ axes.T, roots.min(initial=2.0)
    kept = matrix.copy()
    assert exceeds(matrix, least - 1e-9)
    assert exceeds(matrix, least + 1e-9) == (size == 0)
    assert_allclose(inverse(axes * roots), (axes / roots).T, atol=1e-12)
    np.testing.assert_equal(matrix, kept)


def test_a_singular_matrix_has_no_inverse():
    with pytest.raises(np.linalg.LinAlgError):
        inverse(np.ones((2, 2)))


@pytest.mark.parametrize("storage", ["python", "pyarrow"])
@pytest.mark.parametrize("times", [1, 400])
def test_text_is_coded_alike_at_any_length(storage, times):
    if storage == "pyarrow":
        pytest.importorskip("pyarrow")
    cells = ["b", None, "", "é", "a", "b", "nan"] * times
    text = pd.Series(cells, dtype=pd.StringDtype(storage))
    for column in (text, pd.concat([text[:2], text[2:]]).array, pd.Index(text)):
        found = plain(column)
        assert found.categories.tolist() == ["", "a", "b", "nan", "é"]
        assert found.codes.tolist() == [2, -1, 0, 4, 1, 2, 3] * times


def test_a_known_scale_leaves_only_the_shape():
    data = pd.DataFrame({"life": 100 * np.random.default_rng(0).weibull(2, 50)})
    res = wsurv.WeibullAFT.from_formula("life ~ 0", data, offset=np.log(100)).fit()
    shape, ratios = np.exp(-res.params["log_sigma"]), data["life"] / 100
    assert_allclose((np.log(ratios) * (ratios**shape - 1)).mean(), 1 / shape, rtol=1e-9)
