"""The likelihood and the life quantities against mpmath, far into the tails."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import wsurv

# The log density, the distribution function and the survival function of each family.
EXACT = {
    wsurv.WeibullAFT: (
        lambda z: z - mp.exp(z),
        lambda z: -mp.expm1(-mp.exp(z)),
        lambda z: mp.exp(-mp.exp(z)),
    ),
    wsurv.LogNormalAFT: (lambda z: mp.log(mp.npdf(z)), mp.ncdf, lambda z: mp.ncdf(-z)),
    wsurv.LogLogisticAFT: (
        lambda z: z - 2 * mp.log1p(mp.exp(z)),
        lambda z: 1 / (1 + mp.exp(-z)),
        lambda z: 1 / (1 + mp.exp(z)),
    ),
}


def exact_loglike(Model, lower, upper, entry, cutoff):
    logpdf, cdf, sf = EXACT[Model]

    def loglike(location, log_sigma):
        def z(t):
            return (mp.log(t) - location) / mp.exp(log_sigma)

        def log_mass(a, b):
            below, above = cdf(z(a)) if a else 0, sf(z(b)) if b < np.inf else 0
            if below + above < 0.5:
                return mp.log1p(-below - above)
            return mp.log(sf(z(a)) - above if below > 0.5 else cdf(z(b)) - below)

        if lower == upper:
            return logpdf(z(lower)) - log_sigma - mp.log(lower) - log_mass(entry, cutoff)
        return log_mass(lower, upper) - log_mass(entry, cutoff)

    return loglike


def rows(t):
    """(lower, upper, entry, cutoff) of each kind, around the age t."""
    yield from ((a, b, 0, np.inf) for a, b in [(t, t), (t, np.inf), (0, t)])
    yield from ((t, t * (1 + width), 0, np.inf) for width in (1e-13, 1e-8, 1e-5, 1e-3, 0.5))
    yield from [(t, t, t / 1.1, np.inf), (t, t, 0, 1.1 * t), (t, 1.1 * t, t / 1.1, 1.2 * t)]


@pytest.mark.quick_cases("Weibull*", "*-0.3", "*--300")
@pytest.mark.parametrize("z", [-300, -35, -5, 0.3, 3, 9, 30])
@pytest.mark.parametrize("Model", EXACT)
def test_value_score_and_hessian(Model, z):
    params = np.array([1.0, -0.5])
    for lower, upper, entry, cutoff in rows(float(np.exp(params[0] + z * np.exp(params[1])))):
        model = Model([lower], upper=[upper], entry=[entry], cutoff=[cutoff])
        with mp.workdps(60):
            f = exact_loglike(Model, *map(mp.mpf, (lower, upper, entry, cutoff)))
            orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
            wanted = np.array([float(mp.diff(f, params.tolist(), order)) for order in orders])
        computed = [
            model.loglike(params),
            *model.score(params),
            *model.hessian(params).flat[[0, 1, 3]],
        ]
        # Where terms cancel, each is judged beside the largest.
        assert_allclose(computed, wanted, rtol=1e-8, atol=1e-8 * np.abs(wanted).max())


def test_seven_rows_by_hand():
    # The exponential: eta is the total time over the failures, and its log has variance 1 / 4.
    time, status = [1.0, 1, 6, 6, 8, 9, 11], [1, 0, 1, 1, 0, 1, 0]
    res = wsurv.ExponentialAFT(time, status=status, entry=[0, 0, 2, 0, 0, 4, 0]).fit()
    assert_allclose([*res.params, *res.bse, res.llf], [np.log(9), 0.5, -4 * np.log(9) - 4])
    assert_allclose(res.resid_cox_snell, np.array([1, 1, 4, 6, 8, 5, 11]) / 9)
    assert_allclose(res.resid_martingale, status - res.resid_cox_snell)
    assert_allclose(res.resid_standardized, np.log(np.array(time) / 9))
    assert_allclose(res.resid_deviance[:2], [np.sqrt(2 * np.log(9) - 16 / 9), -np.sqrt(2 / 9)])
    spread = np.exp(1.959963984540054 / 2)
    assert_allclose(res.mttf().iloc[0], [9, 4.5, 9 / spread, 9 * spread])
    assert_allclose(res.remaining_life([0, 5, 900])["estimate"], 9)
    assert_allclose(res.hazard([0, 5])["upper"], spread / 9)
    assert_allclose(
        res.reliability(12, given=3).iloc[0, [0, 2, 3]], np.exp([-1, -spread, -1 / spread])
    )


def test_residuals_of_intervals_and_claims_only_data():
    model = wsurv.ExponentialAFT(
        [1.0, 2, 0, 3], upper=[1, 4, 1, 3], cutoff=[20, np.inf, np.inf, 30]
    )
    res = model.fit()
    rate = float(np.exp(-res.params[0]))
    share = np.expm1(-rate) / np.expm1(-20 * rate)
    within = mp.quad(lambda x: x * mp.exp(-x), [2 * rate, 4 * rate])
    within /= mp.exp(-2 * rate) - mp.exp(-4 * rate)
    assert_allclose(res.resid_cox_snell[:2], [-np.log1p(-share), float(within)])


@pytest.mark.quick_cases("*-0.5")
@pytest.mark.parametrize("sigma", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("Model", EXACT)
def test_means(Model, sigma):
    life, sf = wsurv.LocationScaleLifetime(Model.family, 2.0, np.log(sigma)), EXACT[Model][2]
    assert_allclose(life.mean(), life.frozen().mean(), rtol=1e-10)
    assert_allclose(life.remaining_life(0.0), life.mean(), rtol=1e-8)
    for z in (-3, 0, 3):
        reach = [0, 0.1, 0.5, 2, 5] + [20, 100, 400] * (Model is not wsurv.WeibullAFT)
        area = mp.quad(
            lambda w: sf(w) * sigma * mp.exp(2 + sigma * w),
            [z + r for r in (*reach, reach[-1] + 4)],
        )
        assert_allclose(life.remaining_life(np.exp(2 + sigma * z)), float(area / sf(z)), rtol=1e-8)


def test_a_mean_that_does_not_exist():
    res = wsurv.LogLogisticAFT([1.0, 30, 900, 5e4]).fit()
    assert res.mttf()["estimate"].item() == res.remaining_life(5)["estimate"].item() == np.inf
