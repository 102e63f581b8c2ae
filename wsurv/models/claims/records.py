"""Dated warranty records as arrays of whole days, and what they held on an earlier day."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError

#: A day that is unknown or has not come, and a cover with no end. Later than every real day.
NEVER = 10**9
#: Earlier than every real day.
ALWAYS = -NEVER
#: The days in an average month.
MONTH = 365.25 / 12
#: By the first letter of a frequency, its period's name and mean days.
PERIODS = {
    "W": ("week", 7),
    "M": ("month", MONTH),
    "Q": ("quarter", 3 * MONTH),
    "Y": ("year", 365.25),
}


def to_day(date: Any) -> int:
    """A date as the number of days from 1970-01-01."""
    return int(pd.Timestamp(date).tz_localize(None).to_datetime64().astype("M8[D]").astype(int))


def to_dates(days: Any) -> pd.DatetimeIndex:
    """The dates of those days."""
    return pd.DatetimeIndex(np.asarray(days, dtype=np.int64).astype("M8[D]").astype("M8[ns]"))


def month_of(days: Any) -> Any:
    """Months from January 1970, which is the ordinal of a monthly Period."""
    return np.asarray(days, dtype=np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_day(months: Any) -> np.ndarray:
    """The day on which each month begins."""
    return np.asarray(months, dtype=np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64)


def to_months(months: Any) -> pd.PeriodIndex:
    """The monthly Periods of those months."""
    return to_dates(first_day(months)).to_period("M")


def period_bounds(days: Any, frequency: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last day of the period that holds each day. NEVER stays NEVER.

    `frequency` is that of pandas' Periods, such as "W-FRI" or "M". None stands for days.
    """
    first = np.array(days, dtype=np.int64)
    last, known = first.copy(), first < NEVER
    if frequency is not None:
        distinct, position = np.unique(first[known], return_inverse=True)
        periods = pd.DatetimeIndex(distinct.astype("M8[D]").astype("M8[s]")).to_period(frequency)
        first[known] = periods.asfreq("D", "start").asi8[position]
        last[known] = periods.asfreq("D", "end").asi8[position]
    return first, last


def period_days(frequency: str | None) -> float:
    """The mean length of a period."""
    return 1.0 if frequency is None else PERIODS[frequency[0]][1]


def evenly(
    low: np.ndarray,
    high: np.ndarray,
    keys: tuple[np.ndarray, ...],
    step: float = 0.6180339887,
    phase: float = 0.5,
) -> np.ndarray:
    """A day from `low` to `high` for each entry. Those with equal `keys` are spread evenly.

    In the order of the keys, each entry's share of its range is an irrational `step` further round.
    """
    rank = np.empty(len(low))
    rank[np.lexsort(keys)] = np.arange(len(low))
    return low + ((phase + step * rank) % 1 * (high - low + 1)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Units:
    """Groups of units that share their dates and covariates: an entry, or a row, for each.

    Attributes
    ----------
    count
        The units in the group, with and without claims.
    shipped
        The day of shipment: known for all groups, or NEVER for all.
    start
        The day on which life started, if the records would hold it without a claim; or NEVER.
        Known for all groups if `shipped` is not. Of a period, it is the first possible day.
    span
        1 where `origin` is a date. Where it is a month or a week, `origin` is the first day,
        and the units are spread over this many days, none of them after the last day observed.
    ended
        The day on which the units left service, or NEVER.
    term
        The greatest age in days that is covered, or NEVER. A warranty in calendar months has
        its exact length where `start` is known, and its mean length elsewhere.
    frame
        The covariates.
    observed_from
        The first day whose failures are in the claims, or ALWAYS. None if no group has one.
    """

    count: np.ndarray
    shipped: np.ndarray
    start: np.ndarray
    span: np.ndarray
    ended: np.ndarray
    term: np.ndarray
    frame: pd.DataFrame
    observed_from: np.ndarray | None = None

    @property
    def watched_from(self) -> np.ndarray:
        """`observed_from`, for any records."""
        return (
            np.full(len(self.count), ALWAYS) if self.observed_from is None else self.observed_from
        )

    @property
    def origin(self) -> np.ndarray:
        """The day of shipment, or else of the start."""
        return np.minimum(self.shipped, self.start)

    @property
    def batch(self) -> np.ndarray:
        """The month of `origin`."""
        return month_of(self.origin)


@dataclass(frozen=True, eq=False)
class Claims:
    """An entry for each claim, in order of unit and then of failure.

    Attributes
    ----------
    group
        The position of its unit's group in `Units`.
    unit
        A number shared by the claims of one unit, and by no others.
    count
        The units, all alike, that made this claim.
    start
        The day on which its unit's first life started, from either table; or NEVER.
    failed, reported
        The days on which it failed and reached the records.
    usage, cost
        The odometer reading and the cost of one claim, NaN where empty. None with no column.
    part
        The position of its part in `ClaimRecords.parts`; 0 with no parts.
    latest_start
        Where starts are known by period, the last possible day; `start` is then the first.
    subgroup
        The position of its unit in `Subgroups`, if the records have those.
    row, frame
        With a column of costs: the label of its row, and its own columns in the cost's formula.
    settled, paid
        With dates of payment: the day of the last, or NEVER while open; and the sum so far.
    """

    group: np.ndarray
    unit: np.ndarray
    count: np.ndarray
    start: np.ndarray
    failed: np.ndarray
    reported: np.ndarray
    usage: np.ndarray | None
    cost: np.ndarray | None
    part: np.ndarray
    latest_start: np.ndarray | None = None
    row: np.ndarray | None = None
    frame: pd.DataFrame | None = None
    settled: np.ndarray | None = None
    paid: np.ndarray | None = None
    subgroup: np.ndarray | None = None

    @property
    def start_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last day on which each claim's unit may have started, or NEVER."""
        return self.start, self.start if self.latest_start is None else self.latest_start

    def _repeats(self) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later of each two successive claims of one unit and part."""
        order = np.lexsort((self.failed, self.part, self.unit))
        again = (np.diff(self.unit[order]) == 0) & (np.diff(self.part[order]) == 0)
        return order[:-1][again], order[1:][again]

    @property
    def previous(self) -> np.ndarray:
        """The day of the same unit's last failure of the same part, or NEVER."""
        (earlier, later), days = self._repeats(), np.full(len(self.failed), NEVER)
        days[later] = self.failed[earlier]
        return days

    @property
    def following(self) -> np.ndarray:
        """The day of the same unit's next failure of the same part, or NEVER."""
        (earlier, later), days = self._repeats(), np.full(len(self.failed), NEVER)
        days[earlier] = self.failed[later]
        return days


@dataclass(frozen=True, eq=False)
class Subgroups:
    """The groups of `Units`, split by the sales' columns that the model does not read.

    Each has its `group`, its `count` of units as they were read, and for each column the position
    of its value in `ClaimRecords.levels`.
    """

    group: np.ndarray
    count: np.ndarray
    codes: pd.DataFrame


def take(table: Any, rows: np.ndarray) -> Any:
    """Those rows, by position or by mask, of `Units`, `Claims` or `Subgroups`."""
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    for name, values in columns.items():
        if isinstance(values, pd.DataFrame):
            columns[name] = values.iloc[rows].reset_index(drop=True)
        elif values is not None:
            columns[name] = values[rows]
    return type(table)(**columns)


@dataclass(frozen=True, eq=False)
class ClaimRecords:
    """All that the records hold at the end of the day `until`. Days count from 1970-01-01.

    Attributes
    ----------
    has_delay
        Whether claims have their own dates of report. If not, `reported` is `failed`.
    traced
        Whether claims name their unit. If they name only its batch, each has a `unit` of its own,
        though it may be a second claim.
    parts
        The names of the parts, or None.
    dropped
        The rows left out, as lists of their `table`, `row`, `unit` and `reason`.
    resolution
        By date keyword, the frequency of the periods by which that column is known, such as
        "W-FRI", "M" or "Q-NOV". A column by day has no entry. Such a failure is held as some day
        in its period, and such a report as the last day of its period, or `until` if earlier.
    charted
        Whether the claims are the returns of a Nevada chart. They may come after the cover from
        shipment has ended, as it holds neither the time in stock nor the delay.
    strays
        The units whose date was far before all others, and that were put in the first batch.
    set_aside
        The claims that were reported after `Units.observed_from`, but failed before it.
    part_column
        The name of the column of parts.
    levels
        For each column of the sales that is no covariate, its values; or None if it was not kept.
    """

    units: Units
    claims: Claims
    until: int
    after_claim: str = "ends"
    usage_limit: float | None = None
    has_delay: bool = False
    traced: bool = True
    parts: list[Any] | None = None
    dropped: dict[str, list[Any]] | None = None
    resolution: dict[str, str] | None = None
    charted: bool = False
    strays: int = 0
    set_aside: int = 0
    part_column: Any = None
    subgroups: Subgroups | None = None
    levels: dict[Any, pd.Series | None] | None = None

    def frequency(self, keyword: str) -> str | None:
        """The frequency of the periods by which a column's dates are known, or None for days."""
        return (self.resolution or {}).get(keyword)

    @property
    def has_shipped(self) -> bool:
        """Whether there are dates of shipment, and so a lag from shipment to start."""
        return bool((self.units.shipped < NEVER).all())

    @property
    def report_frequency(self) -> str | None:
        """That of the dates of report, which are those of failure if there is no delay."""
        return self.frequency("reported_at" if self.has_delay else "failed_at")

    @property
    def start_span(self) -> np.ndarray:
        """The days over which each group's starts are spread, from `Units.start` on."""
        last = period_bounds(self.units.start, self.frequency("start"))[1]
        return np.maximum(np.minimum(last, self.until) - self.units.start + 1, 1)

    @property
    def lag_offset(self) -> int:
        """The mean days from the first day of a period of shipment, where a lag begins, to one."""
        return int((period_days(self.frequency("shipped_at")) - 1) / 2)

    def splits(self, day: int) -> bool:
        """Whether a period holds sales of which it is unknown if they had started by that day."""
        start = self.units.start
        return bool(((start <= day) & (start + self.start_span - 1 > day)).any())

    def of_groups(self, chosen: np.ndarray) -> ClaimRecords:
        """The records of the groups in a mask."""
        claims = take(self.claims, chosen[self.claims.group])
        position, subgroups = np.cumsum(chosen) - 1, self.subgroups
        claims = replace(claims, group=position[claims.group])
        if subgroups is not None and not chosen.all():
            kept = chosen[subgroups.group]
            claims = replace(claims, subgroup=(np.cumsum(kept) - 1)[claims.subgroup])
            subgroups = replace(take(subgroups, kept), group=position[subgroups.group[kept]])
        return replace(self, units=take(self.units, chosen), claims=claims, subgroups=subgroups)

    @property
    def finest(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each subgroup's group and units, and each claim's subgroup. With none, the groups'."""
        count, subgroups = self.units.count, self.subgroups
        if subgroups is None or self.claims.subgroup is None:
            return np.arange(len(count)), 1.0 * count, self.claims.group
        # As of a day within a period of shipment, a group has only some of its units.
        shipped = count / np.bincount(subgroups.group, subgroups.count, len(count))
        return subgroups.group, subgroups.count * shipped[subgroups.group], self.claims.subgroup

    def as_of(self, day: int) -> ClaimRecords:
        """Only what the records held at the end of an earlier day.

        The groups are those with ``units.origin <= day``, in their old order. A start or a
        part that is known only through a claim goes with the claim.
        """
        if self.has_shipped and self.splits(day):
            raise DataError(
                f"The starts are known only by period, so the records cannot be rebuilt as of "
                f"{to_dates([day])[0]:%Y-%m-%d}. Give the last day of a period."
            )
        shipped = self.of_groups(self.units.origin <= day)
        units, claims = shipped.units, take(shipped.claims, shipped.claims.reported <= day)
        named, part = np.unique(claims.part, return_inverse=True)
        claims, parts = replace(claims, part=part), self.parts and [self.parts[k] for k in named]
        span = np.minimum(units.span, day - units.origin + 1)
        claimed = np.bincount(claims.group, claims.count, len(span)).astype(np.int64)
        so_far = np.clip(claimed, -(-units.count * span // units.span), units.count)
        # A lag begins with the period of shipment, so it allows for units that are yet to be sent.
        has_lag = self.has_shipped and ((units.start <= day).any() or (claims.start <= day).any())
        units = replace(
            units,
            count=units.count if has_lag and self.resolution else so_far,
            span=span,
            start=np.where(units.start <= day, units.start, NEVER),
            ended=np.where(units.ended <= day, units.ended, NEVER),
        )
        return replace(shipped, units=units, claims=claims, until=day, parts=parts)
