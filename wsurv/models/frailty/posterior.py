"""Each group's likelihood with its gamma frailty Z integrated out, and the posterior of Z.

Given Z, a group's likelihood is Z**failures * exp(-Z * exposure), times 1 - exp(-Z * width) for
each failure within an interval. Exposure and width are amounts of the typical cumulative hazard.
`nu` is one over the variance of Z, and derivatives are in the log of that variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from wsurv.core.numerics import Array, solve_increasing
from wsurv.core.remainders import exp_remainder, stirling_error

NODES = 64
#: The nodes reach to where the log of the integrand has fallen by this much.
_DROP = 28.0


class MarginalLikelihood(NamedTuple):
    """The log-likelihood with its two derivatives, and the mean and variance of Z given the data.

    `mixed` is the derivative of that mean.
    """

    value: Array
    slope: Array
    curvature: Array
    mean: Array
    variance: Array
    mixed: Array


def closed_form(nu: Array, failures: Array, exposure: Array) -> MarginalLikelihood:
    """The moments for groups without intervals, in forms that hold as nu runs to infinity."""
    shape, rate = nu + failures, nu + exposure
    excess = (failures - exposure) / rate
    gaps = [stirling_error(shape, order) - stirling_error(nu, order) for order in range(3)]
    value = (shape - 0.5) * np.log1p(failures / nu) - failures + gaps[0]
    value -= shape * np.log1p(exposure / nu)
    log_mean = np.where(excess > -0.5, np.log1p(excess), np.log(shape / rate))
    first = nu * (gaps[1] - log_mean**2 * exp_remainder(log_mean)) + failures / (2 * shape)
    second = nu**2 * (gaps[2] + excess**2 / shape) - failures * (nu + shape) / (2 * shape**2)
    mean = shape / rate
    return MarginalLikelihood(value, -first, first + second, mean, mean / rate, nu * excess / rate)


class Intervals(NamedTuple):
    """Failures within intervals, sorted by group: each one's width, count and group."""

    width: Array
    counts: Array
    group: Array

    def total(self, values: Array) -> Array:
        """The counted sum over each group, along the last axis."""
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        return np.add.reduceat(values * self.counts, starts, axis=-1)


def quadrature(
    nu: Array, failures: Array, exposure: Array, within: Intervals
) -> tuple[Array, Array, Array]:
    """The log-likelihood; and along a first axis, nodes of log Z and their posterior weights.

    The integrand is smooth and log-concave in log Z, so the trapezoidal rule converges fast.
    """

    def log_integrand(u: Array) -> Array:
        z = np.exp(u)
        seen = within.total(np.log(-np.expm1(-z[..., within.group] * within.width)))
        return failures * u - exposure * z - nu * u * u * exp_remainder(u) + seen

    def minus_score(u: Array) -> tuple[Array, Array]:
        """Minus the first and second derivatives of the log integrand."""
        z = np.exp(u)
        x = np.minimum(z[..., within.group] * within.width, 700.0)
        interval_score = 1 / special.exprel(x)
        value = nu * np.expm1(u) + exposure * z - failures - within.total(interval_score)
        return value, (nu + exposure) * z + within.total(interval_score * (x + interval_score - 1))

    start = np.log((nu + failures + within.total(1.0 + 0 * within.width)) / (nu + exposure))
    mode = solve_increasing(minus_score, start, reach=200)
    log_peak = log_integrand(mode)
    # Without the intervals the integrand would be wider, which puts these ends outside the true.
    scaled_drop = _DROP / ((nu + exposure) * np.exp(mode))
    reach = scaled_drop + np.sqrt(2 * scaled_drop)
    ends = mode + np.array([-reach, np.log1p(reach)])
    ends[0] = np.maximum(ends[0], mode - 200)
    for _ in range(3):
        ends += (log_integrand(ends) - log_peak + _DROP) / minus_score(ends)[0]
    step = (ends[1] - ends[0]) / (NODES - 1)
    u = ends[0] + step * np.arange(NODES).reshape(-1, *[1] * np.ndim(mode))
    chances = np.exp(log_integrand(u) - log_peak)
    total = chances.sum(axis=0)
    value = log_peak + np.log(total * step * np.sqrt(nu / (2 * np.pi))) - stirling_error(nu)
    return value, u, chances / total


def prior_derivatives(nu: Array, u: Array) -> tuple[Array, Array]:
    """The two derivatives of the log density of log Z at u."""
    first = nu * (u * u * exp_remainder(u) + stirling_error(nu, 1))
    return first - 0.5, -first - nu**2 * stirling_error(nu, 2)
