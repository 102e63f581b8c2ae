"""The short ways of a small fit, against SciPy, NumPy and pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv.core.numerics import exceeds, inverse, largest
from wsurv.core.one_sigma import OneSigma
from wsurv.formula.columns import plain

LIVES = {
    wsurv.WeibullAFT: lambda m, s: stats.weibull_min(1 / s, scale=np.exp(m)),
    wsurv.LogNormalAFT: lambda m, s: stats.lognorm(s, scale=np.exp(m)),
    wsurv.LogLogisticAFT: lambda m, s: stats.fisk(1 / s, scale=np.exp(m)),
    wsurv.NormalLife: stats.norm,
}


@given(
    Model=st.sampled_from(list(LIVES)),
    seed=st.integers(0, 999),
    options=st.sets(st.sampled_from(["freq_weights", "offset", "entry", "fixed_shape"])),
)
def test_one_sigma(Model, seed, options):
    rng, size = np.random.default_rng(seed), 12
    age, x, kind = rng.uniform(1, 3, size), rng.normal(size=size), np.arange(size) % 3
    keywords = {
        "freq_weights": rng.integers(1, 4, size) * (np.arange(size) > 0),
        "offset": rng.normal(size=size) / 5,
        # After an entry, a unit that had failed when first seen would have two ages.
        "entry": rng.uniform(0, 1, size),
        "fixed_shape": 1.5,
    }
    keywords = {name: keywords[name] for name in options}
    if Model is wsurv.NormalLife:
        keywords.pop("fixed_shape", None)
    kind = kind % 2 if "entry" in options else kind
    lower, upper = np.where(kind == 2, np.nan, age), np.where(kind == 1, np.inf, age)
    model = Model(lower, np.c_[np.ones(size), x], upper=upper, **keywords)
    params = np.array([1.0, 0.2, -0.3])[: model.nparams]
    sigma = 1 / 1.5 if "fixed_shape" in keywords else np.exp(params[2])
    life = LIVES[Model](params[0] + params[1] * x + keywords.get("offset", 0), sigma)
    terms = np.choose(kind, [life.logpdf(age), life.logsf(age), life.logcdf(age)])
    terms = terms - (life.logsf(keywords["entry"]) if "entry" in options else 0)
    likelihood = model._spec.in_params
    assert isinstance(likelihood, OneSigma)
    one, many = likelihood(params[None]), likelihood(np.array([params, params + 1]))
    assert_allclose(one[0], (terms * keywords.get("freq_weights", 1)).sum(), rtol=1e-10)
    for own, general in zip(one, many, strict=True):
        assert_allclose(own[0], general[0], rtol=1e-10, atol=1e-10)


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
