"""The time at risk of the units that have claimed or left service, counted to the day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import Calendar, TableAxes, merge, runs
from wsurv.models.claims.engine.exposure.starts import ClaimStarts, SalesGroups
from wsurv.models.claims.records import NEVER, ClaimRecords


class RiskSpells(NamedTuple):
    """Spells at risk, from day `begin` up to before `end`, of a life that began on `born`.

    `source` is the position of the claim, or the group, that each comes from.
    """

    table: Array
    batch: Array
    born: Array
    begin: Array
    end: Array
    units: Array
    source: Array

    @classmethod
    def of(cls, mask: Array, *columns: Array) -> RiskSpells:
        """The spells where `mask` holds."""
        columns = (*columns, np.arange(len(mask)))
        return cls(*(np.broadcast_to(column, mask.shape)[mask] for column in columns))

    @classmethod
    def join(cls, several: list[RiskSpells]) -> RiskSpells:
        """Any number in one."""
        return cls(*map(np.concatenate, zip(np.zeros((7, 0), int), *several, strict=True)))

    def operator(self, calendar: Calendar, tables: int, width: int) -> sparse.csr_matrix:
        """The matrix from flat tables to the hazard met in each stretch and batch."""
        edges, batches = calendar.edges, calendar.n_batches
        (table, batch, born, begin, end), which = merge(
            self.table, self.batch, self.born, self.begin, np.minimum(self.end, edges[-1])
        )
        units = np.bincount(which, self.units, len(table))
        first: Array = np.searchsorted(edges, begin, side="right") - 1
        run, place = runs(np.where(end > begin, np.searchsorted(edges, end) - first, 0))
        stretch, origin = first[run] + place, (table * width - born)[run]
        ends = np.r_[
            np.minimum(edges[stretch + 1], end[run]), np.maximum(edges[stretch], begin[run])
        ]
        cells, units = np.tile(stretch * batches + batch[run], 2), units[run]
        return sparse.csr_matrix(
            (np.r_[units, -units], (cells, ends + np.tile(origin, 2))),
            (calendar.n_stretches * batches, tables * width),
        )


@dataclass(frozen=True, eq=False)
class UnitHistories:
    """The spells so far, and those that go on after the last day."""

    #: From the flat unit tables, and the flat part tables, to the hazard met: (cell, entry).
    #: A cell is a stretch and a batch.
    of_units: sparse.csr_matrix
    of_parts: sparse.csr_matrix
    #: The open spells of all of a unit's parts, on unit tables; and of one part, on part tables.
    open_units: RiskSpells
    open_parts: RiskSpells


def follow_units(
    records: ClaimRecords,
    groups: SalesGroups,
    starts: ClaimStarts,
    profile: Array,
    reach: Array,
    calendar: Calendar,
    axes: TableAxes,
) -> UnitHistories:
    """The spells, given each claim's `profile` and the age at which usage ends its cover."""
    units, claims, after = records.units, records.claims, records.after_claim
    group, failed, count = claims.group, claims.failed, claims.count
    first, start, batch = starts.first, starts.start, groups.batch[group]
    table, several = claims.part * axes.n_profiles + profile, axes.n_parts > 1
    cover, gone = np.minimum(units.term[group], reach) + 1, units.ended[group] + 1
    stop = np.minimum(start + cover, gone)
    goes_on = several or after == "repaired"
    unseen, sold = axes.first_claims + groups.pattern, groups.start
    ended = np.maximum(np.minimum(units.ended, sold + units.term), sold)
    # A life that ends at a failure has lasted half of that day.
    last_day = count * (1.0 if goes_on else 0.5)
    # Where a claim ends the cover, it shows that there was none while the unit was not watched.
    since = start if records.may_have_ended else np.maximum(start, units.watched_from[group])
    of_units = [
        RiskSpells.of(first, unseen[group], batch, start, since, failed, count),
        RiskSpells.of(first, unseen[group], batch, start, failed, failed + 1, last_day),
        RiskSpells.of(groups.left, unseen, groups.batch, sold, sold, ended + 1, groups.unclaimed),
    ]
    of_parts, open_units, open_parts = [], [], []
    if goes_on:
        open_units.append(RiskSpells.of(first, profile, batch, start, failed + 1, stop, count))
    if several and after != "repaired":
        # The part that failed is taken out of its unit's spell.
        columns = table, batch, start, failed + 1, stop, -count
        open_parts.append(RiskSpells.of(claims.previous == NEVER, *columns))
    if after in ("replaced", "renewed"):
        following, renewal = claims.following, (table, batch, failed)
        end = np.minimum(failed + cover, gone) if after == "renewed" else stop
        closed = following < NEVER
        of_parts += [
            RiskSpells.of(closed, *renewal, failed, following, count),
            RiskSpells.of(closed, *renewal, following, following + 1, count / 2),
        ]
        open_parts.append(RiskSpells.of(~closed, *renewal, failed, end, count))
    of_units, of_parts = of_units + open_units, of_parts + open_parts
    if not several:
        # One part's table is its unit's, and the information is counted on unit tables.
        of_units, of_parts = of_units + of_parts, []
    return UnitHistories(
        RiskSpells.join(of_units).operator(calendar, axes.n_unit_tables, axes.width),
        RiskSpells.join(of_parts).operator(calendar, axes.n_parts * axes.n_profiles, axes.width),
        RiskSpells.join(open_units),
        RiskSpells.join(open_parts),
    )
