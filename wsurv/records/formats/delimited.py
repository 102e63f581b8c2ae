"""CSV and other delimited text as a grid."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby, islice
from statistics import multimode
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.records.formats.grid import Grid, clean, limit_cells

_SAMPLE_LINES = 200
#: An empty cell, as MySQL and PostgreSQL export it.
_NULL = r"\N"


def _widths(lines: Iterable[str], sep: str) -> list[int]:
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


def delimited_grid(text: str, sep: str | None, max_size: int) -> Grid:
    text = clean(text).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        sep, text = sep or declared[1], text[declared.end() :]
    if '="' in text:
        # Exports write ="007" to make a spreadsheet keep the zeros.
        text = re.sub(r'(?<![^\n,;\t|])(?:="([\w ./-]*)"|"=""([\w ./-]*)""")', r"\1\2", text)
    sep = sep or _separator(_head(text))
    frame = _parse_simply(text, sep, max_size)
    if frame is None:
        text, width = _requote(text, sep)
        try:
            frame = _parse(text, sep, width, max_size)
        except pd.errors.ParserError:
            message = "A quote in the file is never closed. Close it or take it out."
            raise DataError(message) from None
    cells = np.empty(frame.shape, dtype=object)
    for j, (_, column) in enumerate(frame.items()):
        cells[:, j] = list(map(str.strip, column.to_numpy()))
    if _NULL in text:
        cells[cells == _NULL] = ""
    used = (cells != "").any(axis=1)
    return Grid(cells[used], np.flatnonzero(used) + 1, sep, tuple(_widths(_head(text), sep)))


def _head(text: str) -> list[str]:
    return [line[0] for line in islice(re.finditer(".*\n|.+", text), _SAMPLE_LINES)]


def _parse(text: str, sep: str, width: int, max_size: int) -> pd.DataFrame:
    limit_cells(width * text.count("\n"), len(text), max_size)
    return pd.read_csv(
        # The added first line fixes the width, whatever stands above the table.
        io.BytesIO((sep.join("x" * width) + "\n" + text).encode()),
        sep=sep,
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    ).iloc[1:]


def _parse_simply(text: str, sep: str, max_size: int) -> pd.DataFrame | None:
    """The rows, if each is one line, no wider than the first ones, and has no ditto mark."""
    dittos = (f'{sep}"{sep}', f'\n"{sep}', f'{sep} "{sep}')
    if '"' not in text or not any(ditto in text for ditto in dittos):
        with suppress(pd.errors.ParserError):
            frame = _parse(text, sep, max([1, *_widths(_head(text), sep)]), max_size)
            if len(frame) == text.count("\n") + (not text.endswith("\n")):
                return frame
    return None


def _requote(text: str, sep: str) -> tuple[str, int]:
    """The text with its stray quotes made literal, and the most fields in a record.

    A ditto mark, or a quote in text that its writer did not escape, would open a field that
    swallows its neighbours. It shows itself by lines that have all their fields without it.
    """
    lines = io.StringIO(text).readlines()
    head, mark = lines[:_SAMPLE_LINES], re.escape(sep)
    field = re.compile(rf'{mark}(?: *"(?!{mark})((?:[^"]|"")*+)" *(?={mark}|$)|([^{mark}]*))')

    def literally(line: str) -> list[str]:
        pairs = field.findall(sep + line.rstrip("\n"))
        return [quoted.replace('""', '"') or bare.strip() for quoted, bare in pairs]

    # A line with an odd number of quotes may be a piece of a record. Ditto marks may make most
    # of the others look narrow, but not the header.
    whole = [_widths([line], sep)[0] for line in head if line.count('"') % 2 == 0]
    literal = (n for line in head if (n := len(literally(line))) in whole)
    usual = max(_commonest(whole), _commonest(literal))
    widest = max([1, *_widths(head, sep)])
    start = 0
    while start < len(lines):
        end, width = _next_record(lines, start, sep)
        if '"' in lines[start] and (end > start + 1 or width is None or width < usual):
            rows = [literally(line) for line in lines[start:end] if line != "\n"]
            are_rows = all(len(row) == usual for row in rows)
            opens, closes = '"' in rows[0], '"' in rows[-1]
            if width is None:
                closed = len(rows) > 1 and '"' in lines[end - 1]
                stray = len(rows[0]) == usual and (opens or (are_rows and (closed or sep == "\t")))
            else:
                stray = are_rows and ((opens and closes) or (sep == "\t" and usual > 1))
            if stray:
                lines[start] = sep.join('"' + c.replace('"', '""') + '"' for c in rows[0]) + "\n"
                end, width = start + 1, usual
            elif width and are_rows and usual > 1 and len(rows) > 2 - opens:
                warn(
                    f"The quote in line {start + 1} makes one cell of lines {start + 1} to {end}, "
                    "which look like rows. If they are rows, take the quote out."
                )
        start, widest = end, max(widest, width or 0)
    return "".join(lines), widest


def _next_record(lines: list[str], start: int, sep: str) -> tuple[int, int | None]:
    """Where the record that begins at a line ends, and its fields; None if it is malformed."""
    if '"' not in lines[start]:
        return start + 1, lines[start].count(sep) + 1
    rest = map(lines.__getitem__, range(start, len(lines)))
    reader = csv.reader(rest, delimiter=sep, skipinitialspace=True, strict=True)
    width = None
    with suppress(csv.Error):
        width = len(next(reader))
    return start + reader.line_num, width


def _commonest(widths: Iterable[int]) -> int:
    return max(multimode(width for width in widths if width > 1), default=1)


def too_many_fields(rows: Any, sep: str) -> DataError:
    return DataError(
        f"There are more fields than column names in {name_rows(rows)}. Put quotes round values "
        f"that hold {sep!r}, or pass sep= or header= if the table was misread."
    )
