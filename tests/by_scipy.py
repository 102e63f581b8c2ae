"""The likelihood of life data, written with SciPy alone, to judge the models by."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

#: SciPy's distribution, and its shape for a sigma.
FAMILIES = {
    "weibull": ("weibull_min", np.reciprocal),
    "lognormal": ("lognorm", np.asarray),
    "loglogistic": ("fisk", np.reciprocal),
}


def law(family, location, log_sigma, start=0.0):
    name, shape = FAMILIES[family]
    return getattr(stats, name)(shape(np.exp(log_sigma)), start, np.exp(location))


def row_chances(data, pdf, sf):
    """Each row's density or probability, given that it outlived its entry."""
    lower, upper = data["lower"].to_numpy(), data["upper"].fillna(np.inf).to_numpy()
    entry = data["entry"].to_numpy()
    chance = np.where(lower == upper, pdf(lower), sf(np.maximum(lower, entry)) - sf(upper))
    return chance / sf(entry)


def loglike(data, pdf, sf):
    return data["count"].to_numpy() @ np.log(row_chances(data, pdf, sf))


def assert_peak(res, function, errors=True):
    """The fit has this log-likelihood, is at its peak, and has its standard errors."""
    point, scale = np.asarray(res.params), np.asarray(res.bse)

    def moved(u):
        return function(point + u * scale)

    assert_allclose(function(point), res.llf, rtol=1e-10)
    assert_allclose(approx_fprime(0 * point, moved, 1e-4, centered=True), 0, atol=1e-5)
    if errors:
        hessian = approx_hess3(0 * point, moved, 1e-3)
        assert_allclose(np.diag(np.linalg.inv(-hessian)), 1, rtol=1e-3)
