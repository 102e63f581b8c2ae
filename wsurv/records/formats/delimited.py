"""CSV and other delimited text as a grid."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby, islice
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
        text = _escape_stray_quotes(text, sep)
        width = max([1, *_widths(io.StringIO(text), sep)])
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
    if f'{sep}"{sep}' not in text:
        with suppress(pd.errors.ParserError):
            frame = _parse(text, sep, max([1, *_widths(_head(text), sep)]), max_size)
            if len(frame) == text.count("\n") + (not text.endswith("\n")):
                return frame
    return None


def _escape_stray_quotes(text: str, sep: str) -> str:
    """The text with each quote made literal that would open a field and swallow its neighbours.

    Such a quote is a ditto mark, or starts the text of a program that quotes nothing. It shows
    itself by a line that has all its fields without it, as have the lines that it would swallow.
    """
    edge = re.escape(sep) + "\n"
    quoted = re.compile(rf'(?<![^{edge}]) *"((?:[^"]++|"")*+)(" *(?![^{edge}]))?')

    def width(line: str) -> int:
        return quoted.sub(lambda m: "" if m[2] and m[1].strip(sep) else m[0], line).count(sep) + 1

    widths = Counter(width(line) for line in _head(text) if sep in line)
    usual = widths.most_common(1)[0][0] if widths else 1
    pieces, copied, place = [], 0, 0
    while field := quoted.search(text, place):
        start, place, inside, closed = field.start(), field.end(), field[1], bool(field[2])
        spans_lines = "\n" in inside
        if not spans_lines and (inside != sep if closed else place < len(text)):
            continue
        line = _rest_of_line(text, start)
        before, literal = text[text.rfind("\n", 0, start) + 1 : start], line.split(sep)[0]
        fields = width(f"{before}x{line[len(literal) :]}")
        if fields < usual or (fields > usual and not spans_lines):
            continue
        following = [line for line in inside.split("\n")[1:-1] if line]
        last = text[text.rfind("\n", 0, place) + 1 : place] + _rest_of_line(text, place)
        are_rows = all(width(line) >= usual for line in [*following, last])
        unquoted = literal.strip() == '"' or sep == "\t"
        if unquoted and (are_rows or not closed):
            pieces += [text[copied:start], '"' + literal.strip().replace('"', '""') + '"']
            copied = place = start + len(literal)
        elif are_rows and (following or not closed) and usual > 1 and place < len(text):
            number = text.count("\n", 0, start) + 1
            warn(
                f"The quote in line {number} makes one cell of the {len(following) + 1} lines "
                "below it, which look like rows. If they are rows, take the quote out."
            )
    return "".join([*pieces, text[copied:]])


def _rest_of_line(text: str, start: int) -> str:
    end = text.find("\n", start)
    return text[start:] if end < 0 else text[start:end]


def too_many_fields(rows: Any, sep: str) -> DataError:
    return DataError(
        f"There are more fields than column names in {name_rows(rows)}. Put quotes round values "
        f"that hold {sep!r}, or pass sep= or header= if the table was misread."
    )
