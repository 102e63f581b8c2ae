"""A text file or a workbook as a grid of cells, before any of them has a meaning."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import os
import re
import unicodedata
import warnings
import zipfile
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows

MAX_SIZE = 500_000_000
MAX_UNPACKED = 2_000_000_000

_SAMPLE_LINES = 200
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western European text has accents here and there. Other code pages, read as cp1252, give runs
# of them, and symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{4}|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2,3}(?![A-Za-z\x80-\xff])|[\x80-\xbf]{3}"
    rb"|[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d\x9f\xa2\xa4\xa6\xa8\xac\xaf\xb6\xb8]"
    rb"|[\xa3\xa5\xb3\xb9\xbc-\xbe][A-Za-z\xc0-\xff]|[\xc2\xc3][\x80-\xbf]"
)


class Grid(NamedTuple):
    """A file's rows that hold something. Cells are trimmed text, or a workbook's floats."""

    cells: np.ndarray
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
    if isinstance(content, str):
        grid = _split(content, sep, max_size)
    elif content.startswith(b"PK\x03\x04"):
        grid = _workbook(content, sheet, max_size, max_unpacked)
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"PAR1")):
        raise DataError(
            "The file is an .xls or password-protected workbook, or in another binary format. "
            "Save it as .xlsx or CSV."
        )
    else:
        grid = _split(_decode(content, encoding), sep, max_size)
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
    # A pipe has no size to ask for.
    chunks, size = [], 0
    while chunk := path.read(1 << 22):
        chunks.append(chunk)
        size += len(chunk)
        _limit("The file", size, "bytes or more", "max_size", max_size)
    return chunks[0][:0].join(chunks) if chunks else b""


def _limit(what: str, size: int, units: str, keyword: str, most: int) -> None:
    if size > most:
        raise DataError(
            f"{what} has {size:,} {units}, past the limit of {most:,}. "
            f"If you trust it, pass a larger {keyword}=."
        )


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:400]
    if not (marked or encoding) and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    codec = marked or encoding
    try:
        return content.decode(codec or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        foreign = None if codec else _not_western(content)
        if not codec and not foreign:
            return content.decode("cp1252")
        at = foreign.start() if foreign else error.start
        line = len(content[: at + 1].splitlines())
        raise DataError(
            f"Line {line} is not {codec or 'UTF-8 or Western European'} text near "
            f"{content[max(at - 10, 0) : at + 10]!r}. Name the file's encoding: "
            "encoding='cp1252' (Western), 'cp1250' (Central European), 'cp1251' (Cyrillic), "
            "'cp932' (Japanese), 'gbk' (Chinese) or another."
        ) from None


def _not_western(content: bytes) -> re.Match[bytes] | None:
    found = _NOT_WESTERN.search(content)
    if not found and re.search(rb"[\x8a\x8e\x9a\x9e]", content):
        # S and Z with a caron suggest Central Europe, which matters where its letters differ.
        return re.search(rb"[\xc8\xcc\xcf\xd2\xd8\xe6\xe8\xec\xef\xf0\xf2\xf8\xf9]", content)
    return found


def _clean(text: str) -> str:
    text = text.replace("\0", "")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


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
    _limit("The table", width * text.count("\n"), "cells", "max_size", max_size)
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
    for j in range(width):
        cells[:, j] = list(map(str.strip, frame.pop(j).to_numpy()[1:]))
    used = (cells != "").any(axis=1)
    return Grid(cells[used], np.flatnonzero(used) + 1, sep, tuple(fields))


def too_many_fields(rows: Any, sep: str) -> DataError:
    return DataError(
        f"There are more fields than column names in {name_rows(rows)}. Put quotes round values "
        f"that hold {sep!r}, or pass sep= or header= if the table was misread."
    )


def _workbook(content: bytes, sheet: str | int | None, max_size: int, max_unpacked: int) -> Grid:
    import openpyxl

    try:
        # zipfile never unpacks a member past its declared size.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _limit("The workbook", unpacked, "bytes unpacked", "max_unpacked", max_unpacked)
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _choose_sheet(book.worksheets, sheet, max_size)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in zlib, the XML parser or openpyxl
        raise DataError(
            f"The file is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _choose_sheet(sheets: list[Any], sheet: str | int | None, max_size: int) -> Grid:
    names = [page.title for page in sheets]
    if sheet is not None:
        for number, page in enumerate(sheets):
            if sheet == number or str(sheet).strip().lower() == page.title.strip().lower():
                return _sheet_grid(page, max_size)
        raise DataError(f"The workbook has no sheet {sheet!r}. Pass one of {names} as sheet=.")
    grids = {p.title: _sheet_grid(p, max_size) for p in sheets if p.sheet_state == "visible"}
    filled = [name for name, grid in grids.items() if len(grid.rows)]
    # Notes and cover sheets are a single row or column.
    tables = [name for name in filled if min(grids[name].cells.shape) > 1] or filled
    if len(tables) > 1:
        raise DataError(
            f"The workbook has tables in {name_rows(tables, 'sheet')}. "
            f"Choose one, as in sheet={tables[0]!r}."
        )
    return grids[tables[0]] if tables else Grid(np.empty((0, 0), object), np.empty(0, int))


def _sheet_grid(page: Any, max_size: int) -> Grid:
    page.reset_dimensions()  # the declared extent is often wrong
    rows, columns, values = [], [], []
    for line in page.iter_rows():
        for cell in line:
            if cell.value is not None and (value := as_cell(cell.value, cell.number_format)) != "":
                rows.append(cell.row)
                columns.append(cell.column)
                values.append(value)
    numbers, i = np.unique(np.array(rows, dtype=int), return_inverse=True)
    letters, j = np.unique(np.array(columns, dtype=int), return_inverse=True)
    _limit("The table", len(numbers) * len(letters), "cells", "max_size", max_size)
    cells = np.full((len(numbers), len(letters)), "", dtype=object)
    cells[i, j] = np.array(values, dtype=object)
    return Grid(cells, numbers)


def as_cell(value: Any, number_format: str | None = None) -> str | float:
    """A typed value as a cell. A fraction stays a float, so its point is never in doubt."""
    if isinstance(value, str):
        return _clean(value).strip()
    if pd.isna(value):
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        if not float(value).is_integer() or abs(float(value)) >= 1e18:
            return float(value)
        value = int(value)
    padded = number_format and not number_format.strip("0")
    return str(value).zfill(len(number_format or "") if padded else 0)
