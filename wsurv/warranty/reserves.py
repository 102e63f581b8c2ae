"""Prediction limits for the replacements that a fleet claims under a renewing warranty.

Each unit claims a geometric number, so the fleet's total is negative binomial given the
cumulative hazard H over the period. That is mixed over the plausible values of H.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from wsurv.core.numerics import Array, quietly
from wsurv.inference.intervals import Options, named_scale
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors

_SCORES = np.linspace(-7, 7, 701)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


def fleet_claims(
    results: Any, periods: Array, units: Array, cases: Cases, options: Options
) -> Array:
    """The mean, standard deviation and two limits of the claims; a row a case and period."""

    def log_hazard(at: dict[str, Array], period: Array) -> Array:
        return results.model.lifetime(**at).standardize(period)

    given, wald = {"period": periods}, Options(options.alpha)
    table = results._table(log_hazard, given, cases, named_scale("identity"), wald)
    predictors = Predictors(results.model, cases, results._estimate.limits)
    replicates = None
    if options.method != "wald":
        replicates = results._replicates(options.method, int(options.n_boot), options.rng).params
    found = np.full((len(table), 4), np.nan)
    with quietly():
        for row, (centre, spread, _, bound) in enumerate(table.to_numpy()):
            case, period = divmod(row, len(periods))
            size, each, tail = units[case], np.expm1(np.exp(centre)), options.tail
            if size == 0 or periods[period] == 0:
                found[row] = 0.0
                continue
            weights, error = _WEIGHTS, (1 + each) * np.exp(centre) * spread
            if predictors.infinite[case]:
                # With no failures, the number that was to be expected is like a unit exponential,
                # and the one-sided bound is where it reaches -log(alpha).
                spent = np.exp(bound) * special.log_ndtr(_SCORES) / np.log(options.alpha)
                tail = options.alpha
            elif replicates is None:
                spent = np.exp(centre + spread * _SCORES)
            else:
                at = predictors(replicates, np.array([case]))
                spent = np.exp(log_hazard(at, periods[period]))[:, 0]
                weights = np.ones(len(spent)) / len(spent)
                error = np.expm1(spent).std(ddof=1) if len(spent) > 1 else np.nan
            found[row, :2] = size * each, np.sqrt(size * each * (1 + each) + (size * error) ** 2)
            if len(spent) > 1 and not np.isnan(spent).any():
                lowest = 0 if each == 0 else _quantile(tail, size, spent, weights)
                found[row, 2:] = lowest, _quantile(1 - tail, size, spent, weights)
    if options.side in ("lower", "upper"):
        found[:, 3 if options.side == "lower" else 2] = np.inf if options.side == "lower" else 0.0
    return found


def _quantile(level: float, units: float, spent: Array, weights: Array) -> float:
    """The least number of claims that is not exceeded with probability `level`."""
    rare = spent < 1
    failing, lasting = -np.expm1(-spent[rare]), np.exp(-spent[~rare])

    def enough(claims: float) -> bool:
        below = weights[rare] @ (1 - special.betainc(claims + 1, units, failing))
        return below + weights[~rare] @ special.betainc(units, claims + 1, lasting) >= level

    low, high = -1.0, 1.0
    while not enough(high):
        if high > 1e300:
            return np.inf
        low, high = high, high * (8 if high < 1e15 else 1e6)
    while high - low > max(1, 1e-12 * high):
        middle = float(math.floor((low + high) / 2))
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
