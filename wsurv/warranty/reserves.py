"""Prediction limits for the replacements that a fleet claims under a renewing warranty.

Each unit claims a geometric number, so the fleet's total is negative binomial given the
cumulative hazard H over the period. That is mixed over the plausible values of H.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special, stats

from wsurv.core.numerics import Array, quietly
from wsurv.inference.counts import count_quantiles
from wsurv.inference.intervals import Options, named_scale
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors

_SCORES = np.linspace(-7, 7, 701)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
#: The draws behind a mixed fleet's total, and the cases that are drawn at a time.
_DRAWS, _CHUNK = 1 << 14, 64
#: The finite-difference step, in standard errors.
_STEP = 1e-3
#: A mean count is held below this, so that its square can be represented.
_HUGE = 1e100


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
    return _sided(found, options)


def total_claims(
    results: Any, periods: Array, units: Array, cases: Cases, options: Options
) -> Array:
    """As `fleet_claims`, for all the cases together; a row a period."""
    sold = np.flatnonzero(units)
    if len(sold) < 2:
        only = sold if len(sold) else np.zeros(1, int)
        return fleet_claims(results, periods, units[only], cases.take(only), options)
    units, cases = units[sold], cases.take(sold)
    found = [_total(results, t, units, cases, options) if t else np.zeros(4) for t in periods]
    return _sided(np.array(found), options)


def _total(results: Any, period: float, units: Array, cases: Cases, options: Options) -> Array:
    """The cases share their parameters, so each draw of those moves them all."""

    def log_hazard(at: dict[str, Array]) -> Array:
        return results.model.lifetime(**at).standardize(period)

    table = results._table(log_hazard, {}, cases, named_scale("identity"), Options(options.alpha))
    centre, _, _, bound = table.to_numpy().T
    predictors = Predictors(results.model, cases, results._estimate.limits)
    unfailed, point, moves = predictors.infinite, results._point, _STEP * results._root.T
    wald, draws = options.method == "wald", _DRAWS
    if not wald:
        replicates = results._replicates(options.method, int(options.n_boot), options.rng).params
        draws = len(replicates)
    uniform = stats.qmc.Sobol(len(moves) + 1, scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    uniform = np.resize(uniform, (draws, len(moves) + 1))
    normal = special.ndtri(uniform[:, 1:])
    # As for one case without failures. One draw serves all such cases, which is cautious.
    unseen = np.log(np.log(uniform[:, :1]) / np.log(options.alpha))
    moments, gradient = np.zeros((2, 2, draws)), np.zeros(len(moves))
    with quietly():
        each = np.expm1(np.exp(centre))
        for kind, members in enumerate([np.flatnonzero(~unfailed), np.flatnonzero(unfailed)]):
            for rows in (members[i : i + _CHUNK] for i in range(0, len(members), _CHUNK)):
                if kind:
                    drawn = bound[rows] + unseen
                elif wald:
                    up, down = (log_hazard(predictors(point + s * moves, rows)) for s in (1, -1))
                    slopes = (up - down) / (2 * _STEP)
                    gradient += slopes @ (units * (1 + each) * np.exp(centre))[rows]
                    drawn = centre[rows] + normal @ slopes
                else:
                    drawn = log_hazard(predictors(replicates, rows))
                claims = np.minimum(np.expm1(np.exp(drawn)), _HUGE)
                moments[kind] += claims @ units[rows], (claims * (1 + claims)) @ units[rows]
        error = gradient @ gradient if wald else moments[0, 0].var(ddof=1) if draws > 1 else np.nan
        spread = np.nan if unfailed.any() else np.sqrt(units @ (each * (1 + each)) + error)
        spread = np.inf if np.isinf(each).any() else spread
        ends = [np.nan, np.nan]
        if draws > 1 and not np.isnan(moments).any():
            tail = options.alpha if unfailed.all() else options.tail
            # The cases without failures may never fail, so they add to the upper limit only.
            means, variances = moments.cumsum(axis=0).transpose(1, 2, 0)
            limits = count_quantiles(
                means, variances, np.array([tail, 1 - tail]), np.full(2, np.inf)
            )
            ends = [np.inf if end > _HUGE / 1e3 else end for end in limits.diagonal()]
    return np.array([units @ each, spread, *ends])


def _sided(found: Array, options: Options) -> Array:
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
