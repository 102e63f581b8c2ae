"""A file of any format as a grid of cells, before any of them has a meaning."""

from __future__ import annotations

import bz2
import contextlib
import csv
import datetime
import decimal
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows
from wsurv.records.formats import workbooks
from wsurv.records.formats.encodings import decode

MAX_SIZE = 500_000_000
MAX_UNPACKED = 2_000_000_000

_SAMPLE_LINES = 200
_COMPRESSED = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
# A few kilobytes can describe a grid that fills the memory with empty cells.
_SMALL_GRID, _EMPTIEST = 2_000_000, 100


class Grid(NamedTuple):
    """A file's rows that hold something. Cells are trimmed text, or a workbook's floats."""

    cells: np.ndarray  # (rows, columns)
    rows: np.ndarray  # as numbered in the file, from 1
    sep: str = ""
    fields: tuple[int, ...] = ()  # how many fields each of a text file's first rows has


def read_grid(
    path: Any,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    max_size: int = MAX_SIZE,
    max_unpacked: int = MAX_UNPACKED,
) -> Grid:
    """Read a path or an open file. Its content, not its extension, tells the format."""
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be one character, such as ';' or '\\t', not {sep!r}.")
    content = _content(path, max_size)
    if isinstance(content, bytes):
        content, sheet = _unpacked(content, sheet, max_size, max_unpacked)
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid = _workbook(content, sheet, max_size, max_unpacked)
    elif isinstance(content, bytes) and content.startswith(b"PAR1") and b"\x15" in content[:8]:
        grid = _parquet(content, max_size, max_unpacked)
    elif isinstance(content, bytes) and content.startswith((b"%PDF", b"7z\xbc", b"Rar!\x1a")):
        raise DataError("The file is a PDF, .7z or .rar file. Save its table as .xlsx or CSV.")
    else:
        text = content if isinstance(content, str) else decode(content, encoding)
        if workbooks.is_markup(text):
            with _reading("web page"):
                grid = _choose_sheet(workbooks.markup_sheets(text), sheet, max_size)
        else:
            grid = _split(text, sep, max_size)
    if not len(grid.rows):
        raise DataError("The file is empty. Export it again.")
    return grid


def _content(path: Any, max_size: int) -> bytes | str:
    if isinstance(path, str | os.PathLike):
        with open(os.path.expanduser(path), "rb") as file:
            _limit("The file", os.fstat(file.fileno()).st_size, "bytes", "max_size", max_size)
            return _content(file, max_size)
    if not hasattr(path, "read"):
        raise TypeError(f"Expected a path or an open file, not {type(path).__name__}.")
    return _read(path, "The file", "max_size", max_size)


def _read(file: Any, what: str, keyword: str, most: int) -> Any:
    # A pipe or a compressed stream has no size to ask for.
    chunks, size = [], 0
    while chunk := file.read(1 << 22):
        chunks.append(chunk)
        size += len(chunk)
        _limit(what, size, "bytes or more", keyword, most)
    return chunks[0][:0].join(chunks) if chunks else b""


def _limit(what: str, size: int, units: str, keyword: str, most: int) -> None:
    if size > most:
        raise DataError(
            f"{what} has {size:,} {units}, past the limit of {most:,}. "
            f"If you trust it, pass a larger {keyword}=."
        )


def _limit_cells(cells: int, filled: int, max_size: int) -> None:
    _limit("The table", cells, "cells", "max_size", max_size)
    if cells > max(_SMALL_GRID, _EMPTIEST * filled):
        raise DataError(
            f"The table has {cells:,} cells, and over 99% of them are empty. Delete what lies "
            "outside the table, or pass sep= if it was misread."
        )


@contextlib.contextmanager
def _reading(kind: str) -> Iterator[None]:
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


def _unpacked(content: bytes, sheet: Any, max_size: int, max_unpacked: int) -> tuple[bytes, Any]:
    """The file inside a compressed one, and `sheet` unless it served to choose that file."""
    opener = next((open_ for mark, open_ in _COMPRESSED.items() if re.match(mark, content)), None)
    keyword, most = min(("max_size", max_size), ("max_unpacked", max_unpacked), key=lambda x: x[1])
    with _reading("archive or workbook"):
        if opener is not None:
            with opener(io.BytesIO(content)) as file:  # type: ignore[operator]
                return _read(file, "The unpacked file", keyword, most), sheet
        if not content.startswith(b"PK\x03\x04"):
            return content, sheet
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                return content, sheet
            names = [n for n in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX/|$)", n)]
            tables = [n for n in names if not re.search(r"read_?me|\.(pdf|docx?|md)$", n, re.I)]
            if named := [n for n in names if sheet in (n, n.rpartition("/")[2])]:
                tables, sheet = named, None
            if len(tables) != 1:
                raise DataError(
                    f"The zip file holds {name_rows(names, 'file') if names else 'nothing'}. "
                    "Pass the name of one table as sheet=."
                )
            size = archive.getinfo(tables[0]).file_size
            _limit("The unpacked file", size, "bytes", keyword, most)
            with archive.open(tables[0]) as file:
                return _read(file, "The unpacked file", keyword, most), sheet


def _clean(text: str) -> str:
    text = text.replace("\0", "")
    if text.isascii():
        return text
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text)


def _widths(lines: list[str], sep: str) -> list[int]:
    try:
        return [len(row) for row in csv.reader(lines, delimiter=sep, skipinitialspace=True)]
    except csv.Error as error:
        raise DataError(f"The file is not a table: {error}. Look for an unclosed quote.") from None


def _separator(lines: list[str]) -> str:
    """The separator that splits the longest run of lines alike; failing that, the most lines."""
    lines = [line for line in lines if line.strip()]

    def score(sep: str) -> tuple[int, int]:
        widths = _widths(lines, sep)
        run = max((len(list(same)) for width, same in groupby(widths) if width > 1), default=0)
        split = sum(width > 1 for width in widths)
        return (run if 2 * run > len(widths) else 0), (split if 3 * split > len(widths) else 0)

    # A single column of numbers, whose commas separate nothing.
    if lines and score(",")[1] and not re.search("[,;\t|]", lines[0]):
        number = re.compile(r"[-+]?[\d.]+(,\d+)*(\.\d+)?")
        if all(number.fullmatch(line.strip()) for line in lines[1:]):
            return "\t"
    best = max("\t;|,", key=score)
    return best if any(score(best)) else ","


def _split(text: str, sep: str | None, max_size: int) -> Grid:
    text = _clean(text).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        sep, text = sep or declared[1], text[declared.end() :]
    if '="' in text:
        # Exports write ="007" to make a spreadsheet keep the zeros.
        text = re.sub(r'(?<![^\n,;\t|])(?:="([\w ./-]*)"|"=""([\w ./-]*)""")', r"\1\2", text)
    lines = [line[0] for line in islice(re.finditer(".*\n|.+", text), _SAMPLE_LINES)]
    sep = sep or _separator(lines)
    fields = _widths(lines, sep)
    width = max([1, *fields])
    _limit_cells(width * text.count("\n"), len(text), max_size)
    try:
        frame = pd.read_csv(
            # The added first line fixes the width, whatever stands above the table.
            io.BytesIO((sep.join("x" * width) + "\n" + text).encode()),
            sep=sep,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"in line (\d+)", str(error))
        if place:
            raise too_many_fields([int(place[1]) - 1], sep) from None
        raise DataError("A quote in the file is never closed. Close it or take it out.") from None
    cells = np.empty((len(frame) - 1, width), dtype=object)
    for j, (_, column) in enumerate(frame.items()):
        cells[:, j] = list(map(str.strip, column.to_numpy()[1:]))
    used = (cells != "").any(axis=1)
    return Grid(cells[used], np.flatnonzero(used) + 1, sep, tuple(fields))


def too_many_fields(rows: Any, sep: str) -> DataError:
    return DataError(
        f"There are more fields than column names in {name_rows(rows)}. Put quotes round values "
        f"that hold {sep!r}, or pass sep= or header= if the table was misread."
    )


def _workbook(content: bytes, sheet: str | int | None, max_size: int, max_unpacked: int) -> Grid:
    with _reading("workbook"):
        sheets = workbooks.other_sheets
        if content.startswith(b"PK"):
            # zipfile never unpacks a member past its declared size.
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                _limit("The workbook", unpacked, "bytes unpacked", "max_unpacked", max_unpacked)
                if "content.xml" in archive.namelist():
                    _limit_cells(*workbooks.ods_extent(archive.read("content.xml")), max_size)
                elif "xl/workbook.bin" not in archive.namelist():
                    sheets = workbooks.xlsx_sheets
        return _choose_sheet(sheets(content), sheet, max_size)


def _choose_sheet(
    sheets: list[workbooks.Worksheet], sheet: str | int | None, max_size: int
) -> Grid:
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


def _sheet_grid(page: workbooks.Worksheet, max_size: int) -> Grid:
    rows, columns, values = [], [], []
    for row, column, value in page.cells:
        if (cell := as_cell(value)) != "":
            rows.append(row)
            columns.append(column)
            values.append(cell)
    numbers, i = np.unique(np.array(rows, dtype=int), return_inverse=True)
    letters, j = np.unique(np.array(columns, dtype=int), return_inverse=True)
    _limit_cells(len(numbers) * len(letters), len(values), max_size)
    cells = np.full((len(numbers), len(letters)), "", dtype=object)
    cells[i, j] = np.array(values, dtype=object)
    return Grid(cells, numbers)


def _parquet(content: bytes, max_size: int, max_unpacked: int) -> Grid:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise DataError("A Parquet file needs pyarrow: pip install 'wsurv[parquet]'.") from None
    with _reading("Parquet file"):
        file = parquet.ParquetFile(BufferReader(content))
        about = file.metadata
        _limit("The table", about.num_rows * about.num_columns, "cells", "max_size", max_size)
        unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        _limit("The file", unpacked, "bytes unpacked", "max_unpacked", max_unpacked)
        # Long whole numbers with gaps among them would lose digits as floats.
        frame = file.read().to_pandas(integer_object_nulls=True)
        return frame_grid(frame.reset_index(drop=not any(frame.index.names)))


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A frame's names and values as the rows of a file."""
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    for j, (name, column) in enumerate(frame.items()):
        codes, distinct = pd.factorize(column)
        cells[0, j] = as_cell(name)
        cells[1:, j] = np.array([*map(as_cell, distinct.tolist()), ""], dtype=object)[codes]
    used = (cells != "").any(axis=1)
    return Grid(cells[used], np.flatnonzero(used) + 1)


def as_cell(value: Any) -> str | float:
    """A typed value as a cell. A fraction stays a float, so its point is never in doubt."""
    if isinstance(value, str):
        return _clean(value).strip()
    if not isinstance(value, list | np.ndarray) and pd.isna(value):
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, decimal.Decimal):
        value = int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, float | np.floating):
        if not float(value).is_integer() or abs(float(value)) >= 1e18:
            return float(value)
        value = int(value)
    return str(value)
