"""Estimates on the boundary of the parameter space: an extra predictor that is infinite.

A susceptible fraction of exactly 1 is such an estimate. The likelihood has a proper limit there,
so the other parameters are fitted in that limit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Cases, Estimate, Predictors, Problem
from wsurv.core.existence import Limit, alike, unseen
from wsurv.core.newton import Optimum, Status, maximize
from wsurv.core.numerics import Array, FloatOrArray
from wsurv.errors import warn

#: A predictor beyond this size when a maximisation fails is taken to be diverging.
_FAR = 9.0
#: The most points off an edge that a profile starts from.
_MOST_POINTS = 6


class Edge(NamedTuple):
    """Predictors that may run off. Their ordinary values lie around `origin`.

    The model becomes a simpler one as they go to `side` times infinity.
    """

    names: Sequence[str]
    origin: float = 0.0
    side: int = 1


def recover(
    spec: Spec, problem: Problem, optimum: Optimum, edge: Edge
) -> tuple[Problem, Optimum] | None:
    """Refit with the diverging predictors held at infinity, if that converges no lower."""
    end = problem.basis @ optimum.theta
    limits, used = dict(problem.limits), spec.informative
    for predictor in spec.linear_predictors:
        if predictor.name in edge.names and predictor.name not in limits:
            matrix, basis = spec.matrix(predictor), spec.sample.bases[predictor.name]
            values = matrix @ end[spec.slices[predictor.name]] - edge.origin
            null = unseen(matrix, basis, np.flatnonzero(used & (np.abs(values) < _FAR)))
            moved = used & Limit(basis, null, null[:0]).project(matrix).any(axis=1)
            if moved.any():
                rising = matrix[moved] * np.sign(values[moved])[:, None]
                limits[predictor.name] = Limit.of(basis, null, rising)
    edges = [name for name in limits if name not in problem.limits]
    if not (refit := problem.retry(limits, optimum)):
        return None
    warn(
        f"The estimate of {' and '.join(map(repr, edges))} lies on the edge of its range, at least "
        "for some rows. Its parameter is infinite and has no Wald test; its interval is from the "
        "profile likelihood. The others' standard errors hold it on the edge, so use "
        "method='profile' for their intervals."
    )
    return refit


def reached(problem: Problem, edge: Edge, theta: Array) -> Array:
    """Whether each of a stack of points has all but become the simpler model."""
    sample, layout, params = problem.sample, problem.layout, theta @ problem.basis.T
    on_boundary = np.ones(len(theta), bool)
    for name in (name for name in layout.slices if name in edge.names):
        values = [sample.values(layout.by_name[name], p[layout.slices[name]]) for p in params]
        on_boundary &= (edge.side * (np.array(values) - edge.origin) > _FAR).all(axis=1)
    return on_boundary


def near_edge(problem: Problem, start: Mapping[str, FloatOrArray], edge: Edge) -> list[Array]:
    """The best point theta at which these predictors are all but infinite, if there is one."""
    far = dict.fromkeys(edge.names, edge.origin + edge.side * _FAR)
    theta = problem.inverse @ problem.sample.params({**start, **far})
    theta, _, status = maximize_without(problem, theta, edge.names)
    return [theta] if status == Status.CONVERGED else []


def on_edge(problem: Problem, start: Mapping[str, FloatOrArray], edge: Edge) -> Estimate | None:
    """The fit with these predictors so far out that the model is the simpler one, to rounding."""
    for theta in near_edge(problem, start, edge._replace(origin=edge.origin + edge.side * 31)):
        free = _free(problem, edge.names)
        value, _, hessian = problem.likelihood(theta[None])
        curvatures, axes = np.linalg.eigh(-hessian[0][np.ix_(free, free)])
        if (curvatures > 0).all():
            root = problem.basis[:, free] @ axes / np.sqrt(curvatures)
            return Estimate(problem.basis @ theta, root, root, float(value[0]))
    return None


def maximize_without(
    problem: Problem, start: Array, names: Sequence[str]
) -> tuple[Array, float, int]:
    """Maximise from the point theta with these predictors held: the point, value and status."""
    return maximize_along(problem, start, np.eye(len(start))[:, _free(problem, names)])


def _free(problem: Problem, held: Sequence[str]) -> Array:
    """Which coordinates belong to none of the predictors that are `held`."""
    free = np.ones(problem.basis.shape[1], bool)
    for name in held:
        free[problem.places[name]] = False
    return free


def maximize_along(problem: Problem, start: Array, along: Array) -> tuple[Array, float, int]:
    """Maximise from `start` in the directions of these columns: the point, value and status."""

    def objective(v: Array, _: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = problem.likelihood(start + v @ along.T)
        return value, gradient @ along, along.T @ hessian @ along

    optimum = maximize(objective, np.zeros((1, along.shape[1])), tolerance=1e-5)
    return start + along @ optimum.theta[0], optimum.value[0], optimum.status[0]


def bounded(
    spec: Spec, estimate: Estimate, cases: Cases, values: PredictorValues, edge: Edge, alpha: float
) -> PredictorValues:
    """The predictors, with each case on an edge moved to the inner end of its profile interval."""
    limits, drop = estimate.limits, special.ndtri(alpha / 2) ** 2 / 2
    values = {name: np.array(column) for name, column in values.items()}
    for name in (name for name in edge.names if name in limits and len(limits[name].cone)):
        matrix, limit = cases.matrices[name], limits[name]
        drift = limit.drift(matrix)
        rows = np.flatnonzero(np.isinf(drift))
        members, group = alike(matrix[rows] @ limit.basis)
        for number, row in enumerate(rows[members]):
            sign = np.sign(drift[row])
            params = _inner_end(spec, estimate, name, matrix[row] * sign, edge.origin * sign, drop)
            for key, column in Predictors(spec, cases, {}).at(params).items():
                values[key][rows[group == number]] = column[rows[group == number]]
    return values


def interior_points(spec: Spec, estimate: Estimate, edge: Edge, drop: float) -> list[Estimate]:
    """Points off the edges, from which a profile can explore what the limit leaves out."""
    limits = estimate.limits
    points = []
    for name in (name for name in edge.names if name in limits and len(limits[name].cone)):
        matrix, rest = spec.patterns.matrices[name], {**limits}
        drift = rest.pop(name).drift(matrix)
        rows = np.flatnonzero(np.isinf(drift))
        rows = rows[alike(matrix[rows] @ limits[name].basis)[0]]
        for row in rows[:: len(rows) // _MOST_POINTS + 1]:
            sign = np.sign(drift[row])
            point = _inner_end(spec, estimate, name, matrix[row] * sign, edge.origin * sign, drop)
            problem = spec.problem(rest, point)
            curvatures, axes = np.linalg.eigh(
                problem.likelihood((problem.inverse @ point)[None])[2][0]
            )
            # This is no peak, so the curvature only sets the size of the steps.
            root = problem.basis @ axes / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
            points.append(Estimate(point, root, root, estimate.llf, limits=rest))
    return points


def _inner_end(
    spec: Spec, estimate: Estimate, name: str, row: Array, origin: float, drop: float
) -> Array:
    """The best parameters at the least plausible value of a design row that runs to +inf."""
    combination = np.zeros(len(estimate.point))
    combination[spec.slices[name]] = row
    limits = {key: limit for key, limit in estimate.limits.items() if key != name}
    problem = spec.problem(limits, estimate.point)
    across = combination @ problem.basis
    along = np.linalg.svd(across[None])[2][1:].T
    edge, outward = estimate.limits[name], np.zeros(len(combination))
    push = np.linalg.lstsq(edge.cone, np.ones(len(edge.cone)), rcond=None)[0]
    outward[spec.slices[name]] = edge.basis @ edge.null @ push
    theta = problem.inverse @ (estimate.point + outward * (origin + 6) / (combination @ outward))

    def shortfall(level: float) -> float:
        nonlocal theta
        start = theta + across * (origin + level - across @ theta) / (across @ across)
        end, value, status = maximize_along(problem, start, along)
        if status == Status.UNDEFINED:
            return 1.0
        theta = end
        return estimate.llf - drop - value

    for level in np.r_[30.0, 14:-15:-1]:
        if shortfall(level) > 0:
            shortfall(
                optimize.brentq(shortfall, level, 30.0 if level >= 14 else level + 1, xtol=1e-8)
            )
            break
    return problem.basis @ theta
