"""Many runs of one planned test, simulated and fitted together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import chain
from wsurv.core.newton import Status, maximize
from wsurv.core.numerics import Array, quietly

#: Lives that are simulated and fitted at a time.
_CHUNK = 1 << 15


class TrialPlan(NamedTuple):
    """Each group's row of the design, its units, and the age and the failure that end its test.

    `design` is (groups, coefficients), and the others are (groups,).
    """

    design: Array
    sizes: Array
    ends: Array
    stops: Array


class Trials(NamedTuple):
    """For each run, the estimate with a root of its covariance, and what became of each group.

    `params` is (runs, parameters), and NaN where there is no estimate. `roots` is (runs,
    parameters, free parameters), and the others are (runs, groups).
    """

    params: Array
    roots: Array
    failures: Array
    durations: Array


def run_trials(
    family: Family, plan: TrialPlan, truth: Array, count: int, rng: np.random.Generator
) -> Trials:
    """Simulate and fit `count` tests. `truth` holds the coefficients and then log sigma."""
    size = max(1, _CHUNK // plan.sizes.sum())
    chunks = [_run(family, plan, truth, min(size, count - i), rng) for i in range(0, count, size)]
    return Trials(*map(np.concatenate, zip(*chunks, strict=True)))


def _run(
    family: Family, plan: TrialPlan, truth: Array, count: int, rng: np.random.Generator
) -> Trials:
    # The fit is equivariant, so it is made on the standardized errors, where the truth is 0.
    sigma, locations = np.exp(truth[-1]), plan.design @ truth[:-1]
    errors, failed, last = [], [], []
    for location, size, end, stop in zip(locations, *plan[1:], strict=True):
        drawn = family.ppf(np.sort(rng.random((count, size))))
        last.append(np.minimum(drawn[:, [stop - 1]], (np.log(end) - location) / sigma))
        errors.append(np.minimum(drawn, last[-1]))
        failed.append(drawn <= last[-1])
    orthonormal, triangular = np.linalg.qr(plan.design.repeat(plan.sizes, axis=0))
    scale = np.sqrt(len(orthonormal))
    theta, roots = _fit(family, np.hstack(errors), np.hstack(failed), orthonormal * scale)
    basis = np.eye(len(truth))
    basis[:-1, :-1] = np.linalg.inv(triangular) * scale * sigma
    basis = basis[:, : theta.shape[1]]
    failures = np.column_stack([group_failed.sum(axis=1) for group_failed in failed])
    durations = np.exp(locations + sigma * np.hstack(last))
    return Trials(truth + theta @ basis.T, basis @ roots, failures, durations)


def _fit(family: Family, y: Array, failed: Array, design: Array) -> tuple[Array, Array]:
    """Each row's estimate of the coefficients and, if it is free, of log sigma.

    `y` and `failed` are (runs, units), and `design` is (units, coefficients).
    """
    width, free = design.shape[1], family.fixed_shape is None
    size = width + free
    squares = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)

    def likelihood(theta: Array, runs: Array) -> tuple[Array, Array, Array]:
        log_sigma, exact = theta[:, -1:] * free, failed[runs]
        rate = np.exp(-log_sigma)
        z = (y[runs] - theta[:, :width] @ design.T) * rate
        both = zip(family.logpdf_derivatives(z), family.logsf_derivatives(z), strict=True)
        value, first, second = (np.where(exact, *pair) for pair in both)
        value, a, b, aa, ab, bb = chain((value, first, second), z, rate)
        hessian = np.empty((len(runs), width + 1, width + 1))
        hessian[:, :-1, :-1] = (aa @ squares).reshape(-1, width, width)
        hessian[:, -1] = hessian[:, :, -1] = np.column_stack([ab @ design, bb.sum(axis=1)])
        gradient = np.column_stack([a @ design, (b - exact).sum(axis=1)])
        return (value - exact * log_sigma).sum(axis=1), gradient[:, :size], hessian[:, :size, :size]

    with quietly():
        optimum = maximize(
            likelihood, np.zeros((len(y), size)), pairs=[(slice(width), width)] * free
        )
    converged = optimum.status == Status.CONVERGED
    roots = np.full(optimum.hessian.shape, np.nan)
    roots[converged] = np.linalg.inv(np.linalg.cholesky(-optimum.hessian[converged])).swapaxes(1, 2)
    return np.where(converged[:, None], optimum.theta, np.nan), roots
