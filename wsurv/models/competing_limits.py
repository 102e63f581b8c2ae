"""Modes without failures in some level: which lives are infinite, and their lower bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.core.existence import Limit, separate, unseen
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.newton import MAXITER, Optimum, Status
from wsurv.core.numerics import Array
from wsurv.core.series import WEIBULL
from wsurv.errors import NoEstimateError, name_rows, warn
from wsurv.models import no_failures
from wsurv.models.competing_input import UNKNOWN
from wsurv.models.life import expected_failures
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors
from wsurv.models.problem import Problem


def _masks(model: Any, own: Array) -> tuple[Array, Array, Array]:
    """The rows that hold a mode's location, would raise it and would lower it."""
    seen, used = model.observations, model._informative
    below = used & own & np.isneginf(seen.lower) & (seen.upper < seen.cutoff)
    return used & own & ~below, used & ~own, below


def _limits(model: Any, k: int, own: Array) -> dict[str, Limit]:
    what = f"failures of mode {model.modes[k]!r}"
    return no_failures.find_limits(model, model._parts[2 * k], *_masks(model, own), what)


def _lacks_shape(model: Any, k: int) -> bool:
    """Whether some level has a shape of its own for this mode, but no failure known to be of it."""
    location, sigma = model._parts[2 * k : 2 * k + 2]
    if not sigma.names or model._is_uniform(sigma) or model._is_uniform(location):
        return False
    bases, kept = model._sample.bases, model._informative.copy()
    masks = _masks(model, model._cause == k)
    kept[separate(model._matrix(location), bases[location.name], *masks)[0]] = False
    return bool(unseen(model._matrix(sigma), bases[sigma.name], np.flatnonzero(kept)).size)


def find(model: Any) -> dict[str, Limit]:
    """The limits that are known before the climb.

    A failure of unknown cause may be of any mode, so the climb decides whether it holds a mode's
    life finite. It cannot hold a shape too, which would make the likelihood unbounded.
    """
    unknown = model._informative & (model._cause == UNKNOWN)
    limits: dict[str, Limit] = {}
    for k in range(len(model.modes)):
        own = model._cause == k
        limits |= _limits(
            model, k, own | unknown if unknown.any() and not _lacks_shape(model, k) else own
        )
    rows = np.flatnonzero(unknown)
    for part in model._parts[::2]:
        drift = limits[part.name].drift(model._matrix(part)[rows]) if part.name in limits else 0
        rows = rows[np.broadcast_to(drift > 0, len(rows))]
    if len(rows):
        raise NoEstimateError(
            f"There is no estimate: the failures in {name_rows(model._frame.index[rows])} are of "
            "unknown cause, and their level has none of known mode to tell the modes' shapes. Drop "
            "sigma_formula, or merge that level with another."
        )
    return limits


def recover(problem: Problem, top: Optimum) -> tuple[Problem, Optimum] | None:
    """Refit without the modes that the climb left with no part in a level's unknown failures."""
    model: Any = problem.model
    rows = np.flatnonzero(model._informative & (model._cause == UNKNOWN))
    if not len(rows) or top.status == Status.UNDEFINED:
        return None
    end, limits = problem.basis @ top.theta, dict(problem.limits)
    life = model.lifetime(**Predictors(model, model._cases().take(rows), limits).at(end))
    for k, share in enumerate(life.shares(model.observations.upper[rows])):
        own, part = model._cause == k, model._parts[2 * k]
        own[rows[share > 1e-7]] = True
        matrix, basis = model._matrix(part), model._sample.bases[part.name]
        freed, null = separate(matrix, basis, *_masks(model, own))
        known = limits[part.name].null.shape[1] if part.name in limits else 0
        if len(freed) and null.shape[1] > known:
            limits |= _limits(model, k, own)
    reduced = Problem(model, limits, end)
    if reduced.basis.shape == problem.basis.shape:
        return None
    again = reduced.climb(end[None], MAXITER)
    peak = again.status == Status.CONVERGED and again.value > top.value - 1e-6
    return (reduced, again) if peak else None


def bounded(results: Any, cases: Cases, alpha: float) -> dict[str, Array]:
    """The predictors, with each infinite location at its Weibayes bound."""
    model, limits = results.model, results._estimate.limits
    values = Predictors(model, cases, {}).at(results._point)
    for part in (part for part in model._parts[::2] if part.name in limits):
        drift = limits[part.name].drift(cases.matrices[part.name])
        if drift.any():
            shift = _shift(results, part, cases, alpha)
            moved = np.where(drift > 0, shift, np.where(drift, np.inf, 0))
            values[part.name] = values[part.name] + moved
    return values


def _shift(results: Any, part: Any, cases: Cases, alpha: float) -> Array:
    model = results.model
    if model._held is None:
        warn("The bound for a level without failures needs the data, which were removed.")
        return np.nan
    seen = model.observations
    fitted = Predictors(model, model._cases(), {}).at(results._point)
    location, log_sigma = fitted[part.name], fitted[part.spread]

    def exposure(rows: Array, shift: Array) -> Array:
        life = LocationScaleLifetime(WEIBULL, location[rows] + shift, log_sigma[rows])
        # What was not seen is a failure that is known to be of this mode.
        return model._diagnosed * expected_failures(life, seen.take(rows), seen.lower[rows])

    limit, unit = results._estimate.limits[part.name], float(np.exp(log_sigma.mean()))
    matrices = model._matrix(part), cases.matrices[part.name]
    return no_failures.weibayes_shift(limit, *matrices, exposure, unit, alpha)
