"""The layouts of a Nevada chart: which column plays which part, and what its totals say."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.cells import Dates, Numbers, is_missing, is_number, spell_date
from wsurv.records.chart import MAX_COUNT, refuse_cells
from wsurv.records.layout import CellTable, find_column
from wsurv.records.periods import Axis, label_kind, parse_period, place
from wsurv.records.totals import TOTAL

_SHIPPING = re.compile("ship|sale|sold|produc|deliver|volume|cohort|built", re.I)
_RETURNING = re.compile("return|claim|repair|fail", re.I)
_PERIOD = re.compile("month|period|date|week|quarter|year|cohort|(ed|sold)[ _](on|at|in)$", re.I)
_AGE = re.compile(r"(?<![a-z])(age|mis|in.service)(?![a-z])", re.I)


class ChartSheet:
    """A table whose columns are being given their parts in a chart."""

    def __init__(
        self, table: CellTable, shipped: Any, dayfirst: bool | None, decimal: str | None
    ) -> None:
        self.table, self.dayfirst, self.decimal = table, dayfirst, decimal
        # Dates in a header or a column of periods may have been saved as serial numbers.
        self.names = [str(spell_date(name, table.epoch)) for name in table.names]
        self.period_name = "period"
        self.period_columns = [
            j for j, name in enumerate(self.names) if parse_period(name) and "unnamed_" not in name
        ]
        self.free = [j for j in range(len(self.names)) if j not in self.period_columns]
        self.given = pd.Series(shipped) if isinstance(shipped, Mapping | pd.Series) else None
        self.units_column = None
        if isinstance(shipped, str):
            self.units_column = self.names.index(find_column(self.names, shipped, "The file"))
            self.free.remove(self.units_column)
        elif shipped is not None and self.given is None:
            raise DataError("shipped must be a column's name, or a Series or dict by period.")

    def _take(self, candidates: list[int], name: re.Pattern[str], what: str, mend: str) -> int:
        """The candidate whose name fits, or the only one."""
        fitting = [j for j in candidates if name.search(self.names[j])] or candidates
        if len(fitting) != 1:
            among = name_rows([self.names[j] for j in fitting] or self.names, "column", most=8)
            if not fitting:
                raise DataError(f"No numbers were found for {what} among {among}. {mend}")
            raise DataError(f"It is not clear where {what} are among {among}. {mend}")
        self.free.remove(fitting[0])
        return fitting[0]

    def _holding(self, test: Any) -> list[int]:
        """The free columns most of whose filled cells pass the test."""
        columns = []
        for j in self.free:
            filled = [cell for cell in pd.unique(self.table.cells[:, j]) if not is_missing(cell)]
            if filled and 2 * sum(bool(test(cell)) for cell in filled) >= len(filled):
                columns.append(j)
        return columns

    def _labels(self, count: int) -> list[int]:
        """The columns that label periods: those with months or dates, or else so named."""
        columns = self._holding(lambda cell: label_kind(cell) not in ("", "number"))
        if len(columns) < count:
            serials = self._holding(lambda cell: spell_date(cell, self.table.epoch) != cell)
            columns += [j for j in serials if _PERIOD.search(self.names[j]) and self._spell(j)]
        if len(columns) < count:
            rest = [j for j in self._holding(parse_period) if j not in columns]
            rest.sort(
                key=lambda j: not (_PERIOD.search(self.names[j]) or _AGE.search(self.names[j]))
            )
            columns += rest
        if len(columns) < count:
            raise DataError(
                f"No Nevada chart was found in {name_rows(self.names, 'column', most=8)}. It needs "
                "a column of shipment periods, and return periods in the header or in a column. "
                "Write them as months, dates or numbers, or pass header=."
            )
        self.free = [j for j in self.free if j not in columns[:count]]
        self.period_name = self.names[columns[0]]
        return columns[:count]

    def _spell(self, j: int) -> bool:
        """Rewrite a column of serial numbers as dates, if they are spaced as periods are."""
        spelt = np.array(
            [spell_date(cell, self.table.epoch) for cell in self.table.cells[:, j]], dtype=object
        )
        days = Dates("", spelt, None).both[:, 0].astype("M8[D]")
        gaps = np.diff(np.unique(days[~np.isnat(days)])).astype(int)
        if len(gaps) and gaps.min() not in (1, 7, 14, 28, 29, 30, 31, 89, 90, 91, 92, 365, 366):
            return False
        self.table.cells[:, j] = spelt
        return True

    def _name_row_totals(self) -> None:
        """A last column that holds each row's sum is the totals, whatever heads it."""
        cells, last = self.table.cells, len(self.names) - 1
        if last in self.free and len(self._holding(is_number)) > (self.given is None):
            numbers = Numbers("", cells[:, [*self.period_columns, last]].ravel(), None)
            values = np.nan_to_num(numbers.both[numbers.codes]).reshape(len(cells), -1, 2)
            values = values.clip(-MAX_COUNT, MAX_COUNT)
            if (values[:, :-1].sum(axis=1) == values[:, -1]).all(axis=0).any():
                self.names[last] = "Total"

    def _units(self) -> list[int]:
        """The column of units shipped, unless they were passed in."""
        if self.given is not None:
            return []
        if self.units_column is not None:
            return [self.units_column]
        candidates = [j for j in self._holding(is_number) if not TOTAL.fullmatch(self.names[j])]
        mend = "Pass shipped=, as a column's name or as a Series of units by period."
        return [self._take(candidates, _SHIPPING, "the units shipped", mend)]

    def _counts(self, columns: list[int], labels: Any) -> tuple[pd.DataFrame, np.ndarray]:
        """The columns as numbers, and what the totals row says of them."""
        table = self.table
        totals = np.full(len(self.names), "", object) if table.totals is None else table.totals
        totals = np.array([c if is_number(c) else "" for c in totals], dtype=object)
        cells = np.vstack([table.cells, totals])[:, columns]
        rows = np.repeat([*table.rows, table.rows[-1] + 1], len(columns))
        numbers = Numbers("the counts", cells.ravel(), rows)
        frame = pd.DataFrame(cells, [*labels, "Total"], [self.names[j] for j in columns])
        unread = numbers.unread.reshape(cells.shape)
        refuse_cells(frame, unread, "There is no count", "Write a number, or leave the cell blank.")
        # With no fraction in sight, 1,250 and 1.250 are both counts of whole units.
        grouped = {"." if "," in cell else "," for cell in numbers.distinct[numbers.doubtful]}
        hints = {"."} if table.sep == "," else grouped
        values = numbers.settle(self.decimal, hints).reshape(cells.shape)
        refuse_cells(frame, np.abs(values) > MAX_COUNT, "A count is too large", "Correct it.")
        counts = pd.DataFrame(values[:-1], frame.index[:-1], frame.columns)
        _check_totals(counts.sum().to_numpy(), values[-1], counts.columns, "column", values)
        return counts, values

    def _place(self, shipments: Any, returns: Any, repeats: bool) -> tuple[Axis, np.ndarray]:
        """The axis of the file's labels, and the positions of the shipments passed in."""
        extra = [] if self.given is None else list(self.given.index)
        axis = place(
            [*extra, *shipments], returns, self.dayfirst, repeats or bool(extra), self.period_name
        )
        return axis._replace(shipments=axis.shipments[len(extra) :]), axis.shipments[: len(extra)]

    def _shipments(
        self, axis: Axis, given_positions: np.ndarray, counts: pd.DataFrame
    ) -> pd.Series:
        """Units shipped, by position on the axis."""
        if self.given is None:
            units = pd.Series(counts.iloc[:, 0].to_numpy(), axis.shipments)
        else:
            units = self.given.set_axis(given_positions)
        distinct = units.groupby(level=0).nunique().reindex(np.union1d(units.index, axis.shipments))
        if (distinct != 1).any():
            labels = [str(axis.label(k)) for k in distinct.index[distinct != 1]]
            raise DataError(
                f"The units shipped are missing, or differ from row to row, for "
                f"{name_rows(labels, 'period')}. Give one number for each period."
            )
        return units.groupby(level=0).first()

    def triangle(
        self, layout: str | None, blank: float | None, cumulative: bool
    ) -> tuple[pd.Series, Axis, Any]:
        """The shipments, the axis, and the returns by positions of shipment and return."""
        labels = self.table.cells[:, self._labels(1)[0]]
        heads = [self.names[j] for j in self.period_columns]
        if not heads:
            raise DataError(f"No period heads any of {name_rows(self.names, 'column', most=8)}.")
        self._name_row_totals()
        units = self._units()
        totals = [j for j in self.free if TOTAL.fullmatch(self.names[j])][:1]
        if others := [self.names[j] for j in self._holding(is_number) if j not in totals]:
            warn(f"No period heads {name_rows(others, 'column')}, so its numbers are left out.")
        counts, values = self._counts([*units, *self.period_columns, *totals], labels)
        cells = values[:-1, len(units) : len(units) + len(heads)]
        if totals:
            sums = np.nan_to_num(cells).max(axis=1) if cumulative else np.nansum(cells, axis=1)
            _check_totals(sums, values[:-1, -1], labels, "row", values)
        numbered = all(label_kind(head) == "number" for head in heads)
        if not numbered and layout == "age":
            raise DataError(f"Ages are numbers, but the header has {name_rows(heads, 'label')}.")
        axis, given_positions = self._place(labels, [] if numbered else heads, False)
        if numbered:
            numbers = np.array([(parse_period(head) or ("", 0))[1] for head in heads])
            origin = axis.label(0) if isinstance(axis.label(0), int) else numbers.min()
            axis = axis._replace(returns=numbers - origin)
        _check_sequence(axis.shipments, labels, "row", gaps=True)
        by_age = numbered and (layout or _layout(cells, axis.shipments, numbers, heads)) == "age"
        _check_sequence(axis.returns, heads, "column", gaps=blank == 0 and not by_age)
        if blank == 0 and not np.isnan(cells).all():
            reached = axis.returns <= axis.returns[~np.isnan(cells).all(axis=0)].max()
            filled = np.where(reached, np.nan_to_num(cells), np.nan)
        else:
            filled = cells
        if by_age:
            if numbers.min() > 1:
                raise DataError(f"The ages start at {numbers.min()}. They must start at 0 or 1.")
            order = numbers.argsort()
            end = _last_period(cells[:, order], axis.shipments)
            if blank == 0:
                end = max(end, axis.shipments.max())
            filled = _by_calendar(filled[:, order], axis.shipments, end)
            axis = axis._replace(returns=np.arange(end + 1))
        return self._shipments(axis, given_positions, counts), axis, filled

    def long_list(self, first_return: str | None) -> tuple[pd.Series, Axis, Any]:
        """As `triangle`, from a row for each pair of periods."""
        table = self.table
        ship, back = sorted(self._labels(2))
        if _SHIPPING.search(self.names[back]) or _RETURNING.search(self.names[ship]):
            ship, back = back, ship
        numeric = [j for j in self._holding(is_number) if not _SHIPPING.search(self.names[j])]
        count = self._take(
            numeric, re.compile(f"{_RETURNING.pattern}|count", re.I), "the returns", "Name them so."
        )
        if table.totals is not None:  # a shipment repeated on its rows has no sum to check
            keep = np.arange(len(self.names)) == count
            self.table = table._replace(totals=np.where(keep, table.totals, ""))
        counts, _ = self._counts([*self._units(), count], table.rows)
        returned = counts.iloc[:, -1].to_numpy()
        # A row with no return period records a shipment that has had no returns.
        dated = np.array([not is_missing(cell) for cell in table.cells[:, back]])
        if (undated := ~dated & (returned > 0)).any() or not dated.any():
            rows = name_rows(table.rows[undated if undated.any() else ~dated])
            raise DataError(f"{self.names[back]!r} is empty in {rows}. Give the period of return.")
        backs = table.cells[dated, back]
        by_age = bool(_AGE.search(self.names[back])) and all(map(is_number, backs))
        axis, given_positions = self._place(table.cells[:, ship], [] if by_age else backs, True)
        units = self._shipments(axis, given_positions, counts)
        i, j = axis.shipments[dated], axis.returns
        if by_age:
            ages = place(backs, [], None, True)
            j = i + ages.shipments + max(ages.label(0) - 1, 0)
        if (twice := pd.MultiIndex.from_arrays([i, j]).duplicated(keep=False)).any():
            raise DataError(
                f"A pair of periods is repeated in {name_rows(table.rows[dated][twice])}. "
                "Add its counts up in one row."
            )
        first = min(j.min(), 0)
        axis = Axis(units.index.to_numpy(), np.arange(first, j.max() + 1), axis.label)
        same = first_return == "same" or by_age or (i == j).any()
        if not same and first_return is None and (j > i).all():
            warn(
                "No row is for a shipment's own period, so the period after it is taken as age 1. "
                "Pass first_return='next' if that is right, or first_return='same' if units "
                "could have come back sooner."
            )
        cells = np.where(axis.returns - axis.shipments[:, None] >= (0 if same else 1), 0, np.nan)
        cells[np.searchsorted(axis.shipments, i), j - first] = returned[dated]
        return units, axis, cells


def _check_totals(sums: Any, stated: Any, labels: Any, noun: str, values: np.ndarray) -> None:
    # Fractions are printed rounded, and so is their total.
    slack = 0.5 if (values[np.isfinite(values)] % 1).any() else 0
    for label, added, given in zip(labels, sums, stated, strict=True):
        if np.isfinite(added) and abs(added - given) > slack:
            raise DataError(
                f"The total of {noun} '{label}' is {given:.10g}, but its cells add up to "
                f"{added:.10g}. Correct the cells or the total."
            )


def _check_sequence(positions: np.ndarray, labels: Any, noun: str, gaps: bool) -> None:
    order = np.argsort(positions, kind="stable")
    steps = np.diff(positions[order])
    for k in np.flatnonzero((steps == 0) if gaps else (steps != 1)):
        pair = f"{noun}s '{labels[order[k]]}' and '{labels[order[k + 1]]}'"
        if steps[k]:
            raise DataError(f"A period is skipped between {pair}. Add a {noun} for it.")
        raise DataError(f"The {pair} are for the same period. Give each period once.")


def _layout(cells: np.ndarray, rows: np.ndarray, numbers: np.ndarray, heads: list[str]) -> str:
    """Tell ages from numbered periods by the corner of the table that is empty."""
    if numbers.min() > 1:
        return "calendar"
    if _AGE.search(heads[0]) or len(rows) == 1:
        return "age"
    below = cells[numbers - numbers.min() < rows[:, None]]
    if (below > 0).any():
        return "age"
    reached = ~np.isnan(cells).all(axis=0)
    youngest = cells[rows.argmax()]
    corner_blank = np.isnan(youngest[np.where(reached, numbers, -1).argmax()])
    if corner_blank != np.isnan(below).all():
        return "age" if corner_blank else "calendar"
    if (youngest[numbers > numbers.min()] > 0).any():
        return "calendar"
    raise DataError(
        "The numbered columns may be ages or periods. Pass layout='age' or layout='calendar'."
    )


def _last_period(aged: np.ndarray, rows: np.ndarray) -> int:
    """The period in which the records of a chart by age end."""
    period = rows[:, None] + np.arange(aged.shape[1])
    end = period[~np.isnan(aged)].max(initial=0)
    corner = max(rows.max(), aged.shape[1] - 1)
    if end > corner and not np.isnan(aged).any() and not aged[period > corner].any():
        warn(
            "The zeros in the lower right corner are taken as ages not yet reached. Leave such "
            "cells blank; if they were observed, lay the chart out by calendar period."
        )
        return corner
    return end


def _by_calendar(aged: np.ndarray, rows: np.ndarray, end: int) -> np.ndarray:
    """Shift each row to start at its own period."""
    cells = np.full((len(rows), rows.max() + aged.shape[1]), np.nan)
    cells[np.arange(len(rows))[:, None], rows[:, None] + np.arange(aged.shape[1])] = aged
    return cells[:, : end + 1]
