"""Numbers and dates as people write them, and the choice between two ways to read them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn

# These mean "no value" among numbers and dates only.
_MISSING = re.compile(r"|#?n/?a|n\.a\.|na[nt]|<na>|null|none|[.\u2010-\u2015-]+", re.I)
_CURRENCY = "$€£¥₹ "
_NUMBER = {
    point: re.compile(
        rf"[-+]?(?=[{point}]?\d)(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+"
        rf"|[1-9]\d?(,\d\d)+,\d{{3}}(?!,))([{point}]\d*)?([eE][-+]?\d{{1,3}})?",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}
_UNGROUP = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}
_MONTH_NAMES = (
    "january januar janvier enero ene gennaio gen janeiro januari janv jän",
    "february februar février febrero febbraio fevereiro februari févr fév fev",
    "march märz mars marzo março maart mär mrz mrt",
    "april avril abril aprile avr abr",
    "may mai mayo maggio maio mei mag",
    "june juni juin junio giugno junho giu",
    "july juli juillet julio luglio julho juil lug",
    "august août agosto augustus ago",
    "september septembre septiembre settembre setembro sept set",
    "october oktober octobre octubre ottobre outubro okt ott out",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro dez déc dic",
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in [names[:3], *names.split()]
}
_TIME = re.compile(
    r"[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$", re.I
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?|[^\W\d_]+)[-/.月] ?(\d\d?)[.日]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<month>[^\W\d_]{3,})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}", re.I),
    re.compile(rf"{_WEEKDAY}{_NAME}[-/. ]+{_DAY}[-/., ]+{_YEAR}", re.I),
]
_NOT_A_TIME = np.iinfo(np.int64).min
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def is_value(cell: Any) -> bool:
    """Whether a cell can be read as a number or a date."""
    return is_number(cell) or is_date(cell)


def is_number(cell: Any) -> bool:
    return not np.isnan(_number(cell)).all()


def is_date(cell: Any) -> bool:
    return isinstance(cell, str) and max(_day(_split_time(cell)[0])) != _NOT_A_TIME


def full_year(digits: str) -> int:
    """Two-digit years run from 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def _number(cell: Any) -> tuple[float, float]:
    """The cell read with a decimal point, and with a decimal comma."""
    if isinstance(cell, float) or cell.isdecimal() or cell.lower() in ("inf", "infinity", "-inf"):
        return float(cell), float(cell)
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u221e", "inf")
    if text == "inf":
        return np.inf, np.inf
    text = text.strip(_CURRENCY)
    if text[:1] == "-":
        text = "-" + text[1:].lstrip(_CURRENCY)
    point, comma = (
        float(text.translate(_UNGROUP[mark])) if _NUMBER[mark].fullmatch(text) else np.nan
        for mark in ".,"
    )
    return point, comma


def _split_time(cell: str) -> tuple[str, int]:
    """The date's text, and the microseconds on the clock as written, whatever its zone."""
    clock = _TIME.search(cell) if ":" in cell else None
    if not clock:
        return cell, 0
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    seconds = 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
    return cell[: clock.start()].rstrip(", "), round(seconds * 1e6)


def _day(text: str) -> tuple[int, int]:
    """The date read day first, and month first, in microseconds from 1970."""
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = parts.groups()
    elif parts := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = parts.groups()
        if mark == "." and len(text) < 8:  # a version, such as 1.2.10
            return _NOT_A_TIME, _NOT_A_TIME
        return _stamp(year, second, first), _stamp(year, first, second)
    elif parts := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
        year, month, day = parts.group("year", "month", "day")
    else:
        return _NOT_A_TIME, _NOT_A_TIME
    stamp = _stamp(year, month, day)
    return stamp, stamp


def _stamp(year: str, month: str, day: str) -> int:
    try:
        date = datetime.date(full_year(year), MONTHS.get(month.lower()) or int(month), int(day))
    except ValueError:
        return _NOT_A_TIME
    return (date.toordinal() - _EPOCH) * 86_400_000_000


class Readings:
    """A column read in both of two conventions. Each distinct cell is read once."""

    keyword: str
    options: tuple[Any, Any]

    def __init__(self, name: Any, cells: np.ndarray, rows: Any) -> None:
        self.name, self.rows = name, rows
        self.codes, self.distinct = pd.factorize(cells)
        self.both = self._read()
        valid = ~pd.isna(self.both)
        self.only = valid & ~valid[:, ::-1]
        self.doubtful = valid.all(axis=1) & (self.both[:, 0] != self.both[:, 1])
        unread = ~valid.any(axis=1)
        unread[unread] = [not is_missing(cell) for cell in self.distinct[unread]]
        self.unread = unread[self.codes]
        self.votes = {self.options[k] for k in (0, 1) if self.only[:, k].any()}

    def _read(self) -> np.ndarray:
        raise NotImplementedError

    def settle(self, given: Any, hints: Iterable[Any] = ()) -> np.ndarray:
        """The values under the convention given, or proved by the column, or else hinted at."""
        if given is not None and given not in self.options:
            raise ValueError(f"{self.keyword} must be one of {self.options}, not {given!r}.")
        if given is not None and self.votes - {given}:
            raise DataError(
                f"{self.name!r} has {self._example(self.only[:, int(given == self.options[0])])}, "
                f"which does not fit {self.keyword}={given!r}. Correct the cell or the keyword."
            )
        if len(self.votes) > 1:
            raise DataError(
                f"{self.name!r} is written in two ways: {self._example(self.only[:, 0])} needs "
                f"{self.keyword}={self.options[0]!r}, and {self._example(self.only[:, 1])} needs "
                f"{self.keyword}={self.options[1]!r}. Write the column in one way."
            )
        choices = {given} if given is not None else self.votes or set(hints)
        if len(choices) != 1 and self.doubtful.any():
            ways = [str(value).removesuffix("T00:00:00.000000") for value in self._doubt()]
            raise DataError(
                f"{self.name!r} is ambiguous: it has {self._example(self.doubtful)}. Pass "
                f"{self.keyword}={self.options[0]!r} if that is {ways[0]}, or "
                f"{self.keyword}={self.options[1]!r} if it is {ways[1]}."
            )
        return self.both[self.codes, int(choices == {self.options[1]})]

    def _doubt(self) -> np.ndarray:
        return self.both[self.doubtful.argmax()]

    def _example(self, marked: np.ndarray) -> str:
        code = marked.argmax()
        return f"{self.distinct[code]!r} in {name_rows(self.rows[self.codes == code][:1])}"


class Numbers(Readings):
    keyword, options = "decimal", (".", ",")

    def _read(self) -> np.ndarray:
        return np.array(list(map(_number, self.distinct)), dtype=float).reshape(-1, 2)


class Dates(Readings):
    keyword, options = "dayfirst", (True, False)

    def _read(self) -> np.ndarray:
        parts = [_split_time(str(cell)) for cell in self.distinct]
        codes, self._days = pd.factorize(np.array([day for day, _ in parts], dtype=object))
        days = np.array(list(map(_day, self._days)), dtype=np.int64).reshape(-1, 2)
        clock = np.array([time for _, time in parts], dtype="m8[us]")
        return days.view("M8[us]")[codes] + clock[:, None]

    def settle(self, given: Any, hints: Iterable[Any] = ()) -> np.ndarray:
        values = super().settle(given, hints)
        last = [m for m in map(_YEAR_LAST.fullmatch, self._days) if m]
        first = [m for m in map(_YEAR_FIRST.fullmatch, self._days) if m]
        if last and all(len(m[4]) == 2 and 0 < int(m[4]) <= 31 for m in last) and given is None:
            starts, ends = ([int(m[k]) for m in last] for k in (1, 4))
            if np.ptp(ends) > max(np.ptp(starts), 10):
                raise DataError(
                    f"{self.name!r} may have the year first, as in {last[0][0]!r}. If so, write "
                    "the years in four digits; if not, pass dayfirst=."
                )
        if last and first and not self.doubtful.any() and all(int(m[3]) <= 12 for m in first):
            warn(
                f"{self.name!r} mixes dates such as {first[0][0]!r}, none past the 12th, with "
                f"text such as {last[0][0]!r}. A spreadsheet may have swapped the days and months "
                "of the former: check them against their source."
            )
        return values
