"""A check of a fit's derivatives against the values of its log-likelihood."""

from __future__ import annotations

import numpy as np

from wsurv.base.engine.problem import Problem
from wsurv.core.newton import Optimum
from wsurv.core.numerics import Array, quietly

#: The error in a slope or a curvature, in units of the standard errors, that draws a warning.
TOLERANCE = 0.01
#: The steps to try, in standard errors. One may be spoilt by rounding, and another by a kink.
_STEPS = (0.03, 1e-3, 1.0, 3e-5, 30.0)
_ROWS, _DIRECTIONS = 1024, 8


def derivative_error(problem: Problem, optimum: Optimum) -> float:
    """How far the score and Hessian at a maximum are from differences of the log-likelihood.

    It looks along the least determined directions, where an error does the most harm. Each is one
    standard error long, so the error of a curvature is about that of a variance, as a share.
    """
    likelihood, theta, sample = problem.likelihood, optimum.theta, problem.sample
    gradient, hessian = optimum.gradient, optimum.hessian
    scale = np.sqrt(np.abs(hessian.diagonal()))
    curvatures, axes = np.linalg.eigh(-hessian / np.outer(scale, scale))
    directions = (axes / scale[:, None] / np.sqrt(np.abs(curvatures))).T[:_DIRECTIONS]
    # Their sum shows an error in a mixed derivative.
    directions = np.vstack([directions, directions.sum(axis=0) / np.sqrt(len(directions))])
    if len(likelihood.weight) > 2 * _ROWS:
        stride = len(sample.rows) // _ROWS + 1
        likelihood = problem.on(sample.rows[::stride], sample.weight[::stride] * stride)
        _, (gradient,), (hessian,) = likelihood(theta[None])
    claimed = np.array([directions @ gradient, ((directions @ hessian) * directions).sum(axis=1)])
    errors = np.full(len(directions), np.inf)
    for step in _STEPS:
        if not len(suspect := np.flatnonzero(errors > TOLERANCE)):
            break
        moves: Array = step * directions[suspect]
        with quietly():
            values = likelihood.values(np.vstack([theta, theta + moves, theta - moves]))
            ahead, behind = (values[1:] - values[0]).reshape(2, -1)
            differences = np.array([(ahead - behind) / (2 * step), (ahead + behind) / step**2])
        errors[suspect] = np.fmin(errors[suspect], abs(differences - claimed[:, suspect]).max(0))
    return float(errors.max())
