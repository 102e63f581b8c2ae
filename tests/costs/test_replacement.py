import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import wsurv
from wsurv.costs.replacement import AgeReplacement


def weibull(eta, shape):
    return wsurv.LocationScaleLifetime(wsurv.WeibullAFT.family, np.log(eta), -np.log(shape))


def test_the_textbook_case():
    policy = AgeReplacement(weibull(1000, 2.5), 1, 5)
    assert policy.best_age == pytest.approx(493.047, abs=1e-3)
    assert policy.cost_rate(policy.best_age) == pytest.approx(0.00346204, rel=2e-6)


@given(st.floats(1.3, 20), st.floats(3, 1e6), st.floats(-8, 8))
def test_against_the_incomplete_gamma_function(shape, ratio, power):
    def service(t):
        return special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, t**shape)

    def slope(t):
        return shape * t ** (shape - 1) * service(t) + np.expm1(-(t**shape)) - 1 / (ratio - 1)

    best = optimize.brentq(slope, 1e-9, 50 ** (1 / shape), xtol=1e-16)
    policy = AgeReplacement(weibull(10**power, shape), 2, 2 * ratio)
    assert policy.best_age == pytest.approx(best * 10**power, rel=1e-7)
    rate = 2 * (ratio - 1) * shape * best ** (shape - 1) / 10**power
    assert policy.cost_rate(policy.best_age) == pytest.approx(rate, rel=1e-7)


def test_never_replace():
    policy = AgeReplacement(weibull(10, np.array([0.3, 1, 1 + 1e-9, 1.01])), 1, 5)
    assert np.isposinf(policy.best_age).all()
    assert policy.cost_rate(policy.best_age)[1] == pytest.approx(0.5)
    assert np.isposinf(AgeReplacement(weibull(10, 4), 3, 3).best_age)


class Bathtub(wsurv.Lifetime):
    def cumulative_hazard(self, t):
        return (t / 300) ** 0.4 + (t / 100) ** 5


def lognormal(sigma):
    return wsurv.LocationScaleLifetime(wsurv.LogNormalAFT.family, np.log(100), np.log(sigma))


@pytest.mark.parametrize(
    ("life", "survival"),
    [
        (Bathtub(), lambda t: np.exp(-((t / 300) ** 0.4) - (t / 100) ** 5)),
        *((lognormal(s), stats.lognorm(s, scale=100).sf) for s in (0.3, 0.75, 0.85, 1.5)),
        (
            wsurv.LocationScaleLifetime(wsurv.NormalLife.family, 90, np.log(40)),
            stats.norm(90, 40).sf,
        ),
    ],
)
def test_other_hazards_against_a_search(life, survival):
    ages = np.r_[0, np.geomspace(1e-3, 1e7, 100_000)]
    service = integrate.cumulative_trapezoid(survival(ages), ages)
    rates = (5 - 4 * survival(ages[1:])) / service
    best = ages[1:][rates.argmin()] if rates.min() < rates[-1] * (1 - 1e-9) else np.inf
    policy = AgeReplacement(life, 1, 5)
    assert policy.best_age == pytest.approx(best, rel=1e-3)
    assert policy.cost_rate(policy.best_age) == pytest.approx(rates.min(), rel=1e-4)
