"""A list of sales or repairs: its columns, dates and serial numbers, and its invalid rows."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.journal import note_rows
from wsurv.records.cells import Dates, is_date, is_number, spell_date
from wsurv.records.files import read_grid
from wsurv.records.formats.arrow import as_column, as_table, numpy_backed
from wsurv.records.formats.grid import EPOCH_1900, as_cell
from wsurv.records.layout import find_column, find_table
from wsurv.records.periods import first_days, names_months
from wsurv.records.table import typed_frame

_PLAIN_INTEGER = re.compile(r"[1-9]\d{0,14}")
FILE_OPTIONS = ("sheet", "sep", "header", "max_size", "max_unpacked")
# What spreadsheets and databases write for a date that was never set, or will never come.
_PLACEHOLDERS = np.array(
    [
        *["0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"],
        *["2079-06-06", "2099-01-01", "2099-12-31", "2100-01-01", "2100-12-31", "2199-12-31"],
        *["2262-04-11", "2999-01-01", "2999-12-31", "3000-01-01", "4712-12-31", "9999-01-01"],
        *["9999-09-09", "9999-12-30", "9999-12-31"],
    ],
    dtype="M8[D]",
)
# Day 0 of one system or another, but also real dates in old records.
_EPOCHS = np.array(
    ["1901-01-01", "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01", "1980-01-01"], "M8[D]"
)
_DECADE = np.timedelta64(3653, "D")
_SAMPLE = 2000


class SheetKeywords(TypedDict, total=False):
    """How to open a file, for type checkers. Beside two tables, each may be a pair."""

    sheet: Any
    sep: Any
    max_size: Any
    max_unpacked: Any


class GridKeywords(SheetKeywords, total=False):
    """Those of `read_grid`."""

    encoding: Any


class FileKeywords(SheetKeywords, total=False):
    """The `FILE_OPTIONS`."""

    header: Any


class ReadingKeywords(FileKeywords, total=False):
    """Those, and how the text in the file is written."""

    dayfirst: Any
    decimal: Any
    encoding: Any


def checked_options(caller: str, on_invalid: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of reading, checked, as `Ledger` takes them."""
    options = dict.fromkeys(("dayfirst", "decimal", "encoding"))
    if unknown := [key for key in given if key not in (*FILE_OPTIONS, *options)]:
        raise TypeError(f"{caller} got an unexpected keyword argument {unknown[0]!r}.")
    if on_invalid not in ("raise", "drop"):
        raise ValueError(f"on_invalid must be 'raise' or 'drop', not {on_invalid!r}.")
    return options | dict(given)


def paired_options(options: dict[str, Any]) -> list[dict[str, Any]]:
    """The options of reading for the sales, and those for the repairs."""
    return [{key: pair(key, value)[k] for key, value in options.items()} for k in (0, 1)]


def pair(keyword: str, value: Any) -> tuple[Any, ...]:
    """A keyword's values for the sales and for the repairs."""
    both = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(both) != 2:
        raise DataError(f"{keyword} must be one value, or a pair for sales and repairs.")
    return both


class Ledger:
    """A frame or a file, and which of its rows are still valid.

    `peer` is the other list, if it has been read. Each can show the other's order of day and month.
    `warranty` may name a column in which numbers and words rightly stand together.
    """

    def __init__(
        self,
        name: str,
        source: Any,
        unit: Any,
        dates: list[Any],
        options: dict[str, Any],
        peer: Ledger | None = None,
        warranty: Any = None,
    ) -> None:
        self.name, self.dayfirst, self.peer = name, options["dayfirst"], peer
        self.decimal = options["decimal"]
        if peer is not None:
            peer.peer = self
        #: For each column of dates that has been read: its minutes east of UTC, or NaN.
        self.zones: dict[Any, np.ndarray] = {}
        #: Likewise, which of its rows hold a placeholder such as 9999-12-31.
        self.unset: dict[Any, np.ndarray] = {}
        #: The columns for which a reader calls `check_strays` itself.
        self.unchecked: set[Any] = set()
        #: The minutes east of UTC at which each row's unit started, once a reader has set them.
        self.clock: np.ndarray | None = None
        #: The day from which the table's serial dates count.
        self.epoch = EPOCH_1900
        if isinstance(source := as_table(source), Mapping):
            source = pd.DataFrame({key: as_column(column) for key, column in source.items()})
        self.from_file = not isinstance(source, pd.DataFrame)
        if self.from_file:
            try:
                source = self._read(source, [unit, *dates], options, warranty)
            except DataError as error:
                raise DataError(f"In {name}: {error}") from None
        elif unit is not None and source.index.name == unit and unit not in source:
            source = source.reset_index()
        self._given, source = source, numpy_backed(source)
        if not self.from_file:
            sample = source.iloc[:: len(source) // _SAMPLE + 1]
            self._texts = [column for _, column in sample.items() if column.dtype.kind == "O"]
        self.frame = source
        self.unit = None if unit is None else self.column(unit)
        self.valid = np.ones(len(source), dtype=bool)
        self.faults: list[tuple[np.ndarray, str, str]] = []

    def _read(
        self, path: Any, keys: list[Any], options: dict[str, Any], warranty: Any
    ) -> pd.DataFrame:
        file = {k: v for k, v in options.items() if k not in ("dayfirst", "decimal", "header")}
        table = find_table(read_grid(path, **file), options.get("header"), self.name == "repairs")
        self.epoch = table.epoch
        # Serials and dates stay text here, so that a bad one spoils only its own row.
        text = [find_column(table.names, key, "The file", False) for key in keys if key is not None]
        if not len(table.rows):
            warn("The file of repairs has no rows, so every unit is taken as a survivor.")
        self._texts = list(table.cells[:: len(table.rows) // _SAMPLE + 1].T)
        terms = isinstance(warranty, str) and find_column(table.names, warranty, "The file", False)
        return typed_frame(table, self.dayfirst, self.decimal, text, self._orders, [terms])

    def column(self, wanted: Any, required: bool = True) -> Any:
        return find_column(self.frame.columns, wanted, self.name, required)

    def reject(self, bad: np.ndarray, reason: str, mend: str) -> None:
        """Mark rows as invalid. A row is reported for its first fault only."""
        rows = np.flatnonzero(bad & self.valid)
        if len(rows):
            self.valid[rows] = False
            self.faults.append((rows, reason, mend))

    def dates(self, name: Any, required: bool = True, clock: Any = None) -> np.ndarray:
        """A column as times with no zone. Rows with no readable date are rejected.

        They are on their own clock, unless `clock` gives each row another's minutes east of UTC.
        """
        times, empty = self.times(name)
        unset = self.unset[name]
        if required:
            self.reject(unset, f"{name!r} is a placeholder, such as 1900-01-01", "Fill in the date")
            self.reject(empty, f"{name!r} is empty", "Fill in the date")
        mend = "Write it as 2024-01-31" + (
            "" if required else ", or leave it empty if there is none"
        )
        self.reject(np.isnat(times) & ~empty, f"{name!r} is not a date", mend)
        if name not in self.unchecked:
            self.check_strays(name, times)
        return times if clock is None else on_clock(times, self.zones[name], clock)

    def times(self, name: Any) -> tuple[np.ndarray, np.ndarray]:
        """A column as times, and which of its cells stand for no date. Nothing is rejected."""
        column = self.frame[name]
        self.zones[name] = np.broadcast_to(np.nan, len(column))
        if column.dtype.kind == "M":
            index = pd.DatetimeIndex(column)
            local = index.tz_localize(None)
            times = local.to_numpy().astype("M8[us]")
            empty = np.isnat(times)
            if index.tz is not None:
                self.zones[name] = (local - index.tz_convert(None)).total_seconds().to_numpy() / 60
        else:
            times, empty = self._parse(name)
        unset = self.unset[name] = _placeholders(times)
        return np.where(unset, np.datetime64("NaT", "us"), times), empty | unset

    def _parse(self, name: Any) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = pd.factorize(self.frame[name])
        cells = np.array(
            [str(spell_date(as_cell(v), self.epoch)) for v in distinct] + [""], object
        )[codes]
        dates = Dates(name, cells, self.frame.index)
        doubtful = self.dayfirst is None and not dates.votes and dates.doubtful.any()
        times = dates.settle(self.dayfirst, self._orders(dates) if doubtful else ())
        if not np.isnan(dates.zones).all():
            self.zones[name] = dates.zones[dates.codes]
        empty = np.isnat(times) & ~dates.unread
        if dates.unread.any() and np.isnat(times).all():
            times = first_days(name, cells, self.frame.index, self.dayfirst).astype("M8[us]")
            example = cells[dates.unread][0]
            if not np.isnat(times).all():
                warn(
                    f"{name!r} in {self.name} has periods such as {example!r}, not dates. Each is "
                    "taken as its first day, which shifts lives by up to a period."
                )
            elif is_number(example):
                raise DataError(
                    f"{name!r} in {self.name} has numbers such as {example!r}, which are not a "
                    "spreadsheet's serial dates from 1980 to 2069. Write them as 2024-01-31."
                )
        return times, empty

    def proof(self) -> set[tuple[str, bool]]:
        """What the columns of text prove about the order of day and month."""
        cells = (np.array([str(as_cell(v)) for v in text], dtype=object) for text in self._texts)
        return {order for text in cells for order in Dates("", text[text != ""], None).proof()}

    def _orders(self, dates: Dates) -> set[bool]:
        proved = {order for _, order in self.proof()}
        lent = dates.orders(self.peer.proof()) if self.peer is not None else set()
        return proved or dates.monthly_order(names_months(dates.name)) or lent

    def check_strays(self, name: Any, times: np.ndarray) -> None:
        """Warn of dates that lie far from the rest of their column."""
        known = times[~np.isnat(times) & self.valid].astype("M8[D]")
        if len(known) < 10:
            return
        ranks = [(len(known) + 19) // 20, -1 - (len(known) + 19) // 20]
        early, late = np.partition(known, ranks)[ranks]
        reach = max(_DECADE, 3 * (late - early))
        if (stray := self.valid & ((times < early - reach) | (times > late + reach))).any():
            warn(
                f"In {self.name}, {name_rows(self.frame.index[stray])}: {name!r} is "
                f"{times[stray][0].astype('M8[D]')}, though nearly all its dates are from {early} "
                f"to {late}. It is used as it stands; correct it if it is a slip or a placeholder."
            )

    def keys(self) -> np.ndarray:
        """Serial numbers without letter case or spaces. Rows that have none are rejected."""
        column = self.frame[self.unit]
        values = column.tolist()
        if column.dtype.kind in "iu" and not column.hasnans:
            return np.array(list(map(str, values)), dtype=object)
        if pd.api.types.infer_dtype(values, skipna=False) != "string":
            values = [value if type(value) is str else str(as_cell(value)) for value in values]
        # One long text is folded several times faster than a million short ones.
        text = "\0".join(values)
        if text.count("\0") >= len(values):
            text = "\0".join(value.replace("\0", "") for value in values)
        text = "".join(unicodedata.normalize("NFKC", text).casefold().split())
        keys = np.array(text.split("\0")[: len(values)], dtype=object)
        self.reject(keys == "", f"{self.unit!r} is empty", "Fill it in")
        return keys

    def output(self) -> pd.DataFrame:
        """The frame to build on, as `read_table` would give a file."""
        frame = self._given.copy(deep=False)
        if self.from_file:
            frame.index = pd.RangeIndex(len(frame))
            if self.unit is not None:
                serials = frame[self.unit].tolist()
                if all(isinstance(s, str) and _PLAIN_INTEGER.fullmatch(s) for s in serials):
                    frame[self.unit] = np.array(list(map(int, serials)), dtype=np.int64)
        return frame


def _placeholders(times: np.ndarray) -> np.ndarray:
    codes, days = pd.factorize(times.astype("M8[D]").view(np.int64))
    days = days.view("M8[D]")
    unset, epoch = np.isin(days, _PLACEHOLDERS), np.isin(days, _EPOCHS)
    real = days[~(unset | epoch | np.isnat(days))]
    if len(real):
        unset |= epoch & (days < real.min() - _DECADE)
    return unset[codes]


def on_clock(times: np.ndarray, zones: Any, clock: Any) -> np.ndarray:
    """Times moved from their `zones` to those of `clock`, both in minutes east of UTC."""
    shift = np.nan_to_num(clock - zones)
    # An hour's difference is daylight saving in one place, unless the times are in UTC.
    shift = np.where((np.abs(shift) == 60) & (zones != 0), 0, shift)
    return times + shift.astype("m8[m]") if shift.any() else times


def read_date(
    keyword: str, value: Any, dayfirst: bool | None
) -> tuple[np.datetime64, float] | None:
    """One date as written, and its minutes east of UTC or NaN. None if the value is no date.

    A Period stands for its last day.
    """
    if isinstance(value, pd.Period):
        value = value.end_time
    elif isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    cell = as_cell(value) if isinstance(value, str | datetime.date) else ""
    if not is_date(cell):
        return None
    dates = Dates(keyword, np.array([cell], dtype=object), np.zeros(1))
    try:
        return dates.settle(dayfirst)[0], dates.zones[0]
    except DataError:
        raise DataError(
            f"{keyword}={value!r} is ambiguous, or does not fit dayfirst=. "
            "Write it as year-month-day."
        ) from None


class Account(dict[str, list[Any]]):
    """Plain lists, which pandas can compare and save, and need not copy at every operation."""

    def __deepcopy__(self, memo: Any) -> Account:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def dropping_bias(kept: np.ndarray, sales: np.ndarray) -> str:
    """A caution if the units left out fail at another rate. `sales` has each repair's, or -1."""
    if kept.all() or not kept.any():
        return ""
    repaired = np.zeros(len(kept), dtype=bool)
    repaired[sales[sales >= 0]] = True
    out, left, overall = repaired[~kept].mean(), repaired[kept].mean(), repaired.mean()
    variance = overall * (1 - overall) * (1 / kept.sum() + 1 / (~kept).sum())
    if (out - left) ** 2 <= 9 * variance or (~kept).mean() < 0.01:
        return ""
    return (
        f"\n{out:.1%} of the units left out were repaired, against {left:.1%} of those kept, "
        f"so a fit will make life look too {'short' if out < left else 'long'}. "
        "Correct or estimate their records instead."
    )


def settle_faults(
    ledgers: list[Ledger], on_invalid: str, note: str, where: str = "the result's attrs['dropped']"
) -> Account:
    """Raise or warn about every invalid row, and give the account of them, to be kept `where`."""
    account = Account(table=[], row=[], unit=[], reason=[])
    lines = []
    for ledger in ledgers:
        for rows, reason, mend in ledger.faults:
            labels = ledger.frame.index[rows]
            units: list[Any] = [None] * len(rows)
            if ledger.unit is not None:
                units = [str(as_cell(u)) or None for u in ledger.frame[ledger.unit].iloc[rows]]
            known = list(dict.fromkeys(filter(None, units)))
            which = f" ({name_rows(known, 'unit')})" if known else ""
            line = f"- {ledger.name}, {name_rows(labels)}{which}: {reason}."
            lines.append(f"{line} {mend}." if on_invalid == "raise" else line)
            account["table"] += [ledger.name] * len(rows)
            account["row"] += [k if isinstance(k, int | str) else str(k) for k in labels.tolist()]
            account["unit"] += units
            note_rows(ledger.name, reason, labels, units)
            account["reason"] += [reason] * len(rows)
    count = len(account["row"])
    how_many = f"{count:,} rows" if count > 1 else "1 row"
    listing = "\n".join(lines)
    if lines and on_invalid == "raise":
        advice = (
            f"on_invalid='drop' would leave them out, and bias the result.{note}"
            if note
            else "To leave them out, pass on_invalid='drop'."
        )
        raise DataError(f"{how_many} cannot be used:\n{listing}\n{advice}")
    if lines:
        listed = f", as listed in {where}" if where else ""
        warn(f"{how_many} left out{listed}:\n{listing}{note}")
    return account
