from fractions import Fraction
from math import comb, log

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsurv import DataError
from wsurv.planning import demonstration


def passing(units, failures, survive):
    return sum(
        comb(units, k) * (1 - survive) ** k * survive ** (units - k) for k in range(failures + 1)
    )


def test_the_textbook_plans():
    assert demonstration(0.9, 0.95).units == 29
    longer = {"shape": 2, "mission": 1000, "test_time": 1500}
    assert [demonstration(0.9, 0.95, **longer, failures=k).units for k in range(3)] == [13, 21, 28]
    plan = demonstration(0.9, 0.95, shape=2, mission=1000, units=8)
    assert plan.test_time == pytest.approx(1000 * (log(0.05) / 8 / log(0.9)) ** 0.5)
    assert demonstration(0.5, 0.75).units == 2
    assert demonstration(1 - 1e-9, 0.9).units == pytest.approx(log(10) * 1e9, rel=1e-6)


@given(st.integers(50, 98), st.integers(50, 99), st.integers(0, 4))
def test_the_units_are_the_fewest_that_will_do(reliability, confidence, failures):
    plan = demonstration(reliability / 100, confidence / 100, failures=failures, mission=7)
    survive, risk = Fraction(reliability, 100), 1 - Fraction(confidence, 100)
    assert (
        passing(plan.units, failures, survive) <= risk < passing(plan.units - 1, failures, survive)
    )
    assert plan.test_time == 7


@given(st.floats(0.5, 0.999), st.floats(0.4, 5), st.integers(0, 3), st.integers(4, 200))
def test_the_time_meets_the_risk_exactly(reliability, shape, failures, units):
    known = {"shape": shape, "mission": 50, "failures": failures}
    plan = demonstration(reliability, 0.9, units=units, **known)
    survive = reliability ** ((plan.test_time / 50) ** shape)
    assert passing(units, failures, survive) == pytest.approx(0.1)
    assert plan.pass_probability(reliability) == pytest.approx(0.1)
    assert demonstration(reliability, 0.9, test_time=plan.test_time, **known).units == units


def test_the_chance_of_passing_against_simulated_tests():
    days = {"mission": pd.Timedelta(weeks=2), "test_time": pd.Timedelta(days=21)}
    plan = demonstration(0.9, 0.95, shape=2, failures=1, **days)
    lives = 14 / np.sqrt(-log(0.97)) * np.random.default_rng(0).weibull(2, (20_000, plan.units))
    seen = ((lives < 21).sum(axis=1) <= 1).mean()
    assert plan.pass_probability([0, 0.97, 1]) == pytest.approx([0, seen, 1], abs=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"reliability": 90}, "reliability must lie between 0 and 1"),
        ({"confidence": [0.9, 0.95]}, "one number"),
        ({"failures": 0.5}, "whole number"),
        ({"test_time": 1500, "shape": 2}, "Give mission="),
        ({"test_time": 1500, "mission": 1000}, "needs shape="),
        ({"units": 5, "mission": 1000}, "needs shape="),
        ({"units": 5, "test_time": 5, "mission": 1, "shape": 2}, "not both"),
        ({"units": 2, "failures": 2, "mission": 1, "shape": 2}, "cannot fail"),
        ({"test_time": 1e-9, "mission": 1, "shape": 3}, "Lengthen"),
    ],
)
def test_bad_plans(given, message):
    with pytest.raises(DataError, match=message):
        demonstration(**{"reliability": 0.9, "confidence": 0.9} | given)
