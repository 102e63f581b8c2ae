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
#: The kinds of entry in a ledger, beside a claim under the cover, which is 0.
GOODWILL, CAMPAIGN, REVERSED = 1, 2, 3
#: A sum that rounds to no money at all.
CENT = 0.005
#: The days in an average year and month.
YEAR = 365.25
MONTH = YEAR / 12
#: By the first letter of a frequency, its period's name and mean days.
PERIODS = {
    "W": ("week", 7),
    "M": ("month", MONTH),
    "Q": ("quarter", 3 * MONTH),
    "Y": ("year", YEAR),
}


def to_day(date: Any) -> int:
    """A date as the number of days from 1970-01-01."""
    return int(pd.Timestamp(date).tz_localize(None).to_datetime64().astype("M8[D]").astype(int))


def to_dates(days: Any) -> pd.DatetimeIndex:
    """The dates of those days."""
    return pd.DatetimeIndex(np.asarray(days, dtype=np.int64).astype("M8[D]").astype("M8[ns]"))


def iso_date(day: Any) -> str:
    """A day as it is written in a message: 2024-12-31."""
    return str(np.datetime64(int(day), "D"))


def month_of(days: Any) -> Any:
    """Months from January 1970, which is the ordinal of a monthly Period."""
    return np.asarray(days, dtype=np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_day(months: Any) -> np.ndarray:
    """The day on which each month begins."""
    return np.asarray(months, dtype=np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64)


def to_months(months: Any) -> pd.PeriodIndex:
    """The monthly Periods of those months."""
    return to_dates(first_day(months)).to_period("M")


def as_offset(frequency: str) -> Any:
    """A frequency as every pandas takes it. Before 2.2, pandas does not know "Y-MAR"."""
    if frequency.startswith("Y-"):
        return pd.offsets.YearEnd(month=pd.Period(f"{frequency[2:]} 2000").month)
    return frequency


def period_bounds(days: Any, frequency: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last day of the period that holds each day. NEVER stays NEVER.

    `frequency` is that of pandas' Periods, such as "W-FRI" or "M". None stands for days.
    """
    first = np.array(days, dtype=np.int64)
    last, known = first.copy(), first < NEVER
    if frequency is not None:
        distinct, position = np.unique(first[known], return_inverse=True)
        dates = pd.DatetimeIndex(distinct.astype("M8[D]").astype("M8[s]"))
        periods = dates.to_period(as_offset(frequency))
        first[known] = periods.asfreq("D", "start").asi8[position]
        last[known] = periods.asfreq("D", "end").asi8[position]
    return first, last


def period_days(frequency: str | None) -> float:
    """The mean length of a period."""
    return 1.0 if frequency is None else PERIODS[frequency[0]][1]


def place_in_range(
    days: np.ndarray, keys: tuple[np.ndarray, ...], centred_days: int, step: float = 0.6180339887
) -> np.ndarray:
    """How far through its range of so many `days` each entry is put, from 0 to 1.

    In a short range that is the middle, which no other entry can move. In longer ones, each entry
    is an irrational `step` further round in the order of the `keys`, so like ones spread evenly.
    """
    rank = np.empty(len(days))
    rank[np.lexsort(keys)] = np.arange(len(days))
    return (0.5 + step * rank * (days > centred_days)) % 1


def factorize(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each value's position among the distinct ones, and those, in order where they have one."""
    try:
        return pd.factorize(values, sort=True, use_na_sentinel=False)
    except TypeError:
        return pd.factorize(values, use_na_sentinel=False)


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
        days = self.observed_from
        return np.full(len(self.count), ALWAYS) if days is None else days

    @property
    def origin(self) -> np.ndarray:
        """The day of shipment, or else of the start."""
        return np.minimum(self.shipped, self.start)

    @property
    def mid_origin(self) -> np.ndarray:
        """The middle of the `span` of days that begins at `origin`."""
        return self.origin + (self.span - 1) // 2

    @property
    def batch(self) -> np.ndarray:
        """The month of `origin`."""
        return month_of(self.origin)

    def code(self, column: Any) -> tuple[np.ndarray, pd.Index]:
        """Each group's position among the levels of a column, and those levels."""
        return factorize(self.frame[column])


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
    entry, kind
        From a ledger: the number by which its `Lines` name it, and its kind in the whole extract.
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
    entry: np.ndarray | None = None
    kind: np.ndarray | None = None
    subgroup: np.ndarray | None = None

    @property
    def is_first(self) -> np.ndarray:
        """The mask of each unit's first claim."""
        return np.diff(self.unit, prepend=self.unit[:1] - 1) != 0

    @property
    def start_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last day on which each claim's unit may have started, or NEVER."""
        return self.start, self.start if self.latest_start is None else self.latest_start

    @property
    def paid_so_far(self) -> np.ndarray:
        """The money paid on each entry, for all its `count`."""
        paid = self.cost if self.paid is None else self.paid
        return self.count * (0.0 if paid is None else np.nan_to_num(paid))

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


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of a ledger: each one's `entry`, and its `amount`, or NaN.

    `entered` is its day of report, or ALWAYS if it came with its claim. `paid` is the day of
    payment, NEVER while open, and None with no such column.
    """

    entry: np.ndarray
    entered: np.ndarray
    paid: np.ndarray | None
    amount: np.ndarray

    @property
    def unpriced(self) -> np.ndarray:
        """The open lines that have no amount yet."""
        return (np.nan_to_num(self.amount) == 0) & (self.paid is not None and self.paid == NEVER)

    def reversed(self, entries: int) -> np.ndarray:
        """By entry, whether credits have taken back all of it."""
        net, credits, unpriced = (
            np.bincount(self.entry, values, entries)
            for values in (np.nan_to_num(self.amount), self.amount < 0, self.unpriced)
        )
        return (credits > 0) & (net < CENT) & (unpriced == 0)

    def as_of(self, day: int) -> Lines:
        """Those of an earlier day. Lines that were open then have amounts if most open ones do."""
        if self.paid is None:
            return take(self, self.entered <= day)
        later, still_open = (self.paid > day) & (self.paid < NEVER), self.paid == NEVER
        hidden = later & (2 * self.unpriced.sum() >= still_open.sum())
        paid, amount = np.where(later, NEVER, self.paid), np.where(hidden, np.nan, self.amount)
        known = (self.entered <= day) & ~(later & (self.amount < 0))
        return take(replace(self, paid=paid, amount=amount), known)

    def settle(self, claims: Claims) -> tuple[Claims, np.ndarray]:
        """The claims with the costs and payments of these lines, and the mask of those reversed."""
        assert claims.entry is not None
        size, amount = max(self.entry.max(initial=0), claims.entry.max(initial=0)) + 1, self.amount

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.entry, np.nan_to_num(values), size)[claims.entry]

        if claims.cost is not None:
            known = (total(np.isfinite(amount)) > 0) & (total(self.unpriced) == 0)
            claims = replace(claims, cost=np.where(known, total(amount).clip(0), np.nan))
        if self.paid is not None:
            settled = np.full(size, ALWAYS)
            np.maximum.at(settled, self.entry, np.where(amount < 0, ALWAYS, self.paid))
            settled = settled[claims.entry]
            paid = total(amount * ((self.paid < NEVER) | (amount < 0))).clip(0)
            claims = replace(claims, settled=np.maximum(settled, claims.reported), paid=paid)
        return claims, self.reversed(size)[claims.entry]


def take(table: Any, rows: np.ndarray) -> Any:
    """Those rows, by position or by mask, of any of these tables."""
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
    delayed_entry
        Whether each unit is known to have been in service on that day.
    part_column
        The name of the column of parts.
    entries, entry_parts, lines, has_goodwill
        From a ledger: its claims of every kind, of which `claims` are those under the cover that
        stand; the names of their parts; its lines; and whether it flags goodwill.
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
    delayed_entry: bool = False
    part_column: Any = None
    entries: Claims | None = None
    entry_parts: list[Any] | None = None
    lines: Lines | None = None
    has_goodwill: bool = False
    subgroups: Subgroups | None = None
    levels: dict[Any, pd.Series | None] | None = None

    @property
    def may_have_ended(self) -> bool:
        """Whether a unit's cover may have ended in a claim from before `Units.observed_from`."""
        ends = self.after_claim == "ends" and len(self.parts or ()) <= 1
        return ends and self.units.observed_from is not None and not self.delayed_entry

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
        position, subgroups = np.cumsum(chosen) - 1, self.subgroups
        kept = chosen[:0] if subgroups is None else chosen[subgroups.group]

        def of_chosen(claims: Claims) -> Claims:
            claims = take(claims, chosen[claims.group])
            subgroup = claims.subgroup if kept.all() else (np.cumsum(kept) - 1)[claims.subgroup]
            return replace(claims, group=position[claims.group], subgroup=subgroup)

        if subgroups is not None and not chosen.all():
            subgroups = replace(take(subgroups, kept), group=position[subgroups.group[kept]])
        claims, entries = of_chosen(self.claims), self.entries and of_chosen(self.entries)
        units = take(self.units, chosen)
        return replace(self, units=units, claims=claims, entries=entries, subgroups=subgroups)

    def entries_of(self, kind: int) -> Claims:
        """The goodwill or the campaigns. One of a part that has no claim takes the commonest."""
        if self.entries is None or self.lines is None:
            return take(self.claims, np.zeros(0, int))
        entries, reversed_ = self.lines.settle(self.entries)
        entries = take(entries, (entries.kind == kind) & ~reversed_)
        place = {name: k for k, name in enumerate(self.parts or [])}
        usual = np.bincount(self.claims.part, self.claims.count, 1).argmax()
        parts = np.array([*(place.get(name, usual) for name in self.entry_parts or []), usual])
        return replace(entries, part=parts[entries.part])

    def settled_on(self, day: int) -> ClaimRecords:
        """The records with the claims that a ledger's lines made on that day."""
        if self.entries is None or self.lines is None:
            return self
        lines, entries = self.lines.as_of(day), take(self.entries, self.entries.reported <= day)
        entries, reversed_ = lines.settle(entries)
        claims = take(entries, ((entries.kind == 0) | (entries.kind == REVERSED)) & ~reversed_)
        # A claim that was entered again before its first entry was reversed is still one claim.
        twice = (claims.previous == claims.failed) | (claims.following == claims.failed)
        if self.after_claim == "ends":
            twice = (claims.previous < NEVER) | (claims.following < NEVER)
        claims = take(claims, ~(twice & (claims.kind == REVERSED)))
        return replace(self, claims=claims, parts=self.entry_parts, entries=entries, lines=lines)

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
                "The starts are known only by period, so the records cannot be rebuilt as of "
                f"{iso_date(day)}. Give the last day of a period."
            )
        shipped = self.of_groups(self.units.origin <= day).settled_on(day)
        units, claims = shipped.units, take(shipped.claims, shipped.claims.reported <= day)
        named, part = np.unique(claims.part, return_inverse=True)
        parts = shipped.parts and [shipped.parts[k] for k in named]
        claims = replace(claims, part=part)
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
