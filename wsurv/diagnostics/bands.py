"""Limits for a step estimate, on the logit scale: pointwise, and Nair's equal-precision band."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special


def normal_factor(alpha: float) -> float:
    """The two-sided normal quantile."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95% limits), not {alpha!r}.")
    return float(-special.ndtri(alpha / 2))


def band_factor(length: float, alpha: float) -> float:
    """Nair's factor: the root e of e exp(-e**2 / 2) length / sqrt(8 pi) = alpha / 2.

    ``length`` is logit(b) - logit(a) for a band over a <= F <= b of a complete sample. The
    equation is meant for wide ranges, so the factor is never let fall below the pointwise one.
    """

    def excess(e: float) -> float:
        return e * math.exp(-e * e / 2) * length / math.sqrt(8 * math.pi) - alpha / 2

    least = normal_factor(alpha)
    if not excess(max(least, 1.0)) > 0:
        return least
    return optimize.brentq(excess, max(least, 1.0), 50.0, xtol=1e-13)


def logit_limits(
    cdf: np.ndarray, sf: np.ndarray, se: np.ndarray, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Limits ``factor`` standard errors either side of logit F; NaN where F is 0 or 1."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        centre, half = np.log(cdf / sf), factor * se / (cdf * sf)
        return special.expit(centre - half), special.expit(centre + half)
