"""The periods of a table of totals: their order, their labels, and the dates that end them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.columns import Column, code
from wsurv.formula.frame import ModelFrame
from wsurv.records.formats.grid import as_cell
from wsurv.records.periods import MAX_PERIODS, Axis, first_days, label_kind, place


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
        axis = on_axis(latest.tolist(), [], str(latest.name), False)
        return lambda ahead: axis.label(int(axis.shipments[-1]) + ahead)


def on_axis(labels: list[Any], others: list[Any], name: str, repeats: bool) -> Axis:
    """Both lists of labels on one axis."""
    both = labels + others
    if all(isinstance(label, pd.Period) and label.freq == both[0].freq for label in both):
        origin = min(labels)
        steps = np.array([label.ordinal - origin.ordinal for label in both]) // origin.freq.n
        return Axis(steps[: len(labels)], steps[len(labels) :], lambda k: origin + k)
    if all(isinstance(label, int | float) and label % 1 == 0 for label in both):
        numbers = np.array(both, dtype=np.int64)
        if label_kind(int(numbers.min())) != "month":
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
    if not labels or label_kind(labels[0]) == "name":
        return None
    time[rows] = on_axis(labels, [], period.name, True).shipments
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
    yearless = label_kind(labels[0]) == "name"
    time = np.zeros(frame.size, int)
    if not yearless:
        axis = on_axis(labels.tolist(), [], period.name, True)
        time = axis.shipments
    for name, rows in zip(names, np.split(order, np.cumsum(sizes)[:-1]), strict=True):
        if yearless:
            axis = on_axis(labels[rows].tolist(), [], period.name, False)
            time[rows] = axis.shipments
        _check_run(period, rows, time[rows], axis, name)
        if yearless:
            time[rows] -= time[rows].max()
    order = np.lexsort((time, group))
    named = labels[order].rename(period.name)
    return PeriodCalendar(order, group[order], names, named, time.max() - time[order], True)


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


def periods_to(calendar: PeriodCalendar, dates: pd.DatetimeIndex) -> Array | None:
    """The periods from now to each date, which ends one or labels one as the data's labels do."""
    if not calendar.dated:
        return None
    axis = on_axis(calendar.labels.tolist(), [], "period", True)
    last, then = (axis.label(int(axis.shipments.max()) + k) for k in (0, 1))
    if isinstance(last, pd.Period):
        first = calendar.labels[:1]
        day = (
            first_days("period", first, first, None)[0]
            if label_kind(as_cell(first[0])) == "day"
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
