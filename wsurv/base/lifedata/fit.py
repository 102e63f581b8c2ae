"""The residuals of a fit to life data, and the data against which it is checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, robust
from wsurv.base.fit import Fit
from wsurv.base.lifedata import boundary, scoring
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.new_rows import new_frame
from wsurv.base.tools.concordance import concordance
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.core.observations import Observations
from wsurv.diagnostics.chisquare import chisquare, cum_hazard_at
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError, warn
from wsurv.formula.columns import code
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import optional_columns, read_observations
from wsurv.inference.bootstrap import Scheme
from wsurv.journal import muted, withheld

#: Among very many failures, a misfit of the bins by less than this share is no cause for alarm.
_MISFIT = 0.1


class LifeFit(LifetimeFit):
    """The `Fit` of a model of life data."""

    spec: LifeSpec
    steady = True

    @property
    def oldest(self) -> float:
        return self.spec.observations.oldest if self.spec.has_data else np.inf

    def simpler(self, critical: float) -> Sequence[Fit]:
        reduced = None if self.limits or not self.estimate.converged else self.spec.simpler
        left = 0.0 if reduced is None else 1 - 2 * (self.estimate.llf - reduced.llf) / critical**2
        if reduced is None or left <= 0:
            return ()
        fit = Fit(
            self.spec, replace(reduced, root=reduced.root * min(left, 1) ** 0.5), self.settings
        )
        fit.depth = critical * max(1 - left, 1e-12) ** 0.5
        return [fit]

    def tested(self, **which: Any) -> Observations:
        """The observations of the life that `which` picks, row for row with the model's."""
        return self.spec.observations

    def shown(self, **which: Any) -> tuple[Cases, Observations]:
        """The rows of the plots and the residuals, for the life that `which` picks."""
        return self.spec.cases(), self.tested(**which)

    def scheme(self, method: str, rng: np.random.Generator) -> Scheme:
        scheme = self.resampling(method, rng)
        if self.spec.model.reduces_to is None or self.limits:
            return scheme
        return replace(scheme, on_edge=partial(boundary.reached, self.problem, self.spec.edge))

    def resampling(self, method: str, rng: np.random.Generator) -> Scheme:
        """How the data are resampled."""
        return super().scheme(method, rng)

    def unit_scores(self) -> tuple[Array, pd.Index]:
        scores = robust.row_scores(self.problem, self.estimate, "Influence")
        return robust.per_unit(scores, self.spec.weight), self.spec.frame.index

    def _new_frame(self, data: Any) -> ModelFrame:
        return new_frame(self.spec, data, {"mode", *optional_columns(self.spec.frame.keywords)})

    def observe(self, frame: ModelFrame) -> Observations:
        """What some rows, read with the model's keywords, say of their lives."""
        return read_observations(frame, self.spec.positive)

    def loglike(self, frame: ModelFrame) -> float:
        """The log-likelihood of some rows, if they are independent units with the model's life."""
        return scoring.loglike(self, Cases.of_frame(frame), self.observe(frame))

    def loglike_of(self, data: Any) -> float:
        # The life itself is used where it can be, as a new model might place its knots afresh.
        with withheld():
            alike = self.steady and np.isclose(
                self.loglike(self.spec.frame), self.estimate.llf, rtol=1e-9, atol=1e-6
            )
        return self.loglike(self._new_frame(data)) if alike else super().loglike_of(data)

    def concordance(self, data: Any) -> pd.DataFrame:
        if not self.steady:
            return super().concordance(data)
        frame, seen, clusters = self.spec.frame, self.spec.observations, self.groups
        if data is not None:
            frame, clusters = self._new_frame(data), None
            seen = self.observe(frame)
        if clusters is None and "groups" in frame.keywords:
            clusters = code(frame.keywords["groups"].values)[0]
        return concordance(seen, scoring.predicted_order(self, Cases.of_frame(frame)), clusters)

    def cox_snell(self) -> Array:
        """The Cox-Snell residuals. A failure within an interval gets its mean there."""
        cases, seen = self.shown()
        lower, upper = cox_snell_ends(self.lifetime(cases), seen)
        return lower + np.where(seen.failed & ~seen.exact, _mean_within(lower, upper), 0.0)

    def standardized(self) -> Array:
        """The standardized residuals."""
        cases, seen = self.shown()
        life = self.lifetime(cases)
        inside = seen.failed & ~seen.exact
        age = np.maximum(seen.lower, 0.0) if life.positive else seen.lower
        with quietly():
            cum_hazard = life.cumulative_hazard(age)
            cum_hazard = cum_hazard + np.where(
                inside, _mean_within(cum_hazard, life.cumulative_hazard(seen.upper)), 0
            )
            values = np.log(cum_hazard)
            if isinstance(life, LocationScaleLifetime):
                values = np.where(
                    inside, life.family.inverse_logsf(-cum_hazard), life.standardize(age)
                )
        return values

    def chisquare(self, bins: Any, **which: Any) -> FitTest:
        """Pearson's test of the life that `which` picks."""
        root = self.estimate.information_root
        return self._chisquare(self.spec.cases(), self.tested(**which), root, bins, which)

    def _chisquare(
        self, cases: Cases, seen: Observations, root: Array, bins: Any, which: dict[str, Any]
    ) -> FitTest:
        make = self.spec.maker(**which)

        def hazards(rows: Array, params: Array) -> Callable[[Any], Array]:
            predictors = self.predictors(cases.take(rows))
            return make(predictors.at(params)).cumulative_hazard

        return chisquare(seen, hazards, self.point, root, bins, cases.index)

    @cached_property
    def _rejection(self) -> float:
        """The chi-square test's p-value if the misfit is large enough to matter, and else 1."""
        rows, weight = self.spec.sample.rows, self.spec.sample.weight
        least = max(40.0, _MISFIT**2 * self.spec.weight.sum(where=self.spec.failed))
        with withheld(), muted(), suppress(DataError):
            # A sample of the rows clears most fits at little cost.
            sample = self.spec.cases().take(rows), self.tested().take(rows, weight)
            if self._chisquare(*sample, self.root[:, :0], None, {}).statistic > least:
                test = self.chisquare(None)
                return test.pvalue if test.statistic > least else 1.0
        return 1.0

    def check_forecast(self) -> None:
        if self._rejection < 1e-10:
            warn(
                "The data reject this fit (chisquare_test() gives p < 1e-10), so the forecast and "
                "its limits may be far off. See plot_diagnostics(), and try another model."
            )


def cox_snell_ends(life: Lifetime, seen: Observations) -> tuple[Array, Array]:
    """Each row's ends on the scale where its life, as truncated, is unit exponential."""

    cum_hazard = partial(cum_hazard_at, life.cumulative_hazard)
    with quietly():
        start = cum_hazard(seen.entry) if seen.left_truncated else 0.0
        ends = [cum_hazard(seen.lower) - start, cum_hazard(seen.upper) - start]
        if seen.right_truncated:
            room = cum_hazard(seen.cutoff) - start
            cut = np.isfinite(room)
            ends = [np.where(cut, e - log1mexp(e - room) + log1mexp(-room), e) for e in ends]
    return ends[0], ends[1]


def _mean_within(lower: Array, upper: Array) -> Array:
    """The mean excess over `lower` of a unit exponential that lies between the two."""
    with quietly():
        width = upper - lower
        wide = 1 - np.where(np.isinf(width), 0.0, width / np.expm1(width))
        return np.where(width < 1e-5, width / 2, wide)


def deviance(failed: Array, cum_hazard: Array) -> Array:
    """The deviance residuals, from the Cox-Snell ones."""
    with quietly():
        half = np.where(
            failed,
            np.where(np.isinf(cum_hazard), cum_hazard, cum_hazard - 1 - np.log(cum_hazard)),
            cum_hazard,
        )
    return np.sign(failed - cum_hazard) * np.sqrt(2 * np.maximum(half, 0))
