"""How a projection's failures are divided among the units of one pattern and batch.

A *member* is a subgroup of the sales or, after those, a planned lot. Its units are of a few *kinds*
by their start, cover and claims so far, and each kind's failures are projected for one unit.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.exposure.spells import RiskSpells
from wsurv.models.claims.engine.projection.at_risk import (
    Plan,
    RiskRows,
    in_every_class,
    snap,
    with_terms,
)
from wsurv.models.claims.engine.projection.cohort import Cohort, Conditions, cohorts
from wsurv.models.claims.engine.projection.horizon import lag_reach
from wsurv.models.claims.engine.projection.levels import MemberFactors
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import NEVER, month_of

#: Each entry's member, kind and units; and each kind's cell and failures (kind, stretch).
Entries = tuple[Array, Array, Array, Array, Array]
#: A weight that counts only where the projection's own rounding has failures, and no kind has.
_TRACE = 1e-10


class Shares:
    """Each member's share of the failures of its *cell*, a pattern and a batch, by stretch.

    Each member's hazard is multiplied by its `factors`, and so the cells' failures by `gain`.
    """

    def __init__(
        self,
        solution: Solution,
        conditions: Conditions,
        plan: Plan | None,
        factors: list[MemberFactors],
    ) -> None:
        self.solution, self.conditions, self.exposure = solution, conditions, solution.exposure
        self.shape = (
            self.exposure.axes.n_patterns,
            len(conditions.batch_factor),
            len(conditions.unreported),
        )
        histories = self.exposure.histories
        members, kinds, units, cells, failures = zip(
            self._unclaimed(plan),
            self._claimed(histories.open_units, of_parts=False),
            self._claimed(histories.open_parts, of_parts=True),
            strict=True,
        )
        before = np.cumsum([0, *map(len, cells)])
        self.member, self.units = np.concatenate(members), np.concatenate(units)
        self.kind = np.concatenate([kind + n for kind, n in zip(kinds, before, strict=False)])
        self.cell, self.failures = np.concatenate(cells), np.vstack(failures)
        plain = self._by_cell(self.kind, self.units)
        if factors:
            factor = np.prod([f.factors[f.code] for f in factors], axis=0)[self.member]
            if not self.exposure.recurrent:
                # A unit fails once, so its chance grows less than its hazard.
                chance = np.clip(self.failures.sum(axis=1), 1e-12, 1 - 1e-12)[self.kind]
                factor = -np.expm1(factor * np.log1p(-chance)) / chance
            self.units = self.units * factor
        self.whole = np.maximum(self._by_cell(self.kind, self.units), 1e-300)
        self.gain = np.divide(self.whole, plain, out=np.ones(self.shape), where=plain > 0)

    def _by_cell(self, kinds: Array, units: Array) -> Array:
        """The failures of so many units of these kinds: (pattern, batch, stretch)."""
        shape = self.shape[0] * self.shape[1], len(self.cell)
        sums = sparse.csr_matrix((units, (self.cell[kinds], kinds)), shape) @ self.failures
        return np.maximum(sums, 0).reshape(self.shape)

    def of_levels(self, level: Array) -> Callable[[int], Array]:
        """The function for a level's share (pattern, batch, stretch), given each member's."""
        shape = int(level.max()) + 1, len(self.cell)
        units = sparse.csr_matrix((self.units, (level[self.member], self.kind)), shape)
        return lambda k: self._by_cell(units[k].indices, units[k].data) / self.whole

    def by_code(self, code: Array, chosen: Array, claims: Array) -> tuple[Array, Array]:
        """The codes of the `chosen` members, and each one's share of theirs: (stretch, code).

        `claims` are those of the cells: (pattern, batch, stretch).
        """
        entries = np.flatnonzero(chosen[self.member])
        codes, row = np.unique(code[self.member[entries]], return_inverse=True)
        kinds, column = np.unique(self.kind[entries], return_inverse=True)
        scale = (claims / self.whole).reshape(-1, self.shape[2])[self.cell[kinds]]
        units = sparse.csr_matrix((self.units[entries], (row, column)), (len(codes), len(kinds)))
        sums = np.maximum(units @ (self.failures[kinds] * scale), 1e-300)
        return codes, (sums / sums.sum(axis=0)).T

    def _unclaimed(self, plan: Plan | None) -> Entries:
        exposure, groups, records = self.exposure, self.exposure.groups, self.exposure.records
        units, until, first = records.units, records.until, exposure.starts.first
        group, count, subgroup = records.finest
        count = count - np.bincount(subgroup[first], records.claims.count[first], len(count))
        undated = groups.start >= NEVER
        columns = [
            groups.pattern,
            groups.batch,
            units.term,
            np.where(groups.left, units.origin, np.minimum(units.ended + 1, NEVER)),
            np.where(undated, units.origin, groups.start),
            undated,
        ]
        member = np.arange(len(group))
        if plan is not None:
            lot, planned, term = with_terms(exposure, plan)
            day, lagged = plan.day[lot], exposure.lag is not None
            batch = month_of(day) - exposure.calendar.first_month
            day = np.maximum(day - records.lag_offset * lagged, until + 1)
            new = plan.pattern[lot], batch, term, 0 * day + NEVER, day, np.full(len(day), lagged)
            group = np.r_[group, len(undated) + np.arange(len(lot))]
            columns = [np.r_[old, more] for old, more in zip(columns, new, strict=True)]
            member, count = np.r_[member, len(member) + lot], np.r_[count, planned]
        (pattern, batch, term, gone, day, undated), kind = merge(*columns)
        source, born, weight = self._starts(day, undated)
        stop = np.minimum(born + term[source] + 1, gone[source])
        keys, row = self._merge(pattern[source], batch[source], term[source], born, stop)
        failures = self._project(in_every_class(exposure, *keys, np.ones((len(keys[0]), 1))))
        failures = failures.reshape(len(keys[0]), -1, self.shape[2]).sum(axis=1)
        failures = sparse.csr_matrix((weight, (source, row)), (len(day), len(failures))) @ failures
        failures += _TRACE * (failures.sum(axis=1, keepdims=True) + _TRACE)
        return member, kind[group], count, pattern * self.shape[1] + batch, failures

    def _starts(self, day: Array, undated: Array) -> tuple[Array, Array, Array]:
        """The starts that each kind may have, from its `day` of start or else of shipment.

        They come as the kind, the day of start and its chance.
        """
        dated, lag = np.flatnonzero(~undated), self.solution.evaluation.lag
        if lag is None or not undated.any():
            return dated, day[dated], np.ones(len(dated))
        until, step = self.exposure.calendar.until, self.exposure.settings.projection.node_days
        ships, ship = np.unique(day[undated], return_inverse=True)
        last = max(ships[-1], until) + lag_reach(self.solution) + step
        edges = (
            until + 1 + step * np.arange((ships[0] - until - 1) // step, (last - until) // step + 2)
        )
        mass = lag.lag.wait.at(lag.log_hazards, int(edges[-1] - ships[0])).mass
        chances = np.diff(np.r_[0, np.cumsum(mass)][np.maximum(edges - ships[:, None], 0)], axis=1)
        chances = chances * np.where(edges[:-1] > until, 1, 1 - lag.registered)
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        chances[chances < self.exposure.settings.projection.tail] = 0
        spread = sparse.csr_matrix(chances)[ship].tocoo()
        return (
            np.r_[dated, np.flatnonzero(undated)[spread.row]],
            np.r_[day[dated], edges[spread.col] + step // 2],
            np.r_[np.ones(len(dated)), spread.data],
        )

    def _claimed(self, spells: RiskSpells, of_parts: bool) -> Entries:
        exposure, axes = self.exposure, self.exposure.axes
        term = np.full(len(spells.table), round(np.average(exposure.records.units.term)))
        (table, batch, term, born, stop), kind = self._merge(
            spells.table, spells.batch, term, spells.born, spells.end
        )
        part, profile = np.divmod(table, axes.n_profiles)
        born, ones = np.minimum(born, exposure.calendar.until), np.ones((len(part), 1))
        rows = RiskRows(part - (not of_parts), profile, batch, born, stop, term, part < 0, ones)
        cell = profile // axes.n_classes * self.shape[1] + batch
        member = exposure.records.finest[2][spells.source]
        return member, kind, spells.units, cell, self._project(rows)

    def _merge(self, *keys: Array) -> tuple[list[Array], Array]:
        """As `merge`. The last two keys are days, and are rounded if the rows would be many."""
        (*others, born, stop), which = merge(*keys)
        if len(born) * self.exposure.axes.n_parts <= self.exposure.settings.groups.exact_rows:
            return [*others, born, stop], which
        rounded, again = merge(*others, snap(self.exposure, born), snap(self.exposure, stop))
        return rounded, again[which]

    def _project(self, rows: RiskRows) -> Array:
        """The failures of one unit of each row: (row, stretch)."""
        conditions, edges = self.conditions, self.conditions.edges
        failures = np.zeros((len(rows.born), self.shape[2]))
        live = np.flatnonzero(
            (rows.stop > np.maximum(edges[0], rows.born)) & (rows.born < edges[-1])
        )
        for some, parts in cohorts(conditions, rows.take(live)):
            cohort, profile = Cohort(conditions, rows.take(live[some])), rows.profile[live[some[0]]]
            tables = profile + self.exposure.axes.n_profiles * np.array(parts)
            chances = np.sum([cohort.chances(table)[0][0] for table in tables], axis=0)
            failures[live[some], cohort.stretches] = chances.T
        return failures
