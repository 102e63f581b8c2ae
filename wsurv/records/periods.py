"""Labels of months, weeks and other periods, placed on one axis."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows
from wsurv.records.cells import MONTHS, Dates, full_year, is_date
from wsurv.records.formats.grid import as_cell

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_NAME = r"(?P<part>[^\W\d_]{3,})"
_FORMS = [
    ("month", rf"{_NAME}[-/., ']*(?P<year>\d{{4}}|\d\d)"),
    ("month", rf"(?P<year>\d{{4}}|\d\d)[-/. ]*{_NAME}"),
    ("month", rf"{_YEAR}(?:[-/m 年]|\.?(?=\d\d))(?P<part>0?[1-9]|1[0-2])月?"),
    ("month", rf"(?P<part>0?[1-9]|1[0-2])[-/.]{_YEAR}"),
    ("quarter", rf"{_YEAR}[-/ ]?q(?P<part>[1-4])"),
    ("quarter", r"q(?P<part>[1-4])[-/ ']*(?P<year>\d{4}|\d\d)"),
    ("week", rf"{_YEAR}[-/ ]?w(?P<part>\d\d?)"),
    ("name", rf"{_NAME}\.?"),
    ("number", r"(?:[^\W\d]+[. ]*|\d+ ?- ?)?(?P<part>\d{1,4})(?:\.0)?(?: ?[^\W\d]+)?"),
]
_PATTERNS = [(kind, re.compile(form)) for kind, form in _FORMS]
_MONTH_ABBREVIATIONS = re.findall("...", "DecJanFebMarAprMayJunJulAugSepOctNov")
#: The kinds of label that stand for several days, and all those with a place in the calendar.
PERIODS = ("month", "quarter", "week")
DATED = ("day", *PERIODS)
# A chart is square, so a mistyped year in a daily one could fill the memory.
MAX_PERIODS = 5_000


class Axis(NamedTuple):
    """The positions of shipment and return labels, counted from the first shipment."""

    shipments: np.ndarray
    returns: np.ndarray
    label: Callable[[int], Any]


def parse_period(cell: Any) -> tuple[str, int] | None:
    """A label's kind and its number among that kind. A full date is left to `Dates`."""
    if is_date(cell):
        return "day", 0
    for kind, pattern in _PATTERNS:
        if not (match := pattern.fullmatch(str(cell).lower())):
            continue
        part = int(match["part"]) if match["part"].isdecimal() else MONTHS.get(match["part"])
        if part is None:
            continue
        if kind in ("name", "number"):
            return kind, part
        year = full_year(match["year"])
        if kind == "week":
            monday = datetime.date.fromisocalendar(year, 1, 1) - datetime.date(1970, 1, 1)
            return kind, monday.days + 7 * (part - 1)
        return kind, 12 * (year - 1970) + (part - 1) * (3 if kind == "quarter" else 1)
    return None


def label_kind(cell: Any) -> str:
    """The kind that `parse_period` gives a label, or "" if it is no period."""
    return (parse_period(cell) or ("",))[0]


def period_kind(labels: pd.Series) -> str:
    """That of a column's first label."""
    filled = labels.notna().to_numpy()
    return label_kind(as_cell(labels.iloc[filled.argmax()])) if filled.any() else ""


def first_days(name: Any, labels: Any, rows: Any, dayfirst: bool | None) -> np.ndarray:
    """The day on which each dated period begins; NaT for any other label."""
    codes, distinct = pd.factorize(np.asarray(labels, dtype=object), use_na_sentinel=False)
    cells = np.array([as_cell(label) for label in distinct], dtype=object)
    dates = Dates(name, cells[codes], rows)
    days = dates.settle(dayfirst, dates.monthly_order(names_months(name))).astype("M8[D]")
    starts = np.full(len(cells), "NaT", dtype="M8[D]")
    for k, cell in enumerate(cells):
        kind, number = parse_period(cell) or ("", 0)
        if kind in PERIODS:
            starts[k] = np.datetime64(number, "D" if kind == "week" else "M")
    return np.where(np.isnat(days), starts[codes], days)


def names_months(name: Any) -> bool:
    return bool(re.search("month|monat|mois", str(name), re.I))


def are_months(days: np.ndarray) -> bool:
    """Whether dates stand for their months: one in each, and not whole weeks apart."""
    days = np.unique(days)
    months = days.astype("M8[M]")
    if len(np.unique(months)) < len(days):
        return False
    month_ends = (days + np.timedelta64(1, "D")).astype("M8[M]") > months
    same_day = len(np.unique(days - months)) == 1 or month_ends.all()
    return bool(same_day or (np.diff(days).astype(int) % 7).any())


def place(
    shipments: Any, returns: Any, dayfirst: bool | None, repeats: bool = False, name: str = "period"
) -> Axis:
    """Put both sets of labels on one axis. With `repeats`, equal labels are the same period."""
    cells = np.array([as_cell(label) for label in [*shipments, *returns]], dtype=object)
    parsed = {cell: parse_period(cell) for cell in pd.unique(cells)}
    if unread := [cell for cell, period in parsed.items() if period is None]:
        raise DataError(
            f"The chart has {name_rows(unread, 'label')} where a period should be. "
            "Write a month (Jan, 2024-01), a date or a number."
        )
    periods = {cell: period for cell, period in parsed.items() if period}
    kinds = {kind: cell for cell, (kind, _) in periods.items()}
    numbers = np.array([periods[cell][1] for cell in cells])
    n = len(shipments)
    if not kinds.keys() & {"name", "number"}:
        days = first_days(name, cells, np.arange(1, len(cells) + 1), dayfirst)
        axis = _dated(days, n, set(kinds))
    elif len(kinds) > 1:
        raise DataError(
            f"The chart mixes {name_rows(list(kinds.values()), 'label')}. "
            "Write all the periods in one way."
        )
    elif "name" in kinds:
        axis = _named(cells, numbers, n, repeats)
    else:
        origin = int(numbers[:n].min())
        axis = Axis(numbers[:n] - origin, numbers[n:] - origin, lambda k: origin + k)
    span = np.concatenate([axis.shipments, axis.returns])
    if np.ptp(span) >= MAX_PERIODS:
        raise DataError(
            f"The chart runs from {cells[span.argmin()]!r} to {cells[span.argmax()]!r}, past the "
            f"limit of {MAX_PERIODS:,} periods. Correct the label, or use longer periods."
        )
    return axis


def _dated(days: np.ndarray, n: int, kinds: set[str]) -> Axis:
    monthly = bool(kinds & {"month", "quarter"}) or (are_months(days[:n]) and are_months(days[n:]))
    ticks = days.astype("M8[M]") if monthly and "week" not in kinds else days
    origin = ticks[:n].min()
    offsets = (ticks - origin).astype(int)
    gaps = np.concatenate([offsets[:n], offsets[n:] - offsets[n : n + 1]])
    step = int(np.gcd.reduce(gaps)) or 1
    if ticks is days:
        step = 7 if step % 7 == 0 and "week" in kinds else step
    elif "quarter" in kinds:
        step = 3
    elif step % 3:
        step = 1

    def label(k: int) -> Any:
        start = pd.Timestamp(origin + np.timedelta64(k * step, "D" if ticks is days else "M"))
        return start if ticks is days else start.to_period("Q" if "quarter" in kinds else "M")

    return Axis(offsets[:n] // step, offsets[n:] // step, label)


def _named(cells: np.ndarray, months: np.ndarray, n: int, repeats: bool) -> Axis:
    """Months with no year, which may run past December."""
    shipments = _unwrap(months[:n], repeats)
    origin = shipments.min()
    returns = _unwrap(months[n:], repeats, origin)
    if len(returns):
        returns -= (returns.min() - origin + 3) // 12 * 12
    spelling = dict(zip(months[::-1] % 12, cells[::-1], strict=True))

    def label(k: int) -> str:
        month = int(origin + k) % 12
        name = spelling.get(month) or _MONTH_ABBREVIATIONS[month]
        return name if k < 12 else f"{name} (year {k // 12 + 1})"

    return Axis(shipments - origin, returns - origin, label)


def _unwrap(months: np.ndarray, repeats: bool, start: int | None = None) -> np.ndarray:
    if not len(months):
        return months
    distinct = pd.unique(months)
    steps = np.diff(distinct if repeats else months) % 12
    if len(steps) and (steps == 11).all() and not repeats:
        return months[0] - np.arange(len(months))
    if not repeats and ((steps == 1).all() or len(distinct) < len(months)):
        return months[0] + np.concatenate([[0], np.cumsum((steps - 1) % 12 + 1)])
    # In any other order, the months begin after the longest stretch that has none.
    ordered = np.sort(distinct)
    first = ordered[((ordered - np.roll(ordered, 1)) % 12).argmax()]
    if len(distinct) == 12:
        first = start if start is not None else months[0] if (steps == 1).all() else 1
    return first + (months - first) % 12


def check_months(shipments: pd.Index, returns: pd.Index) -> None:
    """Refuse month labels that contradict the positions of a chart's rows and columns."""
    for columns in (returns, returns[:0]):
        try:
            axis = place(shipments, columns, None)
        except DataError:  # labels that are not periods contradict nothing
            continue
        if not isinstance(axis.label(0), str | pd.Period):
            return
        for labels, positions in ((shipments, axis.shipments), (returns, axis.returns)):
            for k in np.flatnonzero(np.diff(positions) != 1):
                raise DataError(
                    f"The chart goes from '{labels[k]}' to '{labels[k + 1]}'. Give every period "
                    "in order, or use read_nevada, which sorts them and fills in shipments of 0."
                )
        if len(columns) and axis.returns[0] not in (0, 1):
            raise DataError(
                f"The returns start in '{returns[0]}', but the shipments in '{shipments[0]}'. "
                "Start the returns in the period of the first shipment, or in the next one."
            )
        return
