"""The likelihood of totals by period, and the shipments to which no return can be put down."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Cases, Estimate, Predictors, Problem, Sample, nesting, no_failures
from wsurv.base.engine.robust import Covariance
from wsurv.core import families
from wsurv.core.existence import Limit, alike
from wsurv.core.likelihood import Predictor
from wsurv.core.newton import Optimum, maximize
from wsurv.core.numerics import Array
from wsurv.errors import NoEstimateError, NoFailuresWarning, warn
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.outcomes import poisson_outcomes
from wsurv.journal import withheld
from wsurv.models.totals import em, scatter
from wsurv.models.totals.cohorts import Cohorts
from wsurv.models.totals.likelihood import TotalsLikelihood
from wsurv.models.totals.periods import PeriodCalendar, periods_to


class TotalsSpec(Spec):
    """Rows that are periods. `cohorts` holds them sorted, in the order that `calendar` gives."""

    in_periods = takes_priors = True
    # Older releases would forecast from these results without their drift.
    format = 3
    calendar: PeriodCalendar
    cohorts: Cohorts

    def unsorted(self, values: Array) -> Array:
        """Values for the sorted rows, in the data's order."""
        return values[np.argsort(self.calendar.order)]

    def likelihood(self, predictors: Sequence[Predictor], rows: Any, weight: Any) -> Any:
        return TotalsLikelihood(self.cohorts, predictors, self.calendar.order, self.model.family)

    def watched(self, periods: Array) -> Array:
        """The cohorts, in sorted rows, that can have returns in `periods` or were traced."""
        watched = self.cohorts.reaches(periods)
        watched[self.cohorts.traced.cohort[self.cohorts.traced.counts > 0]] = True
        return watched

    @cached_property
    def informative(self) -> Array:
        return self.unsorted(self.watched(self.cohorts.recorded))

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        return [{"location": np.log(em.mtbf(self.cohorts)), "log_sigma": 0.0}]

    def find_limits(self) -> Mapping[str, Limit]:
        failing = self.watched(self.cohorts.returns > 0)
        if not failing.any() and self.model.fixed_shape is None:
            raise NoEstimateError(
                f"There are no returns in {self.model.endog_names!r}, so neither life nor shape "
                "can be estimated. Give fixed_shape= a value from experience, for a lower bound "
                "on life."
            )
        return self._limits_of(failing, "returns")

    def times_to(self, dates: pd.DatetimeIndex) -> Array | None:
        return periods_to(self.calendar, dates)

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> Covariance:
        return scatter.covariance(problem, estimate, cov_type, cov_kwds, self.model.nobs)

    def failures(self) -> float:
        return float(np.nansum(self.cohorts.returns))

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        totals = problem.likelihood
        expected = totals.scores(problem.inverse @ estimate.point)[1]
        to_theta = problem.inverse.T
        return poisson_outcomes(
            lambda params: totals.log_rates(params @ to_theta, expected), expected
        )

    @cached_property
    def fingerprint(self) -> Array:
        cohorts = self.cohorts
        cohort, period, count = cohorts.traced
        traced = np.bincount(period, (count + 1) * (period - cohort + 1), len(cohorts))
        columns = [np.nan_to_num(cohorts.returns, nan=-1), cohorts.shipped, cohorts.left, traced]
        return nesting.fingerprint(columns, self.weight)

    @classmethod
    def kind(cls, model: Any) -> Any:
        return (
            type(model),
            model.warranty,
            tuple(model.sales_lag),
            families.family_kind(model.family),
        )

    def kept(self) -> dict[str, Any]:
        return {"family": families.saved_family(self.model.family)}

    def restore(self, kept: dict[str, Any]) -> None:
        self.model.family = families.read_family(kept.get("family"))

    def _limits_of(self, failing: Array, what: str) -> dict[str, Limit]:
        """The limits if only these cohorts, in sorted rows, have returns."""
        used, pinned = self.informative, self.unsorted(failing)
        masks = used & pinned, used & ~pinned, np.zeros(len(used), bool)
        return no_failures.find_limits(self.sample, self.linear_predictors[0], *masks, what)

    def recover(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        """Refit without the cohorts whose life ran to infinity, as others explain every return."""
        if not np.isfinite(optimum.value):
            return None
        likelihood = problem.likelihood
        returns = likelihood.moments(optimum.theta).returned * likelihood.cohorts.shipped
        with withheld() as caught:
            try:
                limits = self._limits_of(returns > 1e-6, "returns can be put down to units")
            except NoEstimateError:
                return None
        if not (limits and (refit := problem.retry(limits, optimum))):
            return None
        for warning in caught:
            warn(str(warning).replace(" yet in ", " with "), NoFailuresWarning)
        return refit

    def bounded(self, estimate: Estimate, cases: Cases, alpha: float) -> PredictorValues:
        """The predictors, with each infinite location where the likelihood has fallen to `alpha`.

        For a group with no returns and a fixed shape, this is the Weibayes bound.
        """
        limit = estimate.limits["location"]
        values = Predictors(self, cases, {}).at(estimate.point)
        if not self.has_data:
            return dict.fromkeys(values, np.full(len(cases), no_failures.lacking_data()))
        matrix = cases.matrices["location"]
        parts = limit.project(self.matrix(self.linear_predictors[0]))
        rows = np.flatnonzero(parts.any(axis=1) & self.informative)
        level = alike(np.vstack([parts[rows], limit.project(matrix)]))[1]
        of_data, wanted = level[: len(rows)], level[len(rows) :]
        drift = limit.drift(matrix)
        # A case like no shipment in the data has no bound.
        shift = np.where(drift > 0, -np.inf, np.where(drift == 0, 0.0, np.inf))
        for number in np.intersect1d(of_data, wanted[drift > 0]):
            params, moved = self._profile_bound(estimate, rows[of_data == number], -np.log(alpha))
            shift[wanted == number] = moved
            for name, column in Predictors(self, cases, {}).at(params).items():
                values[name] = np.where(wanted == number, column, values[name])
        return values | {"location": values["location"] + shift}

    def _profile_bound(self, estimate: Estimate, rows: Array, drop: float) -> tuple[Array, float]:
        """The parameters and these rows' shift of location where the profile falls by `drop`."""
        problem = self.problem(estimate.limits, estimate.point)
        location, sigma = problem.likelihood.predictors
        theta = problem.inverse @ estimate.point
        rest, best = estimate.point - problem.basis @ theta, [theta]
        stand_in = Predictors(self, self.cases(), {})
        fitted = stand_in.at(estimate.point)
        sigma = replace(sigma, offset=stand_in.at(rest)["log_sigma"], uniform=False)
        unit = float(np.exp(fitted["log_sigma"][rows].mean()))

        def shortfall(shift: float) -> float:
            offset = np.array(location.offset)
            offset[rows] = self.offset(self.linear_predictors[0], rows) + shift
            likelihood = self.likelihood([replace(location, offset=offset), sigma], None, None)
            optimum = maximize(
                lambda point, _: likelihood(point), theta[None], maxiter=40, tolerance=1e-5
            )
            best[0] = optimum.theta[0]
            return estimate.llf - drop - np.nan_to_num(optimum.value[0], nan=-1e300)

        # From a life at which these units would give no returns to speak of, step down.
        cohorts = self.cohorts
        far = np.log(cohorts.left.max()) + unit * (np.log(cohorts.shipped.sum()) + 3)
        far -= fitted["location"][rows].min()
        for _ in range(60):
            if shortfall(far) < 0:
                break
            far += 4 * unit
        for near in far - 2 * unit * np.arange(1, 80):
            if shortfall(near) > 0:
                shift = optimize.brentq(shortfall, near, near + 2 * unit, xtol=1e-9)
                return rest + problem.basis @ best[0], shift
        return estimate.point, -np.inf
