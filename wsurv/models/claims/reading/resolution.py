"""Columns of dates that are known only by week, month, quarter or year."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.models.claims.reading.columns import period_starts, read_days
from wsurv.models.claims.records import NEVER, first_day, month_of, period_bounds
from wsurv.records.ledger import Ledger
from wsurv.records.periods import period_kind

KEYWORDS = ("shipped_at", "start", "failed_at", "reported_at", "ended_at")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_MONTHS = re.findall("...", "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC")
_CALENDAR = {"week": "W-SUN", "month": "M", "quarter": "Q-DEC", "year": "Y-DEC"}
_FREQUENCIES = {"M", *(f"W-{day}" for day in _WEEKDAYS)}
_FREQUENCIES |= {f"{letter}-{month}" for letter in "QY" for month in _MONTHS}
#: The distinct dates that share a day of the week, or of the month, once in 10,000 times by chance.
_WEEKS, _MONTHS_SEEN = 6, 4
#: Claims do not come in lots as shipments do, so with this many of them three dates are enough.
_MANY_CLAIMS = 30
#: The share of rows that must keep to the day. Holidays move a few.
_REGULAR = 0.95
#: And the share of distinct dates, so that a few large lots set no pattern.
_MOST_DATES = 0.7


class Dated(NamedTuple):
    """The first and the last day that each row's date may stand for, NEVER where it is empty."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, days: np.ndarray, frequency: str | None, until: int) -> Dated:
        """The periods that hold these days. One that has begun ends by the day `until`."""
        first, last = period_bounds(days, frequency)
        return cls(first, np.where(first <= until, np.minimum(last, until), last))

    @classmethod
    def never(cls, size: int) -> Dated:
        """A column with no dates."""
        return cls(np.full(size, NEVER), np.full(size, NEVER))


class DateReader:
    """Reads the columns of dates, and notes in `resolution` those that are known by period."""

    def __init__(self, stated: Any, until: int) -> None:
        self.stated, self.until = read_resolution(stated), until
        self.resolution: dict[str, str] = {}

    def read(
        self,
        ledger: Ledger,
        keyword: str,
        wanted: Any,
        required: bool = True,
        claims: np.ndarray | None = None,
        failed: Dated | None = None,
    ) -> Dated:
        """One column. `claims` counts the claims in each row, and reports need their `failed`."""
        name, stated = ledger.column(wanted), self.stated.get(keyword)
        days, frequency = read_labels(ledger, name, required)
        if frequency and stated == "day":
            raise DataError(f"{name!r} in {ledger.name} holds periods, but resolution= says days.")
        dated = (days < NEVER) & ledger.valid
        if stated in _FREQUENCIES:
            frequency = stated
        elif stated != "day" and dated.any() and not _is_named(frequency, stated):
            # Reports that never come before the days of their failures were made on the very day.
            on_the_day = False
            if failed is not None and "failed_at" not in self.resolution:
                on_the_day = (failed.last <= days)[dated].mean() > _REGULAR
            weights = np.ones(len(days)) if claims is None else claims
            coding = _Coding(days[dated], weights[dated], self.until, on_the_day)
            if stated:
                frequency = coding.anchored(stated)
            else:
                many = claims is not None and claims[dated].sum() >= _MANY_CLAIMS
                frequency = coding.inferred(many) or coding.like(self.resolution)
        if frequency:
            self.resolution.setdefault(keyword, frequency)
        return Dated.of(days, frequency, self.until)


def read_last_days(ledger: Ledger, wanted: Any, until: int) -> np.ndarray:
    """A column of dates or periods that may be empty. A period gives its last day observed."""
    return Dated.of(*read_labels(ledger, ledger.column(wanted), False), until).last


def read_resolution(stated: Any) -> dict[str, str]:
    """The keyword `resolution`, by date keyword."""
    if stated is None:
        return {}
    by_keyword = dict(stated) if isinstance(stated, Mapping) else dict.fromkeys(KEYWORDS, stated)
    for keyword, value in by_keyword.items():
        if keyword not in KEYWORDS:
            raise DataError(f"The keys of resolution must be among {KEYWORDS}, not {keyword!r}.")
        if not isinstance(value, str) or value not in {"day", *_CALENDAR, *_FREQUENCIES}:
            raise DataError(
                'resolution must be "day", "week", "month", "quarter", "year", or a frequency such '
                f'as "W-FRI" or "Q-NOV" that says where the periods end; not {value!r}.'
            )
    return by_keyword


def frequency_of(periods: Any) -> str | None:
    """The frequency of a Period or of several, if that is by week, month, quarter or year."""
    # pandas before 2.2 writes "A" for a year.
    name = re.sub("^A", "Y", periods.freqstr)
    return name if name in _FREQUENCIES else None


def _is_named(frequency: str | None, stated: str | None) -> bool:
    """Whether a column's labels give its frequency, and no other length of period is stated."""
    return frequency is not None and (stated is None or _CALENDAR[stated][0] == frequency[0])


def read_labels(ledger: Ledger, name: Any, required: bool) -> tuple[np.ndarray, str | None]:
    """A column as days. Periods, years and the like give their first days and their frequency."""
    column = ledger.frame[name]
    if column.dtype.kind == "M":
        return read_days(ledger, name, required), None
    codes, distinct = pd.factorize(column)
    labels = pd.Series([*distinct, None], dtype=object)
    filled = (labels.notna() & (labels.astype(str).str.strip() != "")).to_numpy()
    if not filled.any():
        return read_days(ledger, name, required), None
    example = labels[filled].iloc[0]
    if isinstance(example, pd.Period) and (frequency := frequency_of(example)):
        noun = "period"
        days = np.array(
            [
                label.asfreq("D", "start").ordinal
                if isinstance(label, pd.Period) and label.freq == example.freq
                else NEVER
                for label in labels
            ]
        )
    elif re.fullmatch(year := r"\s*(?:19|20)\d\d(?:\.0)?\s*", str(example)):
        noun, frequency = "year", _CALENDAR["year"]
        years = labels.astype(str).where(labels.astype(str).str.fullmatch(year)).astype(float)
        days = np.where(years.isna(), NEVER, first_day(12 * (years.fillna(1970) - 1970)))
    elif frequency := _CALENDAR.get(noun := period_kind(labels[filled])):
        days = period_starts(name, labels, ledger.dayfirst)
    else:
        return read_days(ledger, name, required), None
    unread = (days == NEVER) & (filled | required)
    ledger.reject(unread[codes], f"{name!r} is not a {noun}", "Write it as the others are")
    return days[codes], frequency


class _Coding:
    """What the days in a column have in common. `weights` counts what falls on each."""

    def __init__(self, days: np.ndarray, weights: np.ndarray, until: int, on_the_day: bool) -> None:
        self.days, which = np.unique(days, return_inverse=True)
        # A last, unfinished period is often dated by the day on which the records end.
        self.weights = np.bincount(which, weights) * np.where(self.days == until, 1e-9, 1) + 1e-12
        self.until, self.on_the_day, self.months = until, on_the_day, month_of(self.days)
        begins, ends = first_day(self.months), first_day(self.months + 1) - 1
        self.begins = self._on(self.days - begins, 0) or self._on(self._working(begins, ends), 0)
        self.ends = self._on(ends - self.days, 0) or self._on(self._working(ends, begins), 0)
        self.day_of_month = self._usual(self.days - begins)
        self.weekday = self._usual((self.days + 3) % 7)

    def _working(self, edge: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The days from the working day that is nearest to one edge of each month."""
        roll: Any = "forward" if edge[0] < other[0] else "backward"
        return np.abs(self.days - np.busday_offset(edge.astype("M8[D]"), 0, roll).astype(int))

    def _usual(self, values: np.ndarray) -> int | None:
        """The value that nearly all rows have, if there is one."""
        tally = np.bincount(values, self.weights)
        usual = int(tally.argmax())
        regular = tally[usual] >= _REGULAR * tally.sum() and (values == usual).mean() >= _MOST_DATES
        return usual if regular else None

    def _on(self, values: np.ndarray, value: int) -> bool:
        return self._usual(values) == value

    def inferred(self, many_claims: bool) -> str | None:
        """The longest period that the days show beyond chance."""
        months = len(np.unique(self.months))
        monthly = self.begins or self.ends or self.day_of_month is not None
        if monthly and months >= (3 if many_claims else _MONTHS_SEEN):
            for period, length in (("year", 12), ("quarter", 3)):
                if len(np.unique(self.months[self.weights > 1e-3] % length)) == 1:
                    return self.anchored(period)
            return "M"
        if self.weekday is None:
            return None
        weeks = ((self.days + 3) % 7 == self.weekday).sum()
        return self.anchored("week") if weeks >= _WEEKS else None

    def like(self, others: Mapping[str, str]) -> str | None:
        """For too few days to tell: another column's frequency, if all begin or end its periods."""
        for frequency in others.values():
            if any((bound == self.days).all() for bound in period_bounds(self.days, frequency)):
                return frequency
        return None

    def anchored(self, period: str) -> str:
        """The frequency of such periods that the days begin or end; or else the calendar's."""
        if period == "week" and self.weekday is not None:
            saturday_last = (self.until + 3) % 7 == 5
            begins = self.weekday == 0 or (self.weekday == 6 and saturday_last)
            return f"W-{_WEEKDAYS[self.weekday - (begins and not self.on_the_day)]}"
        if period in ("quarter", "year") and (self.begins or self.ends):
            length = 3 if period == "quarter" else 12
            if (month := self._usual((self.months - self.begins) % length)) is not None:
                return f"{period[0].upper()}-{_MONTHS[month + 12 - length]}"
        return _CALENDAR[period]
