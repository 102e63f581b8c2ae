"""When each unit's life began, as far as the records say."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import Calendar, merge, runs
from wsurv.models.claims.engine.settings import GridSettings
from wsurv.models.claims.records import ALWAYS, NEVER, ClaimRecords, period_bounds, place_in_range


@dataclass(frozen=True, eq=False)
class SalesGroups:
    """What the likelihood needs of the records' groups of units. Each array is by group."""

    pattern: Array
    batch: Array
    #: The units without a claim.
    unclaimed: Array
    #: Whether the sales give the start beside a day of shipment.
    registered: Array
    #: The day of start; the middle of its period; or NEVER if it is spread by the lag.
    start: Array
    #: Whether the start is known and the units have left service, watched all their lives.
    left: Array


@dataclass(frozen=True, eq=False)
class ClaimStarts:
    """Each claim's unit. The arrays are by claim."""

    #: Whether it is its unit's first claim, and the position of that one.
    first: Array
    lead: Array
    #: Whether the day of start is known; whether at least its period is, with no help from the
    #: lag; and the day, or a stand-in for the unit's exposure.
    known: Array
    bounded: Array
    start: Array
    #: The day on which the life that failed began: the start, or the last replacement.
    born: Array
    #: The first and the last day that `born` stands for: (2, claim).
    born_between: Array


class KnownLags(NamedTuple):
    """The units seen with a lag from `low` up to before `high` days.

    A lag begins on the day of shipment, or on the first day of its period.
    """

    low: Array
    high: Array
    units: Array

    def by_day(self, days: int) -> Array:
        """The units at each lag, with those of a range spread evenly over it."""
        run, place = runs(self.high - self.low)
        return np.bincount(self.low[run] + place, (self.units / (self.high - self.low))[run], days)


def find_starts(
    records: ClaimRecords,
    patterns: Array,
    calendar: Calendar,
    assumed_lags: Array | None,
    settings: GridSettings,
) -> tuple[SalesGroups, ClaimStarts, KnownLags | None, Array | None]:
    """The starts of the groups and of the claims; and any lags seen, as ranges and by day.

    `assumed_lags` has units by day of lag, for records that show none.
    """
    units, claims = records.units, records.claims
    first = claims.is_first
    unit = np.cumsum(first) - 1
    lead = np.flatnonzero(first)[unit]
    last = (np.r_[np.flatnonzero(first)[1:], len(first)] - 1)[unit]
    claimed = np.bincount(claims.group[first], claims.count[first], len(units.count))
    unclaimed = units.count - claimed
    origin, term, span = (column[claims.group] for column in (units.origin, units.term, units.span))
    dated = (units.start < NEVER) & (records.has_shipped | (units.span == 1))
    earliest, latest = claims.start_bounds
    told = (earliest < NEVER) & (records.has_shipped | dated[claims.group] | (latest != origin))
    earliest = np.where(told, earliest, origin)
    latest = np.minimum(np.where(told, latest, origin + span - 1), records.until)
    room, start_span = claims.failed - origin, records.start_span
    lag, lags, lag_counts = np.minimum(span - 1, room) // 2, None, assumed_lags
    if records.has_shipped and (dated.any() or told.any() or assumed_lags is not None):
        low = np.r_[(units.start - units.shipped)[dated], (earliest - origin)[told]]
        high = low + np.r_[start_span[dated], (latest - earliest + 1)[told]]
        counts = np.r_[unclaimed[dated].clip(0), (claims.count * first)[told]]
        (low, high), which = merge(low[counts > 0], high[counts > 0])
        lags = KnownLags(low, high, np.bincount(which, counts[counts > 0], len(low)))
        lag_counts = lags.by_day(calendar.days) if assumed_lags is None else assumed_lags
        lag = _mean_lag_within(room, lag_counts)
    # The cover must have lasted to the unit's last claim.
    covered = room - term if records.after_claim == "renewed" else room[last] - term
    start = origin + np.maximum(lag, np.minimum(covered, room))
    bounded = told | (lags is None)
    if records.resolution:
        most = np.minimum(latest, claims.failed)
        least = np.minimum(np.maximum(earliest, origin + covered), most)
        days = most - least + 1
        share = place_in_range(days, (least, most, claims.failed), settings.centred_days)
        start = np.where(bounded, least + (share * days).astype(np.int64), start)
    start = np.where(bounded, np.clip(start, earliest, latest), start)[lead]
    previous, anew = claims.previous, records.after_claim in ("replaced", "renewed")
    replaced = anew & (previous < NEVER)
    born = np.where(replaced, previous, start)
    unsure = bounded & (first | bool(records.resolution))
    born_between = np.where(
        replaced,
        period_bounds(previous, records.frequency("failed_at")),
        np.where(unsure, [earliest, latest], start),
    )
    sold = units.mid_origin if lags is None else units.start + (start_span - 1) // 2
    groups = SalesGroups(
        pattern=patterns,
        batch=units.batch - calendar.first_month,
        unclaimed=unclaimed,
        registered=dated & records.has_shipped,
        start=sold,
        left=(sold < NEVER) & (units.ended <= records.until) & (units.watched_from == ALWAYS),
    )
    known = told & (earliest == latest)
    starts = ClaimStarts(first, lead, known, bounded, start, born, born_between)
    return groups, starts, lags, lag_counts


def _mean_lag_within(room: Array, lag_counts: Array) -> Array:
    """The mean of the lags seen that are no longer than `room`; half of it if there are none."""
    shorter = np.cumsum(lag_counts)[room]
    mean = np.cumsum(lag_counts * np.arange(len(lag_counts)))[room] / np.maximum(shorter, 1e-9)
    return np.where(shorter > 0, np.rint(mean), room // 2).astype(int)
