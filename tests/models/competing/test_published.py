"""CompetingWeibull against published figures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from wsurv import CompetingWeibull
from wsurv.datasets import load_phones, phones

# Galappaththi's Tables 7 and 8: a row for each brand and a column for each failure type.
MEANS = [
    [350.628, 502.997, 638.319],
    [375.410, 483.736, 541.613],
    [534.744, 747.950, 457.943],
    [389.876, 506.411, 476.922],
    [253.628, 309.833, 250.909],
]
MEDIANS = [
    [300.296, 404.686, 518.693],
    [274.979, 388.352, 445.651],
    [415.104, 652.224, 338.572],
    [202.665, 296.371, 330.434],
    [217.011, 225.875, 226.773],
]


def fit(formula, data, **keywords):
    return CompetingWeibull.from_formula(formula, data, **keywords).fit()


@np.vectorize
def sigma_of(ratio):
    return optimize.brentq(lambda s: special.gamma(1 + s) / np.log(2) ** s - ratio, 0.3, 3)


@pytest.fixture(scope="module")
def paper():
    """Results at the parameters that give the paper's means and medians."""
    sigmas = sigma_of(np.divide(MEANS, MEDIANS))
    etas = MEDIANS / np.log(2) ** sigmas
    right = "~ 0 + C(brand)"
    model = CompetingWeibull.from_formula(
        f"life {right}", load_phones(), mode="failure_type", sigma_formula=right
    )
    return model.fit(np.log(np.vstack([etas, sigmas])).T.ravel(), maxiter=0, warn_convergence=False)


def test_the_phones_are_simulated_from_the_papers_parameters(paper):
    table = paper.weibull_params()
    assert_allclose(phones.SHAPES.ravel(), table["shape"], atol=5e-5)
    assert_allclose(phones.ETAS.ravel(), table["eta"], atol=5e-4)
    assert load_phones().groupby("brand").size().tolist() == [295, 421, 91, 116, 53]
    res = paper.model.fit()
    assert res.wald_test((np.eye(30), paper.params.to_numpy())).pvalue > 0.01


def test_the_five_brands(paper):
    quantiles = [
        [24.20, 41.48, 72.61],
        [15.42, 28.66, 54.48],
        [19.05, 35.54, 67.77],
        [3.09, 7.48, 18.71],
        [13.32, 23.75, 42.73],
    ]
    assert_allclose(paper.quantile([0.05, 0.1, 0.2])["estimate"], np.ravel(quantiles), atol=0.005)
    table = paper.ranking(365)
    assert table.index.tolist() == [3, 1, 2, 4, 5]
    assert table["rank"].tolist() == [1, 2, 3, 4, 5]
    assert_allclose(table["reliability"], [0.1950, 0.1396, 0.1207, 0.0692, 0.0152], atol=5e-5)
    assert_allclose(table["mttf"], [226.89, 202.53, 183.02, 124.18, 119.14], atol=0.005)
    assert_allclose(table["median"], [177.72, 168.59, 142.72, 73.49, 100.57], atol=0.005)
    # The most frequent types in the paper's Table 1.
    assert table["dominant_mode"].tolist() == [3, 1, 1, 1, 2]


def test_device_g(public):
    res = fit("time ~ 1", public("device_g"), mode="mode", status="status")
    expected = [[0.670993, 449.4689], [4.33728, 340.3842]]
    assert_allclose(res.weibull_params()[["shape", "eta"]], expected, rtol=1e-6)
    b10 = [res.quantile(0.1, mode=mode)["estimate"].item() for mode in res.modes]
    assert_allclose(b10, [15.7097, 202.5997], atol=1e-4)
    assert_allclose(
        res.failure_probability(100), [[0.309071, 0.071221, 0.18875, 0.46238]], atol=6e-6
    )
    assert_allclose(res.quantile(0.1).iloc[0, :2], [15.70935, 11.2417], atol=5e-5)
    assert_allclose(res.mttf().iloc[0, :2], [196.0081, 25.557], atol=1e-4)


def test_shock_absorbers(public):
    res = fit("time ~ 1", public("shock_absorber"), mode="mode")
    assert_allclose(res.weibull_params()["shape"], [3.38395, 2.82221], atol=5e-6)
    b10 = [res.quantile(0.1, mode=mode)["estimate"].item() for mode in res.modes]
    assert_allclose(b10, [16048.1, 18410.4], atol=0.05)


def test_appliance_b(public):
    field = public("appliance_b").query("source == 'field'")
    res = fit("time ~ 1", field, mode="mode", status="status", freq_weights="count")
    assert res.nobs == 4728
    # From survreg, a mode at a time.
    assert_allclose(res.params, [8.2140344, -0.59708695, 7.4069226, -0.57723778], rtol=1e-6)
