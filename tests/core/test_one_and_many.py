"""One parameter vector takes a faster way than a stack does, to the same answer."""

import numpy as np
import pytest
from every_model import CASES
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wsurv.core.newton import Status, maximize


@pytest.mark.parametrize("name", ["WeibullAFT", "ExponentialAFT", "LimitedFailureWeibull"])
def test_likelihood(name):
    fit = CASES[name].fit(freq_weights="count", offset="entry")._fit
    stack = fit.problem.inverse @ fit.point + np.array([[0.1], [-0.2]])
    for one, many in zip(
        fit.problem.likelihood(stack[1:]), fit.problem.likelihood(stack), strict=True
    ):
        assert_allclose(one[0], many[1], rtol=1e-9)


@given(seed=st.integers(0, 999), maxiter=st.sampled_from([0, 2, 300]))
def test_newton_on_a_likelihood(seed, maxiter):
    fit = CASES["WeibullAFT"].fitted._fit
    problem, noise = fit.problem, np.random.default_rng(seed).normal(size=(2, 3))
    starts = problem.inverse @ fit.point + noise
    # Where the Hessian is singular to rounding, the two searches agree only once they arrive.
    assume(maxiter != 2 or np.linalg.cond(problem.likelihood(starts[:1])[2][0]) < 1e8)
    one, many = (
        maximize(
            lambda theta, _: problem.likelihood(theta), batch, pairs=problem.pairs, maxiter=maxiter
        )
        for batch in (starts[:1], starts)
    )
    for name, values in vars(one).items():
        assert_allclose(values[0], getattr(many, name)[0], rtol=1e-7, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda x: (-np.exp(-x), np.exp(-x), -np.exp(-x)), Status.RUNAWAY),
        (lambda x: (x**2 - 1, 2 * x, 2 + 0 * x), Status.FLAT),
        (lambda x: (x * np.nan, x, x), Status.UNDEFINED),
    ],
)
@pytest.mark.parametrize("count", [1, 2])
def test_newton_without_a_peak(function, status, count):
    def objective(theta, _):
        value, slope, bend = function(theta)
        return value[:, 0], slope, bend[:, None]

    assert (maximize(objective, np.zeros((count, 1))).status == status).all()
