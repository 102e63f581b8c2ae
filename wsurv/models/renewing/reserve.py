"""Prediction limits for the replacements that a fleet claims under a renewing warranty.

Each unit claims a geometric number, so the fleet's total is negative binomial given the
cumulative hazard H over the period. That is mixed over the plausible values of H.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import special, stats

from wsurv.base.contract import PredictorValues
from wsurv.base.engine import Cases
from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.errors import warn
from wsurv.inference.counts import count_quantiles
from wsurv.inference.intervals import Options, Target, gradients, named_scale, without_advice

_SCORES = np.linspace(-7, 7, 701)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
#: The draws behind a mixed fleet's total, and the cases that are drawn at a time.
_DRAWS, _CHUNK = 1 << 14, 64
#: A mean count is held below this, so that its square can be represented.
_HUGE = 1e100


def fleet_claims(
    fit: Fit, periods: Array, units: Array, cases: Cases, options: Options, total: bool
) -> Array:
    """The mean, standard deviation and two limits of the claims, a row for each fleet and period.

    Each case is a fleet of so many `units`; or, if `total`, all of them together are one.
    """
    if total:
        sold = np.flatnonzero(units) if units.any() else np.zeros(1, int)
        units, cases = units[sold], cases.take(sold)

    def log_cum_hazard(values: PredictorValues, period: FloatOrArray) -> Array:
        return fit.spec.model.lifetime(**values).standardize(period)

    with without_advice():
        table = fit.table(
            log_cum_hazard,
            {"period": periods},
            cases,
            named_scale("identity"),
            Options(options.alpha),
        )
    bound = table["upper"].to_numpy().reshape(len(cases), -1)
    predictors, replicates = fit.predictors(cases), None
    if options.method != "wald":
        replicates = fit.replicates(options.method, int(options.n_boot), options.rng).params
    elif fit.posterior is not None:
        replicates = fit.posterior.draws(_DRAWS)
    everyone, by_fleet = np.arange(len(cases)), []
    for rows, (k, period) in product(
        [everyone] if total else everyone[:, None], enumerate(periods)
    ):
        if not (period and units[rows].any()):
            by_fleet.append(np.zeros(4))
            continue

        def value(params: Array, items: Array, rows: Array = rows, period: float = period) -> Array:
            return log_cum_hazard(predictors(params, rows[items]), period)

        edge = np.ma.array(bound[rows, k], mask=~predictors.infinite[rows])
        target = Target(len(rows), value, bound=edge)
        with quietly():
            by_fleet.append(_claims(fit, target, units[rows], replicates, options))
    claims = np.array(by_fleet)
    if options.side == "lower":
        claims[:, 3] = np.inf
    elif options.side == "upper":
        claims[:, 2] = 0.0
    return claims


def _claims(
    fit: Fit, target: Target, units: Array, replicates: Array | None, options: Options
) -> Array:
    """One fleet, whose cases have the log H of `target`. Each draw of the error moves them all."""
    bound = target.bound
    assert bound is not None
    centre = target(fit.point[None], np.arange(len(units)))[0]
    unfailed, each = ~np.ma.getmaskarray(bound), np.expm1(np.exp(centre))
    replicates = None if unfailed.all() and len(units) == 1 else replicates
    slopes = gradients(target, fit.point, fit.root, np.arange(len(units)))
    gradient = slopes @ (units * (1 + each) * np.exp(centre))
    if len(units) == 1:
        # One case has an error of one dimension, for which a grid is more accurate than draws.
        slopes, normal = np.linalg.norm(slopes, axis=0, keepdims=True), _SCORES[:, None]
        weights = _WEIGHTS if replicates is None else np.ones(len(replicates))
        exponential = -special.log_ndtr(normal)
    else:
        uniform = stats.qmc.Sobol(len(slopes) + 1, scramble=False).random(_DRAWS) + 0.5 / _DRAWS
        uniform = np.resize(
            uniform, (_DRAWS if replicates is None else len(replicates), len(slopes) + 1)
        )
        normal, exponential, weights = special.ndtri(uniform[:, 1:]), -np.log(uniform[:, :1]), None
    # (cases with failures / without, mean / variance, draws)
    moments = np.zeros((2, 2, len(normal if replicates is None else replicates)))
    for kind, members in enumerate([np.flatnonzero(~unfailed), np.flatnonzero(unfailed)]):
        for rows in (members[i : i + _CHUNK] for i in range(0, len(members), _CHUNK)):
            if kind:
                # With no failures, the number that was to be expected is like a unit exponential,
                # and the bound is where it reaches -log(alpha). One draw for all is cautious.
                drawn = bound.data[rows] + np.log(exponential / -np.log(options.alpha))
            elif replicates is None:
                drawn = centre[rows] + normal @ slopes[:, rows]
            else:
                drawn = target(replicates, rows)
            claims = np.minimum(np.expm1(np.exp(drawn)), _HUGE)
            moments[kind] += claims @ units[rows], (claims * (1 + claims)) @ units[rows]
    error, ends = gradient @ gradient if replicates is None else np.nan, [np.nan, np.nan]
    if moments.shape[2] > 1 and not np.isnan(moments).any():
        error = error if replicates is None else moments[0, 0].var(ddof=1)
        tail = options.alpha if unfailed.all() else options.tail
        # The cases without failures may never fail, so they add to the upper limit only.
        means, variances = moments.cumsum(axis=0).transpose(1, 2, 0)
        limits = count_quantiles(
            means, variances, np.r_[tail, 1 - tail], np.full(2, np.inf), weights
        )
        ends = [np.inf if end > _HUGE / 1e3 else end for end in limits.diagonal()]
    if fit.posterior is not None:
        return np.array([*_predictive(*moments[0]), *ends])
    spread = np.nan if unfailed.any() else np.sqrt(units @ (each * (1 + each)) + error)
    return np.array([units @ each, np.inf if np.isinf(each).any() else spread, *ends])


def _predictive(means: Array, variances: Array) -> tuple[float, float]:
    """The mean and standard deviation over a posterior's draws; NaN where a few draws decide."""
    mean, squares = means.mean(), variances + (means - means.mean()) ** 2
    sure = [
        np.sort(draws)[-len(draws) // 1000 :].sum() <= draws.sum() / 5 for draws in (means, squares)
    ]
    if not sure[0]:
        warn("The posterior's far tail decides the mean of the reserve. Go by its limits.")
    return mean if sure[0] else np.nan, np.sqrt(squares.mean()) if all(sure) else np.nan
