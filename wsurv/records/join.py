"""Each repair's sale and age, and the age to which each sale was watched."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.columns import check_last_day, months_as_days, read_counts, read_terms
from wsurv.records.formats.grid import as_cell
from wsurv.records.ledger import Ledger, dropping_bias, on_clock, read_date
from wsurv.records.link import are_monthly, batch_days, link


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
        self.sold, self.repaired, self.warranty = sold, repaired, warranty
        self.other_dates: dict[Any, np.ndarray] = {}
        self.count_name = None if count is None else sold.column(count)
        self.counts = None if count is None else read_counts(sold, count, "", whole=False)
        covariates = self._covariates([start, failed_at, count])
        self.sale = link(sold, repaired, "repair", count is not None, covariates)
        failed_name = repaired.column(failed_at)
        claimed = None if count is None else repaired.column(start, required=False)
        if count is None and sold.column(start, False) is None and repaired.column(start, False):
            raise DataError(
                f"Only repairs has the column {start!r}. Add it to sales; or, if the rows of "
                "sales are batches, pass count= with the column of their sizes."
            )
        in_sales = sold.column(start, required=claimed is None)
        self.start_name = claimed if in_sales is None else in_sales
        self.start = (
            np.full(len(sold.frame), "NaT", "M8[us]") if in_sales is None else sold.dates(in_sales)
        )
        self.repair_start = self.start[self.sale] if claimed is None else repaired.dates(claimed)
        # Days are counted on the clock of the place where a life started.
        zones = np.full(len(self.start), np.nan) if in_sales is None else sold.zones[in_sales]
        clock = zones[self.sale] if claimed is None else repaired.zones[claimed]
        self.failed = repaired.dates(failed_name, repaired is not sold, clock)
        if repaired is sold:
            self.other_dates[failed_name] = self.failed
        self.until = self._until(observed_until, zones)
        self.age = _days(self.repair_start, self.failed)
        self.term = read_terms(sold, warranty, self.start, slice(None))
        self.repair_term = read_terms(sold, warranty, self.repair_start, self.sale)
        if in_sales is None:
            self.limit = self._full_term(warranty, max_lag)
        else:
            self.limit = np.minimum(_days(self.start, self.until), self.term)
            if (self.limit < 0).all():
                check_last_day(self.start, self.until.max(), in_sales)
            late = f"{in_sales!r} is after observed_until"
            sold.reject(self.limit < 0, late, "Correct the date, or leave out later sales")
        repaired.reject(self.age < 0, "the repair is before its sale", "Correct one of the dates")
        if self.counts is not None:
            claims = np.bincount(self.sale[self._counted()], minlength=len(self.counts))
            sold.reject(claims > self.counts, "there are more repairs than units", "Correct them")
        if repaired is not sold:
            repaired.reject(~sold.valid[self.sale], "its sale is invalid", "Correct the sale")

    def _covariates(self, named: list[Any]) -> Iterator[Any]:
        """The other columns of the sales that the repairs repeat, with no value of their own."""
        sold, repaired = self.sold, self.repaired
        skipped = [sold.unit, *(sold.column(n, False) for n in named if isinstance(n, str))]
        for name, column in sold.frame.items():
            if name in skipped or (theirs := repaired.column(name, required=False)) is None:
                continue
            if set(map(as_cell, repaired.frame[theirs])) <= set(map(as_cell, column)):
                yield name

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

    def _full_term(self, warranty: Any, max_lag: float | None) -> np.ndarray:
        """Survivors with no start date have a known age only once they are out of warranty."""
        sold, repaired = self.sold, self.repaired
        batches = batch_days(sold)
        if warranty is None or np.isnat(batches[sold.valid]).any():
            raise DataError(
                f"sales has no column {self.start_name!r}, so the survivors' ages are unknown. Add "
                f"each batch's start date; or pass warranty=, with {sold.unit!r} as months and "
                "years, so that batches known to be out of warranty are censored at its end."
            )
        first = batches.astype("M8[M]").astype("M8[D]") if are_monthly(sold, batches) else batches
        lags = _days(first[self.sale], self.repair_start)
        repaired.reject(lags < 0, f"{self.start_name!r} is before its batch", "Correct one of them")
        if max_lag is None:
            if not repaired.valid.any():
                raise DataError("No valid repair shows how late units start. Pass max_lag=.")
            max_lag = lags[repaired.valid].max()
        term = read_terms(sold, warranty, first, slice(None))
        sold.reject(
            _days(first, self.until) < max_lag + term,
            f"the batch may still be under warranty, as units start up to {max_lag:g} days late",
            "Leave out recent batches, or pass a shorter max_lag=",
        )
        return term

    def _counted(self) -> np.ndarray:
        watched = (self.age <= self.repair_term) & (_days(self.failed, self.until[self.sale]) >= 0)
        return self.repaired.valid & watched

    def events(self) -> np.ndarray:
        """The repairs that count, in order of sale and then of time."""
        dated = self.repaired.valid & ~np.isnat(self.failed)
        counted = self._counted()
        if (unseen := dated & ~counted).any():
            rows = name_rows(self.repaired.frame.index[unseen])
            late = _days(self.failed[unseen], self.until[self.sale[unseen]]) < 0
            causes = ["observed_until"] * int(late.any()) + ["the warranty"] * int(not late.all())
            advice = ""
            if 2 * np.sum(~late) > dated.sum():
                doubt = months_as_days(self.sold, self.warranty)
                advice = f" Check that warranty= is in days. {doubt}".rstrip()
            warn(
                f"In {self.repaired.name}, {rows}: the repair comes after {' or '.join(causes)}, "
                f"when its unit is no longer watched, so it is not counted as a failure.{advice}"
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
