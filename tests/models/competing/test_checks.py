"""Residuals, tests of fit and plots by failure mode."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wsurv
from wsurv import CompetingWeibull, DataError

PHONES = wsurv.datasets.load_phones().query("brand > 3")
MODES = stats.weibull_min([0.6, 3.0], scale=[60.0, 14.0])


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def res():
    return CompetingWeibull.from_formula("life ~ C(brand)", PHONES, mode="failure_type").fit()


@pytest.fixture(scope="module")
def second():
    status = PHONES["failure_type"] == 2
    return wsurv.WeibullAFT.from_formula("life ~ C(brand)", PHONES, status=status).fit()


@pytest.fixture(scope="module")
def claims():
    """The expected counts of a claims file by quarter, in which 30% of the causes are unknown."""
    rows = []
    for k, mode in enumerate(["early", "wear"]):
        for start in range(0, 18, 3):
            chance = integrate.quad(
                lambda t, k=k: MODES.pdf(t)[k] * MODES.sf(t)[1 - k], start, start + 3
            )[0]
            for cutoff in (c for c in (9, 18) if c > start):
                rows += [(start, start + 3, cutoff, mode, 700 * chance)]
                rows += [(start, start + 3, cutoff, None, 300 * chance)]
    data = pd.DataFrame(rows, columns=["lo", "hi", "c", "m", "n"])
    keywords = {"upper": "hi", "cutoff": "c", "mode": "m", "freq_weights": "n"}
    return CompetingWeibull.from_formula("lo ~ 1", data, **keywords).fit()


def drawn(ax, gid):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def test_expected_counts_give_back_the_truth(claims):
    assert_allclose(claims.weibull_params()[["shape", "eta"]], [[0.6, 60], [3, 14]], rtol=1e-6)


def test_points_of_a_perfect_fit_lie_on_each_modes_line(claims):
    for k, ax in enumerate(claims.plot_probability_grid().axes):
        ages, cdf = drawn(ax, "points")[0].T
        assert_allclose(ages, range(3, 19, 3))
        assert_allclose(cdf, MODES.cdf(ages[:, None])[:, k], rtol=1e-5)
    (points,) = drawn(claims.plot_diagnostics(mode="wear").axes[1], "points")
    assert_allclose(points[:, 0], points[:, 1], rtol=1e-5)


def test_a_modes_checks_are_those_of_its_own_weibull(res, second):
    residuals = res.resid_cox_snell_by_mode
    assert_allclose(residuals[2], second.resid_cox_snell, rtol=1e-7)
    assert_allclose(residuals.sum(axis=1), res.resid_cox_snell)
    bins = [0, 40, 100, 200]
    assert_allclose(
        res.chisquare_test(bins, mode=2).pvalue, second.chisquare_test(bins).pvalue, 1e-4
    )
    expected = drawn(second.plot_probability().axes[0], "points")
    grid = res.plot_probability_grid().axes
    assert [ax.get_title() for ax in grid[1::3]] == ["Mode 2, brand = 4", "Mode 2, brand = 5"]
    for ax, points in zip(grid[1::3], expected, strict=True):
        assert_allclose(drawn(ax, "points")[0], points)
    ours, theirs = res.plot_cox_snell(mode=2), second.plot_cox_snell()
    assert_allclose(drawn(ours.axes[0], "points"), drawn(theirs.axes[0], "points"), rtol=1e-6)


def test_residuals_under_a_cutoff_integrate_the_truncated_hazard():
    data = PHONES[PHONES["life"] < 250]
    res = CompetingWeibull.from_formula("life ~ 1", data, mode="failure_type", cutoff=250).fit()
    system, first = res.get_distribution(), res.get_distribution(mode=1)

    def hazard(t):
        return first.pdf(t) / first.sf(t) * system.sf(t) / (system.sf(t) - system.sf(250))

    expected = integrate.quad(hazard, 0, data["life"].iloc[0])[0]
    assert_allclose(res.resid_cox_snell_by_mode[1].iloc[0], expected, rtol=1e-6)
    with pytest.raises(DataError, match="exact ages"):
        res.mann_test()
    with pytest.raises(DataError, match="Test the whole system"):
        res.chisquare_test(mode=1)


def test_mann_by_mode_and_level(res):
    table = res.mann_test(n_sim=999, rng=0)
    assert table["failures"].tolist() == PHONES.groupby(["brand", "failure_type"]).size().tolist()
    brand = PHONES[PHONES["brand"] == 5]
    expected = wsurv.mann_test(brand["life"], brand["failure_type"] == 2, rng=0)
    assert_allclose(table.loc[(5, 2), "statistic"], expected.statistic)
    assert_allclose(table.loc[(5, 2), "pvalue"], expected.pvalue, atol=0.05)


def test_mann_with_a_continuous_covariate_tests_the_residuals():
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    lives = np.exp(x) * np.array([rng.lognormal(0, 0.5, 600), 4 * rng.weibull(1.5, 600)])
    data = pd.DataFrame({"x": x, "life": lives.min(axis=0), "mode": lives.argmin(axis=0) + 1})
    res = CompetingWeibull.from_formula("life ~ x", data, mode="mode").fit()
    pvalues = res.mann_test(n_sim=199, rng=0)["pvalue"]
    assert pvalues[1] < 0.01 < pvalues[2]


def test_the_system_over_its_modes_and_stacked_incidence(res):
    ax = res.plot_modes(without=3).axes[1]
    first, second, _ = drawn(ax, "level")
    assert_allclose(drawn(ax, "fit")[0][:, 1], first[:, 1] * second[:, 1])
    assert_allclose(first[:, 1], res.reliability(first[:, 0], {"brand": 5}, mode=1)["estimate"])
    ax = res.plot_cumulative_incidence().axes[0]
    ages, total = drawn(ax, "fit")[0].T
    assert len(ax.collections) == 3
    assert_allclose(total, res.failure_probability(ages, {"brand": 4})["estimate"])


def test_labels_stay_text_and_axes_are_accepted():
    modes = PHONES["failure_type"].map({1: "$a^^$", 2: "_b", 3: "c"})
    res = CompetingWeibull(PHONES["life"], mode=modes).fit()
    fig, axes = plt.subplots(1, 2)
    assert res.plot_modes(ax=axes[0]) is res.plot_cumulative_incidence(ax=axes[1]) is fig
    fig.canvas.draw()
    assert axes[1].get_legend().get_texts()[0].get_text() == "Mode $a^^$"
    res.plot_hazard(mode="$a^^$").canvas.draw()
