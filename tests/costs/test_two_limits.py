import math

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from wsurv import DataError
from wsurv.warranty import (
    Eyring,
    InverseExponential,
    InverseLinear,
    InversePower,
    LinearIntensity,
    expected_claims,
)

UNIFORM, BETA = stats.uniform(0, 4), stats.beta(1, 3, loc=1, scale=4)


def claims(scale, usage=UNIFORM, shape=2, age_limit=5, usage_limit=10):
    return expected_claims(
        scale, shape=shape, usage=usage, age_limit=age_limit, usage_limit=usage_limit
    )


@pytest.mark.parametrize(
    ("scale", "usage", "exact"),
    [
        (InverseLinear(0.5, 4), UNIFORM, 2.409246),
        (InverseLinear(1, 3), UNIFORM, 2.272611),
        (InverseLinear(1.5, 2), UNIFORM, 2.240439),
        (InverseLinear(2, 1), UNIFORM, 2.346364),
        (InverseExponential(0.5, 3.22), UNIFORM, 2.890249),
        (InverseExponential(1, 1.83), UNIFORM, 2.226480),
        (InverseExponential(1.5, 1.02), UNIFORM, 2.107651),
        (InverseExponential(2, 0.45), UNIFORM, 2.230494),
        # The paper prints 11.53, 11.67, 13.17 and 16.49 for these four.
        (InversePower(2.5, 0.5, 2), BETA, 2.957413),
        (InversePower(2.5, 1, 2), BETA, 2.954688),
        (InversePower(2.5, 1.5, 2), BETA, 3.310547),
        (InversePower(2.5, 2, 2), BETA, 4.131362),
    ],
)
def test_table_3_1(scale, usage, exact):
    assert claims(scale, usage) == pytest.approx(exact, abs=6e-7)


def test_no_rate_gives_the_printed_figure_for_model_3():
    each = [claims(InversePower(2.5, 1, 2), rate) for rate in np.linspace(1, 5, 41)]
    assert max(each) == pytest.approx(4)


@pytest.mark.parametrize(
    ("sigma", "a1", "shape"), [(0.5, 1, 2), (1.2, 3, 3), (1, -0.5, 4), (0.001, 2, 1)]
)
def test_lognormal_rates_and_a_power_by_algebra(sigma, a1, shape):
    def moment(k, side):
        tail = stats.norm.cdf(side * (np.log(2) / sigma - k * sigma))
        return np.exp((k * sigma) ** 2 / 2) * tail

    exact = 5**shape * moment(a1 * shape, 1) + 10**shape * moment((a1 - 1) * shape, -1)
    actual = claims(InversePower(1, a1), stats.lognorm(sigma), shape)
    assert actual == pytest.approx(exact, rel=1e-8)


def test_eyring_with_a_singular_density_against_mpmath():
    def integrand(r):
        return (min(5, 10 / r) * r / 3 * mp.exp(-1 / r)) ** 1.7 * r**-0.6 * mp.exp(-r)

    exact = mp.quad(integrand, [0, 2, 10, mp.inf]) / mp.gamma(0.4)
    assert claims(Eyring(3, 1), stats.gamma(0.4), 1.7) == pytest.approx(float(exact), rel=1e-8)


@pytest.mark.parametrize(
    "scale", [lambda r: 3 if r < 1.3 else 2, lambda r: math.exp(1.83 / r), lambda r: 2.5]
)
@pytest.mark.parametrize("usage", [UNIFORM, stats.triang(0.25, 0, 4)])
def test_any_function_of_one_rate(scale, usage):
    def integrand(r):
        return (min(5, 10 / r) / scale(max(r, 0.01))) ** 2 * usage.pdf(r)

    exact = integrate.quad(integrand, 0, 4, points=[1, 1.3, 2])[0]
    assert claims(scale, usage) == pytest.approx(exact, rel=1e-7)


def test_a_sample_and_a_discrete_distribution_are_summed():
    exact = (0 + 2 * (5 / 4) ** 2 + (2.5 / 1.75) ** 2) / 4
    listed = stats.rv_discrete(values=([0, 1, 4], [0.25, 0.5, 0.25]))
    for usage in ([0, 1, 4, 1], pd.Series([1, 1, 0, 4], dtype="Int64"), listed):
        assert claims(InverseLinear(1, 3), usage) == pytest.approx(exact)
    assert claims(2.5, stats.randint(1, 5)) == pytest.approx(claims(2.5, [1, 2, 3, 4]))


def test_the_linear_intensity_by_algebra():
    t0, t1, t2, t3 = 0.1, 0.2, 0.3, 0.4
    light = 2 * (5 * t0 + 12.5 * t2) + 2 * (5 * t1 + 12.5 * t3)
    heavy = (10 * t0 + 50 * t3) * np.log(2) + 20 * t1 + 12.5 * t2
    actual = claims(LinearIntensity(t0, t1, t2, t3), shape=None)
    assert actual == pytest.approx((light + heavy) / 4, rel=1e-9)


def test_limits_broadcast_and_may_be_zero_or_absent():
    actual = claims(InversePower(2, 1), age_limit=[[0], [5]], usage_limit=[0, 10, 20, np.inf])
    assert_allclose(actual, [[0, 0, 0, 0], [0, 50 / 3, 100 / 3, 100 / 3]], rtol=1e-9)
    assert claims(InversePower(2, 1), age_limit=None) == pytest.approx(25)


def test_a_divergent_average_is_inf_with_a_warning():
    with pytest.warns(RuntimeWarning, match="infinite"):
        assert claims(InversePower(1, 2), stats.pareto(2)) == np.inf
    with pytest.warns(RuntimeWarning, match="infinite"):
        assert claims(2.5, age_limit=None) == np.inf
    assert claims(InversePower(1, 2), stats.pareto(2.5), age_limit=None) == pytest.approx(500)


@given(st.floats(0.3, 4), st.floats(0.1, 20), st.floats(0.1, 40), st.floats(-4, 4))
def test_claims_grow_with_the_limits_and_are_free_of_units(shape, age, use, log_unit):
    unit = 10**log_unit
    base, longer, further = claims(
        Eyring(3, 1), stats.gamma(3), shape, [age, 2 * age, age], [use, use, 2 * use]
    )
    assert base <= min(longer, further) * (1 + 1e-9)
    other = claims(Eyring(3 * unit, unit), stats.gamma(3, scale=unit), shape, age, use * unit)
    assert other == pytest.approx(base, rel=1e-8)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"usage": stats.norm(2, 0.1)}, "mass below zero"),
        ({"usage": stats.gamma}, "frozen"),
        ({"usage": stats.gamma(-1)}, "valid parameters"),
        ({"usage": [1, -2, np.nan]}, "rows 1, 2"),
        ({"usage": []}, "sample of usage rates"),
        ({"usage": None}, "sample of usage rates"),
        ({"scale": InverseLinear(-1, 4)}, "is 0 at the rate 4"),
        ({"scale": InverseLinear(-1e-9, 4), "usage": stats.gamma(2)}, "must be positive"),
        ({"scale": InverseLinear(3, -1)}, "must be positive"),
        ({"scale": InverseExponential(0, 1)}, "must be positive"),
        ({"scale": lambda r: abs(r - 3) - 0.5}, "must be positive"),
        ({"scale": InversePower}, "coefficients"),
        ({"scale": LinearIntensity(1)}, "no shape"),
        ({"shape": 0}, "shape must be above 0"),
        ({"shape": None}, "shape must be given"),
        ({"age_limit": -1}, "age_limit cannot be negative"),
        ({"age_limit": None, "usage_limit": np.inf}, "never ends"),
        ({"age_limit": [1, 2], "usage_limit": [1, 2, 3]}, "in pairs"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(DataError, match=message):
        claims(**{"scale": InverseLinear(1, 3), **keywords})


@pytest.mark.parametrize(
    "make", [lambda: Eyring(np.nan, 1), lambda: InversePower(1, 1, 0), lambda: LinearIntensity(-1)]
)
def test_bad_coefficients(make):
    with pytest.raises(DataError):
        make()
