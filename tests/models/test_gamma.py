"""The generalized gamma."""

import mpmath
import numpy as np
import pytest
from by_scipy import assert_peak, loglike
from every_model import CASES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv import GeneralizedGammaAFT
from wsurv.models.gamma.life import GeneralizedGammaLife

CASE = CASES["GeneralizedGammaAFT"]


def stacy(location, log_sigma, q):
    sigma = np.exp(log_sigma)
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(location) * (q * q) ** (sigma / q))


def test_against_scipy():
    def reference(p):
        life = stacy(p[0] + p[1] * (CASE.data["g"] == "b"), p[2], p[3])
        return loglike(CASE.data, life.pdf, life.sf)

    assert_peak(CASE.fit(freq_weights="count"), reference)


@pytest.mark.parametrize("q", [-1.5, -0.3, 0.3, 2.0, 4.0])
def test_quantities(q):
    ours, theirs = GeneralizedGammaLife(3.0, np.log(0.5), q), stacy(3.0, np.log(0.5), q)
    p, t = np.array([1e-6, 0.1, 0.9, 0.9999]), np.array([5.0, 20.0])
    assert_allclose(ours.quantile(p), theirs.ppf(p), rtol=1e-9)
    assert_allclose(ours.mean(), theirs.mean(), rtol=1e-12)
    assert_allclose(ours.hazard(t), theirs.pdf(t) / theirs.sf(t), rtol=1e-10)
    assert_allclose(ours.hazard(0.0), theirs.pdf(1e-200) if q == 2 else np.inf if q > 2 else 0)
    assert ours.cumulative_hazard(np.array([0, np.inf])).tolist() == [0, np.inf]
    assert GeneralizedGammaLife(3.0, 0.0, -1.0).mean() == np.inf


@pytest.mark.quick_cases("0.0", "0.0199", "-0.0201")
@pytest.mark.parametrize("q", [0.0, 1e-12, -1e-6, 0.0199, -0.0201, 0.5, -3.0])
def test_both_tails_keep_their_digits_through_zero(q):
    life = GeneralizedGammaLife(0.0, 0.0, q)
    for w in (-6.0, 0.4, 7.0, 45.0):
        with mpmath.workdps(60):
            k = mpmath.mpf(q or 1e-18)
            a, side = k**-2, 1 if w > 0 else -1

            def height(x, a=a, k=k):
                constant = mpmath.log(abs(k)) + a * mpmath.log(a) - mpmath.loggamma(a)
                return constant + a * (k * x - mpmath.exp(k * x))

            steep = max(abs(mpmath.expm1(k * w) / k), 0.3)
            ends = [0, 2 / steep, 10 / steep, 50 / steep]
            tail = mpmath.quad(
                lambda s, w=w, side=side: mpmath.exp(height(w + side * s) - height(w)),
                ends,
                method="gauss-legendre",
                maxdegree=4,
            ) * mpmath.exp(height(w))
            cum_hazard = float(-mpmath.log(tail) if w > 0 else -mpmath.log1p(-tail))
        assert_allclose(life.cumulative_hazard(np.exp(w)), cum_hazard, rtol=1e-10)


@given(st.floats(-3, 3), st.floats(1e-8, 200))
def test_the_quantile_inverts_the_hazard(q, cum_hazard):
    life = GeneralizedGammaLife(1.0, -1.0, q)
    assert_allclose(
        life.cumulative_hazard(life.inverse_cumulative_hazard(cum_hazard)), cum_hazard, rtol=1e-7
    )


@pytest.mark.parametrize(("Model", "q"), [(wsurv.WeibullAFT, 1), (wsurv.LogNormalAFT, 0)])
def test_it_contains_the_plain_models(Model, q):
    plain = Model.from_formula("lower ~ C(g)", CASE.data, **CASE.keywords).fit()
    model, params = CASE.fitted.model, [*plain.params, q]
    assert_allclose(model.loglike(params), plain.llf, rtol=1e-13)
    assert_allclose(model.hessian(params)[:3, :3], plain.model.hessian(plain.params), rtol=1e-9)
    test = wsurv.lr_test(plain, CASE.fitted)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (CASE.fitted.llf - plain.llf), 1))
    with pytest.raises(wsurv.DataError, match="not nested"):
        other = wsurv.LogLogisticAFT.from_formula("lower ~ 1", CASE.data, **CASE.keywords)
        wsurv.lr_test(other.fit(), CASE.fitted)


def test_a_q_without_a_constant_cannot_be_the_weibulls():
    data = CASE.data.assign(z=np.linspace(0.5, 1.5, len(CASE.data)))
    weibull, lognormal, full = (
        Model.from_formula("lower ~ C(g)", data, **CASE.keywords, **more).fit()
        for Model, more in (
            (wsurv.WeibullAFT, {}),
            (wsurv.LogNormalAFT, {}),
            (GeneralizedGammaAFT, {"q_formula": "~ 0 + z"}),
        )
    )
    assert wsurv.lr_test(lognormal, full).df == 1
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(weibull, full)


def test_ball_bearings(public):
    res = GeneralizedGammaAFT(public("ball_bearings")["time"].to_numpy()).fit()
    actual = [res.params[0], np.exp(res.params[1]), res.params[2], res.bse[2], res.llf]
    assert_allclose(actual, [4.230065, 0.509982, 0.307644, 0.54865, -112.969246], rtol=3e-6)


def test_the_ridge_of_the_shock_absorbers(public):
    model = GeneralizedGammaAFT.from_formula("time ~ 1", public("shock_absorber"), status="status")
    with pytest.raises(wsurv.NoEstimateError, match="ridge.*-123.720"):
        model.fit()


def test_heavy_censoring_is_warned_of():
    life = np.random.RandomState(1).weibull(2, 100)
    with pytest.warns(wsurv.DataWarning, match="nearly a ridge"):
        GeneralizedGammaAFT(np.minimum(life, 0.6), status=life < 0.6).fit()


def test_a_profile_along_the_ridge_is_not_lost():
    life = np.random.RandomState(0).weibull(2, 100)
    res = GeneralizedGammaAFT(np.minimum(life, 0.6), status=life < 0.6).fit()
    assert res.predictor("q", method="profile", side="upper", alpha=0.025)["upper"].item() == np.inf


def test_family_is_refused():
    with pytest.raises(wsurv.DataError, match="takes no family"):
        CASE.fit(family="lognormal")
