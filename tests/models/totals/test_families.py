"""Totals under other families, against a Poisson likelihood written with SciPy."""

import pickle

import numpy as np
import pytest
from frechet import FrechetAFT
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import wsurv

DATA = wsurv.datasets.load_calculators()


def fit(method="newton", **keywords):
    model = wsurv.IntervalCensoredEM.from_formula(
        "returns ~ 1", DATA, shipped="shipped", **keywords
    )
    return model.fit(method=method, cov_type="poisson")


@pytest.mark.slow_cases("loglogistic-*")
@pytest.mark.parametrize(
    ("family", "standard"),
    [
        ("lognormal", stats.norm),
        ("loglogistic", stats.logistic),
        (FrechetAFT.family, stats.gumbel_r),
    ],
)
def test_the_maximum_and_its_curvature(family, standard):
    def loglike(params):
        failed = standard.cdf(np.log(np.arange(1, len(DATA) + 1)), params[0], np.exp(params[1]))
        means = np.convolve(DATA["shipped"], np.diff(failed, prepend=0))[: len(DATA)]
        return stats.poisson.logpmf(DATA["returns"], means).sum()

    res = fit(family=family)
    options = {"xatol": 1e-8, "fatol": 1e-12}
    optimum = optimize.minimize(
        lambda p: -loglike(p), [4, 0.5], method="Nelder-Mead", options=options
    )
    assert_allclose([*res.params, res.llf], [*optimum.x, -optimum.fun], rtol=1e-5, atol=1e-6)
    assert_allclose(
        res.model.hessian(res.params), approx_hess(res.params.to_numpy(), loglike), rtol=1e-4
    )
    wanted = standard.cdf(np.log(12), optimum.x[0], np.exp(optimum.x[1]))
    whole = pickle.loads(pickle.dumps(res))
    res.remove_data()
    for again in (whole, pickle.loads(pickle.dumps(res))):
        assert_allclose(again.failure_probability(12)["estimate"], wanted, rtol=1e-5)


def test_em_comes_close_to_the_maximum():
    res = fit(family="lognormal")
    assert (np.abs(fit("em", family="lognormal").params - res.params) < 0.05 * res.bse).all()


def test_only_the_exponential_is_nested_in_the_weibull():
    assert_allclose(fit(family="exponential").llf, fit(fixed_shape=1).llf)
    assert wsurv.lr_test(fit(family="exponential"), fit()).df == 1
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(fit(family="lognormal", fixed_shape=0.6), fit())
