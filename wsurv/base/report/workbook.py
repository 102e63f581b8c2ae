"""The report as a workbook: the same sentences, and the same tables as numbers."""

from __future__ import annotations

import io
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd

from wsurv.base.report.content import Content
from wsurv.base.report.page import Page, PageColumn
from wsurv.base.report.wording import label

_FORMATS = {"count": "#,##0.0", "money": "#,##0.00", "share": "0.00%", "age": "#,##0.0##"}
_FORMATS |= {"ratio": "0.00", "cents": "#,##0.00", "change": "+#,##0.00;-#,##0.00"}
#: A spreadsheet's limits: the rows of a sheet, less room for headings, and a cell's characters.
_MOST_ROWS, _MOST_TEXT = 1_000_000, 32_767


class _Cell(NamedTuple):
    """A value, and a kind of `PageColumn` or else "title", "heading" or "prose"."""

    value: Any
    kind: str = "text"


def _line(kind: str, *values: Any) -> list[_Cell]:
    return [_Cell(value, kind) for value in values]


def _grid(page: Page, columns: Sequence[PageColumn]) -> list[list[_Cell]]:
    """The headings and the rows of a table, with each end of an interval in its own column."""
    flat = []
    for heading, kind, values, lower, upper in columns:
        heading += f" ({page.currency})" * bool(kind in ("money", "cents") and page.currency)
        flat.append((heading, kind, values))
        if lower is not None:
            flat.append((f"{heading}, lower {page.level}", kind, lower))
            flat.append((f"{heading}, upper {page.level}", kind, upper))
    rows = zip(*(_line(kind, *values) for _, kind, values in flat), strict=True)
    return [_line("heading", *(heading for heading, _, _ in flat)), *map(list, rows)]


def _figure(text: str) -> _Cell:
    """A cell of the summary, as a number if it is one."""
    if hasattr(text, "value"):
        return _Cell(text.value, "number")
    plain = re.fullmatch(r"(?!-?\d{16}|0\d)-?\d[\d,]*(\.\d+)?", text)
    return _Cell(float(text.replace(",", "")), "number") if plain else _Cell(text)


def _sheets(content: Content) -> Iterable[tuple[str, list[list[_Cell]]]]:
    page = content.page

    def prose(sentences: Iterable[str]) -> list[list[_Cell]]:
        return [_line("prose", sentence) for sentence in sentences]

    ends = (f"{end} {page.level}" for end in ("Lower", "Upper"))
    figures = [
        [_Cell(page.in_unit(f.heading) if f.kind == "age" else f.heading), *_line(f.kind, *f[2:])]
        for f in page.figures
    ]
    yield "Answer", [
        _line("title", content.title),
        *prose([f"{content.origin}. Made on {content.made}."]),
        [],
        _line("heading", page.question, "Estimate", *ends),
        *figures,
        [],
        *prose([*(text for text, _ in page.answer.sentences), *content.cautions]),
        [],
        _line("heading", "How well the model fits"),
        *prose(text for text, _ in page.checks.sentences),
    ]  # fmt: skip
    for table in (*page.answer.tables, *page.checks.tables):
        yield table.title, [*_grid(page, table.columns), [], _line("note", table.note)]
    said = [*content.warnings, *page.gaps] or ["No warning was raised."]
    yield "Warnings", [_line("heading", "Warning"), *prose(said)]
    rows = []
    for group in content.left_out:
        labels = group["rows"] or [f"{group['count']:,} rows, not kept with the results"]
        for row, unit in zip(labels, group["units"] or [None] * len(labels), strict=True):
            rows.append(_line("text", group["table"], row, unit, group["reason"]))
    for start in range(0, len(rows) or 1, _MOST_ROWS):
        heading = _line("heading", "Table", "Row", "Unit", "Reason")
        yield "Rows left out", [heading, *rows[start : start + _MOST_ROWS]]
    yield "Assumptions", [_line("heading", "Assumption"), *prose(page.assumptions)]
    grid = [[_Cell(name), _figure(text)] for facts in content.facts for name, text in facts]
    for title, header, body in content.blocks[1:]:
        grid += [[], _line("heading", title or "Coefficients", *(header or [""])[1:])]
        grid += [[_Cell(row[0]), *map(_figure, row[1:])] for row in body]
    yield "Coefficients", [*grid, [], *(_line("note", note) for note in content.notes)]


def _cell(sheet: Any, value: Any, kind: str) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    cell = WriteOnlyCell(sheet)
    if isinstance(value, Integral) and abs(int(value)) >= 10**15:
        value = str(value)  # a spreadsheet keeps 15 digits of a number
    if isinstance(value, pd.Period) and value.freqstr == "M":
        cell.value, cell.number_format = value.start_time.date(), "mmm yyyy"
    elif isinstance(value, pd.Timestamp):
        cell.value, cell.number_format = value.date(), "yyyy-mm-dd"
    elif isinstance(value, Real) and not isinstance(value, bool) and not math.isinf(value):
        cell.value = None if math.isnan(value) else float(value)
        whole = kind == "count" and value % 1 == 0
        cell.number_format = "#,##0" if whole else _FORMATS.get(kind, "General")
    elif text := "no limit" if isinstance(value, float) else label(value)[:_MOST_TEXT]:
        # openpyxl takes "=1+1" for a formula and "#N/A" for an error, unless it is told.
        cell.value, cell.data_type = text, "s"
        if text[0] in "=+-@":
            cell.quotePrefix = True
    if kind in ("title", "heading"):
        cell.font = Font(bold=True, size=14 if kind == "title" else 11)
    if kind == "heading":
        cell.fill = PatternFill("solid", fgColor="E3EDF5")
    if kind in ("heading", "prose"):
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    return cell


def _sheet_name(title: str, taken: Iterable[str]) -> str:
    """A name that Excel accepts: of 31 UTF-16 units at most, and new whatever its letter case."""
    words = re.sub(r"[\\/*?:\[\]']", " ", label(title)).split()
    text = (" ".join(words) or "Table").encode("utf-16-le")
    used = {"history", *(name.lower() for name in taken)}
    suffixes = (f" ({number})" * (number > 1) for number in itertools.count(1))
    names = (
        text[: 2 * (31 - len(end))].decode("utf-16-le", "ignore").strip() + end for end in suffixes
    )
    return next(name for name in names if name.lower() not in used)


def render(content: Content) -> bytes:
    """The workbook, with a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book, file = Workbook(write_only=True), io.BytesIO()
    for title, rows in _sheets(content):
        sheet = book.create_sheet(_sheet_name(title, book.sheetnames))
        widths: dict[int, int] = {}
        for row in rows[:1000]:
            for j, (value, kind) in enumerate(row):
                length = len(value) + 2 if kind == "text" and isinstance(value, str) else 0
                widths[j] = max(widths.get(j, 16), 90 if kind == "prose" else min(length, 60))
        for j, width in widths.items():
            sheet.column_dimensions[get_column_letter(j + 1)].width = width
        if rows[0][0].kind == "heading":
            sheet.freeze_panes = "A2"
        for row in rows:
            sheet.append([_cell(sheet, *cell) for cell in row])
    book.save(file)
    return file.getvalue()
