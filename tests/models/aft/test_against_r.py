"""Agreement with R's survreg, to 1e-6."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wsurv

MODELS = {
    "weibull": wsurv.WeibullAFT,
    "lognormal": wsurv.LogNormalAFT,
    "loglogistic": wsurv.LogLogisticAFT,
    "exponential": wsurv.ExponentialAFT,
    "gaussian": wsurv.NormalLife,
}
KINDS = {
    "exact": ("life", {}),
    "right": ("time", {"status": "status"}),
    "left": ("left_lower", {"upper": "left_upper"}),
    "interval": ("grid_lower", {"upper": "grid_upper"}),
    "mixed": ("lower", {"upper": "upper"}),
    "offset": ("time", {"status": "status", "offset": "shift"}),
    "counts": ("lower", {"upper": "upper", "freq_weights": "count"}),
}


def assert_same(res, r):
    assert_allclose(res.params, r["params"], rtol=0, atol=1e-6)
    assert_allclose(res.bse, r["bse"], rtol=0, atol=1e-6)
    assert_allclose(res.llf, r["llf"], rtol=0, atol=1e-6)


def weibull(lives, **keywords):
    return wsurv.WeibullAFT.from_formula("time ~ g + x", lives, status="status", **keywords)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", MODELS)
def test_each_family_and_censoring(survreg, lives, family, kind):
    left, keywords = KINDS[kind]
    res = MODELS[family].from_formula(f"{left} ~ g + x", lives, **keywords).fit()
    assert_same(res, survreg["fits"][family][kind])
    assert_allclose(res.llnull, survreg["fits"][family][kind]["llnull"], atol=1e-5)


def test_strata_are_a_sigma_formula(survreg, lives):
    assert_same(weibull(lives, sigma_formula="~ 0 + g").fit(), survreg["weibull"]["strata"])


def test_fixed_scale(survreg, lives):
    assert_same(weibull(lives, fixed_shape=2.5).fit(), survreg["weibull"]["fixed"])


def test_robust_errors(survreg, lives):
    assert_same(weibull(lives).fit(cov_type="HC0"), survreg["weibull"]["robust"])
    plain = {"groups": "site", "use_correction": False}
    res = weibull(lives).fit(cov_type="cluster", cov_kwds=plain)
    assert_same(res, survreg["weibull"]["cluster"])
    corrected = weibull(lives).fit(cov_type="cluster", cov_kwds={"groups": lives["site"]})
    assert_allclose(corrected.bse, res.bse * np.sqrt(15 / 14 * 89 / 85))


def test_predictions(survreg, lives):
    res, r = weibull(lives).fit(), survreg["weibull"]
    table = res.quantile([0.05, 0.5], {"g": ["a", "c"], "x": [0.5, -1]})
    assert_allclose(table["estimate"], r["quantile"], rtol=1e-7)
    assert_allclose(table["se"], r["quantile_se"], rtol=1e-7)
    assert_allclose(res.predict(which="linear"), r["linear"], rtol=1e-7)
