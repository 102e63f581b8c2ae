"""The life of a series system, and the factors of its likelihood."""

import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from wsurv.core.families import LogLogistic, LogNormal, Weibull
from wsurv.core.kernels import pairs
from wsurv.core.numerics import differentiate, quietly
from wsurv.models.competing.any_family import hazard_kernel, window_kernel
from wsurv.models.competing.kernels import incidence_kernel
from wsurv.models.competing.series import SeriesLifetime


def system(etas, shapes):
    return SeriesLifetime(list(np.log(etas)), list(-np.log(shapes)))


@pytest.mark.parametrize("shape", [0.1, 0.6, 1.0, 25.0])
def test_modes_of_one_shape_make_a_weibull(shape):
    etas = np.array([10.0, 11.0, 14.0])
    life, rates = system(etas, [shape] * 3), etas**-shape
    eta = rates.sum() ** (-1 / shape)
    assert_allclose(life.mean(), eta * special.gamma(1 + 1 / shape), rtol=1e-12)
    assert_allclose(life.quantile(1e-9), eta * (-np.log1p(-1e-9)) ** (1 / shape), rtol=1e-12)
    for start, end in [(0, 1e-3), (0, 9), (9, 10), (9, 9 + 2**-30), (12, np.inf)]:
        cum_hazard = (end / eta) ** shape
        if start:
            cum_hazard = (start / eta) ** shape * np.expm1(shape * np.log1p((end - start) / start))
        incidences = [life.incidence(k, end, start) for k in range(3)]
        assert_allclose(incidences, -np.expm1(-cum_hazard) * rates / rates.sum(), rtol=1e-11)


@pytest.mark.parametrize(("start", "end"), [(0, 1), (0, 40), (3, 4), (11, 30)])
@pytest.mark.parametrize("mode", [0, 1])
def test_incidence_of_very_different_shapes_against_mpmath(mode, start, end):
    etas, shapes = [50, 10], [0.25, 12]

    def cum_hazard(k, t):
        return (mpmath.mpf(t) / etas[k]) ** shapes[k]

    def density(y):
        t = mpmath.exp(y)
        return (
            shapes[mode]
            * cum_hazard(mode, t)
            * mpmath.exp(before - cum_hazard(0, t) - cum_hazard(1, t))
        )

    before = cum_hazard(0, start) + cum_hazard(1, start)
    knots = [np.log(start) if start else -300, np.log(end)]
    knots += [y for y in (-100, -30, -8, -2, -0.5, 1, 2, 2.3, 2.5, 2.7) if knots[0] < y < knots[1]]
    expected = float(mpmath.quad(density, sorted(knots)))
    assert_allclose(system(etas, shapes).incidence(mode, end, start), expected, rtol=1e-9)


modes = st.lists(st.tuples(st.floats(0.1, 1e3), st.floats(0.2, 20)), min_size=1, max_size=5)


@example([(10.0, 0.75)], 3.8e-244, 0.5)
@given(modes, st.floats(0, 0.99), st.floats(0.001, 0.999))
def test_incidences_add_up_and_quantiles_invert(modes, before, fraction):
    life = system(*zip(*modes, strict=True))
    p = before + (1 - before) * fraction
    start, end = life.quantile(before), life.quantile(p)
    assert_allclose(life.failure_probability(end), p, rtol=1e-11)
    total = sum(life.incidence(k, end, start) for k in range(len(modes)))
    assert_allclose(total, fraction, rtol=1e-9)


def test_a_mode_with_an_infinite_life_never_strikes():
    life = system([[10.0, np.inf], [np.inf, np.inf]], [[1.0, 1.0], [3.0, 3.0]])
    assert_allclose(life.remaining_life(4.0), [10, np.inf])
    assert_allclose(life.quantile(0.5), [10 * np.log(2), np.inf])
    assert_allclose(life.hazard(2.0), [0.1, 0])
    assert_allclose(life.incidence(0, np.inf), [1, 0])
    assert_allclose(life.incidence(1, 5.0), [0, 0])


START, END = np.array([-np.inf, 2.0, 5.0, 7.0]), np.array([1.0, 3.0, 60.0, 7 + 1e-9])
WEIBULLS = [Weibull()] * 3


@pytest.mark.parametrize("width", [1e-13, 1e-8, 9e-5, 1.1e-4, 0.5])
def test_a_narrow_window_keeps_its_digits(width):
    etas, shapes = np.array([20.0, 12, 9]), np.array([0.5, 1.1, 25])
    start, end = np.array([7.0]), np.array([7 + 7 * width])
    cum_hazard = (start / etas) ** shapes @ np.expm1(shapes * np.log1p((end - start) / start))
    eta = np.column_stack([np.log(etas), -np.log(shapes)]).reshape(6, 1, 1)
    value = window_kernel(WEIBULLS, start, end)(list(eta))[0]
    assert_allclose(np.exp(value), -np.expm1(-cum_hazard), rtol=1e-10)


@pytest.mark.parametrize(
    "kernel",
    [
        hazard_kernel(WEIBULLS, END),
        window_kernel(WEIBULLS, START, END),
        window_kernel([LogNormal(), Weibull(), LogLogistic()], START, END),
        incidence_kernel(np.r_[0, 2, 1, 2], START, END),
    ],
)
def test_kernels_have_the_derivatives_of_their_values(kernel):
    point = np.array([3.0, 0.7, 2.5, -0.1, 2.2, -1.0])
    with quietly():
        terms = np.array(kernel(list(point[:, None, None])))[:, 0]
        for row in range(len(END)):
            _, gradient, hessian = differentiate(
                lambda params, row=row: kernel(list(params.T[:, :, None]))[0][:, row], point, 1e-3
            )
            assert_allclose(terms[1:7, row], gradient, rtol=1e-7, atol=1e-9)
            assert_allclose(terms[7:, row], [hessian[p] for p in pairs(6)], rtol=1e-6, atol=1e-7)
