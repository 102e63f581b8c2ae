"""The commonest fit, solved outright where one test shows that nothing can go wrong.

With z = (y - location) / sigma linear in (coefficients / sigma, 1 / sigma), the log-likelihood of
failures and survivors from a log-concave family is concave. If the failures' rows of the design
and y have full rank, it also falls away in every direction. Then no term is collinear, no level
lacks failures, sigma cannot vanish, and any point without a slope is the one maximum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from wsurv.core import families
from wsurv.core.numerics import Array, inverse_root, largest, quietly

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
#: The greatest ratio of a column's size to its part that the others do not explain.
_CLEAR = 1e4
_STEPS = 20


class Peak(NamedTuple):
    """The coefficients and any log sigma, a root of their covariance, and the log-likelihood."""

    point: Array
    root: Array
    value: float
    steps: int


def peak(
    family: families.Family, table: Array, weight: Array, failures: int, log_sigma: float | None
) -> Peak | None:
    """The maximum, or None where the data or the climb leave any doubt.

    `table` has a row for each column of the design and a last for y. Its first `failures` columns
    are failures, and the rest survivors. `log_sigma` is None unless it is held.
    """
    last, total = len(table) - 1, float(weight[:failures].sum())
    size = last + (log_sigma is None)
    with quietly():
        basis = _whiten(table[:, :failures], weight[:failures] / total)
        if basis is None:
            return None
        # The basis is triangular, so only the last coordinate holds y: it is 1 / (unit * sigma).
        white, unit = basis.T.dot(table), basis.item(last, last)
        held = None if log_sigma is None else math.exp(-log_sigma) / unit
        theta, weighted = _start(white, weight, failures, total, held), white * weight
        # A level may be as rare as the lightest row. This is a step of 1e-7 of its standard error.
        enough, gain, steps = 1e-14 * weight.min(), math.inf, -1
        while gain > enough:
            z, rate, steps = theta.dot(white), theta[last], steps + 1
            failed = family.logpdf_derivatives(z[:failures])
            running = family.logsf_derivatives(z[failures:])
            gradient = weighted.dot(np.concatenate([failed[1], running[1]]))
            bend = (weighted * -np.concatenate([failed[2], running[2]])).dot(white.T)
            gradient[last] += total / rate
            bend[last, last] += total / rate / rate
            _, step, singular = lapack.dposv(bend[:size, :size], gradient[:size])
            gain = step.dot(gradient[:size])
            if singular or not math.isfinite(gain) or steps == _STEPS:
                return None
            shrink = -step.item(last) / rate if held is None else 0.0
            theta[:size] += step if shrink < 0.75 else step * (0.75 / shrink)
        value = weight.dot(np.concatenate([failed[0], running[0]])) + total * np.log(rate * unit)
        sigma = 1 / (theta.item(last) * unit)
        point = basis.dot(theta) * -sigma
        point[last] = math.log(sigma)
        # Minus the derivatives of the coefficients and of log sigma in theta.
        slopes = basis * sigma
        slopes[:last, last] += point[:last] * (unit * sigma)
        root = slopes[:size, :size].dot(inverse_root(bend[:size, :size]))
        return Peak(point[:size], root, float(value + gain / 2), steps)


def _whiten(table: Array, shares: Array) -> Array | None:
    """A triangular basis in which the table's rows are orthonormal, if they have clear rank."""
    gram = (table * shares).dot(table.T)
    if (basis := inverse_root(gram)) is None:
        return None
    return basis if largest(basis.T * np.sqrt(gram.diagonal())) < _CLEAR else None


def _start(white: Array, weight: Array, failures: int, total: float, held: float | None) -> Array:
    """Least squares through the failures, shifted to expect as many failures as there were."""
    residual = white[-1]
    top = residual.max()
    rate = min(1.0, 6 / largest(residual)) if held is None else held
    shift = rate * top + math.log(weight.dot(np.exp((residual - top) * rate)) / total)
    theta = white[:, :failures].dot(weight[:failures]) * (-shift / total)
    theta[-1] = rate
    return theta
