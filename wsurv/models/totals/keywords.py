"""The keywords of `IntervalCensoredEM`, checked and turned into `Cohorts`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, cumsum_within
from wsurv.errors import DataError
from wsurv.formula.columns import Column, distinct
from wsurv.formula.design import expressions
from wsurv.formula.factors import variables
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_counts
from wsurv.formula.source import Source
from wsurv.models.totals.cohorts import MAX_CELLS, Cohorts, Traced
from wsurv.models.totals.known import read_known, traced_cells
from wsurv.models.totals.periods import PeriodCalendar
from wsurv.records.formats.arrow import as_column
from wsurv.records.periods import MAX_PERIODS
from wsurv.records.running import check_running_totals


def read_lag(sales_lag: Any) -> tuple[float, ...]:
    """The shares that enter service 0, 1, 2... periods after shipping."""
    if sales_lag is None:
        return (1.0,)
    try:
        shares = np.array(as_column(sales_lag), dtype=float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if shares.ndim != 1 or not 0 < len(shares) <= MAX_PERIODS or not (shares >= 0).all():
        raise DataError(
            "sales_lag must list the shares that enter service 0, 1, 2... periods after shipping, "
            f"such as [0.6, 0.3, 0.1], or [0, 0, 1] for a wait of two; got {sales_lag!r}."
        )
    if abs(shares.sum() - 1) > 1e-6:
        raise DataError(
            f"The shares in sales_lag add up to {shares.sum():g}, not 1. Divide them by their sum, "
            "and take any units that are never sold out of the shipments."
        )
    return tuple(np.trim_zeros(shares, "b").tolist())


def fill_idle(source: Source, shipped: Any, rights: Iterable[Any]) -> Source:
    """Give a period that ships nothing, and so describes no units, any covariates it lacks."""
    if not isinstance(source.data, pd.DataFrame) or not source.data.columns.is_unique:
        return source
    formulas = [right for right in rights if isinstance(right, str)]
    used = {n for right in formulas for term in expressions(right) for n in variables(term)[0]}
    gaps = [name for name in used if name in source.data and source.data[name].hasnans]
    if not gaps:
        return source
    frame = ModelFrame(source, {"shipped": shipped}, optional={"response", "shipped"}, missing=None)
    idle, filled = frame.keywords["shipped"].numbers() == 0, {}
    for name in gaps:
        column = source.data[name]
        filled[name] = column.where(~idle, column.ffill().bfill().array).array
    return replace(source, data=source.data.assign(**filled))


def read_cohorts(
    frame: ModelFrame, calendar: PeriodCalendar, lag: tuple[float, ...], warranty: float, known: Any
) -> tuple[Cohorts, dict[Any, Array]]:
    """The data in sorted rows, and `known` in a form that can be saved."""
    order, group, units = calendar.order, calendar.group, frame.keywords["shipped"]
    units.refuse(pd.isna(units.values), "is empty", "Write 0 for a period with no shipments.")
    shipped, returns = read_counts(units)[order], read_counts(frame.response)[order]
    if not shipped.any():
        raise DataError(f"{units.name!r} is 0 in every row, so there are no units.")
    ships = order[shipped > 0]
    offset = [frame.keywords["offset"].values] if "offset" in frame.keywords else []
    kind = np.full(frame.size, -1)
    kind[shipped > 0] = distinct([key[ships] for key in frame.keys + offset], len(ships))[1]
    left = np.cumsum(np.bincount(group))[group] - np.arange(frame.size)
    nothing = Traced(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    cohorts = Cohorts(shipped, returns, group, left, kind, np.array(lag), warranty, nothing)
    if cohorts.edges[-1] > MAX_CELLS:
        raise DataError(
            f"The {len(cohorts.members):,} kinds of shipment have {cohorts.edges[-1]:,} ages in "
            f"all, past the limit of {MAX_CELLS:,}. Round the covariates, or use longer periods."
        )
    column = Column(returns, frame.response.name, frame.index[order])
    unreturned = cumsum_within(shipped * (1 + 1e-9) - np.nan_to_num(returns), group)
    column.refuse(
        (returns > 0) & (unreturned < 0),
        "adds up to more returns than units shipped so far",
        "Give each period's own count, not a running total, and start the data at the first "
        "shipment. A unit that comes back twice counts once.",
    )
    column.refuse(
        (returns > 0) & (cohorts.totals(cohorts.possible) == 0),
        "has returns while no unit is in service and under warranty",
        "Check warranty= and sales_lag=.",
    )
    charts = read_known(known, calendar, shipped)
    if charts:
        cohorts = replace(cohorts, traced=traced_cells(charts, calendar, cohorts, column))
    return cohorts, charts


def check_not_cumulative(
    cohorts: Cohorts, calendar: PeriodCalendar, cumulative: bool | None
) -> None:
    """Warn if the returns look like running totals, unless the user has said that they are not."""
    mend = "take each from the next, as in df['returns'].diff().fillna(df['returns'])"
    if cumulative:
        raise DataError(f"The returns must be each period's own. For running totals, {mend}.")
    rows = [calendar.rows(k) for k in range(len(calendar.names))]
    series = [(cohorts.returns[series_rows], cohorts.shipped[series_rows]) for series_rows in rows]
    # One export wrote all the groups, so a fall in any clears them, and the largest speaks for all.
    if cumulative is None and not any((np.diff(counts) < 0).any() for counts, _ in series):
        counts, shipped = max(series, key=lambda pair: np.nansum(pair[0]))
        mend = f"If they are such totals, {mend}; if not, pass cumulative=False."
        check_running_totals(counts, shipped, mend, cohorts.warranty, cohorts.lag.tolist())
