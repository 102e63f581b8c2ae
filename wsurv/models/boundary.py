"""Estimates on the edge of a model: an extra predictor whose best value is infinite.

A susceptible fraction of exactly 1 is such an estimate. The likelihood has a proper limit there,
so the other parameters are fitted in that limit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from wsurv.core.existence import Limit, alike, unseen
from wsurv.core.newton import MAXITER, Optimum, Status, maximise
from wsurv.core.numerics import Array
from wsurv.errors import warn
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors
from wsurv.models.problem import Estimate, Problem

#: A predictor beyond this size at the end of a failed climb is taken to be on its way out.
_FAR = 9.0
#: The most points off an edge that a profile starts from.
_INSIDES = 6


def recover(problem: Problem, top: Optimum, names: Sequence[str]) -> tuple[Problem, Optimum] | None:
    """Refit with the predictors that ran off held at infinity, if that gives a peak no lower."""
    model, end = problem.model, problem.basis @ top.theta
    limits, used = dict(problem.limits), model._informative
    for part in model._parts:
        if part.name in names and part.name not in limits:
            matrix, basis = model._matrix(part), model._sample.bases[part.name]
            values = matrix @ end[model._slices[part.name]]
            null = unseen(matrix, basis, np.flatnonzero(used & (np.abs(values) < _FAR)))
            moved = used & Limit(basis, null, null[:0]).part(matrix).any(axis=1)
            if moved.any():
                rising = matrix[moved] * np.sign(values[moved])[:, None]
                limits[part.name] = Limit.of(basis, null, rising)
    edges = [name for name in limits if name not in problem.limits]
    if not edges:
        return None
    reduced = Problem(model, limits, end)
    again = reduced.climb(end[None], MAXITER)
    if again.status != Status.CONVERGED or again.value < top.value - 1e-6:
        return None
    warn(
        f"The estimate of {' and '.join(map(repr, edges))} lies on the edge of its range, at least "
        "for some rows. Its parameter is infinite and has no Wald test; its interval is from the "
        "profile likelihood. The others' standard errors hold it on the edge, so use "
        "method='profile' for their intervals."
    )
    return reduced, again


def near_edge(problem: Problem, start: Mapping[str, Array], names: Sequence[str]) -> list[Array]:
    """The best point theta at which these predictors are all but infinite, if there is one."""
    theta = problem.inverse @ problem.model._sample.params({**start, **dict.fromkeys(names, _FAR)})
    free = np.ones(len(theta), bool)
    for name in names:
        free[problem.places[name]] = False
    theta, _, status = _climb_along(problem, theta, np.eye(len(theta))[:, free])
    return [theta] if status == Status.CONVERGED else []


def _climb_along(problem: Problem, start: Array, along: Array) -> tuple[Array, float, int]:
    """Maximise from `start` in the directions of these columns: the point, value and status."""

    def objective(v: Array, _: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = problem.likelihood(start + v @ along.T)
        return value, gradient @ along, along.T @ hessian @ along

    top = maximise(objective, np.zeros((1, along.shape[1])), tolerance=1e-5)
    return start + along @ top.theta[0], top.value[0], top.status[0]


def bounded(
    results: Any, cases: Cases, values: dict[str, Array], names: Sequence[str], alpha: float
) -> dict[str, Array]:
    """The predictors, with each case on an edge moved to the inner end of its profile interval."""
    model, limits = results.model, results._estimate.limits
    values = {name: np.array(column) for name, column in values.items()}
    for name in (name for name in names if name in limits and len(limits[name].cone)):
        matrix, limit = cases.matrices[name], limits[name]
        drift = limit.drift(matrix)
        rows = np.flatnonzero(np.isinf(drift))
        members, group = alike(matrix[rows] @ limit.basis)
        for number, row in enumerate(rows[members]):
            params = _inner_end(
                results, name, matrix[row] * np.sign(drift[row]), special.ndtri(alpha / 2) ** 2 / 2
            )
            for key, column in Predictors(model, cases, {}).at(params).items():
                values[key][rows[group == number]] = column[rows[group == number]]
    return values


def insides(results: Any, names: Sequence[str], drop: float) -> list[Estimate]:
    """Points off the edges, from which a profile can explore what the limit leaves out."""
    model, limits = results.model, results._estimate.limits
    found = []
    for name in (name for name in names if name in limits and len(limits[name].cone)):
        matrix, rest = results._patterns.matrices[name], {**limits}
        drift = rest.pop(name).drift(matrix)
        rows = np.flatnonzero(np.isinf(drift))
        rows = rows[alike(matrix[rows] @ limits[name].basis)[0]]
        for row in rows[:: len(rows) // _INSIDES + 1]:
            point = _inner_end(results, name, matrix[row] * np.sign(drift[row]), drop)
            problem = Problem(model, rest, point)
            bends, axes = np.linalg.eigh(problem.likelihood((problem.inverse @ point)[None])[2][0])
            # This is no peak, so the curvature only sets the size of the steps.
            root = problem.basis @ axes / np.sqrt(np.maximum(np.abs(bends), 1.0))
            found.append(Estimate(point, root, root, results.llf, limits=rest))
    return found


def _inner_end(results: Any, name: str, row: Array, drop: float) -> Array:
    """The best parameters at the least plausible value of a design row that runs to +inf."""
    combination = np.zeros(len(results._point))
    combination[results.model._slices[name]] = row
    limits = {key: limit for key, limit in results._estimate.limits.items() if key != name}
    problem = Problem(results.model, limits, results._point)
    across = combination @ problem.basis
    along = np.linalg.svd(across[None])[2][1:].T
    edge, outward = results._estimate.limits[name], np.zeros(len(combination))
    push = np.linalg.lstsq(edge.cone, np.ones(len(edge.cone)), rcond=None)[0]
    outward[results.model._slices[name]] = edge.basis @ edge.null @ push
    theta = problem.inverse @ (results._point + outward * 6 / (combination @ outward))

    def shortfall(level: float) -> float:
        nonlocal theta
        start = theta + across * (level - across @ theta) / (across @ across)
        theta, value, _ = _climb_along(problem, start, along)
        return results.llf - drop - value

    for level in np.r_[30.0, 14:-15:-1]:
        if shortfall(level) > 0:
            shortfall(
                optimize.brentq(shortfall, level, 30.0 if level >= 14 else level + 1, xtol=1e-8)
            )
            break
    return problem.basis @ theta
