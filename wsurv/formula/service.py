"""What `life_data` noted on its table: the warranty, the calendar, and who is still in service."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import Column, code
from wsurv.records.cells import is_number
from wsurv.records.cover import noted_term, warranty_days


@dataclass(frozen=True)
class Service:
    """The circumstances of a frame's rows. What is not known is None.

    `term` is the warranty as it was noted, and `warranty` each row's length of it. `start` is the
    day on which a row's life began, `watched` the days from then to its `observed_until`, and
    `today` the last such day. `stale` says that the notes no longer describe the ages.
    """

    term: Any = None
    warranty: Array | None = None
    start: Array | None = None
    watched: Array | None = None
    today: str | None = None
    own_until: bool = False
    stale: bool = False

    def take(self, rows: Array | None) -> Service:
        """The service of some of the rows, or of all for None."""
        if rows is None:
            return self
        arrays = {
            name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        taken: dict[str, Any] = {name: values[rows] for name, values in arrays.items()}
        return replace(self, **taken)

    @property
    def days_absent(self) -> Array | None:
        """How long before today each row's observation ended, if each has a date of its own."""
        if self.start is None or self.today is None or not self.own_until:
            return None
        return _days(self.start, np.datetime64(self.today)) - self.watched


_UNKNOWN = Service()


def read_service(notes: Any, column: Callable[[Any], Column | None], ages: Column) -> Service:
    """The service that a table's notes describe, if its `ages` still agree with them."""
    if notes is None or not isinstance(notes, Mapping):
        return _UNKNOWN
    with suppress(DataError, KeyError, TypeError, ValueError):  # The table may have been edited.
        term, today, life = notes["warranty"], notes.get("today"), ages.numbers()
        start = _dates(column(notes.get("start")))
        until = _dates(column(notes["until"])) if "until" in notes else np.datetime64(today, "D")
        if start is None and "until" not in notes and isinstance(term, float):
            if ((life <= term) & ((life % 1 == 0) | (life == 0.5))).all():
                return Service(term, np.broadcast_to(term, len(life)))
        elif start is not None and until is not None:
            terms = column(term["column"]) if isinstance(term, dict) and "column" in term else None
            days = cover_days(noted_term(term) if terms is None else terms, start)
            # A batch whose start is not known was kept only if its warranty had run out.
            days, watched = np.where(np.isnan(days), life, days), _days(start, until)
            beyond, failed = life - np.fmin(watched, days), column("failed")
            running = np.False_ if failed is None else failed.numbers() == 0
            # A time zone may move the last day by one.
            if beyond.max() <= 1 and beyond.min(where=running, initial=0) >= -1:
                return Service(
                    term, None if term is None else days, start, watched, today, "until" in notes
                )
    return Service(stale=notes.get("warranty") is not None or "until" in notes)


def cover_days(warranty: Any, start: Array) -> Array:
    """The days of cover from each start, for one warranty or a `Column` of them."""
    if not isinstance(warranty, Column):
        return warranty_days(warranty, start)
    with suppress(DataError):
        return np.array(warranty.numbers())
    codes, terms = code(warranty.values)
    days = np.full(len(start), np.nan)
    for number, term in enumerate(terms):
        if isinstance(term, str) and is_number(term):
            term = float(pd.to_numeric(term, errors="coerce"))
        days[codes == number] = warranty_days(term, start[codes == number])
    return days


def _dates(column: Column | None) -> Array | None:
    return (
        None if column is None or column.values.dtype.kind != "M" else column.values.astype("M8[D]")
    )


def _days(start: Array, end: Array | np.datetime64) -> Array:
    return np.subtract(end, start) / np.timedelta64(1, "D")
