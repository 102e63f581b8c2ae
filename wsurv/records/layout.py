"""Where the table lies in a grid: its header, its body and its totals."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.cells import is_missing, is_value
from wsurv.records.formats.delimited import too_many_fields
from wsurv.records.formats.grid import Grid
from wsurv.records.periods import parse_period
from wsurv.records.totals import ends_in_totals, take_totals

_RULE = re.compile(r"[-=_]+|```\w*|")
_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?([$€£¥%#]|°[CF]|usd|eur|gbp|hr?s?|km|mi|kg|pcs|qty|dollars|euros?"
    r"|(day|hour|week|month|year|cycle|mile|unit|piece)s)|[dmyjt]{2,4}([-./][dmyjt]{2,4}){1,2}",
    re.I,
)
# The second line of a column's name, as in "Sale" above "Date".
_TAIL = re.compile(r"Date|Number|No\.?|I[Dd]|Code|Name|Type|Month|Sold|Shipped|Returned")
_HEAD_ROWS = 60


class CellTable(NamedTuple):
    """The names and the body of a table, as cells that have no type yet."""

    names: list[str]
    cells: np.ndarray  # (rows, columns)
    rows: np.ndarray  # as numbered in the file
    sep: str
    totals: np.ndarray | None  # the row labelled as totals, taken out of `cells`
    epoch: datetime.datetime  # this and the next as in `Grid`
    typed: bool


def find_table(grid: Grid, header: int | None = None, empty: bool = False) -> CellTable:
    """Set aside titles, footnotes, the totals row and columns with neither name nor values."""
    grid = _without(grid, _are_rules(grid.cells))
    header_row = (
        _header_position(grid) if header is None else int(np.searchsorted(grid.rows, header))
    )
    if header is not None and header not in grid.rows:
        raise DataError(f"header={header!r} is not a filled row. The file's first row is 1.")
    names = _with_row_above(grid, header_row)
    body = grid._replace(cells=grid.cells[header_row + 1 :], rows=grid.rows[header_row + 1 :])
    # A report that runs over several pages repeats its header.
    again = body.cells[:, 0] == grid.cells[header_row, 0]
    again[again] = (body.cells[again] == grid.cells[header_row]).all(axis=1)
    cells, rows, *_ = _without(body, again)
    if _continues_header(names, cells):
        names, cells, rows = _joined(names, cells[0]), cells[1:], rows[1:]
    elif header_row and _repeats(names) and (grid.cells[header_row - 1] != "").sum() > 1:
        groups = _spread(grid.cells[header_row - 1])
        twice = pd.Index(names).duplicated(keep=False) & [not parse_period(n) for n in names]
        names = np.where(
            twice & (names != ""), groups + " " + names.astype(str).astype(object), names
        )
    names = np.array([" ".join(str(cell).split()) for cell in names], dtype=object)
    if _starts_with_units(cells):
        if not all(_UNIT.fullmatch(word) for word in _words(cells[0])):
            warn(f"Row {rows[0]} is taken as the columns' units of measure, and is left out.")
        cells, rows = cells[1:], rows[1:]
    if grid.rows[header_row] <= len(grid.fields):
        spilled = (cells[:, grid.fields[grid.rows[header_row] - 1] :] != "").any(axis=1)
        if spilled.any():
            raise too_many_fields(rows[spilled], grid.sep)
    end = _end_of_table(cells, rows)
    cells, rows, totals = take_totals(cells[:end], rows[:end])
    if not len(rows) and not empty:
        raise DataError(f"The file has no rows below its header, row {grid.rows[header_row]}.")
    used = [j for j, name in enumerate(names) if name or (cells[:, j] != "").any()]
    return CellTable(
        [names[j] or f"unnamed_{k}" for k, j in enumerate(used, 1)],
        cells[:, used],
        rows,
        grid.sep,
        None if totals is None else totals[used],
        grid.epoch,
        grid.typed,
    )


def _without(grid: Grid, rows: np.ndarray) -> Grid:
    if not rows.any():
        return grid
    return grid._replace(cells=grid.cells[~rows], rows=grid.rows[~rows])


def _are_rules(cells: np.ndarray) -> np.ndarray:
    """Which rows near either end are only lines drawn round the table."""
    rules = np.zeros(len(cells), dtype=bool)
    for k in {*range(len(cells))[:_HEAD_ROWS], *range(len(cells))[-_HEAD_ROWS:]}:
        rules[k] = all(_RULE.fullmatch(str(cell)) for cell in cells[k])
    return rules & ~rules.all()


def _words(row: np.ndarray) -> list[str]:
    return [cell for cell in row if not is_missing(cell)]


def _words_above_values(cells: np.ndarray) -> list[str]:
    """If the first row has no value, those of its words that stand above numbers or dates."""
    if len(cells) < 2 or any(map(is_value, cells[0])):
        return []
    if any(len(word) > 24 or re.search(r"\d\d", word) for word in _words(cells[0])):
        return []
    below = [(column[0], _words(column[1:])) for column in cells[:_HEAD_ROWS].T]
    return [
        word for word, rest in below if not is_missing(word) and rest and all(map(is_value, rest))
    ]


def _starts_with_units(cells: np.ndarray) -> bool:
    words = _words_above_values(cells)
    # A lone word could be a record's own "unknown", unless it is plainly a unit.
    return (len(words) > 1 and len(cells) > 2) or any(map(_UNIT.fullmatch, words))


def _repeats(names: np.ndarray) -> bool:
    return pd.Index(names[names != ""]).has_duplicates


def _continues_header(names: np.ndarray, cells: np.ndarray) -> bool:
    words = _words_above_values(cells)
    if any(map(_UNIT.fullmatch, words)) and not _repeats(names):
        return False
    return any(map(_TAIL.fullmatch, words)) or (bool(words) and _repeats(names))


def _spread(groups: np.ndarray) -> np.ndarray:
    """A merged cell's text in each of the columns that it covers."""
    last = np.maximum.accumulate(np.where(groups != "", np.arange(len(groups)), 0))
    return groups[last].astype(str).astype(object)


def _joined(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Names from two rows. Groups are left off names that stand without them."""
    if _repeats(upper) and not _repeats(lower) and not any(map(_TAIL.fullmatch, lower)):
        return np.where(lower == "", upper, lower)
    upper = np.where(lower == "", upper.astype(str), _spread(upper))
    return np.where(upper == lower, upper, upper + " " + lower)


def _with_row_above(grid: Grid, position: int) -> np.ndarray:
    """A row whose blanks are filled from the row of group names above it, if it has one."""
    row = grid.cells[position]
    if position and grid.rows[position - 1] == grid.rows[position] - 1:
        above = grid.cells[position - 1]
        if (above != "").sum() > 1 and (row != "").sum() > (above != "").sum():
            return np.where(row == "", above, row)
    return row


def _header_position(grid: Grid) -> int:
    """The first row that names the columns in use and is not a detail of the export."""
    head = grid.cells[:_HEAD_ROWS]
    filled = head != ""
    count = filled.sum(axis=1)
    in_use = filled[count >= min(2, count.max())].mean(axis=0) >= 0.5
    needed = in_use & (np.arange(len(in_use)) > filled.any(axis=0).argmax())  # a corner may be bare
    valued = [any(map(is_value, cells)) for cells in head]

    def complete(row: int) -> bool:
        named = _with_row_above(grid, row) != ""
        return bool(named[needed].all() and 2 * count[row] >= in_use.sum())

    def heads_data(row: int) -> bool:
        return not valued[row] and row + 1 < len(head) and valued[row + 1]

    remarks = next((k for k, cells in enumerate(head) if not str(cells[0]).startswith("#")), 0)
    if remarks and complete(remarks) and heads_data(remarks):
        return remarks
    # "Exported, 5 May" above a table of two columns is as wide as its header.
    for row in range(1, min(len(head), 12)):
        if count[row - 1] > 2 or set(head[row]) == set(head[0]):
            break
        apart = (
            grid.rows[row] > grid.rows[row - 1] + 1 or valued[0] or str(head[0, 0]).endswith(":")
        )
        named = not any(re.search(r"\d", str(c)) or (c and is_missing(c)) for c in head[row])
        if apart and named and complete(row) and heads_data(row):
            return row
    for row in range(len(head)):
        if complete(row) or (
            2 * count[row] > in_use.sum() and heads_data(row) and complete(row + 1)
        ):
            return row
    return 0


def _end_of_table(cells: np.ndarray, rows: np.ndarray) -> int:
    """Footnotes are lone phrases that follow an empty row or the totals."""
    start = len(cells)
    while start > 1 and cells.shape[1] > 1:
        note, *rest = cells[start - 1][cells[start - 1] != ""]
        if rest or is_value(note) or not re.search(r"[^\W\d]{3}:? \S|\d [^\W\d]{3}", note):
            break
        start -= 1
    for end in range(start, len(cells)):
        if rows[end] > rows[end - 1] + 1 or (end == start and ends_in_totals(cells[:end])):
            return end
    return len(cells)


def find_column(names: Any, wanted: Any, where: str, required: bool = True) -> Any:
    """The name that is `wanted`, but for letter case, spaces and underscores."""
    names = list(names)
    matches = [name for name in names if name == wanted] or [
        name for name in names if _plain(name) == _plain(wanted)
    ]
    if len(matches) > 1:
        raise DataError(f"{where} has {name_rows(matches, 'column')}. Rename all but one.")
    if not matches and required:
        raise DataError(
            f"{where} has no column {wanted!r}. It has {name_rows(names, 'column', most=20)}."
        )
    return matches[0] if matches else None


def _plain(name: Any) -> str:
    return re.sub(r"[\s_]", "", str(name)).casefold()
