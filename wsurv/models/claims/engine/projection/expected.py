"""The failures that are expected, by part, pattern, batch and stretch, with their derivatives."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wsurv.core.numerics import Array, quietly
from wsurv.inference.progress import progress
from wsurv.models.claims.engine.hazard_tables import HazardTables
from wsurv.models.claims.engine.projection import at_risk
from wsurv.models.claims.engine.projection.at_risk import Plan, RiskRows
from wsurv.models.claims.engine.projection.cohort import Conditions, by_table, cohorts
from wsurv.models.claims.engine.projection.factors import ProjectedFactors
from wsurv.models.claims.engine.projection.levels import member_factors
from wsurv.models.claims.engine.projection.shares import Shares
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import YEAR, first_day, month_of


class Projection:
    """Expected failures under cover that are not in the records, up to the last of some `days`.

    If `average`, they are all the failures of average batches and months, as if no claim had been
    seen. If `only_plan`, they are those of the batches after the records' last.

    Attributes
    ----------
    edges, month
        The first day of each stretch, and the day after the last; and each stretch's month.
    expected
        The failures: (part, pattern, batch, stretch).
    squares
        The sum over units of the square of each one's failures: (part, pattern, batch).
    age
        The mean age in days of the units that fail: (batch, stretch).
    """

    def __init__(
        self,
        solution: Solution,
        days: Array,
        plan: Plan | None = None,
        average: bool = False,
        only_plan: bool = False,
    ) -> None:
        self.solution, self.exposure = solution, solution.exposure
        self.plan, self.average, self.only_plan = plan, average, only_plan
        calendar = self.exposure.calendar
        unreported = self._set_stretches(days)
        planned = 0 if plan is None else int(month_of(plan.day.max())) - calendar.first_month + 1
        self.n_batches = max(calendar.n_batches, planned)
        months = max(int(self.month[-1]) + 1, calendar.n_months)
        self.factors = ProjectedFactors.of(solution, months, self.n_batches, average)
        self.tables = self._tables()
        self._conditions = Conditions(
            self.exposure,
            self.tables,
            self.edges,
            unreported,
            self.factors.month[self.month],
            self.factors.batch,
            self.factors.part_batch,
            self._covered(),
            at_risk.leaving_rate(self.exposure),
            solution.likelihood.dead_on_arrival,
        )
        with quietly():
            self._sum(self._conditions, self._rows())
        self.member_factors = [] if average else member_factors(solution, plan)
        if self.member_factors:
            plain, gain = self.expected.sum(axis=3), self.shares.gain
            self._columns *= gain[:, None, ..., None]
            self.expected *= gain
            self.squares *= (self.expected.sum(axis=3) / np.maximum(plain, 1e-300)) ** 2

    @cached_property
    def shares(self) -> Shares:
        """How the failures are divided among the subgroups of the sales and the planned lots."""
        with quietly():
            return Shares(self.solution, self._conditions, self.plan, self.member_factors)

    def keep_past(self, other: Projection) -> None:
        """Take the failures up to the last day from a projection on the same stretches."""
        past = self.edges[1:] <= self.exposure.calendar.until + 1
        self._columns[..., past, :] = other._columns[..., past, :]
        self.expected[..., past], self.age[:, past] = other.expected[..., past], other.age[:, past]

    def _set_stretches(self, days: Array) -> Array:
        """Cut the calendar, and return the share of each stretch's failures that is to come."""
        calendar, settings = self.exposure.calendar, self.exposure.settings.projection
        months = first_day(np.arange(month_of(calendar.until), month_of(np.max(days))) + 1)
        edges = np.unique(np.r_[calendar.edges, months, np.asarray(days) + 1]).astype(int)
        unreported, self.delay = 1.0 * (edges[:-1] > calendar.until), None
        if delay := self.solution.likelihood.delay:
            self.delay = delay.at(self.solution.values, int(edges[-1]) - 1)
            unreported = np.maximum(self.delay.unreported(edges, calendar.until)[0], 0)
        if self.average:
            unreported = np.ones(len(unreported))
        complete = int(np.argmax(unreported > settings.tail / 100))
        self.edges = edges[complete:]
        self.month = month_of(self.edges[:-1]) - calendar.first_month
        return unreported[complete:]

    def _tables(self) -> HazardTables:
        """The tables, to the oldest age that is reached."""
        exposure, solution = self.exposure, self.solution
        usage, lives = solution.likelihood.usage, solution.likelihood.lives
        span, term = self.edges[-1] - exposure.survivors.nodes[0], exposure.records.units.term.max()
        if self.plan is not None and self.plan.term is not None:
            term = max(term, self.plan.term.max())
        rounding = exposure.calendar.days // exposure.settings.grid.nodes + 1
        axes = exposure.axes._replace(width=int(min(span, term + 1)) + 1 + rounding)
        reach = usage.at(solution.values, axes.width - 1) if usage else None
        return HazardTables(lives, solution.point[: lives.size], axes, reach)

    def _covered(self) -> Array:
        tables = self.tables
        if tables.usage is None:
            return np.arange(tables.axes.width, dtype=float)[None, :, None]
        shares, slopes = tables.covered(tables.usage)
        daily = np.concatenate([shares[..., None], slopes], axis=2)
        return np.pad(np.cumsum(daily, axis=1), [(0, 0), (1, 0), (0, 0)])

    def _rows(self) -> RiskRows:
        exposure, axes, histories = self.exposure, self.tables.axes, self.exposure.histories
        rows = at_risk.unclaimed_rows(self.solution, self.plan, self.average)
        if self.average:
            rows = RiskRows.join([rows, at_risk.restarted_rows(exposure)])
        else:
            if exposure.usage:
                # That a unit has made no claim says a little about its class.
                age = np.clip(exposure.calendar.until + 1 - rows.born, 0, axes.width - 1)
                unknown, unit = axes.first_claims + rows.profile // axes.n_classes, self.tables.unit
                excess = unit[rows.profile, age] - unit[unknown, age]
                excess *= self.factors.batch[rows.batch]
                rows = rows._replace(units=rows.units * np.exp(-excess)[:, None])
            of_units = at_risk.open_rows(exposure, histories.open_units, of_parts=False)
            of_parts = at_risk.open_rows(exposure, histories.open_parts, of_parts=True)
            rows = RiskRows.join([rows, of_units, of_parts])
        live = (rows.stop > np.maximum(self.edges[0], rows.born)) & (rows.born < self.edges[-1])
        live &= np.abs(rows.units[:, 0]) > 1e-8 * min(exposure.records.units.count.sum(), 1e6)
        live &= rows.batch >= exposure.calendar.n_batches * self.only_plan
        return rows.take(live)

    def _sum(self, conditions: Conditions, rows: RiskRows) -> None:
        axes = self.exposure.axes
        shape = axes.n_parts, axes.n_profiles, self.n_batches
        columns = self.tables.part_slopes.shape[1] + conditions.covered.shape[-1]
        columns += rows.units.shape[1] - 1
        sums, squares = np.zeros((*shape, len(self.month), columns)), np.zeros(shape)
        members = cohorts(conditions, rows)
        work = sum(len(parts) for _, parts in members)
        aged = np.zeros((2, self.n_batches, len(self.month)))
        with progress(work, "Claims to come", "cohort") as advance:
            for table, cohort in by_table(conditions, rows, members):
                (part, profile), batch = divmod(table, axes.n_profiles), cohort.rows.batch[0]
                failures, square, ages = cohort.failures(table)
                sums[part, profile, batch, cohort.stretches] += failures
                squares[part, profile, batch] += square
                aged[:, batch, cohort.stretches] += ages
                advance(1)
        conditions.forget()
        since = self.edges[:-1] - first_day(self.exposure.calendar.first_month + np.c_[: shape[2]])
        self.age = np.where(aged[0] > 0, aged[1] / np.maximum(aged[0], 1e-300), since.clip(0))
        by_class = axes.n_parts, axes.n_patterns, axes.n_classes, self.n_batches
        #: (part, pattern, class, batch, stretch, column), with the columns of `Cohort.failures`.
        self._columns = sums.reshape(*by_class, -1, columns)
        self.expected = np.maximum(self._columns[..., 0].sum(axis=2), 0.0)
        self.squares = np.maximum(squares.reshape(by_class).sum(axis=2), 0.0)

    def slopes(self, weights: Array) -> tuple[Array, Array, Array]:
        """A sum of `expected` by stretch, with `weights` (part, pattern, batch), and its slopes.

        The first are in the likelihood's parameters before ``month``, and the second in the log
        factors of months and then batches.
        """
        lives, likelihood = self.tables.lives, self.solution.likelihood
        parts = np.flatnonzero(weights.any(axis=(1, 2)))
        weights, predictors = weights[parts], lives.design.shape[1]
        sums = np.einsum("pgb,pgcbkj->pgckj", weights, self._columns[parts])
        by_predictor = np.moveaxis(sums[..., 1 : 1 + predictors], 3, 0)
        entries = np.arange(lives.offset.size).reshape(len(self.expected), -1)[parts].ravel()
        life = by_predictor.reshape(len(self.month), -1) @ lives.flat_design[entries]
        others = sums[..., 1 + predictors :].sum(axis=(0, 1, 2))
        by_batch = np.einsum("pgb,pgbk->kb", weights, self.expected[parts])
        expected = by_batch.sum(axis=1)
        by_month = np.eye(len(self.factors.month))[self.month] * expected[:, None]
        by_params = np.zeros((len(expected), likelihood.blocks["month"].start))
        by_params[:, : life.shape[1] + others.shape[1]] = np.hstack([life, others])
        if self.delay and not self.average:
            unreported, slopes = self.delay.unreported(self.edges, self.exposure.calendar.until)
            failures = expected / np.maximum(unreported, 1e-300)
            by_params[:, likelihood.place(likelihood.delay)] = slopes * failures[:, None]
        return expected, by_params, np.hstack([by_month, by_batch])

    def life_slopes(self, band: Array) -> tuple[Array, Array]:
        """The failures (band, part, pattern), given the `band` of each (batch, stretch).

        Their derivatives in the parameters of the life, usage and lag come second, on a last axis.
        """
        design, members = self.tables.lives.design, np.eye(band.max() + 1)[band.ravel()].T
        *shape, _, _, columns = self._columns.shape
        sums = members @ self._columns.reshape(len(design), band.size, columns)
        life = sums[..., 1 : 1 + design.shape[1]] @ design
        table = np.concatenate([sums[..., :1], life, sums[..., 1 + design.shape[1] :]], axis=2)
        table = np.moveaxis(table.reshape(*shape, *table.shape[1:]).sum(axis=2), 2, 0)
        return np.maximum(table[..., 0], 0), table[..., 1:]

    def reported(self, days: Array) -> tuple[Array, Array]:
        """The share of `expected` reported in steps that end on `days`: (step, stretch).

        The derivatives in the delay's parameters come second, along a last axis.
        """
        if self.delay is None:
            step = np.searchsorted(days, self.edges[1:] - 1)
            shares = 1.0 * (np.arange(len(days))[:, None] == step)
            return shares, np.zeros((*shares.shape, 0))
        since = self.edges[0] - 1 if self.average else self.exposure.calendar.until
        by_day = [self.delay.unreported(self.edges, int(day)) for day in (since, *days)]
        unreported, slopes = map(np.array, zip(*by_day, strict=True))
        # Reports that came faster than was due can put a share below 0. It has no claims to come.
        now = np.where(unreported[0] > 1e-300, unreported[0], np.inf)
        shares = -np.diff(unreported, axis=0) / now
        return shares, (-np.diff(slopes, axis=0) - shares[..., None] * slopes[0]) / now[:, None]

    def present_value(self, discount: float) -> Array:
        """For each stretch, what a payment on its claims' day of report is worth now."""
        rate = np.log1p(discount) / YEAR
        if self.delay and discount:
            days = np.ptp(self.edges) + 2 * self.exposure.settings.projection.longest_wait
            return self.delay.present_value(self.edges, rate, days)
        middle = (self.edges[1:] + self.edges[:-1]) / 2
        return np.exp(-rate * np.maximum(middle - self.exposure.calendar.until - 1, 0))
