"""The row of the sales to which each repair or claim belongs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wsurv.records.cells import spell_date
from wsurv.records.formats.grid import as_cell
from wsurv.records.ledger import Ledger
from wsurv.records.periods import DATED, are_months, first_days, names_months, period_kind

# Users filter the account of dropped rows by these reasons, so each caller keeps its own wording.
_NO_SALE = {"repair": "the repair has no sale", "claim": "no such unit is in sales"}
_SOLD_TWICE = "the serial is sold twice", "Keep the sale that started its life"
_LISTED_TWICE = (
    "the serial is listed twice",
    "Keep one row a unit, and list repeated claims in a table of their own",
)


def link(
    sold: Ledger, returned: Ledger, noun: str, batches: bool, covariates: Iterable[Any] = ()
) -> np.ndarray:
    """The position in `sold` of each row of `returned`, or -1. Rows with no one sale are rejected.

    `noun` is "repair" or "claim". If the sales are `batches`, the `covariates` that both tables
    have tell apart those of one name. If `returned` is `sold`, each row is its own sale.
    """
    if returned is sold:
        if sold.unit is not None and not batches:
            twice = pd.Index(sold.keys(), dtype=object).duplicated(keep=False)
            sold.reject(twice, *(_SOLD_TWICE if noun == "repair" else _LISTED_TWICE))
        return np.arange(len(sold.frame))
    if batches:
        twice, sale = _match(*_batch_keys(sold, returned, covariates))
        mend = f"Add its counts up in one row, or give the {noun}s the columns that tell them apart"
        sold.reject(twice, "the batch is listed twice", mend)
    else:
        twice, sale = _match_serials(sold, returned)
        sold.reject(twice, *_SOLD_TWICE)
    returned.reject(sale < 0, _NO_SALE[noun], "Correct the serial, or add the sale")
    return sale


def has_dated_batches(sold: Ledger) -> bool:
    """Whether the batches are named by dates, weeks, months or quarters."""
    return sold.unit is not None and period_kind(_batch_labels(sold)) in DATED


def batch_days(ledger: Ledger) -> np.ndarray:
    """The first day of each row's batch; NaT where its name is not a date or a period."""
    return first_days(ledger.unit, _batch_labels(ledger), ledger.frame.index, ledger.dayfirst)


def are_monthly(sold: Ledger, days: np.ndarray) -> bool:
    """Whether the batches, whose `batch_days` these are, stand for calendar months."""
    kind = period_kind(_batch_labels(sold))
    return kind == "month" or (kind == "day" and are_months(days[~np.isnat(days)]))


def _batch_labels(ledger: Ledger) -> pd.Series:
    labels = ledger.frame[ledger.unit]
    if not names_months(ledger.unit):
        return labels
    codes, distinct = pd.factorize(labels)
    spelt = [spell_date(as_cell(label), ledger.epoch) for label in distinct]
    return pd.Series(np.array([*spelt, None], dtype=object)[codes], dtype=object)


def _batch_keys(sold: Ledger, returned: Ledger, covariates: Iterable[Any]) -> list[np.ndarray]:
    """The text by which each table's batches are matched."""
    keys = [sold.keys(), returned.keys()]
    if has_dated_batches(sold):
        days = [batch_days(sold), batch_days(returned)]
        # "Jul-98" and 1998-07-15 are the same batch if the batches are months.
        resolution = "M8[M]" if are_monthly(sold, days[0]) else "M8[D]"
        for text, day in zip(keys, days, strict=True):
            dated = ~np.isnat(day)
            text[dated] = day[dated].astype(resolution).astype(str)
    if pd.Index(keys[0]).has_duplicates:
        for name in covariates:
            if (theirs := returned.column(name, required=False)) is not None:
                for k, column in enumerate((sold.frame[name], returned.frame[theirs])):
                    keys[k] = keys[k] + np.array([f"|{as_cell(v)}" for v in column], dtype=object)
    return keys


def _match_serials(sold: Ledger, returned: Ledger) -> tuple[np.ndarray, np.ndarray]:
    serials, wanted = sold.frame[sold.unit], returned.frame[returned.unit]
    if all(column.dtype.kind in "iu" and not column.hasnans for column in (serials, wanted)):
        # Whole numbers need not be turned into text, which takes most of the time.
        index = pd.Index(serials.to_numpy(np.int64))
        if index.is_unique:
            return np.zeros(len(index), dtype=bool), index.get_indexer(wanted.to_numpy(np.int64))
    return _match(sold.keys(), returned.keys())


def _match(sold: np.ndarray, returned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which keys are sold more than once, and each return's first sale, or -1 if it has none."""
    codes, distinct = pd.factorize(np.concatenate([sold, returned]))
    sold_codes, wanted = codes[: len(sold)], codes[len(sold) :]
    position = np.full(len(distinct), -1)
    position[sold_codes[::-1]] = np.arange(len(sold))[::-1]
    sale = position[wanted]
    if (lost := sale < 0).any():
        # A serial that was once held as a number has lost its zeros, or gained a ".0".
        serials = distinct[: sold_codes.max(initial=-1) + 1]
        bare = pd.Index([_bare(key) for key in serials], dtype=object)
        alone = np.flatnonzero(~bare.duplicated(keep=False))
        again = bare[alone].get_indexer(pd.Index([_bare(k) for k in returned[lost]], dtype=object))
        sale[lost] = np.append(position[alone], -1)[again]
    return np.bincount(sold_codes, minlength=1)[sold_codes] > 1, sale


def _bare(key: str) -> str:
    digits = key.removesuffix(".0")
    return (digits.lstrip("0") or "0") if digits.isdecimal() else key
