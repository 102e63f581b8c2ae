"""The grid of cells that every format is read into, and the limits on its size."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows

#: The day from which a spreadsheet counts its serial dates, in each of its two systems.
EPOCH_1900, EPOCH_1904 = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)
# A few kilobytes can describe a grid that fills the memory with empty cells.
_SMALL_GRID, _EMPTIEST = 2_000_000, 100


class Grid(NamedTuple):
    """A file's rows that hold something. Cells are trimmed text, or a workbook's floats."""

    cells: np.ndarray  # (rows, columns)
    rows: np.ndarray  # as numbered in the file, from 1
    sep: str = ""
    fields: tuple[int, ...] = ()  # how many fields each of a text file's first rows has
    epoch: datetime.datetime = EPOCH_1900
    typed: bool = False  # whether the format tells numbers from text


#: A filled cell's row and column, both from 1, and its value.
Cell = tuple[int, int, Any]


class Worksheet(NamedTuple):
    """A sheet of a workbook, or a table of a web page."""

    name: str
    visible: bool
    cells: Iterable[Cell]  # read only if they are asked for


def limit(what: str, size: int, units: str, keyword: str, most: int) -> None:
    if size > most:
        raise DataError(
            f"{what} has {size:,} {units}, past the limit of {most:,}. "
            f"If you trust it, pass a larger {keyword}=."
        )


def limit_cells(cells: int, filled: int, max_size: int) -> None:
    limit("The table", cells, "cells", "max_size", max_size)
    if cells > max(_SMALL_GRID, _EMPTIEST * filled):
        raise DataError(
            f"The table has {cells:,} cells, and over 99% of them are empty. Delete what lies "
            "outside the table, or pass sep= if it was misread."
        )


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Damage shows as any error of a library's, even a panic in Rust, which is no Exception."""
    try:
        yield
    except (DataError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise DataError(
            f"The file is not a readable {kind} ({error}). If it has a password, take that off. "
            "Save it again as .xlsx or CSV."
        ) from error


def choose_sheet(sheets: list[Worksheet], sheet: str | int | None, max_size: int) -> Grid:
    names = [page.name for page in sheets]
    if sheet is not None:
        for number, page in enumerate(sheets):
            if sheet == number or str(sheet).strip().lower() == page.name.strip().lower():
                return _sheet_grid(page, max_size)
        raise DataError(f"The workbook has no sheet {sheet!r}. Pass one of {names} as sheet=.")
    grids = [(page.name, _sheet_grid(page, max_size)) for page in sheets if page.visible]
    filled = [(name, grid) for name, grid in grids if len(grid.rows)]
    # Notes and cover sheets are a single row or column.
    tables = [(name, grid) for name, grid in filled if min(grid.cells.shape) > 1] or filled
    if len(tables) > 1:
        raise DataError(
            f"The workbook has tables in {name_rows([name for name, _ in tables], 'sheet')}. "
            f"Choose one, as in sheet={tables[0][0]!r}."
        )
    return tables[0][1] if tables else Grid(np.empty((0, 0), object), np.empty(0, int))


def _sheet_grid(page: Worksheet, max_size: int) -> Grid:
    rows, columns, values = [], [], []
    for row, column, value in page.cells:
        if (cell := as_cell(value)) != "":
            rows.append(row)
            columns.append(column)
            values.append(cell)
    numbers, i = np.unique(np.array(rows, dtype=int), return_inverse=True)
    letters, j = np.unique(np.array(columns, dtype=int), return_inverse=True)
    limit_cells(len(numbers) * len(letters), len(values), max_size)
    cells = np.full((len(numbers), len(letters)), "", dtype=object)
    cells[i, j] = np.array(values, dtype=object)
    return Grid(cells, numbers)


def clean(text: str) -> str:
    text = text.replace("\0", "")
    if text.isascii():
        return text
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text)


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A frame's names and values as the rows of a file."""
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    for j, (name, column) in enumerate(frame.items()):
        codes, distinct = pd.factorize(column)
        cells[0, j] = as_cell(name)
        cells[1:, j] = np.array([*map(as_cell, distinct.tolist()), ""], dtype=object)[codes]
    used = (cells != "").any(axis=1)
    return Grid(cells[used], np.flatnonzero(used) + 1, typed=True)


def as_cell(value: Any) -> str | float:
    """A typed value as a cell. A fraction stays a float, so its point is never in doubt."""
    if isinstance(value, str):
        return clean(value).strip()
    if not isinstance(value, list | np.ndarray) and pd.isna(value):
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, bytes):
        return as_cell(value.decode(errors="backslashreplace"))
    if isinstance(value, decimal.Decimal):
        value = int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, float | np.floating):
        if not float(value).is_integer() or abs(float(value)) >= 1e18:
            return float(value)
        value = int(value)
    return str(value)
