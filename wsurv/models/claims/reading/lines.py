"""A ledger as it is exported: several lines to a claim, credits, payments, goodwill and recalls."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.models.claims.reading.checks import CORRECT
from wsurv.models.claims.reading.columns import mentions
from wsurv.models.claims.reading.resolution import Dated, read_last_days
from wsurv.models.claims.records import ALWAYS, CAMPAIGN, CENT, GOODWILL, NEVER, REVERSED, Lines
from wsurv.records.columns import read_numbers
from wsurv.records.formats.grid import as_cell
from wsurv.records.ledger import Ledger

_NO = {"", "0", "0.0", "-", "f", "false", "n", "no", "none", "nan", "n/a", "nein", "non"}
CREDITS = (
    "\nWithout a credit, the claim that it reverses still counts in full. Give the column of the "
    "claims' numbers as claim=."
)


class Entries(NamedTuple):
    """By row: whether it is the line that stands for its claim, and that claim's kind and dates."""

    lead: np.ndarray
    kind: np.ndarray
    failed: Dated
    reported: np.ndarray
    lines: Lines


@dataclass
class MoneyColumns:
    """The keywords that name the money in the claims, and what is read from them."""

    cost: Any
    claim: Any
    paid_at: Any
    goodwill: Any
    campaign: Any
    has_credits: bool = False
    #: Which lines named a part before `fill`.
    _named_part: Any = True

    @property
    def is_ledger(self) -> bool:
        """Whether the rows are more than a claim each."""
        return any(name is not None for name in (self.claim, self.paid_at, *self._flags.values()))

    @property
    def _flags(self) -> dict[int, Any]:
        return {GOODWILL: self.goodwill, CAMPAIGN: self.campaign}

    def fill(
        self, claimed: Ledger, shared: list[Any], failed: Any, reported: Any, part: Any
    ) -> None:
        """Give a line the cells that only the others of its claim have.

        Work that is no failure, and has no date of one, takes that of its report.
        """
        if self.paid_at is not None and self.cost is None:
            raise DataError("paid_at applies to costs. Give the model cost=.")
        frame = claimed.frame = claimed.frame.copy(deep=False)
        if self.claim is not None:
            number = self._numbers(claimed)
            if part is not None:
                self._named_part = ~_is_empty(frame[claimed.column(part)])
            names = (claimed.column(n, False) for n in (*shared, failed, reported, part) if n)
            gaps = {name: _is_empty(frame[name]) for name in names if name is not None}
            # An empty flag means no, unless its line leaves out the date of failure too.
            for name in (claimed.column(n) for n in self._flags.values() if n is not None):
                gaps[name] = _is_empty(frame[name]) & gaps[claimed.column(failed)]
            for name, empty in gaps.items():
                if empty.any():
                    rows = pd.Series(np.where(empty, np.nan, np.arange(len(frame))))
                    other = rows.groupby(number).transform("first").to_numpy()
                    source = np.where(empty & (other >= 0), other, np.arange(len(frame)))
                    frame[name] = frame[name].array.take(source.astype(int))
        if reported is not None and (flagged := self._kinds(claimed) > 0).any():
            failed, reported = claimed.column(failed), claimed.column(reported)
            if (undated := flagged & _is_empty(frame[failed])).any():
                dates = np.where(undated, *(frame[n].to_numpy(object) for n in (reported, failed)))
                frame[failed] = pd.Series(dates).infer_objects().array

    def _numbers(self, claimed: Ledger) -> np.ndarray:
        """A code for each line's claim number. A line without one is rejected."""
        column = claimed.frame[claimed.column(self.claim)]
        empty, (codes, labels) = _is_empty(column), pd.factorize(column)
        claimed.reject(empty, f"{column.name!r} is empty", "Fill in the claim's number")
        texts = np.array([str(as_cell(label)).casefold() for label in labels], object)
        codes = np.r_[pd.factorize(texts)[0], 0][codes]
        return np.where(empty, len(codes) + np.arange(len(codes)), codes)

    def _kinds(self, claimed: Ledger) -> np.ndarray:
        kinds = np.zeros(len(claimed.frame), np.int8)
        for kind, name in self._flags.items():
            if name is not None:
                codes, labels = pd.factorize(claimed.frame[claimed.column(name)])
                marks = [str(as_cell(label)).casefold() not in _NO for label in labels]
                if (flagged := np.array([*marks, False])[codes]).all():
                    raise DataError(
                        f"{name!r} flags every claim. It must be true, 1 or a name on those that "
                        "are no claims under the warranty, and false, 0 or empty on the rest."
                    )
                kinds[flagged] = kind
        return kinds

    def amounts(self, claimed: Ledger, is_claim: np.ndarray) -> np.ndarray | None:
        """Each row's amount, NaN where empty: from a column, the sum of several, or one number."""
        cost = self.cost
        if cost is None:
            return None
        if isinstance(cost, Real) and not isinstance(cost, bool) and 0 <= float(cost) < np.inf:
            return np.full(len(is_claim), float(cost))
        wanted = [cost] if isinstance(cost, str) else cost
        if not (isinstance(wanted, list | tuple) and wanted and all(map(np.isscalar, wanted))):
            raise DataError(
                "cost must be a column of the claims, a list of them, or one number of 0 or more."
            )
        names = [claimed.column(name) for name in wanted]
        if len(set(names)) < len(names):
            raise DataError(f"cost={cost!r} names a column twice. List each once.")
        total, blank = np.zeros(len(is_claim)), np.ones(len(is_claim), bool)
        for name in names:
            values, empty = read_numbers(claimed, name)
            bad, reason = is_claim & ~empty & ~np.isfinite(values), f"{name!r} is not a number"
            reason += " of 0 or more" * (self.claim is None)
            claimed.reject(bad, reason, "Correct it, or leave it empty")
            total, blank = total + np.where(np.isfinite(values), values, 0), blank & empty
        if is_claim.any() and blank.all():
            raise DataError(f"{cost!r} in {claimed.name} is empty for every claim. Fill it in.")
        if self.claim is None:
            credits = is_claim & claimed.valid & (total < 0)
            self.has_credits = bool(credits.any())
            mend = "If it is a credit, give claim=, and it is netted"
            claimed.reject(
                credits, f"{' + '.join(map(repr, names))} is not a number of 0 or more", mend
            )
        return np.where(blank, np.nan, total)

    def describe(self, sold: Ledger, claimed: Ledger, terms: str, part: Any) -> dict[str, Any]:
        """The `row` and the `frame` of `Claims`, given the text of the cost's formula."""
        if self.cost is None or isinstance(self.cost, Real):
            return {}
        taken = [*sold.frame.columns, part, "age"]
        used = [name for name in claimed.frame if mentions(terms, name) and name not in taken]
        index = claimed.frame.index
        labels = index.to_numpy() if index.dtype.kind in "iu" else np.array([str(k) for k in index])
        return {"row": labels, "frame": claimed.frame[used] if used else None}

    def merge(
        self,
        claimed: Ledger,
        sale: np.ndarray,
        failed: Dated,
        reported: np.ndarray,
        amount: Any,
        until: int,
    ) -> Entries:
        """The claims that the lines make. Each is numbered by its dearest line, and is as that."""
        rows, is_claim = np.arange(len(sale)), failed.first < NEVER
        amount = np.full(len(rows), np.nan) if amount is None else amount
        paid = None
        if self.paid_at is not None:
            paid = read_last_days(claimed, self.paid_at, until)
            early = is_claim & (paid < failed.first)
            claimed.reject(early, "it was paid before it failed", CORRECT)
        key = rows
        if self.claim is not None:
            key = pd.factorize(self._numbers(claimed) * (sale.max(initial=0) + 2) + sale)[0]
        order = np.lexsort((-np.nan_to_num(amount), ~(self._named_part & ~(amount < 0)), key))
        entry = order[np.flatnonzero(np.diff(key[order], prepend=-1))][key]
        if isinstance(self.cost, Real):
            amount = np.where(entry == rows, amount, np.nan)
        dates = pd.DataFrame({"first": failed.first, "last": failed.last, "reported": reported})
        first, last, earliest = dates.groupby(key).transform("min").to_numpy().T
        lines = Lines(entry, np.where(reported > earliest, reported, ALWAYS), paid, amount)
        spoilt = np.isin(entry, entry[~claimed.valid])
        claimed.reject(spoilt, "another line of its claim is invalid", "Correct that line")
        net = np.bincount(entry, np.nan_to_num(amount), len(rows))
        mend = "Correct the amounts, or add the lines that are missing"
        claimed.reject(net[entry] < -CENT, "its claim's credits exceed its costs", mend)
        kind = self._kinds(claimed)
        kind[(kind == 0) & lines.reversed(len(rows))] = REVERSED
        return Entries(is_claim & (entry == rows), kind, Dated(first, last), earliest, lines)


def _is_empty(column: pd.Series) -> np.ndarray:
    codes, labels = pd.factorize(column)
    if column.dtype.kind != "O":
        return codes < 0
    return np.array([*(isinstance(k, str) and not k.strip() for k in labels), True])[codes]
