"""The keywords of `IntervalCensoredEM`, checked and turned into `Cohorts`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.columns import Column, code, distinct
from wsurv.formula.design import expressions
from wsurv.formula.factors import variables
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_counts
from wsurv.formula.source import Source
from wsurv.models.totals.cohorts import Cohorts, Traced
from wsurv.records import NevadaChart
from wsurv.records.formats.arrow import as_column, as_table
from wsurv.records.formats.grid import as_cell
from wsurv.records.periods import MAX_PERIODS, Axis, first_days, parse_period, place
from wsurv.records.running import check_running_totals

#: The most pairs of a covariate pattern and an age, and the most traced cells.
MAX_CELLS = 2_000_000


class PeriodCalendar(NamedTuple):
    """Where the data's rows lie in time. Sorted rows run through each group's periods in turn.

    `order` gives the data's row for each sorted row. `group`, `labels` and `ago` (the periods
    between a row's end and now) are for the sorted rows. `dated` says that the user gave labels.
    """

    order: Array
    group: Array
    names: list[Any]
    labels: pd.Index
    ago: Array
    dated: bool

    def rows(self, number: int) -> Array:
        """The sorted rows of one group."""
        return np.arange(*np.searchsorted(self.group, [number, number + 1]))

    def number(self, name: Any, keyword: str) -> int:
        """The number of the group with this name."""
        if name not in self.names:
            has = "the model has no groups=" if self.names == [None] else f"one of {self.names}"
            raise DataError(f"{keyword} must name a group ({has}), not {name!r}.")
        return self.names.index(name)

    def namer(self) -> Callable[[int], Any]:
        """The label of the period that ends so many periods from now, past or future."""
        latest = self.labels[self.rows(self.group[self.ago.argmin()])]
        axis = _axis(latest.tolist(), [], str(latest.name), False)
        return lambda ahead: axis.label(int(axis.shipments[-1]) + ahead)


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


def _axis(labels: list[Any], others: list[Any], name: str, repeats: bool) -> Axis:
    """Both lists of labels on one axis."""
    both = labels + others
    if all(isinstance(label, pd.Period) and label.freq == both[0].freq for label in both):
        origin = min(labels)
        steps = np.array([label.ordinal - origin.ordinal for label in both]) // origin.freq.n
        return Axis(steps[: len(labels)], steps[len(labels) :], lambda k: origin + k)
    if all(isinstance(label, int | float) and label % 1 == 0 for label in both):
        numbers = np.array(both, dtype=np.int64)
        if (parse_period(int(numbers.min())) or ("",))[0] != "month":
            first = int(min(labels))
            steps = numbers - first
            return Axis(steps[: len(labels)], steps[len(labels) :], lambda k: first + k)
    try:
        return place(labels, others, None, repeats)
    except DataError as error:
        raise DataError(str(error).replace("The chart", repr(name))) from error


def period_column(frame: ModelFrame) -> Column | None:
    """The labels of the periods: those of `period=`, or else an index of dates."""
    if "period" not in frame.keywords and isinstance(
        frame.index, pd.DatetimeIndex | pd.PeriodIndex
    ):
        return Column(frame.index, str(frame.index.name or "the index"), frame.index)
    return frame.keywords.get("period")


def period_numbers(period: Column, rows: Array) -> Array | None:
    """The place in time of these rows, and NaN for the others; None for months with no year."""
    labels, time = pd.Series(period.values)[rows].tolist(), np.full(len(rows), np.nan)
    if not labels or (parse_period(labels[0]) or ("",))[0] == "name":
        return None
    time[rows] = _axis(labels, [], period.name, True).shipments
    return time


def read_calendar(frame: ModelFrame) -> PeriodCalendar:
    """Put the rows in order, and refuse a period that is repeated or skipped."""
    groups, period = frame.keywords.get("groups"), period_column(frame)
    group, names = (np.zeros(frame.size, int), [None]) if groups is None else code(groups.values)
    group = group.astype(np.intp)
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group)
    if sizes.max() > MAX_PERIODS:
        raise DataError(
            f"The series has {sizes.max():,} periods, past the limit of {MAX_PERIODS:,}. Add them "
            "up into longer periods, or tell several series apart with groups=."
        )
    ago = np.cumsum(sizes)[group[order]] - np.arange(frame.size) - 1
    if period is None:
        _warn_of_gaps(frame.index, order, group[order])
        plain = not frame.pandas or pd.api.types.is_integer_dtype(frame.index)
        unique = not plain and frame.index.nlevels == 1 and frame.index.is_unique
        labels = frame.index[order] if unique else pd.Index(sizes.max() - ago)
        return PeriodCalendar(order, group[order], names, labels.rename("period"), ago, False)
    labels = pd.Index(list(period.values) if period.values.dtype == "category" else period.values)
    yearless = (parse_period(labels[0]) or ("",))[0] == "name"
    time = np.zeros(frame.size, int)
    if not yearless:
        axis = _axis(labels.tolist(), [], period.name, True)
        time = axis.shipments
    for name, rows in zip(names, np.split(order, np.cumsum(sizes)[:-1]), strict=True):
        if yearless:
            axis = _axis(labels[rows].tolist(), [], period.name, False)
            time[rows] = axis.shipments
        _check_run(period, rows, time[rows], axis, name)
        if yearless:
            time[rows] -= time[rows].max()
    order = np.lexsort((time, group))
    named = labels[order].rename(period.name)
    return PeriodCalendar(order, group[order], names, named, time.max() - time[order], True)


def periods_to(calendar: PeriodCalendar, dates: pd.DatetimeIndex) -> Array | None:
    """The periods from now to each date, which ends one or labels one as the data's labels do."""
    if not calendar.dated:
        return None
    axis = _axis(calendar.labels.tolist(), [], "period", True)
    last, then = (axis.label(int(axis.shipments.max()) + k) for k in (0, 1))
    if isinstance(last, pd.Period):
        first = calendar.labels[:1]
        day = (
            first_days("period", first, first, None)[0]
            if parse_period(as_cell(first[0])) == ("day", 0)
            else pd.NaT
        )
        periods = dates.to_period(last.freq)
        steps = (periods.asi8 - last.ordinal) / (then.ordinal - last.ordinal)
        whole = (periods.end_time.normalize() == dates) | (dates.day == pd.Timestamp(day).day)
    elif isinstance(last, pd.Timestamp):
        steps, whole = np.asarray((dates - last) / (then - last)), True
    else:
        return None
    if (inside := ~(whole & (steps % 1 == 0))).any():
        raise DataError(
            f"The {name_rows(dates[inside].strftime('%Y-%m-%d'), 'horizon')} must end a period, or "
            f"name one as the data do. The next period is {then}."
        )
    return steps


def _warn_of_gaps(index: pd.Index, order: Array, group: Array) -> None:
    """Without labels, only the row numbers can show that a period was filtered out."""
    if not (pd.api.types.is_integer_dtype(index) and index.is_monotonic_increasing):
        return
    within = np.diff(group) == 0
    absent = np.diff(index.to_numpy(np.int64)[order] - order)[within]
    # One product picked from several that take turns leaves the same gap after every row.
    if len(absent) and (wider := absent > max(absent.min(), 0)).any():
        warn(
            f"The index has a gap after {name_rows(index[order[:-1][within][wider]])}, but the "
            "rows are taken as consecutive periods. If a period was left out, keep its row and "
            "its shipments, with the returns empty. If none was, pass period=."
        )


def _check_run(period: Column, rows: Array, time: Array, axis: Axis, group: Any) -> None:
    within = "" if group is None else f" of group {group!r}"
    repeated = pd.Index(time).duplicated(keep=False)
    if repeated.any():
        raise DataError(
            f"{period.name!r} repeats a period{within} in {name_rows(period.index[rows[repeated]])}"
            ". Add up its rows, or tell several products or regions apart with groups=."
        )
    ordered = np.sort(time)
    for gap in np.flatnonzero(np.diff(ordered) > 1):
        before = period.index[rows[time == ordered[gap]]]
        raise DataError(
            f"{period.name!r} skips {axis.label(int(ordered[gap]) + 1)}{within}, after "
            f"{name_rows(before)}. Give every period a row: shipped 0 if nothing was shipped, and "
            "returns empty if they were not recorded. A month's name needs its year."
        )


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
    return _axis(periods.tolist(), labels.tolist(), "known", False).returns if dated else None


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
    parts = np.split(shipped * (1 + 1e-9) - np.nan_to_num(returns), np.flatnonzero(left == 1) + 1)
    column.refuse(
        (returns > 0) & (np.concatenate([part.cumsum() for part in parts]) < 0),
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
        cohorts = replace(cohorts, traced=_traced(charts, calendar, cohorts, column))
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


def _traced(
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
