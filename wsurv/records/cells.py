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
from wsurv.records.formats.grid import EPOCH_1900, as_cell

# These mean "no value" among numbers and dates only.
_MISSING = re.compile(r"|#?n/?a|n\.a\.|na[nt]|<na>|null|none|\\N|[.\u2010-\u2015-]+", re.I)
CURRENCIES = "$€£¥₹₩₺₽"
_CURRENCY = CURRENCIES + " "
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
# Oracle, DB2 and the Nordic countries put dots in a time, and SAS a colon before it.
_TIME = re.compile(
    r"(?:[T ]|(?<=\d{4}):|(?<=-\d\d-\d\d)-)([01]?\d|2[0-4])([:.])([0-5]\d)"
    r"(?:\2([0-6]\d)(?:[.,:](\d{1,12}))?)? ?(?:([AP])\.?M\.?)?"
    r" ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?([-+])([01]\d)(?::?([0-5]\d))?)?$",
    re.I,
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d|9999|0001)(\d\d)(\d\d)(?:[T ]?(\d\d)(\d\d)(\d\d)?(?:\.\d+)?(Z?))?"
)
# Only serial dates in these years are believed: 23000 may be SAS's 2022.
_SERIAL_YEARS = range(1980, 2070)
# As pandas writes a duration, and as a spreadsheet shows one.
_DURATION = re.compile(r"-?\d{1,5} days \+?\d\d:\d\d:\d\d(\.\d+)?")
_HOURS = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
# What systems write in place of a date: zeros, nines, an empty mask, or a spreadsheet's day 0.
_NO_DATE = re.compile(
    r"[0 ./:T-]*(?:Z| AM)?|[9./-]{8,10}|[#*?]|-1|[_ ./-]+|(?:0?0.0?1|0?1.0?0).(?:19)?00|1900-01-00"
    r"|00.jan.(?:19)?00|-?infinity",
    re.I,
)
_LONGEST = 80  # no number or date is written with more characters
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


def is_no_date(cell: Any) -> bool:
    return isinstance(cell, str) and (is_missing(cell) or _NO_DATE.fullmatch(cell) is not None)


def spell_date(cell: str | float, epoch: datetime.datetime = EPOCH_1900) -> str | float:
    """A date that is written as a number (20230920 or 45189.5) as text; else the cell itself."""
    if parts := _COMPACT.fullmatch(str(cell)):
        clock = f" {parts[4]}:{parts[5]}:{parts[6] or '00'}{parts[7]}" if parts[4] else ""
        text = "-".join(parts.groups()[:3]) + clock
        return text if is_date(text) else cell
    if re.fullmatch(r"\d{5}([.,]\d*)?", str(cell)):
        days = float(str(cell).replace(",", "."))
        if (time := epoch + datetime.timedelta(seconds=round(days * 86_400))).year in _SERIAL_YEARS:
            return as_cell(time)
    return cell


def is_value(cell: Any) -> bool:
    """Whether a cell can be read as a number or a date."""
    return is_number(cell) or is_date(cell)


def is_number(cell: Any) -> bool:
    return not np.isnan(_number(cell)).all()


def is_date(cell: Any) -> bool:
    return isinstance(cell, str) and max(_day(_split_time(cell)[0])) != _NOT_A_TIME


def duration(cell: Any) -> pd.Timedelta | None:
    """A cell such as "5 days 04:00:00" or "124:30", in hours and minutes; or else None."""
    if not isinstance(cell, str):
        return None
    if clock := _HOURS.fullmatch(cell):
        return pd.Timedelta(
            seconds=3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
        )
    return pd.Timedelta(cell) if _DURATION.fullmatch(cell) else None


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
    if len(text) > _LONGEST:
        return np.nan, np.nan
    text = text.strip(_CURRENCY)
    if text[-2:] in (",-", ".-"):  # a price of 99,- has no cents, and is not negative
        text = text[:-1] + "00"
    elif text[-1:] == "-":
        text = "-" + text[:-1]
    elif text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    if text[:1] == "-":
        text = "-" + text[1:].strip(_CURRENCY)
    point, comma = (
        float(text.translate(_UNGROUP[mark])) if _NUMBER[mark].fullmatch(text) else np.nan
        for mark in ".,"
    )
    return point, comma


def _split_time(cell: str) -> tuple[str, int, float]:
    """The date's text, the microseconds on the clock as written, and its minutes east of UTC."""
    if len(cell) > _LONGEST:
        return "", 0, np.nan
    cell = " ".join(cell.split())
    clock = _TIME.search(cell) if len(cell) > 10 else None
    # In 1. 2.24 and 3 Jan 10.30, what follows the space is part of the date.
    if not clock or (clock[2] == "." and max(_day(cell)) != _NOT_A_TIME):
        return cell, 0, np.nan
    hour = int(clock[1])
    if clock[6]:
        hour = hour % 12 + 12 * (clock[6].upper() == "P")
    # Finer digits are cut off, since rounding would carry a period's last instant into the next.
    fraction = (clock[5] or "0")[:6]
    seconds = 3600 * hour + 60 * int(clock[3]) + float(f"{clock[4] or 0}.{fraction}")
    east = (60 * int(clock[9] or 0) + int(clock[10] or 0)) * (-1 if clock[8] == "-" else 1)
    day = cell[: clock.start()].rstrip(", ")
    return day, int(seconds * 1e6 + 1e-3), east if clock["zone"] else np.nan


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
    _is_empty = staticmethod(is_missing)

    def __init__(self, name: Any, cells: np.ndarray, rows: Any) -> None:
        self.name, self.rows = name, rows
        self.codes, self.distinct = pd.factorize(cells)
        self.both = self._read()
        valid = ~pd.isna(self.both)
        self.only = valid & ~valid[:, ::-1]
        self.doubtful = valid.all(axis=1) & (self.both[:, 0] != self.both[:, 1])
        unread = ~valid.any(axis=1)
        unread[unread] = [not self._is_empty(cell) for cell in self.distinct[unread]]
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
            readings = [str(value).removesuffix("T00:00:00.000000") for value in self._doubt()]
            raise DataError(
                f"{self.name!r} is ambiguous: it has {self._example(self.doubtful)}. Pass "
                f"{self.keyword}={self.options[0]!r} if that is {readings[0]}, or "
                f"{self.keyword}={self.options[1]!r} if it is {readings[1]}."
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
    _is_empty = staticmethod(is_no_date)

    def _read(self) -> np.ndarray:
        parts = [_split_time(str(cell)) for cell in self.distinct]
        codes, self._days = pd.factorize(np.array([part[0] for part in parts], dtype=object))
        days = np.array(list(map(_day, self._days)), dtype=np.int64).reshape(-1, 2)
        clock = np.array([part[1] for part in parts], dtype="m8[us]")
        self.zones = np.array([part[2] for part in parts], dtype=float)
        return days.view("M8[us]")[codes] + clock[:, None]

    def marks(self) -> set[str]:
        """What stands between day and month, where either could be first."""
        return {m[2] for m in map(_YEAR_LAST.fullmatch, self._days) if m}

    def proof(self) -> set[tuple[str, bool]]:
        """Each mark in use with each order that the dates prove, if most cells are dates."""
        mostly = 2 * self.unread.sum() < len(self.unread)
        return {(mark, vote) for mark in self.marks() for vote in self.votes if mostly}

    def orders(self, proof: Iterable[tuple[str, bool]]) -> set[bool]:
        """What another file's proof says of these dates: nothing, unless they look alike."""
        marks = self.marks()
        return {vote for mark, vote in proof if mark in marks}

    def monthly_order(self, monthly: bool) -> set[bool]:
        """The order in which every date is the first of a month, if that can be no accident.

        01/01, 01/02 and 01/03 could be three days, unless they are known to be `monthly`.
        """
        days = self.both[~np.isnat(self.both).any(axis=1)].astype("M8[D]")
        firsts = (days == days.astype("M8[M]")).all(axis=0)
        sure = monthly or len(np.unique(days.astype("M8[Y]"))) > 1
        dotted = self.marks() == {"."}
        return {k == 0 for k in (0, 1) if firsts[k] and (sure or (dotted and k == 0))}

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
