"""What a fit of a repair process expected of its own units: residuals, and the fitted curve."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, warn
from wsurv.formula.columns import code
from wsurv.formula.outcomes import read_weights
from wsurv.inference.bootstrap import METHODS as BOOTSTRAPS
from wsurv.inference.intervals import Options
from wsurv.models.repairs import fleet
from wsurv.models.repairs.checks import UnitCounts
from wsurv.models.repairs.spec import RepairSpec


class RepairFit(Fit):
    """The `Fit` of a process of repairs, whose independent observations are units."""

    spec: RepairSpec

    def unit_scores(self) -> tuple[Array, pd.Index]:
        return self.scores_on(self.spec.rows.last)

    def _expected(self) -> Array:
        """The repairs that each unit was to expect."""
        expected = np.zeros(len(self.spec.rows.last))
        for units, chosen, row in fleet.watched(self.spec, np.ones(len(expected), bool)):
            past, chance = units.past(self.predictors(units.cases).at(self.point))
            expected[chosen] = (past * chance).sum(axis=1)[row]
        return expected

    @cached_property
    def _overdispersed(self) -> bool:
        units = self.spec.rows.histories
        return UnitCounts(units.repairs, self._expected(), units.copies, units.pooled).differ()

    def check_units_alike(self, options: Options) -> None:
        """Warn if an interval takes like units to be equal, and they plainly are not."""
        robust = not self.trusts_likelihood or options.method in BOOTSTRAPS
        # Where the rates of use are not known, they are taken to be how the units differ.
        if self.spec.has_data and not (robust or self.spec.means.hidden) and self._overdispersed:
            warn(
                "The units differ in their repairs by more than chance explains, so this interval "
                "is too narrow. Fit with cov_type='cluster' and use_t=True, or add what sets them "
                "apart to the formula. unit_residuals() shows which they are."
            )

    def unit_residuals(self) -> pd.DataFrame:
        """The table of `unit_residuals`."""
        seen, expected = self.spec.rows.histories.repairs, self._expected()
        with quietly():
            pearson = np.where(expected > 0, (seen - expected) / np.sqrt(expected), 0.0)
            deviance = np.sqrt(2 * special.kl_div(seen, expected).clip(0))
        columns = {"repairs": seen, "expected": expected, "martingale": seen - expected}
        columns |= {"pearson": pearson, "deviance": np.sign(seen - expected) * deviance}
        unit = self.spec.frame.keywords.get("unit")
        index = [0] if unit is None else pd.Index(code(unit.values)[1], name=unit.name)
        return pd.DataFrame(columns, index)

    def gaps(self) -> tuple[Array, Array, Array]:
        """For each row, the repairs expected since the last, whether it is one, and its count."""
        spec = self.spec
        histories, unit, last = spec.rows
        if spec.means.hidden or (histories.pooled != 1).any() or (histories.number != 1).any():
            raise DataError(
                "These residuals need each unit's rate, and its repairs one to a row. Use "
                "unit_residuals()."
            )
        repair, rate = np.ones(len(unit), bool), histories.rate[unit]
        repair[last] = False
        order = np.lexsort((~repair, spec.model.endog, unit))
        # A repair with a count of 0 did not happen, so it ends no gap.
        order = order[(~repair | (read_weights(spec.frame) > 0))[order]]
        predictors = self.predictors(spec.cases())(self.point[None])
        with quietly():
            covered = np.fmin(histories.end[unit], spec.model.usage_limit / rate)
            entered, reached = (
                np.exp(spec.means.log_repairs(predictors, np.minimum(age, covered), rate))[0, order]
                for age in (histories.entry[unit], spec.model.endog)
            )
        first, residuals = np.diff(unit[order], prepend=-1) > 0, np.full(len(unit), np.nan)
        residuals[order] = reached - np.where(first, entered, np.roll(reached, 1))
        return residuals, repair, histories.copies[unit]

    def mean_cumulative(self, ages: Array) -> Array:
        """What the fit expects `Histories.mean_cumulative` to be at `ages`, which start from 0."""
        spec, means, histories = self.spec, self.spec.means, self.spec.rows.histories
        predictors = self.predictors(spec.cases().take(spec.rows.last))(self.point[None])
        shape, usage_limit = np.exp(-predictors["log_sigma"][0, 0]), spec.model.usage_limit
        middles = (ages[1:] + ages[:-1]) / 2
        with quietly():
            if means.hidden:
                # Rates that are known because of a claim say nothing of what was to be expected.
                worst = predictors["location"].min(keepdims=True)
                limit = np.full(len(ages), usage_limit)
                logs = means.log_claims(predictors | {"location": worst}, ages, limit, means.usage)
                relative = np.exp(shape * (worst - predictors["location"])[0])
                steps = np.diff(np.exp(logs[0])) * histories.at_risk(middles, relative)
            else:
                oldest = np.full(len(histories), ages[-1])
                by_oldest = np.exp(means.log_repairs(predictors, oldest, histories.rate)[0])
                covered = np.fmin(histories.end, usage_limit / histories.rate)
                steps = np.diff((ages / ages[-1]) ** shape)
                steps *= histories.at_risk(middles, by_oldest, covered)
            watched = histories.at_risk(middles)
            return np.r_[0.0, np.cumsum(np.where(watched > 0, steps / watched, 0.0))]
