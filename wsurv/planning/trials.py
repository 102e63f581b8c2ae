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


class Layout(NamedTuple):
    """Each group's row of the design, its units, and the age and the failure that end its test."""

    design: Array
    sizes: Array
    ends: Array
    stops: Array


class Trials(NamedTuple):
    """For each run, the estimate with a root of its covariance, and what became of each group.

    The estimate is NaN where there is none.
    """

    params: Array
    roots: Array
    failures: Array
    durations: Array


def run_trials(
    family: Family, layout: Layout, truth: Array, count: int, rng: np.random.Generator
) -> Trials:
    """Simulate and fit `count` tests. `truth` holds the coefficients and then log sigma."""
    size = max(1, _CHUNK // layout.sizes.sum())
    parts = [_run(family, layout, truth, min(size, count - i), rng) for i in range(0, count, size)]
    return Trials(*map(np.concatenate, zip(*parts, strict=True)))


def _run(
    family: Family, layout: Layout, truth: Array, count: int, rng: np.random.Generator
) -> Trials:
    # The fit is equivariant, so it is made on the standardized errors, where the truth is 0.
    sigma, locations = np.exp(truth[-1]), layout.design @ truth[:-1]
    errors, failed, last = [], [], []
    for location, size, end, stop in zip(locations, *layout[1:], strict=True):
        own = family.ppf(np.sort(rng.random((count, size))))
        last.append(np.minimum(own[:, [stop - 1]], (np.log(end) - location) / sigma))
        errors.append(np.minimum(own, last[-1]))
        failed.append(own <= last[-1])
    white, turn = np.linalg.qr(layout.design.repeat(layout.sizes, axis=0))
    scale = np.sqrt(len(white))
    theta, roots = _fit(family, np.hstack(errors), np.hstack(failed), white * scale)
    basis = np.eye(len(truth))
    basis[:-1, :-1] = np.linalg.inv(turn) * scale * sigma
    basis = basis[:, : theta.shape[1]]
    failures = np.column_stack([own.sum(axis=1) for own in failed])
    durations = np.exp(locations + sigma * np.hstack(last))
    return Trials(truth + theta @ basis.T, basis @ roots, failures, durations)


def _fit(family: Family, y: Array, failed: Array, design: Array) -> tuple[Array, Array]:
    """Each row's estimate of the coefficients and, if it is free, of log sigma."""
    width, free = design.shape[1], family.fixed_shape is None
    size = width + free
    squares = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)

    def likelihood(theta: Array, runs: Array) -> tuple[Array, Array, Array]:
        log_sigma, exact = theta[:, -1:] * free, failed[runs]
        rate = np.exp(-log_sigma)
        z = (y[runs] - theta[:, :width] @ design.T) * rate
        both = zip(family.logpdf_derivatives(z), family.logsf_derivatives(z), strict=True)
        value, a, b, aa, ab, bb = chain(tuple(np.where(exact, *own) for own in both), z, rate)
        hessian = np.empty((len(runs), width + 1, width + 1))
        hessian[:, :-1, :-1] = (aa @ squares).reshape(-1, width, width)
        hessian[:, -1] = hessian[:, :, -1] = np.column_stack([ab @ design, bb.sum(axis=1)])
        gradient = np.column_stack([a @ design, (b - exact).sum(axis=1)])
        return (value - exact * log_sigma).sum(axis=1), gradient[:, :size], hessian[:, :size, :size]

    with quietly():
        top = maximize(likelihood, np.zeros((len(y), size)), pairs=[(slice(width), width)] * free)
    found = top.status == Status.CONVERGED
    roots = np.full(top.hessian.shape, np.nan)
    roots[found] = np.linalg.inv(np.linalg.cholesky(-top.hessian[found])).transpose(0, 2, 1)
    return np.where(found[:, None], top.theta, np.nan), roots
