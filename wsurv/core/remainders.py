"""What is left of exp and of log gamma after their leading terms, without the cancellation."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from wsurv.core.numerics import Array, quietly

_EXP = 1 / special.factorial(np.arange(2, 11))
_POWERS = np.arange(1, 14, 2)
_STIRLING = special.bernoulli(14)[2::2] / (_POWERS * (_POWERS + 1))


def exp_remainder(x: Array) -> Array:
    """(exp(x) - 1 - x) / x**2, which is 1/2 at 0."""
    x = np.asarray(x, dtype=float)
    with quietly():
        value = np.asarray((np.expm1(x) - x) / (x * x))
    small = np.abs(x) < 0.05
    value[small] = polyval(x[small], _EXP)
    return value


def stirling_error(x: Array, order: int = 0) -> Array:
    """Log gamma(x) less Stirling's formula for it, or the first or second derivative of that."""
    with quietly():
        if order == 0:
            direct = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
        elif order == 1:
            direct = special.digamma(x) - np.log(x) + 0.5 / x
        else:
            direct = special.zeta(2, x) - (1 + 0.5 / x) / x
        series = (-1) ** order * _STIRLING * special.poch(_POWERS, order)
        return np.where(x < 10, direct, polyval(x**-2.0, series) / x ** (1 + order))
