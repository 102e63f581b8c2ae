"""The commonest fit, solved outright where one test shows that nothing can go wrong.

With z = (y - location) / sigma linear in (coefficients / sigma, 1 / sigma), the log-likelihood of
failures and survivors from a log-concave family is concave. If the failures' rows of the design
and y have full rank, it also falls away in every direction. Then no term is collinear, no level
lacks failures, sigma cannot vanish, and any point without a slope is the one maximum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from wsurv.core import families
from wsurv.core.newton import MAX_SHRINK
from wsurv.core.numerics import Array, highest, inverse_root, largest, lowest, quietly

#: The families whose density is log-concave. A user's own, or a subclass, may not be.
FAMILIES = (
    families.Weibull,
    families.Exponential,
    families.LogNormal,
    families.Normal,
    families.LogLogistic,
)
#: The most rows times columns. Larger data are worth sampling and merging.
CELLS = 1 << 16
#: The greatest ratio, roughly, of a column's size to its part that the others do not explain.
_CLEAR = 1e4
_STEPS = 20
#: The curvature that keeps a held sigma from moving.
_RIGID = 1e200

#: From z to each row's slope of the log-likelihood, and minus its second derivative.
Derivatives = Callable[[Array], tuple[Array, Array]]


class Peak(NamedTuple):
    """The coefficients and any log sigma, a root of their covariance, and the log-likelihood."""

    point: Array
    root: Array
    value: float
    steps: int


def peak(
    family: families.Family, table: Array, weight: Array, failed: Array, log_sigma: float | None
) -> Peak | None:
    """The maximum-likelihood estimate, or None where rank or convergence is in any doubt.

    `table` is (terms + 1, rows): the transposed design, and then y. `failed` is 1.0 for a
    failure and 0.0 for a survivor. `log_sigma` is None unless it is held.
    """
    last, failures, total = len(table) - 1, weight * failed, float(weight.dot(failed))
    weibull = type(family) in (families.Weibull, families.Exponential)
    derivatives = _weibull(failures, weight) if weibull else _any_family(family, failures, weight)
    with quietly():
        if (basis := _whiten(table, shares := failures / total)) is None:
            return None
        # The basis is triangular, so only the last coordinate holds y: it is 1 / (unit * sigma).
        white, unit = basis.T.dot(table), basis.item(last, last)
        # The start is least squares through the failures. Along `level`, every z rises alike.
        rows, theta, level = white.T, np.zeros(last + 1), white.dot(shares)
        level[last], spread = 0.0, max(1.0, largest(white[last]) / 6)
        theta[last] = 1 / spread if log_sigma is None else math.exp(-log_sigma) / unit
        if not theta.item(last) > 0:
            return None
        # A level may be as rare as the lightest row. This is a step of 1e-7 of its standard error.
        enough, gain, steps = 1e-14 * lowest(weight), math.inf, -1
        while gain > enough:
            rate, steps = theta.item(last), steps + 1
            # Far from the peak, a step through the Weibull's exponential overshoots.
            if not steps or (weibull and steps < 4 and gain > 5):
                theta -= level * np.log(weight.dot(np.exp(rows.dot(theta))) / total)
            slopes, curvatures = derivatives(z := rows.dot(theta))
            gradient, information = white.dot(slopes), (white * curvatures).dot(rows)
            gradient[last] += total / rate
            information[last, last] += total / rate / rate if log_sigma is None else _RIGID
            _, step, singular = lapack.dposv(information, gradient)
            gain, shrink = float(step.dot(gradient)), -step.item(last) / rate
            if singular or not gain < math.inf or steps == _STEPS:
                return None
            theta += step if shrink < MAX_SHRINK else step * (MAX_SHRINK / shrink)
        if (information_root := inverse_root(information)) is None:
            return None
        value = weight.dot(family.logsf(z)) + failures.dot(family.log_hazard(z))
        value = float(value + gain / 2) + total * math.log(rate * unit)
        sigma = 1 / (theta.item(last) * unit)
        # In place, the basis becomes minus the slopes of the coefficients and log sigma in theta.
        basis *= sigma
        point = -basis.dot(theta)
        basis[:last, last] += point[:last] * (unit * sigma)
        point[last], size = math.log(sigma), last + (log_sigma is None)
        return Peak(point[:size], basis.dot(information_root)[:size, :size], value, steps)


def _weibull(failures: Array, weight: Array) -> Derivatives:
    def derivatives(z: Array) -> tuple[Array, Array]:
        expected = weight * np.exp(z)
        return failures - expected, expected

    return derivatives


def _any_family(family: families.Family, failures: Array, weight: Array) -> Derivatives:
    ended, running = failures.nonzero()[0], (failures == 0).nonzero()[0]

    def derivatives(z: Array) -> tuple[Array, Array]:
        slopes, curvatures = np.empty(len(z)), np.empty(len(z))
        _, slopes[ended], curvatures[ended] = family.logpdf_derivatives(z[ended])
        _, slopes[running], curvatures[running] = family.logsf_derivatives(z[running])
        return weight * slopes, -weight * curvatures

    return derivatives


def _whiten(table: Array, shares: Array) -> Array | None:
    """A triangular basis in which the table's rows are orthonormal, if they have clear rank."""
    gram = (table * shares).dot(table.T)
    if (basis := inverse_root(gram)) is None:
        return None
    return basis if highest(gram.diagonal().dot(basis * basis)) < _CLEAR**2 else None
