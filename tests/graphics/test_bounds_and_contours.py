"""The probability plot's window and marks, and the likelihood contours."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wsurv

HOURS = np.array([420.0, 640, 910, 1130, 1480, 2100])
SIX = wsurv.WeibullAFT(HOURS).fit()
TWO = pd.DataFrame({"t": np.r_[HOURS, 3 * HOURS**0.9], "g": list("aaaaaabbbbbb")})


def lines(fig, gid):
    return [line for line in fig.axes[0].lines if line.get_gid() == gid]


def test_the_line_and_its_interval_cross_the_window():
    fig = SIX.plot_probability(xlim=(50, 9000), ylim=(0.001, 0.99))
    ax, (x, y) = fig.axes[0], lines(fig, "fit")[0].get_data()
    assert_allclose(
        [*ax.get_xlim(), *ax.get_ylim(), *x[[0, -1]]], [50, 9000, 0.001, 0.99, 50, 9000]
    )
    assert_allclose(y[0], SIX.get_distribution().cdf(50))
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 0].min(), 50)
    assert lines(SIX.plot_probability(ylim=(1e-4, 0.5)), "fit")[0].get_ydata()[0] < 1e-4


@pytest.mark.parametrize("Model", [wsurv.WeibullAFT, wsurv.NormalLife])
def test_a_marked_bound_is_in_view_and_lies_on_the_band(Model):
    res = Model(HOURS).fit()
    bound = res.quantile(0.01, side="lower", method="profile")["lower"].item()
    fig = res.plot_probability(mark=0.01, side="lower", method="profile")
    ax, (mark,) = fig.axes[0], lines(fig, "mark")
    assert ax.get_xlim()[0] < mark.get_xdata()[0] == bound
    assert ax.get_ylim()[0] < 0.01
    assert f"at least {bound:,.3g}" in mark.get_label() or abs(bound) > 1000
    edge = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1].max()
    assert_allclose(np.interp(bound, edge.index, edge), 0.01, rtol=0.05)


def test_each_level_has_its_mark():
    res = wsurv.WeibullAFT.from_formula("t ~ g", TWO).fit()
    marks = [line.get_xdata() for line in lines(res.plot_probability(mark=0.1), "mark")]
    assert_allclose(marks, res.quantile(0.1)[["lower", "estimate", "upper"]])


@pytest.mark.parametrize("window", [{"xlim": (0, 9)}, {"xlim": 5}, {"ylim": (1, 99)}, {"mark": 10}])
def test_a_wrong_window_is_refused(window):
    with pytest.raises(wsurv.DataError, match="must"):
        SIX.plot_probability(**window)


def test_a_contour_lies_where_scipy_has_that_likelihood_ratio():
    for line, alpha in zip(
        lines(SIX.plot_contour(alpha=[0.5, 0.01]), "contour"), [0.01, 0.5], strict=True
    ):
        eta, shape = line.get_data()
        loglike = stats.weibull_min.logpdf(HOURS[:, None], shape, scale=eta).sum(axis=0)
        assert_allclose(2 * (SIX.llf - loglike), stats.chi2.isf(alpha, 2), rtol=1e-4)


def test_the_other_level_is_profiled_out():
    res = wsurv.LogNormalAFT.from_formula("t ~ g", TWO).fit()
    other = TWO["t"][6:]
    for scale, sigma in lines(res.plot_contour(), "contour")[0].get_xydata()[::12]:
        rest = optimize.minimize_scalar(
            lambda mu, sigma=sigma: -stats.lognorm.logpdf(other, sigma, scale=np.exp(mu)).sum(),
            (6, 8),
        )
        loglike = stats.lognorm.logpdf(HOURS, sigma, scale=scale).sum() - rest.fun
        assert_allclose(2 * (res.llf - loglike), stats.chi2.isf(0.05, 2), rtol=1e-4)


def test_contours_that_have_no_meaning():
    for res, message in [
        (wsurv.ExponentialAFT(HOURS).fit(), "shape is fixed"),
        (wsurv.WeibullAFT(HOURS).fit(cov_type="HC0"), "without cov_type"),
    ]:
        with pytest.raises(wsurv.DataError, match=message):
            res.plot_contour()
    with pytest.warns(wsurv.DataWarning, match="drawn open"):
        wsurv.WeibullAFT([5.0, 9], status=[1, 0], freq_weights=[1, 50]).fit().plot_contour(
            alpha=0.001
        )
