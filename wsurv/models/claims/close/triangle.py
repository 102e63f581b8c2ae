"""The claims by batch and months since shipment, completed by the model and by the chain ladder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.close.drawing import development
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.records import first_day, month_of, to_months

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: The share of the claims to come that is too small for columns of its own.
_TRACE = 1e-3


class Triangle:
    """The answer of ``triangle``: running totals, by batch and by months from it to the report.

    Attributes
    ----------
    actual : DataFrame
        The records, with NaN for the months to come. Month 0 is that of the batch itself.
    expected, chain_ladder : DataFrame
        The same, completed by the model and by the chain ladder.
    factors : Series
        The chain ladder's factor from each month to the next, weighted by volume. It has no tail.
    reserves : DataFrame
        By batch, the total `to_date`, and what is to come by the `model` and the `chain_ladder`.
    values : str
        "claims" or "cost".
    """

    def __init__(
        self,
        actual: pd.DataFrame,
        expected: pd.DataFrame,
        chain_ladder: pd.DataFrame,
        factors: pd.Series,
        values: str,
    ) -> None:
        self.actual, self.expected, self.chain_ladder = actual, expected, chain_ladder
        self.factors, self.values = factors, values

    @property
    def reserves(self) -> pd.DataFrame:
        """By batch, the total so far, and what each method has still to come."""
        to_date = self.actual.ffill(axis=1).iloc[:, -1]
        model, ladder = (t.iloc[:, -1] - to_date for t in (self.expected, self.chain_ladder))
        return pd.DataFrame({"to_date": to_date, "model": model, "chain_ladder": ladder})

    def __repr__(self) -> str:
        total = self.reserves.sum()
        return (
            f"{self.reserves.round(1)}\nStill to come: {total['model']:,.0f} by the model, and "
            f"{total['chain_ladder']:,.0f} by the chain ladder."
        )

    def plot(self, ax: Any = None) -> Figure:
        """Draw each batch's total so far and both methods' in the end, and return the Figure."""
        return development(ax, self.reserves, self.values.capitalize())


def chain_ladder(totals: Array) -> tuple[Array, Array]:
    """A triangle of running totals completed, and the factors from each column to the next."""
    both = ~np.isnan(totals[:, 1:])
    before, after = (np.where(both, t, 0).sum(axis=0) for t in (totals[:, :-1], totals[:, 1:]))
    factors = np.divide(after, before, np.ones(len(before)), where=before > 0)
    completed = totals.copy()
    for month, factor in enumerate(factors):
        completed[~both[:, month], month + 1] = factor * completed[~both[:, month], month]
    return completed, factors


def triangle(fit: ClaimsFit, values: str) -> Triangle:
    """The answer of `triangle`."""
    if values not in ("claims", "cost"):
        raise DataError(f'values must be "claims" or "cost", not {values!r}.')
    exposure, projection = fit.solution.exposure, fit.to_come
    records, calendar, claims = exposure.records, exposure.calendar, exposure.records.claims
    if (records.units.watched_from > records.units.origin).any():
        raise DataError(
            "A triangle needs each batch's claims from its start, and these begin at "
            "observed_from. Choose the later batches with subset=."
        )
    cells, amounts = projection.expected, 1.0 * claims.count
    if values == "cost":
        cells = cells * fit.prices(projection)
        amounts *= fit.incurred()

    months = np.arange(month_of(records.until + 1), month_of(projection.edges[-1] - 1) + 1)
    shares = projection.reported(np.minimum(first_day(months + 1), projection.edges[-1]) - 1)[0]
    shares[-1] += 1 - shares.sum(axis=0)
    to_come = cells.sum(axis=(0, 1)) @ shares.T
    batch = np.arange(calendar.n_batches)[:, None]
    since = np.maximum(months - calendar.first_month - batch, 0)
    by_age = np.cumsum(np.bincount(since.ravel(), to_come.ravel()))
    of_claim = exposure.groups.batch[claims.group]
    age = month_of(claims.reported) - calendar.first_month - of_claim
    width = max(np.searchsorted(by_age, (1 - _TRACE) * by_age[-1]), age.max()) + 1
    seen, later = np.zeros((2, calendar.n_batches, width))
    np.add.at(seen, (of_claim, age), amounts)
    np.add.at(later, (batch, np.minimum(since, width - 1)), to_come)

    ahead = np.arange(width) - (calendar.n_months - 1 - batch)
    actual = np.where(ahead <= 0, seen.cumsum(axis=1), np.nan)
    # The chain ladder knows only whole months, so a last one that has just begun is scaled up.
    begins, ends = first_day(month_of(records.until) + np.arange(2))
    rest = seen * (ahead == 0) * (ends - 1 - records.until) / (records.until + 1 - begins)
    ladder, factors = chain_ladder(actual + rest)
    used, columns = np.unique(exposure.groups.batch), pd.RangeIndex(width, name="months")
    index = to_months(calendar.first_month + used).rename("batch")
    tables = actual, (seen + later).cumsum(axis=1), ladder
    actual, expected, ladder = (pd.DataFrame(table[used], index, columns) for table in tables)
    return Triangle(
        actual, expected, ladder, pd.Series(factors, columns[:-1], name="factor"), values
    )
