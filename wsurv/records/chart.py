"""The Nevada chart: returns by period of shipment and period of return."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.journal import journalled
from wsurv.records.cover import abrupt_end
from wsurv.records.formats.arrow import as_column, as_labelled
from wsurv.records.periods import check_months
from wsurv.records.running import check_running_totals

# Estimated triangles hold fractions, whose sums carry rounding error.
_ROUNDING = 1e-9
#: Past this, a float no longer counts in ones.
MAX_COUNT = 2.0**53


class NevadaChart:
    """Units shipped in each period, and how many of each shipment came back in each period.

    Parameters
    ----------
    shipped : array_like or Series
        Units shipped in consecutive periods, oldest first. Fractions are allowed.
    returns : array_like or DataFrame
        A row for each shipment and a column for each calendar period. The first column is
        age 1 of the first shipment, whether it is labelled with the period of shipping or
        with the next one. Cells below the diagonal are blank, NaN or 0. A blank on or above
        the diagonal means "not recorded", not zero. Rows of unequal length each start at age 1.
    cumulative : bool, optional
        Whether a cell holds its shipment's returns so far, and not the period's own. By default
        it does not, and there is a warning if the cells look like running totals.

    Attributes
    ----------
    shipped : Series
        Units by period of shipment.
    returns : DataFrame
        Returns by period of shipment and period of return; NaN where a cell cannot exist or
        was not recorded.

    See Also
    --------
    read_nevada : Read a chart from a file.

    Examples
    --------
    >>> import wsurv
    >>> chart = wsurv.NevadaChart([100, 140, 150], [[3, 3, 5], [2, 4], [4]])
    >>> chart
    NevadaChart: 390 shipped in 3 periods, 21 returned in 3 periods
      shipped  1  2  3
    1     100  3  3  5
    2     140     2  4
    3     150        4
    """

    shipped: pd.Series
    returns: pd.DataFrame

    @journalled
    def __init__(self, shipped: Any, returns: Any, *, cumulative: bool | None = None) -> None:
        if cumulative not in (None, True, False):
            raise ValueError(f"cumulative must be True or False, not {cumulative!r}.")
        units, table = _aligned(shipped, returns)
        check_months(table.index, table.columns)
        counts = _counts(units.to_frame("shipped"))[:, 0]
        if np.isnan(counts).any():
            raise DataError(
                f"'shipped' is empty in {name_rows(units.index[np.isnan(counts)])}. "
                "Write 0 for a period with no shipments."
            )
        cells = _counts(table)
        early = _younger(cells.shape, 1)
        refuse_cells(
            table,
            early & (cells > 0),
            "Returns come before shipping",
            "Each row starts one column to the right of the row above it.",
        )
        if cumulative:
            cells = _differenced(table, np.triu(cells))
        over = np.nancumsum(cells, axis=1) > counts[:, None] * (1 + _ROUNDING)
        over[:, 1:] &= ~over[:, :-1]
        refuse_cells(
            table,
            over,
            "More units have come back than were shipped",
            "Correct the counts; a unit that comes back twice counts once. If they are running "
            "totals, pass cumulative=True.",
        )
        if cumulative is None:
            check_running_totals(
                cells,
                counts,
                "Pass cumulative=True if they are such totals, or else cumulative=False.",
            )
        cells[counts == 0] = 0
        cells[early] = np.nan
        self.shipped = pd.Series(_whole(counts), index=table.index, name="shipped")
        self.returns = pd.DataFrame(cells, index=table.index, columns=table.columns, copy=False)

    def by_age(self) -> pd.DataFrame:
        """The returns by period of shipment and age.

        Returns
        -------
        DataFrame
            Column ``k`` holds the returns in the age interval (k - 1, k]; NaN where a shipment
            is not yet that old or the count was not recorded.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.NevadaChart([100, 140], [[3, 5], [2]]).by_age()
        age    1    2
        1    3.0  5.0
        2    2.0  NaN
        """
        cells = self.returns.to_numpy(dtype=float)
        width = cells.shape[1]
        aged = np.full(cells.shape, np.nan)
        for row in range(min(cells.shape)):
            aged[row, : width - row] = cells[row, row:]
        ages = pd.RangeIndex(1, width + 1, name="age")
        return pd.DataFrame(aged, index=self.returns.index, columns=ages, copy=False)

    @journalled
    def to_life_data(self, ages: str = "interval", *, warranty: int | None = None) -> pd.DataFrame:
        """Failures and survivors by age, for ``WeibullAFT(upper=, freq_weights=)``.

        Parameters
        ----------
        ages : {"interval", "exact"}
            A return in a shipment's k-th period failed in (k - 1, k], or exactly at k as in
            ReliaSoft's Weibull++.
        warranty : int, optional
            The number of periods in which returns are reported. Older units are censored at
            that age, and their later returns are left out with a warning.

        Returns
        -------
        DataFrame
            ``lower``, ``upper`` and ``count``: the failures, then the survivors, whose ``upper``
            is infinite. Ages are in periods.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.NevadaChart([100, 140], [[3, 5], [2]]).to_life_data()
           lower  upper  count
        0    0.0    1.0      5
        1    1.0    2.0      5
        2    1.0    inf    138
        3    2.0    inf     92
        """
        if ages not in ("interval", "exact"):
            raise ValueError(f"ages must be 'interval' or 'exact', not {ages!r}.")
        oldest, periods = self._watched(warranty)
        aged = self.by_age().to_numpy()
        late = np.nansum(aged[:, oldest:])
        if late:
            warn(f"{_show(late)} returns past the warranty of {oldest} periods are left out.")
        aged = aged[:, :oldest]
        reached = np.clip(periods - np.arange(len(aged)), 0, oldest)
        shipped = self.shipped.to_numpy(dtype=float)
        running = shipped - np.nansum(aged, axis=1)
        running[running <= shipped * _ROUNDING] = 0
        age = np.arange(1.0, oldest + 1)
        lower = np.concatenate([age - 1 if ages == "interval" else age, age])
        upper = np.concatenate([age, np.full(oldest, np.inf)])
        count = np.concatenate(
            [np.nansum(aged, axis=0), np.bincount(reached, running, minlength=oldest + 1)[1:]]
        )
        failed = count[:oldest]
        if warranty is None and (last := abrupt_end(age, failed, age, failed + count[oldest:])):
            warn(
                f"Returns stop dead at age {last:g}, and the zeros after it count as units that "
                f"did not fail. If the warranty ends there, pass warranty={last:g}. If later "
                f"failures would have been reported, pass warranty={oldest}."
            )
        used = count > 0
        columns = {"lower": lower[used], "upper": upper[used], "count": _whole(count[used])}
        table = pd.DataFrame(columns)
        if warranty is not None:
            table.attrs["service"] = {"warranty": float(warranty)}
        return table

    @journalled
    def totals(self) -> pd.DataFrame:
        """Shipments and returns by period, without the ages, for ``IntervalCensoredEM``.

        Returns
        -------
        DataFrame
            ``shipped`` and ``returns``. A row pairs a shipment with the period in which it is
            of age 1. ``returns`` is NaN for a period with a cell that was not recorded, unless
            that cell is older than any recorded one, as past the end of a warranty.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.NevadaChart([100, 140], [[3, 5], [2]]).totals()
           shipped  returns
        1      100        3
        2      140        7
        """
        rows, columns = self.returns.shape
        shipped, returns = np.zeros(max(rows, columns)), np.full(max(rows, columns), np.nan)
        shipped[:rows] = self.shipped
        unknown = self._blank(self._extent()[0]).any(axis=0) | self.returns.isna().all().to_numpy()
        returns[:columns] = np.where(unknown, np.nan, self.returns.sum())
        index = self.returns.index if rows >= columns else self.returns.columns
        return pd.DataFrame({"shipped": _whole(shipped), "returns": _whole(returns)}, index=index)

    def _extent(self) -> tuple[int, int]:
        """The greatest age and the number of periods for which anything was recorded."""
        recorded = self.returns.notna().to_numpy() & (self.shipped.to_numpy() > 0)[:, None]
        rows = np.flatnonzero(recorded.any(axis=1))
        ends = recorded.shape[1] - recorded[rows, ::-1].argmax(axis=1)
        return int((ends - rows).max(initial=0)), int(ends.max(initial=0))

    def _blank(self, oldest: int) -> np.ndarray:
        """Which cells of ages 1 to `oldest` were not recorded."""
        shape = self.returns.shape
        return _younger(shape, oldest + 1) & ~_younger(shape, 1) & self.returns.isna().to_numpy()

    def _watched(self, warranty: int | None) -> tuple[int, int]:
        """The age and the period up to which every cell is known."""
        oldest, periods = self._extent()
        if not periods:
            raise DataError("The chart has no recorded returns. Write 0 where nothing came back.")
        first = int(np.argmax(self.shipped.to_numpy() > 0))
        if warranty is not None:
            if not (warranty >= 1 and float(warranty).is_integer()):
                raise DataError(f"warranty must be a whole number of periods, not {warranty!r}.")
            oldest = min(int(warranty), periods)
        refuse_cells(
            self.returns,
            self._blank(oldest)[:, :periods],
            "Returns were not recorded",
            "If blank means none, write 0 or use read_nevada(..., blank=0). If the counts are "
            "unknown, fit the totals with IntervalCensoredEM.",
        )
        if warranty is None and oldest < periods - first:
            warn(
                f"The chart is blank past age {oldest}, so older units are censored at that age. "
                f"Pass warranty={oldest} if that is right, or write 0 where nothing came back."
            )
        return oldest, periods

    def __repr__(self) -> str:
        rows, columns = self.returns.shape
        title = (
            f"NevadaChart: {_show(self.shipped.sum())} shipped in {rows} periods, "
            f"{_show(self.returns.sum().sum())} returned in {columns} periods"
        )
        table = pd.concat([self.shipped, self.returns], axis=1)
        body = table.to_string(na_rep="", float_format=_show, max_rows=24, max_cols=14)
        return f"{title}\n{body}"


def refuse_cells(table: pd.DataFrame, bad: np.ndarray, fault: str, mend: str) -> None:
    """Raise if any cell is marked, naming the first few by row and column."""
    if not bad.any():
        return
    rows, columns = np.nonzero(bad)
    cells = [
        f"row '{table.index[i]}', column '{table.columns[j]}'"
        + ("" if pd.isna(table.iat[i, j]) else f" ({_show(table.iat[i, j])})")
        for i, j in zip(rows[:3], columns[:3], strict=True)
    ]
    more = f" and {len(rows) - 3:,} more cells" if len(rows) > 3 else ""
    raise DataError(f"{fault} in {'; '.join(cells)}{more}. {mend}")


def _differenced(table: pd.DataFrame, cells: np.ndarray) -> np.ndarray:
    """Each period's own returns, from running totals that start on the diagonal."""
    returns = np.diff(cells, axis=1, prepend=0.0)
    mend = "Give the shipment's returns so far in every period from its first."
    refuse_cells(table, returns < 0, "A running total falls", mend)
    refuse_cells(
        table, np.isnan(returns) & ~np.isnan(cells), "A running total follows a blank", mend
    )
    return returns


def _younger(shape: tuple[int, ...], age: int) -> np.ndarray:
    """Which cells of a chart are of less than this age."""
    return np.tri(shape[0], shape[1], k=age - 2, dtype=bool)


def _show(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.2f}".removesuffix(".00")
    return repr(value) if isinstance(value, str) else str(value)


def _whole(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.int64) if (counts == np.round(counts)).all() else counts


def _numbered(labels: pd.Index) -> bool:
    """Whether the labels are only pandas' default row numbers."""
    return labels.equals(pd.RangeIndex(len(labels)))


def _aligned(shipped: Any, returns: Any) -> tuple[pd.Series, pd.DataFrame]:
    """Both inputs under the same row labels; periods with no labels are numbered from 1."""
    shipped = as_column(shipped)
    returns = as_labelled(returns, beside=shipped)
    if isinstance(shipped, Mapping):
        shipped = pd.Series(shipped)
    if np.ndim(shipped) != 1 or not len(shipped):
        raise DataError("shipped must be a list of counts, one for each period.")
    units = shipped if isinstance(shipped, pd.Series) else pd.Series(list(shipped))
    table = returns if isinstance(returns, pd.DataFrame) else _from_rows(returns)
    if len(table) != len(units) or not table.shape[1]:
        raise DataError(
            f"shipped has {len(units)} periods and returns has {len(table)} rows of "
            f"{table.shape[1]} columns. Give a row of returns for each shipment."
        )
    for labels in (units.index, table.index, table.columns):
        if labels.has_duplicates:
            repeated = name_rows(labels[labels.duplicated()].unique(), "period")
            raise DataError(f"The chart repeats {repeated}. Give each period once, with its year.")
    if _numbered(table.index):
        index = units.index
    elif _numbered(units.index):
        index = table.index
    elif (unmatched := units.index.difference(table.index, sort=False)).empty:
        index, table = units.index, table.reindex(units.index)
    else:
        raise DataError(
            f"returns has no row for {name_rows(unmatched, 'shipment')}. "
            "Label shipped and returns alike, or pass plain lists."
        )
    if not isinstance(shipped, pd.Series) and not isinstance(returns, pd.DataFrame):
        index = pd.RangeIndex(1, len(index) + 1)
    columns = table.columns
    if not isinstance(returns, pd.DataFrame):
        width = len(columns)
        columns = index[:width] if width <= len(index) else pd.RangeIndex(1, width + 1)
    return units.set_axis(index), pd.DataFrame(table.to_numpy(), index, columns, copy=False)


def _from_rows(returns: Any) -> pd.DataFrame:
    if isinstance(returns, np.ndarray) and returns.ndim == 2:
        return pd.DataFrame(returns)
    if not np.iterable(returns) or not all(pd.api.types.is_list_like(row) for row in returns):
        raise DataError(
            "returns must have a row of counts for each shipment. If you have only each "
            "period's total, use IntervalCensoredEM."
        )
    rows = [list(row) for row in returns]
    if len({len(row) for row in rows}) > 1:
        rows = [[np.nan] * i + row if row else [] for i, row in enumerate(rows)]
    width = max(map(len, rows), default=0)
    return pd.DataFrame([row + [np.nan] * (width - len(row)) for row in rows])


def _counts(table: pd.DataFrame) -> np.ndarray:
    """A new array of the table's counts, with NaN for blanks and dashes."""
    raw = table.to_numpy()
    if raw.dtype.kind in "iuf":
        cells = raw.astype(float)
    else:
        text = pd.Series(raw.ravel(), dtype=object)
        blank = text.isna() | text.astype(str).str.fullmatch("[\\s\u2010-\u2015-]*")
        numbers = pd.to_numeric(text.mask(blank).astype(str), errors="coerce")
        unread = (numbers.isna() & ~blank).to_numpy().reshape(raw.shape)
        refuse_cells(table, unread, "There is no count", "Write a number, or leave the cell blank.")
        cells = numbers.to_numpy(dtype=float, copy=True).reshape(raw.shape)
    refuse_cells(
        table, (cells < 0) | (cells > MAX_COUNT), "A count is negative or infinite", "Correct it."
    )
    return cells
