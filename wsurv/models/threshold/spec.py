"""The search for a threshold, whose likelihood has a spike at the first failure."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wsurv.base.engine import FEW_LEVELS, Estimate, LinearPredictor, Problem, Sample
from wsurv.base.lifedata import boundary
from wsurv.base.lifedata.spec import rough_fit
from wsurv.base.lifedata.with_family import FamilySpec
from wsurv.core.kernels import Kernel
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Kind, Observations
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.inference.profile import Fence
from wsurv.models.threshold.life import threshold_kernel

NAME = "log_threshold"


def first_failure(seen: Observations) -> float:
    """The age by which the first unit is known to have failed."""
    first = seen.upper.min(where=seen.informative, initial=np.inf)
    if first == np.inf:
        raise NoEstimateError(
            "No unit has failed, so there is no estimate of a threshold. For a bound on the life, "
            "use WeibullAFT with fixed_shape=."
        )
    return float(first)


class ThresholdSpec(FamilySpec):
    """The estimate is the highest local maximum short of the first exact failure."""

    plain_relation = "irregular"
    uncalibrated = "needs lives that can end at any age, and a threshold rules out the early ones"
    # A posterior would have the likelihood's wall or spike, which its rules cannot integrate.
    takes_priors = False

    @property
    def edge(self) -> boundary.Edge:
        return boundary.Edge((NAME,), np.log(first_failure(self.observations)), -1)

    @cached_property
    def scatter(self) -> float:
        """The range of the failures, which a shift of the times leaves alone."""
        seen = self.observations
        first = first_failure(seen)
        last = seen.upper.max(where=seen.informative & seen.failed, initial=first)
        return float(last - first) or first

    @property
    def closeness(self) -> float:
        """The `scatter` as a share of the first failure's age, up to 1."""
        return min(1.0, self.scatter / first_failure(self.observations))

    def unit(self, predictor: LinearPredictor) -> float:
        return min(1.0, 100 * self.closeness) if predictor.name == NAME else 1.0

    def kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        return threshold_kernel(self.model.family, kind, lower, upper)

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        self.frame.refuse_offsets([NAME])
        if self.closeness < 1e-7:
            raise DataError(
                f"The failures lie within {self.scatter:.3g} of each other, at about "
                f"{first_failure(self.observations):.3g}. That leaves too few digits for a "
                "threshold. Subtract one number from all the times, and add it back to the results."
            )
        return [self.start_at(sample, given) for given in self.model.starting_values()]

    def start_at(self, sample: Sample, given: Mapping[str, Any]) -> dict[str, Array]:
        """A rough fit to the ages past a `given` threshold."""
        seen = self.observations.take(sample.rows, sample.weight)
        threshold = np.exp(given.get(NAME, -np.inf))
        upper = seen.upper - threshold
        least = np.where(seen.failed, upper, upper.min()) / 4
        past = replace(seen, lower=np.maximum(seen.lower - threshold, least), upper=upper)
        location, sigma = self.linear_predictors[:2]
        return {**rough_fit(sample, past, seen.failed, location, sigma, True), **given}

    def _gaps(self, params: Array, ages: Array) -> Array:
        """How far each row's age lies from its threshold, as the log of their ratio.

        It is magnified where the failures lie close together, far from 0.
        """
        log_threshold = self.matrix(self.linear_predictors[-1]) @ params[self.slices[NAME]]
        with quietly():
            gaps = np.log(ages) - log_threshold
        return np.where(self.informative & (ages > 0), np.abs(gaps) / self.closeness, np.inf)

    def maximize(
        self, problem: Problem, starts: Array, maxiter: int, callback: Callable | None = None
    ) -> Optimum:
        exact = np.where(self.observations.exact, self.observations.lower, np.inf)

        def spike(params: Array) -> bool:
            return self._gaps(params, exact).min() < 1e-9

        optimum = problem.maximize(starts, maxiter, callback, spike)
        # Rounding may stall the search just short of the singularity.
        stalled = optimum.status in (Status.RUNAWAY, Status.FLAT)
        if stalled and self._gaps(problem.basis @ optimum.theta, exact).min() < 1e-5:
            optimum.status = np.array(Status.SPIKE)
        return optimum

    def fences(self, estimate: Estimate) -> Sequence[Fence]:
        """Just short of the first failure of each level, where the spike begins."""
        if NAME in estimate.limits:
            return []
        rows = np.flatnonzero(self.failed & self.informative)
        rows = rows[np.argsort(self.observations.upper[rows])]
        matrix, fences = self.matrix(self.linear_predictors[-1])[rows], []
        for first in np.sort(np.unique(matrix, axis=0, return_index=True)[1])[:FEW_LEVELS]:
            row = np.zeros(len(self.names))
            row[self.slices[NAME]] = matrix[first]
            end = np.log(self.observations.upper[rows[first]])
            width = min(end - row @ estimate.point, 1.0) / 100
            fences.append(Fence(row, end - width, width, end))
        return fences

    def recover(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        if optimum.status == Status.SPIKE:
            return None
        if optimum.status == Status.UNDEFINED:
            return super().recover(problem, optimum)
        return self._corner(problem, optimum) or (
            super().recover(problem, optimum) or self._without_threshold(problem, optimum)
        )

    def _without_threshold(
        self, problem: Problem, optimum: Optimum
    ) -> tuple[Problem, Optimum] | None:
        """A threshold of 0, which a search that starts far above it may not reach."""
        start = self.start_at(self.sample, {NAME: self.edge.origin - 40})
        theta = problem.inverse @ self.sample.params(start)
        # The refit must still be as good as the point that the search did reach.
        return boundary.recover(self, problem, replace(optimum, theta=theta), self.edge)

    def _corner(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        """A maximum at an age of inspection, where the likelihood has a corner and no curvature."""
        seen, end = self.observations, problem.basis @ optimum.theta
        gaps = [self._gaps(end, ages).min() for ages in (seen.lower, seen.upper, seen.entry)]
        if not (self.is_uniform(self.linear_predictors[-1]) and min(gaps) < 1e-5):
            return None
        # Just past the corner the likelihood is smooth, and its scores stand in for the curvature.
        end[self.slices[NAME]] += (min(gaps) + 1e-10) * self.closeness
        theta, value, status = boundary.maximize_without(problem, problem.inverse @ end, [NAME])
        scores = problem.on(None, self.weight).by_row(theta)[1][self.weight > 0]
        information = scores.T @ (scores / self.weight[self.weight > 0, None])
        sizes = np.linalg.eigvalsh(information)
        if status != Status.CONVERGED or not sizes[0] > 1e-10 * sizes[-1]:
            return None
        warn(
            f"The best threshold is exactly {np.exp(end[self.slices[NAME]][0]):.6g}, an age at "
            "which units were inspected. The likelihood has a corner there, so the standard "
            "errors are rough. Use method='profile'."
        )
        return problem, Optimum(
            theta, np.array(value), 0 * theta, -information, np.array(status), optimum.iterations
        )

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        if optimum.status == Status.SPIKE:
            return (
                "There is no estimate of the threshold: the likelihood rises all the way to the "
                f"first failure, at {first_failure(self.observations):g}, as it does when the "
                "shape is near 1 or below. Ages are recorded only to some precision, so give each "
                "failure as the interval that it stands for, with upper=: 94 days, to the nearest "
                "day, is 93.5 to 94.5."
            )
        return super().explain(problem, optimum, start)
