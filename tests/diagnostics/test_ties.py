"""Ages that differ only by rounding give the answers of the rounded ages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wsurv


def subtracted(ages, rng):
    """The ages as differences of two readings."""
    start = rng.integers(0, 5000, len(ages)) / 10
    return (start + ages) - start


def test_a_survivor_of_the_same_age_is_at_risk():
    steps = wsurv.nonparametric([10.4 - 10.1, 20.5 - 20.2, 20.5 - 20.2, 1], [1, 1, 0, 0])
    assert steps.table[["estimate", "at_risk", "failed"]].to_numpy().tolist() == [[0.5, 4, 2]]
    assert wsurv.nonparametric([10.4 - 10.1, 1], [1, 0]).reliability(0.3)["estimate"].item() == 0.5


@pytest.mark.parametrize("ages", [1e9 + np.arange(4), [1e-12, 2e-12, 3e-12, 1e3]])
def test_ages_that_truly_differ_stay_apart(ages):
    assert len(wsurv.nonparametric(ages).table) == 4


@given(st.integers(0, 1000), st.booleans())
def test_the_estimate_and_its_life_table(seed, intervals):
    rng = np.random.default_rng(seed)
    ages, failed = rng.integers(2, 9, 60) / 10, rng.random(60) < 0.6
    entry = np.where(rng.random(60) < 0.3, 0.1, 0)
    estimates = []
    for blur in (lambda times: times.round(1), lambda times: subtracted(times, rng)):
        ends = {"status": failed}
        if intervals:
            ends = {"upper": np.where(failed, blur(ages + 0.1), np.inf)}
        steps = wsurv.nonparametric(blur(ages), entry=blur(entry), **ends)
        tables = steps.table, steps.life_table([0.3, 0.5, 0.8]), steps.reliability([0.3, 0.8])
        estimates.append(np.concatenate([table.to_numpy().ravel() for table in tables]))
    assert_allclose(*estimates, atol=1e-7)


def test_the_tests_of_fit():
    rng = np.random.default_rng(0)
    ages = np.ceil(100 * rng.weibull(2, 200)) / 100
    failed = rng.random(200) < 0.8
    rounded, blurred = (
        wsurv.WeibullAFT(times, status=failed).fit().chisquare_test([0.3, 0.6, 0.9, 1.2, 3]).table
        for times in (ages, subtracted(ages, rng))
    )
    pd.testing.assert_frame_equal(rounded, blurred)
    few = np.array([0.1, 0.2, 0.4, 0.7, 0.9, 1.3, 1.3 - 1e-15])
    assert "F form" in str(wsurv.mann_test(few, status=[1] * 6 + [0]))
