"""The sheets of a workbook, and the tables of a web page that is saved as one."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Iterable, Iterator
from html.parser import HTMLParser
from typing import Any, NamedTuple

from wsurv.errors import DataError
from wsurv.journal import muted

#: A filled cell's row and column, both from 1, and its value.
Cell = tuple[int, int, Any]

_MOST_COLUMNS = 16_384


class Worksheet(NamedTuple):
    """A sheet of a workbook, or a table of a web page."""

    name: str
    visible: bool
    cells: Iterable[Cell]  # read only if they are asked for


def xlsx_sheets(content: bytes) -> list[Worksheet]:
    """The sheets of an .xlsx file. Calamine is faster, but gives #DIV/0! as a blank and the
    serial 00123 as 123.
    """
    import openpyxl

    with _quietly():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [Worksheet(p.title, p.sheet_state == "visible", _xlsx_cells(p)) for p in book.worksheets]


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    # openpyxl's warnings concern styles and extensions, which hold no data.
    with muted():
        yield


def _xlsx_cells(page: Any) -> Iterator[Cell]:
    page.reset_dimensions()  # the declared extent is often wrong
    with _quietly():
        cells = [(c.row, c.column, _shown(c)) for r in page for c in r if c.value is not None]
    yield from cells


def _shown(cell: Any) -> Any:
    """The value, with the leading zeros that a format such as 00000 gives it."""
    value, form = cell.value, cell.number_format
    if form and not form.strip("0") and type(value) in (int, float) and value % 1 == 0:
        return str(int(value)).zfill(len(form))
    return value


def other_sheets(content: bytes) -> list[Worksheet]:
    """The sheets of an .xls, .xlsb or .ods workbook."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def cells(name: str) -> Iterator[Cell]:
        page = book.get_sheet_by_name(name, load_merged_cells=False)
        if page.start is not None:
            for i, row in enumerate(page.to_python(), page.start[0] + 1):
                yield from ((i, j, value) for j, value in enumerate(row, 1) if value != "")

    return [
        Worksheet(page.name, page.visible == SheetVisibleEnum.Visible, cells(page.name))
        for page in book.sheets_metadata
        if page.typ == SheetTypeEnum.WorkSheet
    ]


def ods_extent(xml: bytes) -> tuple[int, int]:
    """The cells that the sheets span, and those filled. Calamine would lay them all out at once."""
    spans: list[list[int]] = [[0, 0]]
    row = column = height = filled = 0
    for tag in re.finditer(
        rb"<table:(table|table-row|(?:covered-)?table-cell)([\s/][^<>]*)?>", xml
    ):
        repeated = re.search(rb"-repeated=[\"'](\d{1,18})", tag[0])
        times = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            spans.append([0, 0])
            row = 0
        elif tag[1] == b"table-row":
            row, column, height = row + times, 0, times
        else:
            column += times
            if b"office:value-type" in tag[0]:
                spans[-1] = [row, max(spans[-1][1], column)]
                filled += height * times
    return sum(rows * columns for rows, columns in spans), filled


def is_markup(text: str) -> bool:
    return bool(re.match(r"\s*<(!|\?xml|(html|head|meta|body|table|div|style)[\s>])", text, re.I))


def markup_sheets(text: str) -> list[Worksheet]:
    """The tables of HTML, or of the XML that Excel 2003 wrote. Nothing is fetched or run."""
    parser = _Tables()
    parser.feed(text)
    if parser.open:
        raise DataError("The file stops in the middle of a table. Export it again.")
    if not parser.sheets:
        raise DataError("The file is a web page or XML with no table. Export it as .xlsx or CSV.")
    return parser.sheets


class _OpenTable:
    """A table in the course of being read."""

    def __init__(self) -> None:
        self.cells: list[Cell] = []
        self.row, self.column = 0, 1
        self.covered: dict[int, tuple[int, int]] = {}  # a merged cell's last row, and its width
        self.place, self.number = (0, 0), False
        self.text: list[str] | None = None

    def start_cell(self, given: dict[str, Any]) -> None:
        self.column = _whole(given, "ss:index", self.column)
        while self.covered.get(self.column, (-1, 0))[0] >= self.row:
            self.column += self.covered[self.column][1]
        width = max(_whole(given, "colspan", 1) + _whole(given, "ss:mergeacross", 0), 1)
        if (height := _whole(given, "rowspan", 1)) > 1:
            self.covered[self.column] = self.row + height - 1, width
        self.place, self.number, self.text = (max(self.row, 1), self.column), False, []
        self.column += width
        if self.column > _MOST_COLUMNS + 1:
            raise DataError(f"A row has more than {_MOST_COLUMNS:,} columns. Export it as CSV.")

    def end_cell(self) -> None:
        if text := " ".join("".join(self.text or ()).split()):
            self.cells.append((*self.place, float(text) if self.number else text))
        self.text = None


def _whole(attributes: dict[str, Any], name: str, default: int) -> int:
    value = (attributes.get(name) or "").strip()
    return int(value) if value.isdecimal() and len(value) < 8 else default


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.sheets: list[Worksheet] = []
        self.open: list[_OpenTable] = []
        self.name, self.hidden = "", False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = dict(attrs)
        self.hidden |= tag in ("script", "style", "comment")
        if tag == "worksheet":
            self.name = given.get("ss:name") or ""
        elif tag == "table":
            self.open.append(_OpenTable())
            name = self.name or f"table {len(self.sheets) + 1}"
            self.sheets.append(Worksheet(name, True, self.open[-1].cells))
        elif self.open:
            table = self.open[-1]
            if tag in ("tr", "row"):
                table.end_cell()
                table.row, table.column = _whole(given, "ss:index", table.row + 1), 1
            elif tag in ("td", "th", "cell"):
                table.end_cell()
                table.start_cell(given)
            elif tag in ("br", "p", "div"):
                self.handle_data(" ")
            table.number |= given.get("ss:type") == "Number"

    def handle_endtag(self, tag: str) -> None:
        self.hidden &= tag not in ("script", "style", "comment")
        if self.open and tag in ("td", "th", "cell", "table"):
            (self.open.pop() if tag == "table" else self.open[-1]).end_cell()

    def handle_data(self, data: str) -> None:
        if self.open and self.open[-1].text is not None and not self.hidden:
            self.open[-1].text.append(data)
