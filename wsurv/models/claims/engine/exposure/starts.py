"""When each unit's life began, as far as the records say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import Calendar
from wsurv.models.claims.records import NEVER, ClaimRecords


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
    #: Whether the start is known and the units have left service.
    left: Array


@dataclass(frozen=True, eq=False)
class ClaimStarts:
    """Each claim's unit. The arrays are by claim."""

    #: Whether it is its unit's first claim, and the position of that one.
    first: Array
    lead: Array
    #: Whether the day of start is known; and that day, or a stand-in for the unit's exposure.
    known: Array
    start: Array
    #: The day on which the life that failed began: the start, or the last replacement.
    born: Array


def find_starts(
    records: ClaimRecords, patterns: Array, calendar: Calendar
) -> tuple[SalesGroups, ClaimStarts, Array | None]:
    """The starts of the groups and of the claims, and the units seen with each lag, if any."""
    units, claims = records.units, records.claims
    first = np.r_[True, np.diff(claims.unit) != 0]
    unit = np.cumsum(first) - 1
    claimed = np.bincount(claims.group[first], claims.count[first], len(units.count))
    unclaimed = units.count - claimed
    origin, term = units.origin[claims.group], units.term[claims.group]
    dated = (units.start < NEVER) & (records.has_shipped | (units.span == 1))
    known = (claims.start < NEVER) & (
        records.has_shipped | dated[claims.group] | (claims.start != origin)
    )
    room, lag_counts = claims.failed - origin, None
    lag = np.minimum(units.span[claims.group] - 1, room) // 2
    if records.has_shipped and (dated.any() or known.any()):
        lags = np.r_[(units.start - units.shipped)[dated], (claims.start - origin)[known]]
        counts = np.r_[unclaimed[dated].clip(0), (claims.count * first)[known]]
        lag_counts = np.bincount(lags, counts, calendar.days)
        lag = _mean_lag_within(room, lag_counts)
    if records.after_claim != "renewed":
        # The cover must have lasted to the unit's last claim.
        last = np.r_[np.flatnonzero(first)[1:], len(first)] - 1
        lag = np.maximum(lag, np.minimum(room[last][unit] - term, room))
    lead = np.flatnonzero(first)[unit]
    start = np.where(known, claims.start, origin + np.maximum(lag, room - term))[lead]
    previous, anew = claims.previous, records.after_claim in ("replaced", "renewed")
    born = np.where(anew & (previous < NEVER), previous, start)
    sold = units.origin + (units.span - 1) // 2 if lag_counts is None else units.start
    groups = SalesGroups(
        pattern=patterns,
        batch=units.batch - calendar.first_month,
        unclaimed=unclaimed,
        registered=dated & records.has_shipped,
        start=sold,
        left=(sold < NEVER) & (units.ended <= records.until),
    )
    return groups, ClaimStarts(first, lead, known, start, born), lag_counts


def _mean_lag_within(room: Array, lag_counts: Array) -> Array:
    """The mean of the lags seen that are no longer than `room`; half of it if there are none."""
    shorter = np.cumsum(lag_counts)[room]
    mean = np.cumsum(lag_counts * np.arange(len(lag_counts)))[room] / np.maximum(shorter, 1e-9)
    return np.where(shorter > 0, np.rint(mean), room // 2).astype(int)
