"""From a model to an estimate, or to the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from statsmodels.base.optimizer import Optimizer
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

from wsurv.base.contract import Spec
from wsurv.base.engine import Estimate, Problem
from wsurv.base.engine.accuracy import TOLERANCE, derivative_error
from wsurv.base.engine.user_likelihood import has_user_likelihood
from wsurv.base.signatures import keywords
from wsurv.core.newton import MAXITER, Optimum, Status
from wsurv.core.numerics import Array
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.formula.frame import suggest

_METHODS = tuple(name for name in get_args(keywords.Optimizer) if name != "em")
_REPORTING = {"disp", "full_output", "retall", "skip_hessian", "warn_convergence"}
_SETTINGS = keywords.FitKeywords.__annotations__.keys() - _REPORTING
#: The most changes of coordinates in a search, and the change of scale that calls for one.
_RESCALINGS, _OUTGROWN = 4, 8.0


def solve(
    spec: Spec,
    start_params: Any,
    method: str,
    maxiter: int | None,
    callback: Callable[[Array], object] | None,
    options: Mapping[str, Any],
) -> tuple[Problem, Estimate]:
    """Find the maximum. The arguments are those of `fit`."""
    _check(method, maxiter, options)
    sample = spec.sample
    limits = {} if has_user_likelihood(spec.model) else spec.find_limits()
    model_starts = np.array([sample.params(start) for start in spec.starts(sample)])
    starts = model_starts
    if start_params is not None:
        # Infinite values, from an earlier fit, lie in directions that the problem leaves out.
        starts = np.nan_to_num(spec.vector(start_params), posinf=0.0, neginf=0.0)[None]
    problem = spec.problem(limits, model_starts[0])
    if starts is not model_starts and problem.scales is not None:
        problem = spec.problem(limits, starts[0])
    steps, earlier_steps = MAXITER if maxiter is None else maxiter, 0
    if method != "newton" and steps and problem.basis.size:
        starts, finished, earlier_steps = _optimise(
            problem, starts, method, maxiter, callback, options
        )
        steps, callback = MAXITER if finished else 0, None
    problem, optimum = search(spec, problem, starts, steps, callback)
    hopeless = optimum.status not in (Status.CONVERGED, Status.UNFINISHED) or steps >= MAXITER
    if starts is not model_starts and hopeless and optimum.status != Status.CONVERGED:
        # A poor start must not be mistaken for data without an estimate.
        problem, optimum = search(spec, spec.problem(limits, model_starts[0]), model_starts)
    if hopeless and (
        optimum.status != Status.CONVERGED or (starts is model_starts and spec.unsure)
    ):
        problem, optimum = spec.recover(problem, optimum) or (problem, optimum)
    if (hopeless or optimum.status == Status.CONVERGED) and (
        why := spec.explain(problem, optimum, model_starts[0])
    ):
        raise NoEstimateError(why)
    if optimum.status != Status.CONVERGED and options.get("warn_convergence", True):
        message = "The fit did not converge, so its figures are not the estimates. Raise maxiter."
        warn(message, ConvergenceWarning)
    if optimum.status == Status.CONVERGED and (spec.free_form or problem.loglike is not None):
        _check_derivatives(problem, optimum, type(spec.model).__name__)
    estimate = problem.estimate(optimum)
    point = _borrow(spec, problem, estimate.point)
    return problem, replace(estimate, point=point, iterations=estimate.iterations + earlier_steps)


def search(
    spec: Spec, problem: Problem, starts: Array, maxiter: int = MAXITER, callback: Any = None
) -> tuple[Problem, Optimum]:
    """Maximise, and go on in fresh coordinates for as long as the end has outgrown the old ones."""
    optimum = spec.maximize(problem, starts, maxiter, callback)
    for _ in range(_RESCALINGS if spec.free_form and maxiter >= MAXITER else 0):
        converged, old = optimum.status == Status.CONVERGED, problem.scales
        if optimum.status == Status.UNDEFINED or (old is None and not converged):
            break
        end = problem.basis @ optimum.theta
        new = spec.scales(end, problem.limits)
        if new is None or (old is not None and new.resembles(old.directions, _OUTGROWN)):
            break
        fresh = problem.near(end, problem.limits)
        again = spec.maximize(fresh, end[None], maxiter, callback)
        if again.status == Status.UNDEFINED:
            break
        problem, optimum = fresh, replace(again, iterations=again.iterations + optimum.iterations)
    return problem, optimum


def _check_derivatives(problem: Problem, optimum: Optimum, name: str) -> None:
    if optimum.theta.size and (error := derivative_error(problem, optimum)) > TOLERANCE:
        size = f"by {error:.0%}" if error < 1 else "altogether"
        warn(
            f"The derivatives of {name}'s log-likelihood disagree with its values {size}, so the "
            "standard errors and intervals are not to be trusted. Its formulas may be wrong, have "
            "a kink, or lose digits. wsurv.check_model may say where.",
            HessianInversionWarning,
        )


def outright(spec: Spec, options: Mapping[str, Any]) -> Estimate | None:
    """The estimate of a `fit` that asks for nothing special, if it needs no search."""
    plain = options.keys() <= _REPORTING and not has_user_likelihood(spec.model)
    return spec.outright() if plain else None


def _check(method: str, maxiter: int | None, options: Mapping[str, Any]) -> None:
    if method not in _METHODS:
        raise DataError(f"method must be one of {_METHODS}, not {method!r}.")
    check_maxiter(maxiter)
    known = {*_REPORTING, *_SETTINGS, "start_params", "method", "maxiter", "cov_type", "cov_kwds"}
    for name in options.keys() - known:
        hint = suggest(name, known) or " Keywords about the data belong to the model."
        raise TypeError(f"fit() has no keyword {name!r}.{hint}")


def check_maxiter(maxiter: int | None) -> None:
    """Refuse a number of iterations that is not one."""
    if maxiter is not None and not (isinstance(maxiter, int | np.integer) and maxiter >= 0):
        raise DataError(f"maxiter must be a whole number, 0 or more, not {maxiter!r}.")


def _optimise(
    problem: Problem, starts: Array, method: str, maxiter: Any, callback: Any, options: Any
) -> tuple[Array, bool, int]:
    """Run one of statsmodels' optimisers, in coordinates that suit it."""
    theta = starts @ problem.inverse.T
    theta = theta[np.argmax(np.nan_to_num(problem.likelihood(theta)[0], nan=-np.inf))]
    size = -max(problem.layout.weight.sum(where=problem.sample.failed), 1.0)
    steps = 0

    def derivative(order: int) -> Callable[..., Array]:
        fallback = np.inf if order == 0 else 0.0
        return lambda point, *_: np.nan_to_num(
            problem.likelihood(point[None])[order][0] / size, nan=fallback
        )

    def report(point: Array, *_: Any) -> None:
        nonlocal steps
        steps += 1
        if callback is not None:
            callback(problem.basis @ point)

    settings = {name: value for name, value in options.items() if name in _SETTINGS}
    with np.errstate(all="ignore"):
        theta, outcome, _ = Optimizer()._fit(
            *(derivative(0), derivative(1), theta, (), settings),
            hessian=derivative(2),
            method=method,
            maxiter=5000 if maxiter is None else maxiter,
            disp=options.get("disp", False),
            callback=report,
        )
    finished = maxiter is None or bool(outcome.get("converged")) or steps < maxiter - 1
    return (problem.basis @ np.atleast_1d(theta))[None], finished, steps


def _borrow(spec: Spec, problem: Problem, point: Array) -> Array:
    """Give a level with no sigma of its own the mean of the others, for use in its bound."""
    point = point.copy()
    rows = np.flatnonzero(spec.informative) if problem.limits else None
    for predictor in spec.linear_predictors:
        limit = problem.limits.get(predictor.name)
        if limit is None or predictor.follows is None or len(limit.cone):
            continue
        matrix, coefficients = spec.matrix(predictor)[rows], point[spec.slices[predictor.name]]
        free, values = limit.project(matrix), matrix @ coefficients
        weight = spec.weight[rows] * spec.failed[rows] * ~free.any(axis=1)
        if weight.any():
            gap = np.average(values, weights=weight) - values
            coefficients += limit.basis @ limit.null @ np.linalg.lstsq(free, gap, rcond=None)[0]
    return point
