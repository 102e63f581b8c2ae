"""The reserve's move from one close to the next, and its causes.

The opening fit projects its own units and those shipped since. What it expects of the new ones is
accrued; what it expects in the period is set against what was incurred; and what it expects after
the period is set against the closing fit, first in claims and then in their cost.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError, warn
from wsurv.models.claims import tables
from wsurv.models.claims.close.lots import as_lots
from wsurv.models.claims.engine.projection.at_risk import Plan
from wsurv.models.claims.engine.projection.cover import under_cover
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.projection.horizon import last_day
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.breakdown import Breakdown, label_index
from wsurv.models.claims.groups.planned import among_levels
from wsurv.models.claims.money.owed import Owed, row_prices
from wsurv.models.claims.records import (
    CENT,
    GOODWILL,
    ClaimRecords,
    iso_date,
    period_bounds,
)

ROWS = ["opening", "accrued", "claims", "experience", "frequency", "severity", "closing"]
#: The most by which two closes may differ on the past, as a share of what was paid between them.
_RESTATED = 0.1


class _Valuation:
    """One fit's reserve for the rows of `by`, split at a `day`: by default the last observed."""

    def __init__(
        self, fit: ClaimsFit, projection: Projection, by: Any, day: int | None = None
    ) -> None:
        self.projection, self.breakdown = projection, Breakdown(projection, by)
        self.owed, self.prices = Owed(fit, self.breakdown), row_prices(fit, self.breakdown)
        self.rows = {_key(label): row for row, label in enumerate(self.breakdown.labels)}
        self.paid, self.unpaid = self.owed.paid(), self.owed.unpaid()
        self.until = fit.spec.records.until
        self.day = self.until if day is None else day
        by_then = 0 * projection.month if day is None else projection.reported(np.r_[day])[0][0]
        self.steps = np.column_stack([by_then, 1 - by_then])

    def claims(self, row: int) -> Array:
        """A row's claims to come and their cost: (count or cost, part, pattern, step)."""
        claims = self.projection.expected * self.breakdown.share(row)
        return np.stack([claims, claims * self.prices(row).mean]).sum(axis=3) @ self.steps

    def goodwill(self, row: int, among: Array | bool = True) -> Array:
        """The same of its goodwill, with that of any planned lots: (count or cost, step)."""
        if (goodwill := self.owed.goodwill) is None:
            return np.zeros((2, 2))
        ends, units = self.owed.goodwill_units(row, among)
        whole, after = (goodwill.expected(ends, units, day) for day in (self.until, self.day))
        return self.owed.part_shares(row)[:, None] * np.column_stack([whole - after, after])

    def reserve(self, key: Any) -> float:
        """The whole cost of the row with that label, or 0 if there is none."""
        if (row := self.rows.get(key)) is None:
            return 0.0
        return self.claims(row)[1].sum() + self.goodwill(row)[1].sum() + self.unpaid[row]


def _key(label: Any) -> Any:
    """A label that equals itself, as NaN does not."""
    if isinstance(label, tuple):
        return tuple(map(_key, label))
    return None if pd.isna(label) else label


def rollforward(old: ClaimsFit, new: ClaimsFit, by: Any) -> pd.DataFrame:
    """The table of `rollforward`."""
    _check(old, new)
    _warn_if_restated(old.spec.records, new.spec.records)
    records, exposure, since = new.spec.records, new.solution.exposure, old.spec.records.until
    opening, closing = (_Valuation(fit, fit.to_come, by) for fit in (old, new))
    old_pattern = _old_patterns(old, new)
    # A product that the opening fit never saw is accrued at what it is now expected to cost.
    known = (old_pattern >= 0)[exposure.groups.pattern]
    plan = _shipped_since(old, closing.breakdown, known, old_pattern)
    longest = old.spec.records.units.term.max()
    solution = old.solution
    if plan is not None and plan.term is not None and plan.term.max() > longest:
        last = last_day(under_cover(solution, int(plan.term.max())))
    else:
        last = last_day(solution)
    days = np.array([records.until, last + records.until - since])
    planned, unplanned = (
        _Valuation(old, Projection(solution, days, lots), by, records.until)
        for lots in (plan, None)
    )
    old_parts = {name: k for k, name in enumerate(old.spec.records.parts or [])}
    parts = np.array([old_parts.get(name, -1) for name in records.parts or []] or [0])
    first_seen = closing.owed.paid(~known) + closing.owed.unpaid(~known)

    labels = {_key(k): k for side in (opening, closing) for k in side.breakdown.labels}
    columns = []
    for key in labels:
        before, now = opening.rows.get(key), closing.rows.get(key)
        paid, unpaid = (
            (0 if now is None else amounts[1][now]) - (0 if before is None else amounts[0][before])
            for amounts in ((opening.paid, closing.paid), (opening.unpaid, closing.unpaid))
        )
        accrued = planned.reserve(key) - unplanned.reserve(key)
        row, shape = planned.rows.get(key), planned.projection.expected.shape[:2]
        then = np.zeros((2, *shape, 2)) if row is None else planned.claims(row)
        goodwill = np.zeros((2, 2)) if row is None else planned.goodwill(row)
        experience = paid + unpaid - then[1, ..., 0].sum() - goodwill[1, 0]
        frequency = -then[1, ..., 1].sum() - goodwill[1, 1]
        if now is not None:
            (counts, costs), mapped = closing.claims(now)[..., 1], old_pattern >= 0
            cells = then[..., 1][:, parts][..., old_pattern] * (parts >= 0)[:, None]
            frequency += _at_old_cost(counts, costs, *cells)[:, mapped].sum()
            of_known = closing.goodwill(now, known)[:, 1]
            frequency += _at_old_cost(*of_known, *goodwill[:, 1])
            accrued += first_seen[now] + costs[:, ~mapped].sum()
            accrued += closing.goodwill(now, ~known)[1, 1]
            experience -= first_seen[now]
        amounts = np.round([opening.reserve(key), accrued, -paid, experience, frequency], 2)
        total = round(closing.reserve(key), 2)
        columns.append([*amounts, round(total - amounts.sum(), 2), total])
    rows = pd.Index(ROWS, name="row")
    index = rows if by is None else label_index(list(labels.values()), by, rows)
    return pd.DataFrame({"cost": np.ravel(columns) + 0.0}, index)


def _at_old_cost(counts: Array, costs: Array, old_counts: Array, old_costs: Array) -> Array:
    """Claims at the opening fit's mean cost, or at their own where it expected none."""
    return np.where(old_counts > 1e-9, counts * old_costs / np.maximum(old_counts, 1e-9), costs)


def _check(old: ClaimsFit, new: ClaimsFit) -> None:
    before, now = old.spec.records, new.spec.records
    if before.claims.cost is None or now.claims.cost is None:
        raise DataError("A roll-forward is in money. Give both models cost=, or cost=1 for counts.")
    if before.until >= now.until:
        since, until = iso_date(before.until), iso_date(now.until)
        raise DataError(f"since must be an earlier close, but {since} is not before {until}.")
    if missing := [name for name in old.spec.cases().columns if name not in now.units.frame]:
        raise DataError(
            f"The earlier results have {missing[0]!r} in their formula, and these do not. Use one "
            "formula for both, or give since as a date."
        )
    if (before.parts is None) != (now.parts is None):
        raise DataError("Only one of the two fits has part=. Use it for both, or give a date.")


def _warn_if_restated(before: ClaimRecords, now: ClaimRecords) -> None:
    """The period's payments are the difference of two totals, so both must hold the same past."""
    day = before.until
    for records in (before, now):
        day = int(period_bounds(day + 1, records.report_frequency)[0]) - 1
    booked, restated = _paid_by(before, day), _paid_by(now, day)
    if abs(restated - booked) > _RESTATED * abs(_paid_by(now, now.until) - restated) + CENT:
        warn(
            f"By {iso_date(day)} the earlier results had paid {booked:,.2f}, but "
            f"these records say {restated:,.2f}. The difference is in the row 'claims', as if it "
            "were paid since, and is offset in 'experience'. If this extract leaves out old claims "
            "or prices them anew, give since as a date."
        )


def _paid_by(records: ClaimRecords, day: int) -> float:
    """All that had been paid by a day, with goodwill."""
    then = records.settled_on(day)
    entries = then.claims, then.entries_of(GOODWILL)
    return sum(claims.paid_so_far[claims.reported <= day].sum() for claims in entries)


def _old_patterns(old: ClaimsFit, new: ClaimsFit) -> Array:
    """For each of the closing fit's patterns, the opening fit's; or -1 for a new product."""
    units, pattern = new.spec.records.units, new.solution.exposure.groups.pattern
    members = np.unique(pattern, return_index=True)[1]
    old_pattern = np.full(len(members), -1)
    for k, member in enumerate(members):
        try:
            unit = units.frame.iloc[[member]]
            _, alike, share = among_levels(old.spec, unit, tables.find_patterns(old.spec, unit))
            old_pattern[k] = alike[share.argmax()]
        except DataError:
            earlier = units.origin[pattern == k].min() <= old.spec.records.until
            old_pattern[k] = 0 if earlier else -1
    return old_pattern


def _shipped_since(
    old: ClaimsFit, breakdown: Breakdown, known: Array, pattern: Array
) -> Plan | None:
    """The `known` groups that were shipped after the opening fit, given its patterns."""
    units, (group, count, _) = breakdown.records.units, breakdown.records.finest
    count = count * (known & (units.origin > old.spec.records.until))[group]
    if not count.any():
        return None
    pattern = pattern[breakdown.projection.exposure.groups.pattern]
    return as_lots(breakdown, count, pattern, units.mid_origin, old.costs)
