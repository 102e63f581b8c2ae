"""Reliability growth: the repair process on one system."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wsurv


def one_system(ages, end):
    return wsurv.WeibullIntensity([*ages, end], status=[1] * len(ages) + [0]).fit()


def test_crows_example(public):
    ages = public("crow_growth")["time"]
    res = one_system(ages, ages.max())
    assert res.weibull_params()["shape"].item() == pytest.approx(0.614210, abs=1e-6)
    assert res.expected_claims(1)["estimate"].item() == pytest.approx(0.423942, abs=1e-6)


def test_the_count_of_one_system_has_a_poisson_error():
    table = one_system([3, 10, 40, 90], 150).mean_cumulative()
    assert_allclose(table["se"], np.sqrt([1, 2, 3, 4]))
