"""Forecasts from totals by period, where the ages of the units still out are estimates too.

Each cohort's expected survivors are scaled so that its group's unreturned units are as many as
the totals say. The error of that estimate enters the intervals to first order.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wsurv.base.engine import UnitsAtRisk
from wsurv.base.lifetime.fleet import LifeFleet
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import distinct
from wsurv.inference.prediction import chances, with_sums
from wsurv.models.totals.likelihood import ratio

#: The finite-difference step, in standard errors.
_STEP = 1e-3
#: The most pairs of a step and an age of the units in the field.
_MOST = 20_000_000


class TotalsFleet(LifeFleet):
    """The units of `IntervalCensoredEM` that have not come back, by group, kind and age."""

    def __init__(
        self, fit: Any, planned: Sequence[UnitsAtRisk], horizons: Array, warranty: float, which: Any
    ) -> None:
        spec, self._scatter, self._inflation = fit.spec, fit.scatter, fit.inflation
        cohorts, calendar = self._scatter.cohorts, spec.calendar
        waits = np.flatnonzero(cohorts.lag)
        rows, wait = cohorts.shipments.repeat(len(waits)), np.tile(waits, len(cohorts.shipments))
        age = calendar.ago[rows] + 1.0 - wait
        members, place = distinct([cohorts.group[rows], cohorts.kind[rows], age], len(rows))
        if (len(members) + sum(len(u.count) for u in planned) * len(waits)) * len(horizons) > _MOST:
            raise DataError("The forecast has too many steps for so many cohorts. Use fewer.")
        #: Each cohort's shares among the fleet's rows, (cohorts, rows).
        self._mix = sparse.csr_matrix(
            (cohorts.lag[wait], (rows, place)), (len(cohorts), len(members))
        )
        self._entered, self._group = self._mix.T @ cohorts.shipped, cohorts.group[rows[members]]
        self.kind = cohorts.kind[rows[members]]
        age, cases = age[members], spec.cases().take(calendar.order[rows[members]])
        groups = [UnitsAtRisk(cases, self._entered, np.maximum(age, 0), np.maximum(-age, 0))]
        groups += [
            UnitsAtRisk(units.cases, units.count * cohorts.lag[wait], units.age, units.delay + wait)
            for units in planned
            for wait in waits
        ]
        super().__init__(fit, groups, horizons, warranty, which)
        self._out = np.bincount(cohorts.group, cohorts.shipped - np.nan_to_num(cohorts.returns))
        self._out = np.maximum(self._out, 0.0)
        self.count = self._counts(fit.point)

    def _unreturned(self, means: Array) -> Array:
        """The units of each group that are not among the recorded returns, if those are `means`."""
        cohorts = self._scatter.cohorts
        expected = np.bincount(cohorts.group, cohorts.shipped - means * cohorts.recorded)
        return np.maximum(expected, 1e-9 * np.bincount(cohorts.group, cohorts.shipped))

    def surviving(self, params: Array) -> Array:
        """The share that has not failed, in each row that has been shipped."""
        rows = np.arange(len(self._entered))
        return self.life(params, rows).reliability(self.units.age[rows])

    def running(self, surviving: Array, means: Array) -> Array:
        """The units in each row, under a life with those shares and these expected totals."""
        scale = ratio(self._out, self._unreturned(means))[self._group]
        return np.r_[self._entered * surviving * scale, self.units.count[len(scale) :]]

    def _counts(self, params: Array) -> Array:
        likelihood, cohorts = self._scatter.likelihood, self._scatter.cohorts
        by_age = likelihood.terms((self.fit.problem.inverse @ params)[None])[0, 0]
        return self.running(self.surviving(params), cohorts.totals(cohorts.delayed(by_age)))

    def drift(self, moves: Array, point: Array) -> Array:
        """Each count's relative change, (moves, counts), for `moves` of (moves, parameters)."""
        changes = [self._counts(point + _STEP * m) - self._counts(point - _STEP * m) for m in moves]
        return ratio(np.reshape(changes, (len(moves), len(self.count))) / (2 * _STEP), self.count)

    def _chances(self, params: Array) -> Array:
        return chances(self.risk(params, np.arange(len(self.count))).step_hazard)

    def chance(self, variance: Array, most: Array) -> tuple[Array, Array]:
        """The variance of the forecast's error, less the part that the parameters' error gives."""
        fit, cohorts, moments = self.fit, self._scatter.cohorts, self._scatter.moments
        point, size, shipped = fit.point, len(self._entered), cohorts.shipped
        chance = with_sums(self._chances(point))
        # A unit's part in the error is 1 if it comes back in the step, and `back` if it came back
        # before, since that took one unit from those on which the forecast rests.
        ahead = self._mix @ (chance[:, :size] * self.surviving(point)).T
        unreturned = self._unreturned(moments.means)
        sums = np.add.reduceat(ahead * shipped[:, None], np.unique(cohorts.group, True)[1])
        back = ratio(sums, unreturned[:, None])[cohorts.group]
        mean = ahead + back * moments.returned[:, None]
        scale = ratio(self._out, unreturned)[cohorts.group, None]
        variance = shipped @ (scale * (ahead + back**2 * moments.returned[:, None] - mean**2))
        variance += (chance * (1 - chance))[:, size:] @ self.count[size:]
        # The same returns move the estimate, so the two errors are correlated.
        recorded = moments.slopes * cohorts.recorded[:, None]
        with_score = (
            recorded.T @ back - (moments.unit_scores.T * shipped) @ mean
        ).T @ self._scatter.information_root
        for k, move in enumerate(_STEP * fit.estimate.information_root.T):
            up, down = (
                self._chances(moved) @ self._counts(moved) for moved in (point + move, point - move)
            )
            variance -= with_sums(up - down) / _STEP * with_score[:, k]
        most = np.where(most > 0, self._out.sum() + self.count[size:].sum(), 0.0)
        return np.maximum(variance, 0.0) * self._inflation, most
