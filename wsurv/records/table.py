"""A file as a DataFrame of numbers, dates and text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.journal import journalled
from wsurv.records.cells import (
    CURRENCIES,
    Dates,
    Numbers,
    Readings,
    duration,
    is_date,
    is_missing,
    is_no_date,
    is_number,
    is_value,
    spell_date,
)
from wsurv.records.files import MAX_SIZE, MAX_UNPACKED, read_grid
from wsurv.records.layout import CellTable, find_column, find_table
from wsurv.records.totals import without_totals

# Digits that a number would not keep: a leading zero, more than a float holds, or 12E3.
_SERIAL = re.compile(r"0\d+|\d{16,}|\d+E\d+")
_CODE = re.compile(r"(?=\D*\d)[\w/-]+")
_SHEET_ERROR = re.compile(
    r"#(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|WERT|BEZUG|ZAHL)!|#NAME\?|#NV|##+"
)
_DATE_NAME = re.compile(
    r"(?<!up)(?<!candi)date|datum|fecha|time.?stamp|[ _]dt$|(ed|sold)[ _]on$", re.I
)
# "Miles to date" and "odometer at claim date" are measures.
_MEASURE_NAME = re.compile(
    r"(?<![a-z])(to|at|on|since|by|from|per)[ _-]|code|todate|hour|mile|km|days|count|qty", re.I
)
_SAMPLE = 200


@journalled
def read_table(
    path: Any,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    header: int | None = None,
    text: str | Iterable[str] = (),
    max_size: int = MAX_SIZE,
    max_unpacked: int = MAX_UNPACKED,
) -> pd.DataFrame:
    """Read a table as people and company systems save it.

    The encoding, the separator, the header and the spelling of numbers and dates are worked out
    from the file. Titles, empty rows and columns, stray spaces and a totals row are set aside.
    Where the file leaves a value in doubt, the error names the keyword that settles it.

    Parameters
    ----------
    path : path or open file
        CSV or other delimited text, .xlsx, .xls, .xlsb, .ods, an HTML table or Parquet; plain,
        zipped or compressed. Its content, not its extension, tells the format. A folder of
        Parquet files is read as one table.
    dayfirst : bool, optional
        Whether 03/04/05 is 3 April or 4 March. Needed only if no date in the file shows it.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if no number in the file shows it.
    encoding : str, optional
        The code page of a text file that is neither Unicode nor Western European.
    sheet : str or int, optional
        The sheet's name, or its position from 0. Needed if several sheets hold tables.
        It also names one of several files in a zip file.
    sep : str, optional
        The character between fields, if it is not found by itself.
    header : int, optional
        The row of column names, counted from 1 as in a spreadsheet, if it is not found by itself.
    text : str or list of str, optional
        Columns to leave as text. Serial numbers with leading zeros stay text without this.
    max_size : int, default 500 million
        The most bytes in the file, and the most cells in its table.
    max_unpacked : int, default 2,000 million
        The most bytes in a workbook, or in a compressed or Parquet file, once unpacked.

    Returns
    -------
    DataFrame
        The table, with its rows numbered from 0.

    Raises
    ------
    DataError
        If the file is ambiguous, damaged or past a limit. Rows are named as the file numbers them.

    Examples
    --------
    >>> import io, wsurv
    >>> file = io.StringIO('''Sales report
    ...
    ... serial;sold;region;price
    ... 007;31.01.2024;NA;1.200,50
    ... 008;01.02.2024;EU;99,50
    ... Total;;;1.300,00''')
    >>> wsurv.read_table(file)
      serial       sold region   price
    0    007 2024-01-31     NA  1200.5
    1    008 2024-02-01     EU    99.5
    """
    table = find_table(read_grid(path, sheet, encoding, sep, max_size, max_unpacked), header)
    kept = [text] if isinstance(text, str) else text
    names = [find_column(table.names, name, "The file") for name in kept]
    return typed_frame(table, dayfirst, decimal, names).reset_index(drop=True)


def typed_frame(
    table: CellTable,
    dayfirst: bool | None,
    decimal: str | None,
    text: list[str],
    elsewhere: Callable[[Dates], set[bool]] = lambda dates: set(),
    mixed: Collection[Any] = (),
) -> pd.DataFrame:
    """The table's columns in their own types, indexed by the file's row numbers.

    `elsewhere` gives the orders of day and month to fall back on. The `mixed` columns may hold
    words among their numbers, and are then left as text with no warning.
    """
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")
    _check_names(table.names)
    readings = {
        name: None if name in text else _readings(name, cells, table, name in mixed)
        for name, cells in zip(table.names, table.cells.T, strict=True)
    }
    orders = {vote for r in readings.values() if isinstance(r, Dates) for vote in r.votes}
    marks = {vote for r in readings.values() if isinstance(r, Numbers) for vote in r.votes}
    if table.sep == ";":
        marks.discard(".")  # a size or version 2.5 says nothing of the 1.234 beside it
    columns = {}
    for (name, reading), cells in zip(readings.items(), table.cells.T, strict=True):
        if isinstance(reading, Dates):
            doubtful = dayfirst is None and not orders and reading.doubtful.any()
            columns[name] = reading.settle(dayfirst, elsewhere(reading) if doubtful else orders)
        elif isinstance(reading, Numbers):
            plain = table.sep == "," and not any("," in c for c in reading.distinct)
            values = reading.settle(decimal, marks or ({"."} if plain else ()))
            _check_currencies(reading)
            whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
            columns[name] = values.astype(np.int64) if whole else values
        elif name not in text and (spans := _durations(name, cells)) is not None:
            columns[name] = spans
        else:
            columns[name] = _text(cells, name not in text)
    frame = pd.DataFrame(columns, index=table.rows)
    return without_totals(frame, table.totals)


def _merges_labels(cells: np.ndarray) -> bool:
    """Whether a column is all text, and has versions such as 1.1 and 1.10 that numbers merge."""
    if not all(isinstance(cell, str) for cell in cells):
        return False
    versions = [cell.rstrip("0") for cell in cells if re.fullmatch(r"\d+[.,]\d+", cell)]
    return len(set(versions)) < len(versions)


def _durations(name: str, cells: np.ndarray) -> np.ndarray | None:
    """The column as durations, if it holds nothing else, and they are not times of day."""
    sample = _sample(cells, is_missing)
    if not sample or duration(sample[0]) is None:
        return None
    codes, distinct = pd.factorize(cells)
    spans = pd.to_timedelta([duration(cell) for cell in distinct])
    if not all(map(is_missing, distinct[spans.isna()])):
        return None
    longest = distinct[spans.argmax()]
    if "days" not in longest:
        if spans.max() < pd.Timedelta(hours=25):
            return None
        if longest.count(":") == 1 and not re.search("hour|hrs|stunde", name, re.I):
            warn(
                f"{name!r} is read as hours and minutes, as in {longest!r}. If it is something "
                f"else, pass text={name!r}."
            )
    return spans.to_numpy()[codes]


def _check_currencies(numbers: Numbers) -> None:
    written = "".join(map(str, numbers.distinct))
    if len(signs := [sign for sign in CURRENCIES if sign in written]) > 1:
        warn(
            f"{numbers.name!r} has amounts in {' and '.join(signs)}, and the signs are dropped. "
            "Convert them to one currency."
        )


def _check_names(names: list[str]) -> None:
    if all(map(is_value, names)):
        raise DataError(
            f"The table starts with values ({', '.join(names[:5])}), not column names. "
            "Add a row of names, or pass header= to say which row holds them."
        )
    labels = pd.Index(names)
    if labels.has_duplicates:
        repeated = name_rows(labels[labels.duplicated()].unique(), "column")
        raise DataError(f"The header repeats {repeated}. Give each column a name of its own.")


def _sample(cells: np.ndarray, skip: Callable[[Any], bool]) -> list[Any]:
    sample = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if not skip(cell)]
    return sample or list(islice((c for c in pd.unique(cells) if not skip(c)), _SAMPLE))


def _spelt_dates(cells: np.ndarray, epoch: datetime.datetime) -> np.ndarray:
    """The column with its serial numbers as dates, if that leaves no number in it."""
    codes, distinct = pd.factorize(cells)
    spelt = []
    for cell in distinct:
        spelt.append(spell_date(cell, epoch))
        if is_number(spelt[-1]) and not is_no_date(cell):
            return cells
    return np.array(spelt, dtype=object)[codes]


def _readings(name: str, cells: np.ndarray, table: CellTable, mixed: bool) -> Readings | None:
    """The column as numbers or dates, or None if it is text."""
    if _DATE_NAME.search(name) and not _MEASURE_NAME.search(name):
        cells = _spelt_dates(cells, table.epoch)
    rows = table.rows
    filled = cells[cells != ""]
    sample, dated = _sample(filled, is_missing), _sample(filled, is_no_date)
    reading: Readings
    if len(filled) and not sample:
        return None
    if dated and 2 * sum(map(is_date, dated)) >= len(dated):
        reading, kind = Dates(name, cells, rows), "date"
    elif 2 * sum(map(is_number, sample)) >= len(sample):
        if any(isinstance(cell, str) and _SERIAL.fullmatch(cell) for cell in pd.unique(filled)):
            return None
        if table.typed and _merges_labels(pd.unique(filled)):
            return None
        reading, kind = Numbers(name, cells, rows), "number"
    else:
        return None
    odd = cells[reading.unread]
    if not len(odd):
        return reading
    if kind == "number" and all(_SHEET_ERROR.fullmatch(cell) for cell in odd):
        warn(
            f"{name!r} has a spreadsheet's error ({odd[0]}) in {name_rows(rows[reading.unread])}, "
            "which is read as an empty cell. Correct the formula."
        )
        return reading
    if kind == "date" or not (mixed or all(_CODE.fullmatch(cell) for cell in odd)):
        warn(
            f"{name!r} is left as text, because it has no {kind} in "
            f"{name_rows(rows[reading.unread])} ({odd[0]!r}). "
            f"Correct the file, or pass text={name!r} if the column is text."
        )
    return None


def _text(cells: np.ndarray, truth_values: bool) -> Any:
    if len(pd.unique(cells[:_SAMPLE])) >= 8 and pd.api.types.infer_dtype(cells) == "string":
        return np.where(cells == "", np.nan, cells)
    codes, distinct = pd.factorize(cells)
    if truth_values and len(distinct) < 8:
        words = [str(cell).lower() for cell in distinct]
        if set(words) <= {"true", "false", ""}:
            truth = pd.array([word == "true" if word else None for word in words], "boolean")
            return truth[codes] if "" in words else truth.to_numpy(bool)[codes]
    return np.array([str(cell) or np.nan for cell in distinct], dtype=object)[codes]
