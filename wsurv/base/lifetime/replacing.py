"""The best age at which to replace a unit, under a fitted life."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.lifetime.fit import Query
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.costs.amounts import amount
from wsurv.costs.replacement import AgeReplacement
from wsurv.errors import DataError
from wsurv.graphics import style
from wsurv.graphics.decisions import CostRates, cost_rates
from wsurv.inference.bootstrap import METHODS as BOOTSTRAPS
from wsurv.inference.intervals import Options, Target, interval_table, without_advice

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: The points of a posterior that are used for the table, and for the plot's curves.
_POINTS, _PLOT_POINTS = 4096, 1024


class Replacing:
    """The replacement of the units of a `query`, at the costs that a user gave."""

    def __init__(self, query: Query, planned_cost: Any, failure_cost: Any) -> None:
        self.query = replace(query, fit=query.fit.coarse(_POINTS))
        self.predictors = query.fit.predictors(query.cases)
        self.planned = amount(planned_cost, "planned_cost", positive=True)
        self.failure = amount(failure_cost, "failure_cost", positive=True)
        if self.failure < self.planned:
            raise DataError(
                f"failure_cost, {self.failure:g}, is below planned_cost, {self.planned:g}, so "
                "never replace early. Or were they swapped? failure_cost is the whole cost of a "
                "failure, with the replacement."
            )
        with quietly():
            if np.isfinite(query.example.cumulative_hazard(np.array(np.inf))).all():
                raise DataError(
                    "In this model some units never fail, so in the long run there is no cost to "
                    "save. Choose a replacement age with a model of wear, such as WeibullAFT."
                )
        self.fitted = self.policy(query.make(self.predictors.at(query.fit.point)))

    def policy(self, life: Lifetime) -> AgeReplacement:
        """The replacement of any lives at these costs."""
        return AgeReplacement(life, self.planned, self.failure)

    def table(self) -> pd.DataFrame:
        """The table of `replacement_age`."""
        query = self.query
        table = query.quantity(lambda life: self.policy(life).best_age, {}, "log")
        drawn = query.fit.posterior is not None or query.options.method in BOOTSTRAPS
        if not drawn and query.options.tail < 0.5:
            self._mend_ends(table)
        age = table["estimate"].to_numpy()
        table["cost_rate"] = self._estimate(AgeReplacement.cost_rate, age)
        table["saving"] = self._estimate(AgeReplacement.saving, age)
        return table

    def _estimate(self, method: Callable[..., Array], ages: Array) -> Array:
        """The estimate of a policy's method, at an age for each case."""
        fit, make = self.query.fit, self.query.make
        if fit.posterior is None:
            return method(self.fitted, ages)
        return fit.by_case(
            lambda predictors, t: method(self.policy(make(predictors)), t), self.query.cases, ages
        )

    def _limits(self, method: Callable[..., Array], rows: Array, ages: Array) -> Array:
        """The two Wald limits of a policy's method, at ages with a column for each of `rows`."""

        def value(params: Array, items: Array) -> Array:
            life = self.query.make(self.predictors(params, rows[items % len(rows)]))
            return method(self.policy(life), ages.ravel()[items])

        options = Options(2 * self.query.options.tail)
        # These limits are Wald's also for a user who chose a better method, and needs no advice.
        with nullcontext() if self.query.options.method == "wald" else without_advice():
            ends = interval_table(self.query.fit, Target(ages.size, value), options)
        return ends[["lower", "upper"]].to_numpy().T.reshape(2, *ages.shape)

    def _mend_ends(self, table: pd.DataFrame) -> None:
        """Let the ends be the ages at which a Wald test finds the cost rate falling, or rising.

        The best age runs to infinity as the hazard levels off, which its own slope does not show.
        """
        age, se, lower, upper = table.to_numpy(copy=True).T
        span, options = self.fitted.ages, self.query.options
        ratio = AgeReplacement.log_cost_ratio
        if len(rows := np.flatnonzero(np.isfinite(age + se) & (se > 0))):
            steps = np.r_[0, np.geomspace(0.2, 500, 24)][:, None] * np.minimum(se / age, 0.2)[rows]
            # The test needs a smooth hazard, and one that starts at a threshold is not.
            smooth = (self.fitted.life.cumulative_hazard(span[0] / 2)[rows] > 0).all()
            wald = options.method == "wald"
            for ends, sign in ((lower, -1), (upper, 1)) if wald and smooth else ():
                ages = np.clip(age[rows] * np.exp(sign * steps), span[0, rows], span[-1, rows])
                crossing = _crossing(ages, sign * self._limits(ratio, rows, ages)[int(sign < 0)])
                ends[rows] = np.where(np.isnan(crossing), np.inf if sign > 0 else 0.0, crossing)
            # A hazard that falls again, as a lognormal's does, may make the dip a false one.
            if len(rows := rows[self.fitted.log_cost_ratio(span[-1])[rows] < 0]):
                least = self._limits(AgeReplacement.saving, rows, age[None, rows])[0, 0]
                upper[rows[least < 0]] = np.inf
        # An age on the brink of "never" has no slope either.
        never = np.isposinf(age) | (np.isfinite(age) & ~np.isfinite(se))
        if len(rows := np.flatnonzero(never & (span[-1] > 0))):
            upper[rows] = np.inf
            crossing = _crossing(span[:, rows], self._limits(ratio, rows, span[:, rows])[1])
            lower[rows] = np.where(np.isnan(crossing), np.inf, crossing)
        table["lower"] = 0.0 if options.side == "upper" else lower
        table["upper"] = np.inf if options.side == "lower" else upper

    def plot(self, ax: Any) -> Figure:
        """The plot of `plot_replacement_age`."""
        query, fitted = self.query, self.fitted
        if len(query.cases) > len(style.COLOURS):
            raise DataError(f"A plot can show {len(style.COLOURS)} levels. Choose some with exog=.")
        if not (fitted.ages[-1] > 0).all():
            raise DataError("A level without failures has no cost rate. Choose others with exog=.")
        quick = Replacing(replace(query, options=Options()), self.planned, self.failure).table()
        best, life = quick["estimate"].to_numpy(), fitted.life
        late = life.quantile(0.95 * life.failure_probability(np.array(np.inf)))
        last = np.where(np.isfinite(best), np.maximum(late, 1.3 * best), late).max()
        ages = last * np.linspace(0, 1, 61 if query.options.method == "wald" else 25)[1:] ** 2
        curves = []
        unplanned = self._estimate(AgeReplacement.cost_rate, np.full(len(best), np.inf))
        for row, optimum in enumerate(quick[["estimate", "cost_rate", "saving"]].to_numpy()):
            one = replace(
                query,
                fit=query.fit.coarse(_PLOT_POINTS),
                cases=replace(query.cases.take(np.array([row])), columns={}),
            )
            rates = one.quantity(lambda life, t: self.policy(life).cost_rate(t), {"t": ages}, "log")
            curves.append(CostRates(query.cases.describe(row), rates, unplanned[row], *optimum))
        return cost_rates(ax, curves, query.options.alpha)


def _crossing(ages: Array, values: Array) -> Array:
    """For each column, the age at which the values first pass 0; NaN if they never do."""
    after, columns = np.argmax(values > 0, axis=0), np.arange(ages.shape[1])
    ends = np.array([np.maximum(after - 1, 0), after]), columns
    (start, end), (low, high) = ages[ends], values[ends]
    with quietly():
        share = np.nan_to_num(low / (low - high), posinf=0.0, neginf=0.0)
        return np.where(high > 0, start * (end / start) ** share, np.nan)
