"""The units in service, at each rate that they may have, for the forecast and the residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from wsurv.base.contract import PredictorValues
from wsurv.base.engine import Cases, UnitsAtRisk
from wsurv.core.numerics import Array, quietly
from wsurv.formula.columns import distinct
from wsurv.models.repairs.spec import RepairSpec


@dataclass(frozen=True)
class FleetRows:
    """Rows of `copies` like units, or pools of them, that had `repairs` from `entry` to `end`.

    Each is now of this `age`, and goes on after `delay`, unless that is inf. It has one of the
    `rates`, with these `log_weights` before its repairs are seen; both are (rows, rates).
    """

    spec: RepairSpec
    cases: Cases
    copies: Array
    pooled: Array
    repairs: Array
    entry: Array
    end: Array
    age: Array
    delay: Array
    rates: Array
    log_weights: Array

    def cumulative(self, predictors: PredictorValues, age: Array, usage_limit: float) -> Array:
        """The repairs (..., rows, rates) expected by each row's `age`, within a usage limit."""
        columns = {name: values[..., None] for name, values in predictors.items()}
        covered = np.fmin(age[:, None], usage_limit / self.rates)
        logs = np.log(covered) - self.spec.means.log_scale(columns, self.rates)
        return self.pooled[:, None] * np.exp(logs * np.exp(-columns["log_sigma"]))

    def past(self, predictors: PredictorValues) -> tuple[Array, Array]:
        """The repairs (..., rows, rates) that were to be expected, and each rate's chance now."""
        limit = self.spec.model.usage_limit
        with quietly():
            before, after = (self.cumulative(predictors, t, limit) for t in (self.entry, self.end))
            if self.rates.shape[1] == 1:
                return after - before, np.ones(after.shape)
            unlimited = self.cumulative(predictors, self.end, np.inf)
            seen = special.xlogy(self.repairs[:, None], unlimited) - (after - before)
            return after - before, special.softmax(self.log_weights + seen, axis=-1)


def watched(spec: RepairSpec, running: Array) -> Iterator[tuple[FleetRows, Array, Array]]:
    """The units with a rate, and those without; equal ones are merged.

    With each come the numbers of its units, and their rows in it. `running` marks those that go on.
    """
    histories, last = spec.rows.histories, spec.rows.last
    age, columns = spec.model.endog[last], spec.keys()
    keys = [column[last] for column in columns]
    hidden = np.isnan(histories.rate) & bool(spec.means.hidden)
    for unknown in (False, True):
        if not len(chosen := np.flatnonzero((hidden == unknown) & (histories.copies > 0))):
            continue
        members, row = distinct([key[chosen] for key in (*keys, age, running)], len(chosen), False)
        unit, limit = chosen[members], spec.model.usage_limit
        rates, weights = histories.rate[unit, None], np.ones((len(unit), 1))
        with quietly():
            if unknown and spec.means.usage is not None:
                kink, most = limit / histories.end[unit], limit / histories.last_repair[unit]
                rates, weights = spec.means.usage.nodes(kink, most)
            log_weights = np.log(weights)
        yield (
            FleetRows(
                spec,
                spec.cases().take(last[unit]),
                np.bincount(row, histories.copies[chosen]),
                histories.pooled[unit],
                histories.repairs[unit],
                histories.entry[unit],
                histories.end[unit],
                age[unit],
                np.where(running[unit], 0.0, np.inf),
                rates,
                log_weights,
            ),
            chosen,
            row,
        )


def planned(spec: RepairSpec, plan: UnitsAtRisk, kink: float) -> Iterator[FleetRows]:
    """Units yet to be shipped, with the rates of their level. Cover changes at the rate `kink`."""
    levels = spec.means.by_level.place(plan.cases)
    for level in np.unique(levels):
        rows, usage = np.flatnonzero(levels == level), spec.means.rates_at(level)
        zero, one = np.zeros(len(rows)), np.ones(len(rows))
        nodes: Any = (np.nan * one[:, None], one[:, None])
        with quietly():
            rates, weights = nodes if usage is None else usage.nodes(kink * one, np.inf * one)
            log_weights = np.log(weights)
        cases, count, delay = plan.cases.take(rows), plan.count[rows], plan.delay[rows]
        yield FleetRows(spec, cases, count, one, zero, zero, zero, zero, delay, rates, log_weights)
