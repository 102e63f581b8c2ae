"""Each repair's sale and age, and the age to which each sale was watched."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.cells import spell_date
from wsurv.records.cover import warranty_days
from wsurv.records.files import as_cell
from wsurv.records.ledger import Ledger, dropping_bias, match, on_clock, read_date
from wsurv.records.periods import are_months, first_days, names_months, parse_period


class Join:
    """Arrays by sale (`start`, `limit`, `counts`) and by repair (`sale`, `failed`, `age`).

    Invalid rows are marked in the ledgers. If `repaired` is `sold`, a row is its own repair.
    """

    def __init__(
        self,
        sold: Ledger,
        repaired: Ledger,
        start: str,
        failed_at: str,
        observed_until: Any,
        warranty: Any,
        count: str | None,
        max_lag: float | None,
    ) -> None:
        self.sold, self.repaired = sold, repaired
        self.other_dates: dict[Any, np.ndarray] = {}
        self.count_name = None if count is None else sold.column(count)
        self.counts = None if count is None else self._numbers(self.count_name, least=0)
        self.sale = self._link()
        failed_name = repaired.column(failed_at)
        claimed = None if count is None else repaired.column(start, required=False)
        if count is None and sold.column(start, False) is None and repaired.column(start, False):
            raise DataError(
                f"Only repairs has the column {start!r}. Add it to sales; or, if the rows of "
                "sales are batches, pass count= with the column of their sizes."
            )
        own = sold.column(start, required=claimed is None)
        self.start_name = claimed if own is None else own
        self.start = np.full(len(sold.frame), "NaT", "M8[us]") if own is None else sold.dates(own)
        self.own_start = self.start[self.sale] if claimed is None else repaired.dates(claimed)
        # Days are counted on the clock of the place where a life started.
        zones = np.full(len(self.start), np.nan) if own is None else sold.zones[own]
        clock = zones[self.sale] if claimed is None else repaired.zones[claimed]
        self.failed = repaired.dates(failed_name, repaired is not sold, clock)
        if repaired is sold:
            self.other_dates[failed_name] = self.failed
        self.until = self._until(observed_until, zones)
        self.age = _days(self.own_start, self.failed)
        self.term = self._term(warranty, self.start, slice(None))
        self.own_term = self._term(warranty, self.own_start, self.sale)
        if own is None:
            self.limit = self._full_term(warranty, max_lag)
        else:
            self.limit = np.minimum(_days(self.start, self.until), self.term)
            late = f"{own!r} is after observed_until"
            sold.reject(self.limit < 0, late, "Correct the date, or leave out later sales")
        repaired.reject(self.age < 0, "the repair is before its sale", "Correct one of the dates")
        if self.counts is not None:
            claims = np.bincount(self.sale[self._counted()], minlength=len(self.counts))
            sold.reject(claims > self.counts, "there are more repairs than units", "Correct them")
        if repaired is not sold:
            repaired.reject(~sold.valid[self.sale], "its sale is invalid", "Correct the sale")

    def _link(self) -> np.ndarray:
        sold, repaired = self.sold, self.repaired
        if sold.unit is None:
            return np.arange(len(sold.frame))
        keys = sold.keys()
        wanted = keys if repaired is sold else repaired.keys()
        if self.counts is not None:
            self.batches = self._batch_days(sold)
            if not np.isnat(self.batches[sold.valid]).any():
                # "Jul-98" and 1998-07-15 are the same batch if the batches are months.
                unit = "M8[M]" if self._monthly() else "M8[D]"
                keys, wanted = (
                    np.where(np.isnat(days), text, days.astype(unit).astype(str).astype(object))
                    for days, text in ((self.batches, keys), (self._batch_days(repaired), wanted))
                )
        twice, sale = match(keys, wanted)
        if self.counts is None:
            sold.reject(twice, "the serial is sold twice", "Keep the sale that started its life")
        else:
            sold.reject(twice, "the batch is listed twice", "Add its counts up in one row")
        repaired.reject(sale < 0, "the repair has no sale", "Correct the serial, or add the sale")
        return sale

    def _batch_days(self, ledger: Ledger) -> np.ndarray:
        labels = ledger.frame[ledger.unit]
        if names_months(ledger.unit):
            labels = labels.map(lambda label: spell_date(as_cell(label)))
        return first_days(ledger.unit, labels, labels.index, ledger.dayfirst)

    def _monthly(self) -> bool:
        label = self.sold.frame[self.sold.unit].iloc[self.sold.valid.argmax()]
        kind = (parse_period(spell_date(as_cell(label))) or ("",))[0]
        return kind == "month" or (kind == "day" and are_months(self.batches[self.sold.valid]))

    def _numbers(self, name: Any, least: float) -> np.ndarray:
        column = self.sold.frame[name]
        if column.dtype.kind == "m":
            column = column / pd.Timedelta(days=1)
        elif column.dtype.kind == "M":
            raise DataError(f"{name!r} in sales holds dates. It must hold numbers.")
        values = pd.to_numeric(column, errors="coerce")
        values = values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy()
        bad = ~(values >= least)
        self.sold.reject(bad, f"{name!r} is not a number of {least} or more", "Correct it")
        return np.where(bad, 0, values)

    def _until(self, value: Any, clock: np.ndarray) -> np.ndarray:
        sold = self.sold
        if day := read_date("observed_until", value, sold.dayfirst):
            if day[0] >= np.datetime64("2099-01-01"):
                warn(
                    f"With observed_until={value!r}, units count as running for years to come. "
                    "Give the last day that the repair records cover."
                )
            return on_clock(np.repeat(day[0], len(sold.frame)), day[1], clock)
        name = sold.column(value, required=False) if isinstance(value, str) else None
        if name is None:
            raise DataError(
                f"observed_until={value!r} is neither a date nor a column of sales. "
                "Give the last day that the repair records cover, as in '2024-12-31'."
            )
        self.other_dates[name] = sold.dates(name, clock=clock)
        # These are the units still in service, so it would never do to drop them.
        if sold.unset[name].any():
            raise DataError(
                f"In sales, {name_rows(sold.frame.index[sold.unset[name]])}: {name!r} is a "
                "placeholder, such as 9999-12-31. For a unit that is still in service, give the "
                "last day that the repair records cover."
            )
        return self.other_dates[name]

    def _term(self, warranty: Any, starts: np.ndarray, sale: Any) -> np.ndarray:
        """The days of warranty from each start."""
        name = self.sold.column(warranty, False) if isinstance(warranty, str) else None
        if name is None:
            return warranty_days(warranty, starts)
        column = self.sold.frame[name]
        if column.dtype.kind != "O" or pd.to_numeric(column, errors="coerce").notna().any():
            return self._numbers(name, least=1)[sale].astype(float)
        codes, terms = pd.factorize(column)
        days, unread = np.zeros(len(starts)), codes < 0
        for code, term in enumerate(terms):
            rows = codes[sale] == code
            try:
                days[rows] = warranty_days(term, starts[rows])
            except DataError:
                unread |= codes == code
        self.sold.reject(unread, f"{name!r} is not a term such as '24 months'", "Correct it")
        return days

    def _full_term(self, warranty: Any, max_lag: float | None) -> np.ndarray:
        """Survivors with no start date have a known age only once they are out of warranty."""
        sold, repaired = self.sold, self.repaired
        if warranty is None or np.isnat(self.batches[sold.valid]).any():
            raise DataError(
                f"sales has no column {self.start_name!r}, so the survivors' ages are unknown. Add "
                f"each batch's start date; or pass warranty=, with {sold.unit!r} as months and "
                "years, so that batches known to be out of warranty are censored at its end."
            )
        first = self.batches.astype("M8[M]").astype("M8[D]") if self._monthly() else self.batches
        lags = _days(first[self.sale], self.own_start)
        repaired.reject(lags < 0, f"{self.start_name!r} is before its batch", "Correct one of them")
        if max_lag is None:
            if not repaired.valid.any():
                raise DataError("No valid repair shows how late units start. Pass max_lag=.")
            max_lag = lags[repaired.valid].max()
        term = self._term(warranty, first, slice(None))
        sold.reject(
            _days(first, self.until) < max_lag + term,
            f"the batch may still be under warranty, as units start up to {max_lag:g} days late",
            "Leave out recent batches, or pass a shorter max_lag=",
        )
        return term

    def _counted(self) -> np.ndarray:
        watched = (self.age <= self.own_term) & (_days(self.failed, self.until[self.sale]) >= 0)
        return self.repaired.valid & watched

    def events(self) -> np.ndarray:
        """The repairs that count, in order of sale and then of time."""
        dated = self.repaired.valid & ~np.isnat(self.failed)
        counted = self._counted()
        if (unseen := dated & ~counted).any():
            rows = name_rows(self.repaired.frame.index[unseen])
            late = _days(self.failed[unseen], self.until[self.sale[unseen]]) < 0
            causes = ["observed_until"] * int(late.any()) + ["the warranty"] * int(not late.all())
            mostly = 2 * np.sum(~late) > dated.sum()
            warn(
                f"In {self.repaired.name}, {rows}: the repair comes after {' or '.join(causes)}, "
                "when its unit is no longer watched, so it is not counted as a failure."
                + " Check that warranty= is in days."
                * bool(mostly)
            )
        events = np.flatnonzero(counted)
        return events[np.lexsort((self.failed[events], self.sale[events]))]

    def bias(self) -> str:
        """A caution if the sales left out failed far more or less often than those kept."""
        if self.counts is not None:
            return ""
        note = dropping_bias(self.sold.valid, self.sale[~np.isnat(self.failed)])
        return note and (
            f"{note} If start dates are known only for units with a claim, WarrantyClaims can "
            "work from the dates of shipment."
        )


def _days(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Calendar days from start to end; NaN if either is missing."""
    return (end.astype("M8[D]") - start.astype("M8[D]")) / np.timedelta64(1, "D")
