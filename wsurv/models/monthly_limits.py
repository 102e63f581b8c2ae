"""Shipments to which no return can be put down: finding them, and bounding their life."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from wsurv.core.existence import Limit, alike
from wsurv.core.newton import MAXITER, Optimum, Status, maximise
from wsurv.core.numerics import Array
from wsurv.errors import NoEstimateError, NoFailuresWarning, warn
from wsurv.models import no_failures
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors
from wsurv.models.problem import Problem


def limits_of(model: Any, failing: Array, what: str) -> dict[str, Limit]:
    """The limits if only these cohorts, in sorted rows, have returns."""
    used, pinned = model._informative, model._unsorted(failing)
    masks = used & pinned, used & ~pinned, np.zeros(len(used), bool)
    return no_failures.find_limits(model, model._parts[0], *masks, what)


def recover(problem: Problem, top: Optimum) -> tuple[Problem, Optimum] | None:
    """Refit without the cohorts whose life ran to infinity, as the others explain every return."""
    model, end = problem.model, problem.basis @ top.theta
    if not np.isfinite(top.value):
        return None
    likelihood = problem.likelihood
    returns = likelihood.moments(top.theta).returned * likelihood.cohorts.shipped
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            limits = limits_of(model, returns > 1e-6, "returns can be put down to units")
        except NoEstimateError:
            return None
    if not limits:
        return None
    reduced = Problem(model, limits, end)
    again = reduced.climb(end[None], MAXITER)
    if again.status != Status.CONVERGED or again.value < top.value - 1e-6:
        return None
    for warning in caught or ():
        warn(str(warning.message).replace(" yet in ", " with "), NoFailuresWarning)
    return reduced, again


def bounded(results: Any, cases: Cases, alpha: float) -> dict[str, Array]:
    """The predictors, with each infinite location where the likelihood has fallen to `alpha`.

    For a group with no returns and a fixed shape, this is the Weibayes bound.
    """
    model, limit = results.model, results._estimate.limits["location"]
    values = Predictors(model, cases, {}).at(results._point)
    if model._held is None:
        warn("The bound for a level without returns needs the data, which were removed.")
        return {name: column * np.nan for name, column in values.items()}
    matrix = cases.matrices["location"]
    parts = limit.part(model._matrix(model._parts[0]))
    rows = np.flatnonzero(parts.any(axis=1) & model._informative)
    level = alike(np.vstack([parts[rows], limit.part(matrix)]))[1]
    own, wanted = level[: len(rows)], level[len(rows) :]
    drift = limit.drift(matrix)
    # A case like no shipment in the data has no bound.
    shift = np.where(drift > 0, -np.inf, np.where(drift == 0, 0.0, np.inf))
    for number in np.intersect1d(own, wanted[drift > 0]):
        params, moved = _edge(results, rows[own == number], -np.log(alpha))
        shift[wanted == number] = moved
        for name, column in Predictors(model, cases, {}).at(params).items():
            values[name] = np.where(wanted == number, column, values[name])
    return values | {"location": values["location"] + shift}


def _edge(results: Any, rows: Array, drop: float) -> tuple[Array, float]:
    """The best parameters, and the shift of these rows' location, at a loss of `drop`."""
    model, problem = results.model, results._problem
    location, sigma = problem.likelihood.predictors
    theta = problem.inverse @ results._point
    rest, found = results._point - problem.basis @ theta, [theta]
    stand_in = Predictors(model, model._cases(), {})
    own = stand_in.at(results._point)
    sigma = replace(sigma, offset=stand_in.at(rest)["log_sigma"], uniform=False)
    unit = float(np.exp(own["log_sigma"][rows].mean()))

    def shortfall(shift: float) -> float:
        offset = np.array(location.offset)
        offset[rows] = model._offset(model._parts[0], rows) + shift
        likelihood = model._likelihood([replace(location, offset=offset), sigma], None, None)
        top = maximise(lambda at, _: likelihood(at), theta[None], maxiter=40, tolerance=1e-5)
        found[0] = top.theta[0]
        return results.llf - drop - np.nan_to_num(top.value[0], nan=-1e300)

    # From a life at which these units would give no returns to speak of, step down.
    cohorts = model._cohorts
    far = np.log(cohorts.left.max()) + unit * (np.log(cohorts.shipped.sum()) + 3)
    far -= own["location"][rows].min()
    for _ in range(60):
        if shortfall(far) < 0:
            break
        far += 4 * unit
    for near in far - 2 * unit * np.arange(1, 80):
        if shortfall(near) > 0:
            shift = optimize.brentq(shortfall, near, near + 2 * unit, xtol=1e-9)
            return rest + problem.basis @ found[0], shift
    return results._point, -np.inf
