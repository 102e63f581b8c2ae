"""The columns of a table of sales or claims, in the whole days and codes of `ClaimRecords`."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.models.claims.records import ALWAYS, NEVER, first_day
from wsurv.records.columns import check_last_day, check_spelling, read_terms
from wsurv.records.cover import mean_days
from wsurv.records.ledger import Ledger, read_date
from wsurv.records.periods import first_days

#: The most days from first to last. A mistyped year would stretch the grid of days without end.
LONGEST = 50 * 366
_FOUR_YEARS = first_day(np.arange(48)).astype("M8[D]")


def mentions(terms: str, column: Any) -> bool:
    """Whether the text of a formula's terms names that column."""
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?!\w)", terms) is not None


def read_day(value: Any, keyword: str, dayfirst: bool | None = None) -> int:
    """One date, as a day."""
    with suppress(DataError):
        if date := read_date(keyword, value, dayfirst):
            return int(_whole(np.asarray(date[0])))
    raise DataError(f"{keyword}={value!r} is not a clear date. Write it as in '2024-12-31'.")


def read_last_day(sold: Ledger, value: Any) -> int:
    """The last day observed: a date, or a column that holds just one."""
    if not isinstance(value, str) or sold.column(value, required=False) is None:
        return read_day(value, "observed_until", sold.dayfirst)
    days = np.unique(read_days(sold, value)[sold.valid])
    if len(days) != 1:
        raise DataError(
            f"{value!r} differs between units, but the records must all end on one day. Pass that "
            "day as observed_until=, and the dates on which units left service as ended_at=."
        )
    return int(days[0])


def read_first_days(sold: Ledger, value: Any, until: int) -> np.ndarray | None:
    """For each sale, the first day whose reports are in the claims: a date, or a column."""
    if value is None:
        return None
    if isinstance(value, str) and sold.column(value, required=False) is not None:
        days = read_days(sold, value, required=False)
        return np.where(days == NEVER, ALWAYS, days)
    value = value.start_time if isinstance(value, pd.Period) else value
    if (day := read_day(value, "observed_from", sold.dayfirst)) > until:
        raise DataError(f"observed_from={value!r} is after observed_until. Correct one of them.")
    return np.full(len(sold.frame), day)


def check_span(days: np.ndarray, until: int, name: Any) -> None:
    """`check_last_day`, for whole days and the longest records that a model takes."""
    if len(days) and not until - LONGEST <= days.min() <= until:
        check_last_day(to_times(days), np.datetime64(until, "D"), name, LONGEST)


def _whole(times: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(times), NEVER, times.astype("M8[D]").astype(np.int64))


def to_times(days: np.ndarray) -> np.ndarray:
    """Days as NumPy's dates, NaT for NEVER."""
    times = days.astype("M8[D]")
    times[days == NEVER] = np.datetime64("NaT", "D")
    return times


def read_days(ledger: Ledger, wanted: Any, required: bool = True) -> np.ndarray:
    """A column of dates as days, NEVER where empty."""
    return _whole(ledger.dates(ledger.column(wanted), required, ledger.clock))


def period_starts(name: Any, labels: pd.Series, dayfirst: bool | None) -> np.ndarray:
    """The day on which each label's period begins, or NEVER if it names none."""
    return _whole(first_days(name, labels, labels.index, dayfirst))


def read_parts(
    claimed: Ledger, part: Any, is_claim: np.ndarray, is_entry: np.ndarray | None = None
) -> tuple[np.ndarray, list[Any] | None]:
    """Each claim's position among the parts, and their names.

    An entry of a ledger that is no claim need not name a part, and then has -1.
    """
    if part is None:
        return np.zeros(len(is_claim), dtype=np.int64), None
    labels = claimed.frame[claimed.column(part)]
    check_spelling(labels[is_claim].dropna().unique(), labels.name, "parts")
    claimed.reject(is_claim & labels.isna().to_numpy(), f"{labels.name!r} is empty", "Fill it in")
    codes = np.zeros(len(is_claim), dtype=np.int64)
    named = (is_claim if is_entry is None else is_entry) & claimed.valid
    codes[named], names = pd.factorize(labels[named], sort=True)
    return codes, names.tolist()


def read_term_days(sold: Ledger, warranty: Any, starts: np.ndarray, sale: Any) -> np.ndarray:
    """As `read_terms`, in whole days. Calendar months from an unknown start take their mean."""
    days = read_terms(sold, warranty, to_times(starts), sale, _FOUR_YEARS)
    return np.minimum(days, NEVER).astype(np.int64)


def read_term(warranty: Any) -> int:
    """One length of cover, in whole days. Calendar months take their mean."""
    return int(min(mean_days(warranty), NEVER))
