"""A list of sales or repairs: its columns, dates and serial numbers, and its invalid rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.cells import Dates, is_missing, is_number
from wsurv.records.files import as_cell, read_grid
from wsurv.records.layout import find_column, find_table
from wsurv.records.periods import first_days
from wsurv.records.table import typed_frame

_PLAIN_INTEGER = re.compile(r"[1-9]\d{0,14}")
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
# What spreadsheets and databases write for a date that was never set.
_PLACEHOLDERS = np.array(
    ["0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], dtype="M8[us]"
)


class Ledger:
    """A frame or a file, and which of its rows are still valid."""

    def __init__(
        self, name: str, source: Any, unit: Any, dates: list[Any], options: dict[str, Any]
    ) -> None:
        self.name, self.dayfirst = name, options["dayfirst"]
        source = pd.DataFrame(source) if isinstance(source, Mapping) else source
        self.from_file = not isinstance(source, pd.DataFrame)
        if self.from_file:
            try:
                source = self._read(source, [unit, *dates], options)
            except DataError as error:
                raise DataError(f"In {name}: {error}") from None
        elif unit is not None and source.index.name == unit and unit not in source:
            source = source.reset_index()
        self.frame = source
        self.unit = None if unit is None else self.column(unit)
        self.valid = np.ones(len(source), dtype=bool)
        self.faults: list[tuple[np.ndarray, str, str]] = []

    def _read(self, path: Any, keys: list[Any], options: dict[str, Any]) -> pd.DataFrame:
        file = {k: v for k, v in options.items() if k not in ("dayfirst", "decimal", "header")}
        table = find_table(read_grid(path, **file), options.get("header"), self.name == "repairs")
        # Serials and dates stay text here, so that a bad one spoils only its own row.
        text = [find_column(table.names, key, "The file", False) for key in keys if key is not None]
        if not len(table.rows):
            warn("The file of repairs has no rows, so every unit is taken as a survivor.")
        return typed_frame(table, self.dayfirst, options["decimal"], text)

    def column(self, wanted: Any, required: bool = True) -> Any:
        return find_column(self.frame.columns, wanted, self.name, required)

    def reject(self, bad: np.ndarray, reason: str, mend: str) -> None:
        """Mark rows as invalid. A row is reported for its first fault only."""
        rows = np.flatnonzero(bad & self.valid)
        if len(rows):
            self.valid[rows] = False
            self.faults.append((rows, reason, mend))

    def dates(self, name: Any, required: bool = True) -> np.ndarray:
        """A column as times on the local clock. Rows with no readable date are rejected."""
        column = self.frame[name]
        if column.dtype.kind == "M":
            times = pd.DatetimeIndex(column).tz_localize(None).to_numpy().astype("M8[us]")
            empty = np.isnat(times)
        else:
            times, empty = self._parse(name)
        unset = np.isin(times, _PLACEHOLDERS)
        if unset.any():
            times, empty = np.where(unset, np.datetime64("NaT", "us"), times), empty | unset
        if required:
            self.reject(unset, f"{name!r} is a placeholder, such as 1900-01-01", "Fill in the date")
            self.reject(empty, f"{name!r} is empty", "Fill in the date")
        self.reject(np.isnat(times) & ~empty, f"{name!r} is not a date", "Write it as 2024-01-31")
        return times

    def _parse(self, name: Any) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = pd.factorize(self.frame[name])
        cells = np.array([*map(_date_cell, distinct), ""], dtype=object)[codes]
        dates = Dates(name, cells, self.frame.index)
        times = dates.settle(self.dayfirst, self._date_orders(name) if not dates.votes else ())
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
                    f"{name!r} in {self.name} has numbers such as {example!r}, not dates. If they "
                    "are a spreadsheet's serial dates, format the cells as dates and save again."
                )
        return times, empty

    def _date_orders(self, name: Any) -> set[bool]:
        """What the other columns of text say about the order of day and month."""
        others = [column for label, column in self.frame.items() if label != name]
        tops = [column.dropna()[:1000] for column in others if column.dtype.kind == "O"]
        read = [Dates("", np.array(list(map(as_cell, top)), dtype=object), None) for top in tops]
        return {
            vote
            for dates in read
            if dates.unread.sum() * 2 < len(dates.unread)
            for vote in dates.votes
        }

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
        frame = self.frame.copy(deep=False)
        if self.from_file:
            frame.index = pd.RangeIndex(len(frame))
            if self.unit is not None:
                serials = frame[self.unit].tolist()
                if all(isinstance(s, str) and _PLAIN_INTEGER.fullmatch(s) for s in serials):
                    frame[self.unit] = np.array(list(map(int, serials)), dtype=np.int64)
        return frame


def _date_cell(value: Any) -> str:
    cell = str(as_cell(value))
    compact = _COMPACT_DATE.fullmatch(cell)
    return "-".join(compact.groups()) if compact else "" if is_missing(cell) else cell


def match(sold: np.ndarray, repaired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which keys are sold more than once, and each repair's first sale, or -1 if it has none."""
    codes, distinct = pd.factorize(np.concatenate([sold, repaired]))
    own, wanted = codes[: len(sold)], codes[len(sold) :]
    position = np.full(len(distinct), -1)
    position[own[::-1]] = np.arange(len(sold))[::-1]
    found = position[wanted]
    if (lost := found < 0).any():
        # A serial that was once held as a number has lost its zeros, or gained a ".0".
        bare = pd.Index([_bare(key) for key in distinct[: own.max(initial=-1) + 1]], dtype=object)
        alone = np.flatnonzero(~bare.duplicated(keep=False))
        again = bare[alone].get_indexer(pd.Index([_bare(k) for k in repaired[lost]], dtype=object))
        found[lost] = np.append(position[alone], -1)[again]
    return np.bincount(own, minlength=1)[own] > 1, found


def _bare(key: str) -> str:
    digits = key.removesuffix(".0")
    return (digits.lstrip("0") or "0") if digits.isdecimal() else key


class Account(dict[str, list[Any]]):
    """Plain lists, which pandas can compare and save, and need not copy at every operation."""

    def __deepcopy__(self, memo: Any) -> Account:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def settle_faults(ledgers: list[Ledger], on_invalid: str, note: str) -> Account:
    """Raise or warn about every invalid row, and give the account of them."""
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
            account["reason"] += [reason] * len(rows)
    count = len(account["row"])
    some = f"{count:,} rows" if count > 1 else "1 row"
    listing = "\n".join(lines)
    if lines and on_invalid == "raise":
        raise DataError(
            f"{some} cannot be used:\n{listing}\nTo leave them out, pass on_invalid='drop'."
        )
    if lines:
        warn(f"{some} left out, as listed in the result's attrs['dropped']:\n{listing}{note}")
    return account
