import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import wsurv

EDGES = [*range(0, 331, 30), 365]


def sensors():
    data = wsurv.datasets.load_sensors()
    return wsurv.WeibullAFT.from_formula("lower ~ 1", data, upper="upper", freq_weights="count")


def staggered(rng, size=400):
    life, watched = 100 * rng.weibull(1.5, size), rng.uniform(0, 150, size)
    return np.minimum(life, watched), life < watched


def test_sensors_at_the_printed_parameters():
    with pytest.warns(ConvergenceWarning):
        res = sensors().fit(start_params=[np.log(4048.5532), -np.log(1.1081)], maxiter=0)
    test = res.chisquare_test(EDGES)
    assert (round(test.statistic, 3), test.df) == (7.514, 10)
    observed, expected = test.table["observed"], test.table["expected"]
    # The paper divides by the observed counts.
    assert ((observed - expected) ** 2 / observed).sum() == pytest.approx(7.07, abs=0.005)


def test_a_grouped_fit_has_the_textbook_p_value():
    test = sensors().fit().chisquare_test(EDGES)
    chance = np.diff(stats.weibull_min.cdf([*EDGES, np.inf], 1.075604, scale=4353.076))
    counts = wsurv.datasets.load_sensors()["count"]
    textbook = stats.chisquare(counts, 4406 * chance, ddof=2)
    assert test.statistic == pytest.approx(textbook.statistic, rel=1e-5)
    assert test.pvalue == pytest.approx(textbook.pvalue, abs=1e-3)


def test_staggered_censoring_expects_the_hazard_met_under_watch():
    model = wsurv.ExponentialAFT(
        [5, 8, 15, 18, 25, 30], status=[1, 0, 1, 0, 1, 0], freq_weights=[20, 10, 10, 10, 10, 40]
    )
    table = model.fit().chisquare_test([0, 10, 20, 30]).table
    exposure = np.array([100 + 80 + 700, 50 + 80 + 500, 50 + 400])
    assert_allclose(table["expected"], 40 * exposure / exposure.sum())
    assert_allclose(table["observed"], [20, 10, 10])


def test_truncated_units_expect_only_what_could_be_seen():
    rng = np.random.default_rng(1)
    life, cutoff = rng.exponential(50, 600), rng.choice([40.0, 80.0], 600)
    seen = life < cutoff
    res = wsurv.ExponentialAFT(life[seen], cutoff=cutoff[seen]).fit()
    edges, cdf = np.array([0, 20, 40, 60, 80]), stats.expon(scale=np.exp(res.params[0])).cdf
    expected = sum(np.diff(cdf(np.minimum(edges, end))) / cdf(end) for end in cutoff[seen])
    assert_allclose(res.chisquare_test(edges).table["expected"], expected)


@pytest.mark.slow
def test_p_values_are_uniform_under_staggered_censoring():
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(150):
        time, failed = staggered(rng)
        pvalues.append(wsurv.WeibullAFT(time, status=failed).fit().chisquare_test(6).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.05


def test_a_lognormal_is_rejected():
    life = np.random.default_rng(0).lognormal(size=500)
    assert wsurv.WeibullAFT(life).fit().chisquare_test().pvalue < 1e-4
    assert wsurv.LogNormalAFT(life).fit().chisquare_test().pvalue > 0.05


@pytest.mark.slow
@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_units_and_counts_do_not_matter(seed, scale):
    time, failed = staggered(np.random.default_rng(seed), 200)
    counts = np.arange(200) % 3
    one = wsurv.WeibullAFT(time, status=failed, freq_weights=counts).fit().chisquare_test(4)
    expanded = wsurv.WeibullAFT(scale * time.repeat(counts), status=failed.repeat(counts))
    other = expanded.fit().chisquare_test(4)
    assert_allclose([one.statistic, one.pvalue], [other.statistic, other.pvalue], rtol=1e-4)


def test_a_level_without_failures_adds_nothing():
    time, failed = staggered(np.random.default_rng(4))
    data = pd.DataFrame({"time": time, "failed": failed, "new": False})
    both = pd.concat([data, data[:30].assign(failed=False, new=True)])
    with pytest.warns(wsurv.NoFailuresWarning):
        res = wsurv.WeibullAFT.from_formula("time ~ new", both, status="failed").fit()
    alone = wsurv.WeibullAFT(time, status=failed).fit()
    assert res.chisquare_test(5).pvalue == pytest.approx(alone.chisquare_test(5).pvalue, rel=1e-4)


def test_the_default_bins_leave_a_degree_of_freedom(public):
    data = public("ic_lfp1370")
    model = wsurv.LimitedFailureWeibull(
        data["time"], status=data["status"], freq_weights=data["count"]
    )
    assert model.fit().chisquare_test().df >= 1


def test_thin_cells_and_unusable_bins():
    with pytest.warns(wsurv.DataWarning, match="Fewer than 5"):
        wsurv.WeibullAFT(np.arange(1.0, 21)).fit().chisquare_test(8)
    res = sensors().fit()
    with pytest.raises(wsurv.DataError, match="inside the interval of failure in row 3"):
        res.chisquare_test([0, 100, 365])
    with pytest.raises(wsurv.DataError, match="no degree of freedom"):
        res.chisquare_test([0, 180, 365])
    with pytest.raises(ValueError, match="bins must be"):
        res.chisquare_test([90, 30])


def test_an_open_last_bin_counts_no_survivors():
    time, failed = staggered(np.random.default_rng(0))
    res = wsurv.WeibullAFT(time, status=failed).fit()
    open_, closed = (res.chisquare_test([0, 20, 40, 60, 80, end]) for end in (np.inf, 150))
    assert open_.table["observed"].iloc[-1] == (failed & (time > 80)).sum()
    assert_allclose([open_.statistic, open_.pvalue], [closed.statistic, closed.pvalue])
