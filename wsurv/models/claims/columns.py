"""The columns of a table of sales or claims, as days, counts, amounts and terms of cover."""

from __future__ import annotations

import re
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.models.claims.records import (
    NEVER,
    first_day,
    month_of,
)
from wsurv.records.cells import CURRENCIES, Numbers
from wsurv.records.cover import warranty_days
from wsurv.records.files import as_cell
from wsurv.records.flaws import check_quantities, check_spelling
from wsurv.records.ledger import FILE_OPTIONS, Ledger, read_date
from wsurv.records.periods import first_days, parse_period

#: The most days from first to last. A mistyped year would stretch the grid of days without end.
LONGEST = 50 * 366
PERIODS = ("month", "quarter", "week")
_CURRENCY = re.compile(
    rf"[{CURRENCIES}]|(?<![A-Z])(?:AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK"
    r"|NZD|PLN|SEK|SGD|TRY|USD|ZAR)(?![A-Z])"
)
_SIGNS = {"EUR": "€", "GBP": "£", "USD": "$"}


def file_options(caller: str, on_invalid: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options of reading, checked, as `Ledger` takes them."""
    options = dict.fromkeys(("dayfirst", "decimal", "encoding"))
    if unknown := [key for key in given if key not in (*FILE_OPTIONS, *options)]:
        raise TypeError(f"{caller} got an unexpected keyword argument {unknown[0]!r}.")
    if on_invalid not in ("raise", "drop"):
        raise ValueError(f"on_invalid must be 'raise' or 'drop', not {on_invalid!r}.")
    return options | given


def mentions(terms: str, column: Any) -> bool:
    """Whether the text of a formula's terms names that column."""
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?!\w)", terms) is not None


def read_day(value: Any, keyword: str, dayfirst: bool | None = None) -> int:
    """One date, as a day."""
    value = value.end_time if isinstance(value, pd.Period) else value
    with suppress(DataError):
        if found := read_date(keyword, value, dayfirst):
            return int(_whole(np.asarray(found[0])))
    raise DataError(f"{keyword}={value!r} is not a clear date. Write it as in '2024-12-31'.")


def read_last_day(sold: Ledger, value: Any) -> int:
    """The last day observed: a date, or a column that holds just one."""
    if not isinstance(value, str) or sold.column(value, required=False) is None:
        return read_day(value, "observed_until", sold.dayfirst)
    days = np.unique(read_days(sold, value)[0][sold.valid])
    if len(days) != 1:
        raise DataError(
            f"{value!r} differs between units, but the records must all end on one day. Pass that "
            "day as observed_until=, and the dates on which units left service as ended_at=."
        )
    return int(days[0])


def _whole(times: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(times), NEVER, times.astype("M8[D]").astype(np.int64))


def _times(days: np.ndarray) -> np.ndarray:
    return np.where(days == NEVER, np.datetime64("NaT", "D"), days.astype("M8[D]"))


def date_kind(ledger: Ledger, name: Any) -> str:
    """Whether a column holds days, or weeks, months or quarters, going by its first label."""
    filled = ledger.frame[name].notna().to_numpy()
    cell = as_cell(ledger.frame[name].iloc[filled.argmax()]) if filled.any() else ""
    return (parse_period(cell) or ("",))[0]


def has_dated_batches(sold: Ledger) -> bool:
    """Whether the batches are named by dates or periods."""
    return sold.unit is not None and date_kind(sold, sold.unit) in ("day", *PERIODS)


def read_days(
    ledger: Ledger, wanted: Any, required: bool = True, periods: bool = False
) -> tuple[np.ndarray, Any]:
    """A column as days, NEVER where empty; and the days that each stands for."""
    name = ledger.column(wanted)
    kind = date_kind(ledger, name) if periods else "day"
    if kind not in PERIODS:
        return _whole(ledger.dates(name, required, ledger.clock)), 1
    labels = ledger.frame[name]
    days = _whole(first_days(name, labels, labels.index, ledger.dayfirst))
    ledger.reject(days == NEVER, f"{name!r} is not a {kind}", "Write it as the others are")
    if kind == "week":
        return days, 7
    months = month_of(days)
    return first_day(months), first_day(months + (1 if kind == "month" else 3)) - first_day(months)


def _numbers(ledger: Ledger, name: Any) -> tuple[np.ndarray, np.ndarray]:
    """A column as numbers, and which of its cells are empty. A word spoils only its own row."""
    column = ledger.frame[name]
    if column.dtype.kind in "mM":
        raise DataError(f"{name!r} in {ledger.name} holds times. It must hold numbers.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    empty = column.isna().to_numpy()
    if column.dtype.kind != "O" or (not ledger.from_file and (np.isnan(values) == empty).all()):
        return values, empty
    codes, distinct = pd.factorize(column)
    cells = [as_cell(value) for value in distinct]
    written = " ".join(map(str, cells))
    if len(signs := sorted({_SIGNS.get(sign, sign) for sign in _CURRENCY.findall(written)})) > 1:
        raise DataError(
            f"{name!r} in {ledger.name} has amounts in {' and '.join(signs)}. Convert them to one "
            "currency."
        )
    bare = [_CURRENCY.sub("", cell).strip() if isinstance(cell, str) else cell for cell in cells]
    numbers = Numbers(name, np.array([*bare, ""], dtype=object)[codes], column.index)
    values = numbers.settle(ledger.decimal, () if ledger.from_file or "," in written else (".",))
    return values, np.isnan(values) & ~numbers.unread


def read_counts(ledger: Ledger, wanted: Any, mend: str) -> np.ndarray:
    """A column of whole numbers; or ones, with a warning if a column looks like counts."""
    if wanted is None:
        check_quantities(ledger, mend)
        return np.ones(len(ledger.frame), dtype=np.int64)
    name = ledger.column(wanted)
    values = _numbers(ledger, name)[0]
    bad = ~((values >= 0) & (values < 1e12) & (values == np.floor(values)))
    ledger.reject(bad, f"{name!r} is not a whole number of 0 or more", "Correct it")
    return np.where(bad, 0, values).astype(np.int64)


def read_amounts(ledger: Ledger, wanted: Any, is_claim: np.ndarray) -> np.ndarray:
    """A column of numbers, which may have gaps."""
    name = ledger.column(wanted)
    values, empty = _numbers(ledger, name)
    bad = is_claim & ~empty & ~((values >= 0) & (values < np.inf))
    ledger.reject(bad, f"{name!r} is not a number of 0 or more", "Correct it, or leave it empty")
    if is_claim.any() and empty.all():
        raise DataError(f"{name!r} in {ledger.name} is empty for every claim. Fill it in.")
    return values


def read_costs(claimed: Ledger, cost: Any, is_claim: np.ndarray) -> np.ndarray | None:
    """Each claim's cost, from a column or one number."""
    if cost is None or isinstance(cost, str):
        return None if cost is None else read_amounts(claimed, cost, is_claim)
    if not isinstance(cost, Real) or isinstance(cost, bool) or not 0 <= float(cost) < np.inf:
        raise DataError("cost must be a column of the claims, or one number of 0 or more.")
    return np.full(len(is_claim), float(cost))


def read_parts(
    claimed: Ledger, part: Any, is_claim: np.ndarray
) -> tuple[np.ndarray, list[Any] | None]:
    """Each claim's position among the parts, and their names."""
    if part is None:
        return np.zeros(len(is_claim), dtype=np.int64), None
    labels = claimed.frame[claimed.column(part)]
    check_spelling(labels[is_claim])
    claimed.reject(is_claim & labels.isna().to_numpy(), f"{labels.name!r} is empty", "Fill it in")
    codes = np.zeros(len(is_claim), dtype=np.int64)
    named = is_claim & claimed.valid
    codes[named], names = pd.factorize(labels[named], sort=True)
    return codes, names.tolist()


def read_terms(sold: Ledger, warranty: Any, starts: np.ndarray, sale: Any) -> np.ndarray:
    """The days of cover from each start, for those rows of the sales."""
    name = sold.column(warranty, False) if isinstance(warranty, str) else None
    if name is None:
        return _term(warranty, starts)
    codes, terms = pd.factorize(sold.frame[name])
    days, unread = np.full(len(starts), NEVER), codes < 0
    for code, rows in pd.Series(starts).groupby(codes[sale]).indices.items():
        try:
            days[rows] = _term(terms[code], starts[rows]) if code >= 0 else NEVER
        except DataError:
            unread |= codes == code
    sold.reject(unread, f"{name!r} is not days, or a term such as '24 months'", "Correct it")
    return days


def _term(warranty: Any, starts: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(starts)
    days = warranty_days(warranty, _times(distinct))
    if np.isnan(days).any():
        days[np.isnan(days)] = warranty_days(
            warranty, first_day(np.arange(48)).astype("M8[D]")
        ).mean()
    return np.minimum(days, NEVER).astype(np.int64)[codes]
