"""The maximization by EM and Newton steps from the MTBF, and the history of its iterations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from wsurv.base import solving
from wsurv.base.engine import Estimate, Predictors, Problem
from wsurv.base.engine.user_likelihood import has_user_likelihood
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, NoFailuresWarning, warn
from wsurv.journal import withheld
from wsurv.models.totals import em
from wsurv.models.totals.spec import TotalsSpec

_WARM_UP, _MOST = 3, 5000


class Path:
    """Finds a model's estimate, and keeps the kind and the parameters of each step."""

    def __init__(self, spec: TotalsSpec, callback: Callable[[Array], object] | None) -> None:
        self.spec, self.callback = spec, callback
        self.steps: list[tuple[str, Array]] = []

    def _note(self, kind: str, params: Array) -> None:
        self.steps.append((kind, np.array(params)))
        if self.callback is not None:
            self.callback(params)

    def solve(
        self, start_params: Any, method: str, maxiter: int | None, options: Mapping[str, Any]
    ) -> tuple[Problem, Estimate]:
        """The estimate. The arguments are those of `fit`."""
        spec, alone = self.spec, method == "em"
        if has_user_likelihood(spec.model):
            raise DataError("IntervalCensoredEM cannot be fitted with another log-likelihood.")
        solving.check_maxiter(maxiter)
        start = spec.sample.params(spec.starts(spec.sample)[0])
        with withheld(NoFailuresWarning):
            problem = spec.problem(spec.find_limits(), start)
        if start_params is not None:
            start = np.nan_to_num(spec.vector(start_params), posinf=0.0, neginf=0.0)
        self.steps = [("start", start)]
        warm_up = min(_WARM_UP, _MOST if maxiter is None or alone else maxiter)
        warm_up *= start_params is None and len(problem.inverse) > 0
        steps = em.iterate(problem.likelihood, problem.inverse @ start, problem.pairs, 1e-3)
        warmed = [problem.basis @ theta for theta in islice(steps, warm_up)]
        near = warmed[-1] if warmed else start
        if alone:
            # Newton's method tells whether there is an estimate for EM to approach.
            problem, maximum = solving.solve(spec, near, "newton", None, None, options)
            return problem, self._iterate(problem, maximum, maxiter, options)
        for params in warmed:
            self._note("em", params)
        rest = None if maxiter is None else maxiter - len(warmed)
        return solving.solve(
            spec, near, method, rest, lambda point: self._note(method, point), options
        )

    def _iterate(
        self, problem: Problem, maximum: Estimate, maxiter: int | None, options: Mapping[str, Any]
    ) -> Estimate:
        """EM steps from the start, until the distance still to go is within the tolerance."""
        tolerance, theta = options.get("tol", 1e-8), problem.inverse @ self.steps[0][1]
        if not (isinstance(tolerance, int | float | np.number) and tolerance > 0):
            raise DataError(f"tol must be a positive number, not {tolerance!r}.")
        arrived, last = not len(theta), 0.0
        steps = em.iterate(problem.likelihood, theta, problem.pairs, 1e-6)
        for moved in islice(steps, 0 if arrived else _MOST if maxiter is None else maxiter):
            change, theta = np.abs(moved - theta).max(), moved
            self._note("em", problem.basis @ theta)
            # The steps shrink by a steady factor, so those to come add up to a geometric series.
            arrived = change < 1e-13 or change * last < tolerance * (last - change)
            if arrived:
                break
            last = change
        if not arrived and options.get("warn_convergence", True):
            message = "EM did not converge, so its figures are not the estimates."
            warn(f"{message} Raise maxiter, or use the default method.", ConvergenceWarning)
        status = Status.CONVERGED if arrived else Status.UNFINISHED
        value, gradient, hessian = (part[0] for part in problem.likelihood(theta[None]))
        end = Optimum(theta, value, gradient, hessian, np.array(status), np.array(0))
        estimate = problem.estimate(end)
        # The curvature is that at the maximum: just off a curved ridge it can be far different.
        point = maximum.point + problem.basis @ (theta - problem.inverse @ maximum.point)
        return replace(estimate, point=point, root=maximum.root, information_root=maximum.root)

    def table(self, problem: Problem, estimate: Estimate) -> pd.DataFrame:
        """The steps, with the life of the first shipment, and the coefficients if it varies."""
        spec = self.spec
        params = np.array([point for _, point in self.steps])
        if len(params) > 1:
            params[-1] = estimate.point
        first = spec.cases().take(spec.calendar.order[spec.cohorts.shipments[:1]])
        values = Predictors(spec, first, estimate.limits)(params)
        size = max(1, (1 << 16) // int(spec.cohorts.edges[-1]))
        theta = params @ problem.inverse.T
        llf = [problem.likelihood.value(theta[i : i + size]) for i in range(0, len(theta), size)]
        with quietly():
            columns = {
                "eta": np.exp(values["location"][:, 0]),
                "shape": np.exp(-values["log_sigma"][:, 0]),
                "llf": np.concatenate(llf),
                "step": [kind for kind, _ in self.steps],
            }
        if spec.has_covariates:
            for name, column in zip(spec.names, params.T, strict=True):
                columns[f"{name}_" if name in columns else name] = column
        return pd.DataFrame(columns, pd.RangeIndex(len(params), name="iteration"))
