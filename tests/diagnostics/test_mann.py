import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wsurv


def staggered(seed, n=60, draw=lambda rng, n: rng.weibull(1.5, n)):
    """Simulated lives, censored by a competing failure mode."""
    rng = np.random.default_rng(seed)
    life, other = draw(rng, n), 0.9 * rng.weibull(2, n)
    return np.minimum(life, other), life <= other


def test_ball_bearings(public):
    test = wsurv.mann_test(public("ball_bearings")["time"])
    assert test.statistic == pytest.approx(1.33953, abs=5e-6)
    assert test.pvalue == pytest.approx(0.2493, abs=5e-5)
    assert test.df == (22, 22)


def test_single_censoring_by_the_textbook_formula():
    times = np.array([3.0, 7, 8, 15, 21, 40])
    z = np.log(-np.log(1 - (np.arange(1, 7) - 0.5) / 50.25))
    leaps = np.diff(np.log(times)) / np.diff(z)
    statistic = 3 * leaps[3:].sum() / (2 * leaps[:3].sum())
    test = wsurv.mann_test([40, *times], [0, *[1] * 6], [44, *[1] * 6])
    assert test.statistic == pytest.approx(statistic)
    assert test.pvalue == pytest.approx(stats.f.sf(statistic, 4, 6))
    assert test.df == (4, 6)


def test_a_trifling_withdrawal_changes_the_form_but_not_the_answer():
    times = np.random.default_rng(1).weibull(2, 40)
    plain = wsurv.mann_test(times)
    simulated = wsurv.mann_test([1e-9, *times], [0, *[1] * 40], rng=0)
    assert simulated.df is None and "simulated" in repr(simulated)
    assert simulated.statistic == pytest.approx(plain.statistic)
    assert simulated.pvalue == pytest.approx(plain.pvalue, abs=0.03)


@pytest.mark.slow
def test_p_values_are_uniform_under_a_competing_mode():
    pvalues = [wsurv.mann_test(*staggered(i), n_sim=199, rng=i).pvalue for i in range(400)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_lognormal_is_rejected():
    data = staggered(0, 1500, lambda rng, n: rng.lognormal(-0.3, 0.8, n))
    assert wsurv.mann_test(*data, n_sim=999, rng=0).pvalue < 0.01


@given(st.integers(0, 99), st.floats(0.01, 1e4), st.floats(0.2, 5))
def test_units_powers_and_counts_do_not_matter(seed, scale, power):
    time, failed = staggered(seed)
    counts = np.where(failed, 1, 3) + (np.arange(60) % 9 == 0)
    short = wsurv.mann_test(time, failed, counts, n_sim=99, rng=seed)
    long = wsurv.mann_test(
        scale * time.repeat(counts) ** power, failed.repeat(counts), n_sim=99, rng=seed
    )
    assert (short.statistic, short.pvalue) == pytest.approx((long.statistic, long.pvalue))


def test_what_it_cannot_test():
    with pytest.raises(wsurv.DataError, match="there are 2"):
        wsurv.mann_test([1, 2, 3], [1, 1, 0])
    with pytest.raises(wsurv.DataError, match="whole number in row 'b'"):
        wsurv.mann_test(pd.Series([1, 2, 3], list("abc")), freq_weights=[1, 1.5, 1])
    with pytest.raises(wsurv.DataError, match="no gaps"):
        wsurv.mann_test([5, 5, 5, 9])
    with pytest.raises(wsurv.DataError, match="10,000,000 failures"):
        wsurv.mann_test([1, 2, 3], freq_weights=[1e12, 1e12, 1e12])
    with pytest.raises(wsurv.DataError, match="Lower n_sim"):
        wsurv.mann_test(*staggered(0), n_sim=10**9)
    with pytest.raises(ValueError, match="n_sim"):
        wsurv.mann_test([1, 2, 3], n_sim=0)
    with pytest.warns(wsurv.DataWarning, match="only 3 different ages"):
        wsurv.mann_test([1, 2, 3], freq_weights=[5, 5, 5])
