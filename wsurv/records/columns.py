"""The columns of a list of sales, repairs or claims, as counts, amounts and terms of cover.

A cell that cannot be read spoils only its own row, which is rejected in the `Ledger`.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.cells import CURRENCIES, Numbers
from wsurv.records.cover import warranty_days
from wsurv.records.formats.grid import as_cell
from wsurv.records.ledger import Ledger

_CURRENCY = re.compile(
    rf"[{CURRENCIES}]|(?<![A-Z])(?:AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK"
    r"|NZD|PLN|SEK|SGD|TRY|USD|ZAR)(?![A-Z])"
)
_NOT_DAYS = re.compile(r"^(?!.*day).*(months|years|mths|yrs|monate|jahre|[ _(](mos?|yr)\)?$)", re.I)
_SIGNS = {"EUR": "€", "GBP": "£", "USD": "$"}
_RETURNED = "returned|returns?|failed|failures|claimed|claims?"
_VERBS = "sold|sales?|ship(?:ped)?|produced|production|made|built|deliver(?:ed|y)|order(?:ed)?"
_FILLER = f"(?:{_VERBS}|{_RETURNED}|invoiced?|total|net|batch|lot|unit|of|no|num|number|n)"
_QUANTITY = re.compile(
    rf"{_FILLER}{{0,3}}(?:count|qty|quantity|units|pcs|pieces|volume|menge|anzahl|stück(?:zahl)?"
    rf"|sold|shipped|produced|returned|(?<=lot)size|(?<=batch)size){_FILLER}{{0,3}}"
)


def read_numbers(ledger: Ledger, name: Any) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, with NaN for a word; and which of its cells are empty."""
    column = ledger.frame[name]
    if column.dtype.kind in "mM":
        raise DataError(f"{name!r} in {ledger.name} holds dates or times. It must hold numbers.")
    if column.dtype.kind != "O":
        return column.to_numpy(float, na_value=np.nan), column.isna().to_numpy()
    codes, distinct = pd.factorize(column)
    values, empty = _parse_numbers(ledger, name, codes, distinct)
    return values[codes], empty[codes]


def _parse_numbers(
    ledger: Ledger, name: Any, codes: np.ndarray, distinct: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    """`read_numbers` for the distinct cells of a factorized column, and last for code -1."""
    values = pd.to_numeric(np.array([*distinct, np.nan], dtype=object), errors="coerce")
    if not (ledger.from_file or ledger.decimal) and not np.isnan(values[:-1]).any():
        return values, np.isnan(values)
    cells = [as_cell(value) for value in distinct]
    written = " ".join(map(str, cells))
    if len(signs := sorted({_SIGNS.get(sign, sign) for sign in _CURRENCY.findall(written)})) > 1:
        raise DataError(
            f"{name!r} in {ledger.name} has amounts in {' and '.join(signs)}. Convert them to one "
            "currency."
        )
    bare = [_CURRENCY.sub("", cell).strip() if isinstance(cell, str) else cell for cell in cells]
    # Each cell stands for the first row that has it, which an error names.
    first = ledger.frame.index[~pd.Index(codes).duplicated() & (codes >= 0)]
    rows = pd.Index([*first, None], dtype=object, tupleize_cols=False)
    numbers = Numbers(name, np.array([*bare, ""], dtype=object), rows)
    values = numbers.settle(ledger.decimal, () if ledger.from_file or "," in written else (".",))
    return values, np.isnan(values) & ~numbers.unread


def read_counts(
    ledger: Ledger, wanted: Any, mend: str, whole: bool = True, dates: Iterable[Any] = ()
) -> np.ndarray:
    """A column of counts, as integers if they must be `whole`.

    With no column they are ones, and a warning that ends in `mend` names any that looks like it,
    apart from the `dates`.
    """
    if wanted is None:
        check_quantities(ledger, mend, dates)
        return np.ones(len(ledger.frame), dtype=np.int64)
    name = ledger.column(wanted)
    values = read_numbers(ledger, name)[0]
    fractional = values != np.floor(values)
    bad = ~((values >= 0) & (values < 1e12)) | (whole & fractional)
    ledger.reject(bad, f"{name!r} is not a {'whole ' * whole}number of 0 or more", "Correct it")
    counts = np.where(bad, 0, values)
    decimal = not whole and (fractional.any() or ledger.frame[name].dtype.kind == "f")
    return counts if decimal else counts.astype(np.int64)


def read_amounts(ledger: Ledger, wanted: Any, is_claim: np.ndarray) -> np.ndarray:
    """A column of costs or odometer readings, with NaN where it is empty."""
    name = ledger.column(wanted)
    values, empty = read_numbers(ledger, name)
    bad = is_claim & ~empty & ~((values >= 0) & (values < np.inf))
    ledger.reject(bad, f"{name!r} is not a number of 0 or more", "Correct it, or leave it empty")
    if is_claim.any() and empty.all():
        raise DataError(f"{name!r} in {ledger.name} is empty for every claim. Fill it in.")
    return values


def read_terms(
    sold: Ledger, warranty: Any, starts: np.ndarray, sale: Any, typical: np.ndarray | None = None
) -> np.ndarray:
    """The days of cover from each date in `starts`, whose rows of the sales are `sale`.

    `warranty` is one term, or a column that may mix days with terms such as "24 months". From an
    unknown start, calendar months give NaN, or their mean length from the `typical` starts.
    """

    def days_from(term: Any, dates: np.ndarray) -> np.ndarray:
        days = warranty_days(term, dates)
        if typical is not None and np.isnan(days).any():
            days[np.isnan(days)] = warranty_days(term, typical).mean()
        return days

    name = sold.column(warranty, required=False) if isinstance(warranty, str) else None
    if name is None:
        return days_from(warranty, starts)
    column = sold.frame[name]
    codes, terms = pd.factorize(column)
    if column.dtype.kind == "m":
        lengths = np.r_[terms / pd.Timedelta(days=1), np.nan]
    elif column.dtype.kind == "O":
        lengths = _parse_numbers(sold, name, codes, terms)[0]
    else:
        lengths = np.append(np.zeros(len(terms)), np.nan)
        lengths[codes] = read_numbers(sold, name)[0]
    if column.dtype.kind != "m" and _NOT_DAYS.search(str(name)) and _could_be_months(lengths):
        raise DataError(f"The name {name!r} says that it is not in days. {_as_months(name)}")
    readable, wanted = lengths >= 1, codes[sale]
    days = np.where(readable, lengths, np.inf)[wanted]
    if len(worded := np.flatnonzero(np.isnan(lengths[:-1]))):
        rows_of = pd.Series(wanted).groupby(wanted).indices
        for code in worded:
            rows = rows_of.get(code, slice(0))
            with suppress(DataError):
                days[rows], readable[code] = days_from(terms[code], starts[rows]), True
    mend = "Correct it; a term is at most 100 years, and a cover with no end is inf"
    sold.reject(~readable[codes], f"{name!r} is not days, or a term such as '24 months'", mend)
    return days


def months_as_days(sold: Ledger, warranty: Any) -> str:
    """For when many claims are past their cover: sentences, if it may be months or years."""
    name = sold.column(warranty, required=False) if isinstance(warranty, str) else None
    if name is None:
        if isinstance(warranty, Real) and _could_be_months(np.array([warranty])):
            return f"warranty={warranty} is read as days. For months, pass '{warranty} months'."
    elif sold.frame[name].dtype.kind != "m" and _could_be_months(read_numbers(sold, name)[0]):
        return _as_months(name)
    return ""


def _could_be_months(lengths: np.ndarray) -> bool:
    finite = lengths[np.isfinite(lengths)]
    return len(finite) > 0 and bool(np.median(finite) <= 120)


def _as_months(name: Any) -> str:
    return (
        f"The numbers in {name!r} are read as days. If they are months or years, add the word, "
        f"as sales[{name!r}].astype(str) + ' months' does."
    )


def check_last_day(times: np.ndarray, until: np.datetime64, name: Any, longest: int = 0) -> None:
    """Blame `observed_until`, not the rows, if it is before all or `longest` days past most."""
    days, until = times[~np.isnat(times)].astype("M8[D]"), until.astype("M8[D]")
    if not len(days):
        return
    too_late = longest and 2 * np.sum(days < until - np.timedelta64(longest, "D")) > len(days)
    if too_late or days.min() > until:
        raise DataError(
            f"observed_until is {until}, but {name!r} runs from {days.min()} to {days.max()}"
            + f", over {longest // 366} years earlier" * bool(too_late)
            + ". Give the last day that the records cover."
        )


def check_quantities(
    ledger: Ledger, mend: str, dates: Iterable[Any] = (), parts: bool = False
) -> None:
    """Warn of a column that seems to count units. With `parts`, a plain "Qty" may count those."""
    keys = [ledger.unit, *(ledger.column(d, False) for d in dates if isinstance(d, str))]
    for name, column in ledger.frame.select_dtypes("number", "timedelta").items():
        plain = re.sub(r"[\W_]", "", str(name)).casefold()
        if name in keys or not _QUANTITY.fullmatch(plain):
            continue
        values = column.dropna()
        counts = (values % 1 == 0).all() and ((values > 1) | (values < 0)).any()
        if counts and (not parts or re.search(_RETURNED, plain)):
            warn(
                f"Each row of {ledger.name} is taken as one unit, though it has a column {name!r}. "
                f"If that counts the units, {mend.format(name)}; if not, drop or rename it."
            )


def check_spelling(labels: Collection[Any], name: Any, noun: str = "levels") -> None:
    """Warn of distinct labels that look like one: 7 and "7", or "fan" and "Fan."."""
    texts = [label for label in labels if isinstance(label, str)]
    if 0 < len(texts) < len(labels):
        written = set(texts)
        if twins := [label for label in labels if label not in written and str(label) in written]:
            warn(
                f"{name!r} holds both {twins[0]} and the text {str(twins[0])!r}, which are taken "
                f"as separate {noun}. If they are one, convert the column with .astype('string')."
            )
    # NFKC makes full-width letters plain.
    plain = (unicodedata.normalize("NFKC", text).casefold() for text in texts)
    folded = [" ".join(text.split()).rstrip(".") for text in plain]
    if len(set(folded)) < len(folded):
        repeated = next(text for text, times in Counter(folded).items() if times > 1)
        alike = [text for text, fold in zip(texts, folded, strict=True) if fold == repeated]
        warn(
            f"The {name_rows(alike, 'spelling')} in {name!r} differ only in case or spaces, or by "
            f"a full stop, and are taken as separate {noun}. If they are one, spell them alike."
        )
