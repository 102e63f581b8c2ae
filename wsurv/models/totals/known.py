"""The keyword `known`: the returns that were traced to their shipment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.columns import Column
from wsurv.models.totals.cohorts import MAX_CELLS, Cohorts, Traced
from wsurv.models.totals.periods import PeriodCalendar, on_axis
from wsurv.records import NevadaChart
from wsurv.records.formats.arrow import as_table


def read_known(known: Any, calendar: PeriodCalendar, shipped: Array) -> dict[Any, Array]:
    """Each group's traced returns, as a chart that starts at the group's first period."""
    if known is None:
        return {}
    if not isinstance(known, Mapping):
        if len(calendar.names) > 1:
            raise DataError("With groups=, known must be a dict of charts by group.")
        known = {calendar.names[0]: known}
    charts = {}
    for name, chart in known.items():
        rows = calendar.rows(calendar.number(name, "Each key of known"))
        charts[name] = _aligned(chart, calendar.labels[rows], calendar.dated, shipped[rows])
    return charts


def _positions(labels: pd.Index, periods: pd.Index, dated: bool) -> Array | None:
    """Where a chart's labels lie among the periods; None if they do not tell."""
    if isinstance(labels, pd.RangeIndex) and labels.start in (0, 1):
        return None
    if periods.is_unique and labels.isin(periods).all():
        return periods.get_indexer(labels)
    return on_axis(periods.tolist(), labels.tolist(), "known", False).returns if dated else None


def _aligned(known: Any, periods: pd.Index, dated: bool, shipped: Array) -> Array:
    size = len(periods)
    table: Any = known.returns if isinstance(known, NevadaChart) else as_table(known)
    if not pd.api.types.is_list_like(table):
        raise DataError("known must be a NevadaChart, or its table of returns.")
    positions = _positions(table.index, periods, dated) if isinstance(table, pd.DataFrame) else None
    rows = np.arange(len(table)) if positions is None else positions
    if not len(rows) or rows.min() < 0 or rows.max() >= size or len(set(rows)) < len(rows):
        raise DataError(
            f"The rows of known must be shipments among the data's {size} periods, {periods[0]} to "
            f"{periods[-1]}, each once."
        )
    if isinstance(known, NevadaChart):
        if not np.allclose(known.shipped, shipped[rows]):
            differ = known.shipped.index[~np.isclose(known.shipped, shipped[rows])]
            raise DataError(
                f"known and the data differ in the units of {name_rows(differ, 'shipment')}. Give "
                "whole shipments in both, and the same labels, with period=."
            )
    elif positions is not None and periods.is_unique and table.columns.isin(periods).all():
        return _checked(shipped, table.reindex(index=periods, columns=periods))
    elif rows[0]:
        raise DataError(
            "known starts after the first shipment, so label its columns by period too."
        )
    else:
        table = NevadaChart(shipped[rows], table, cumulative=False).returns
    cells = np.full((size, size), np.nan)
    if table.iloc[:, size - rows[0] :].notna().any(axis=None):
        raise DataError(f"known has returns after the data's last period, {periods[-1]}.")
    table = table.iloc[:, : size - rows[0]]
    cells[rows, rows[0] : rows[0] + table.shape[1]] = table
    return _checked(shipped, pd.DataFrame(cells))


def _checked(shipped: Array, table: pd.DataFrame) -> Array:
    return NevadaChart(shipped, table, cumulative=False).returns.to_numpy()


def traced_cells(
    charts: Mapping[Any, Array], calendar: PeriodCalendar, cohorts: Cohorts, returns: Column
) -> Traced:
    by_group = []
    for name, chart in charts.items():
        rows = calendar.rows(calendar.names.index(name))
        ships = (cohorts.shipped[rows] > 0)[:, None]
        cohort, period = np.nonzero(np.triu(ships & (np.nansum(chart, axis=0) > 0)))
        by_group.append((rows[cohort], rows[period], chart[cohort, period]))
    cohort, period, count = map(np.concatenate, zip(*by_group, strict=True))
    cell = cohorts.cell(cohort, period - cohort)
    possible = cell < cohorts.edges[cohorts.kind[cohort] + 1]
    possible[possible] = cohorts.possible[cell[possible]] > 0
    if (wrong := ~possible & (count > 0)).any():
        raise DataError(
            f"known has returns from {name_rows(calendar.labels[cohort[wrong]], 'shipment')} "
            "before they enter service or after their warranty. Check warranty= and sales_lag=."
        )
    used = possible & ~np.isnan(count)
    if used.sum() > MAX_CELLS:
        raise DataError(f"known has over {MAX_CELLS:,} cells, the limit. Use longer periods.")
    if (possible & ~used).any() and count[used].min(initial=np.inf) == 1:
        warn(
            "known has blank cells and no zeros. A blank says that the shipment could not be "
            "traced in that period. If none of its returns happened to be traced, write 0."
        )
    returns.refuse(
        np.bincount(period[used], count[used], len(cohorts)) > cohorts.returns * (1 + 1e-9),
        "is less than the returns that known traces",
        "The totals include the traced returns.",
    )
    return Traced(cohort[used], period[used], count[used])
