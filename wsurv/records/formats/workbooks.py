"""A workbook (.xlsx, .xls, .xlsb or .ods) as a grid."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from wsurv.errors import DataError
from wsurv.journal import muted
from wsurv.records.formats.grid import (
    EPOCH_1900,
    EPOCH_1904,
    Cell,
    Grid,
    Worksheet,
    choose_sheet,
    limit,
    limit_cells,
    reading,
)

#: The part of a zipped workbook that names its system of dates, and how it says 1904.
_FROM_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "content.xml": rb"""<table:null-date[^>]*date-value=["']1904""",
}
# The records BrtWbProp of .xlsb and Date1904 of .xls, whose lowest bit says so.
_XLSB_FLAGS, _XLS_FLAGS = rb"(?s)\x99\x01.(.)", rb"\x22\x00\x02\x00([\x00\x01])\x00\x0e\x00"


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_grid(
    content: bytes, sheet: str | int | None, max_size: int, max_unpacked: int
) -> Grid:
    """The one table of the workbook, or the `sheet` that is named."""
    with reading("workbook"):
        if not content.startswith(b"PK"):
            grid = choose_sheet(_calamine_sheets(content), sheet, max_size)
            from_1904 = _lowest_bit(_XLS_FLAGS, content)
        else:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # zipfile never unpacks a member past its declared size.
                unpacked = sum(member.file_size for member in archive.infolist())
                limit("The workbook", unpacked, "bytes unpacked", "max_unpacked", max_unpacked)
                grid = _zipped_grid(content, archive, sheet, max_size)
                from_1904 = _counts_from_1904(archive)
    return grid._replace(epoch=EPOCH_1904 if from_1904 else EPOCH_1900, typed=True)


def _zipped_grid(
    content: bytes, archive: zipfile.ZipFile, sheet: str | int | None, max_size: int
) -> Grid:
    names = archive.namelist()
    if "content.xml" in names:
        limit_cells(*_ods_extent(archive.read("content.xml")), max_size)
    elif "xl/workbook.bin" not in names:
        # Only openpyxl knows that 123 is shown as 00123. But it finds no sheet in Strict Open XML,
        # and stops at any flaw in the styles.
        try:
            if sheets := _openpyxl_sheets(content):
                return choose_sheet(sheets, sheet, max_size)
        except DataError:
            raise
        except (TypeError, ValueError, LookupError, AttributeError):
            pass
        for name in names:
            if name.endswith(".xml"):
                limit_cells(*_xlsx_extent(archive.read(name)), max_size)
    return choose_sheet(_calamine_sheets(content), sheet, max_size)


def _counts_from_1904(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        return _lowest_bit(_XLSB_FLAGS, archive.read("xl/workbook.bin"))
    return any(n in names and re.search(mark, archive.read(n)) for n, mark in _FROM_1904.items())


def _lowest_bit(record: bytes, content: bytes) -> bool:
    flags = re.search(record, content)
    return flags is not None and bool(flags[1][0] & 1)


def _openpyxl_sheets(content: bytes) -> list[Worksheet]:
    import openpyxl

    # openpyxl's warnings concern styles and extensions, which hold no data.
    with muted():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [Worksheet(p.title, p.sheet_state == "visible", _xlsx_cells(p)) for p in book.worksheets]


def _xlsx_cells(page: Any) -> Iterator[Cell]:
    page.reset_dimensions()  # the declared extent is often wrong
    with muted():
        cells = [(c.row, c.column, _shown(c)) for r in page for c in r if c.value is not None]
    yield from cells


def _shown(cell: Any) -> Any:
    """The value, with the leading zeros that a format such as 00000 gives it."""
    value, form = cell.value, cell.number_format
    if isinstance(value, str) and "_x" in value:
        from openpyxl.utils.escape import unescape

        # The file spells a carriage return _x000D_, and other characters likewise in UTF-16.
        return unescape(value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    if form and not form.strip("0") and type(value) in (int, float) and value % 1 == 0:
        return str(int(value)).zfill(len(form))
    return value


def _calamine_sheets(content: bytes) -> list[Worksheet]:
    from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def cells(name: str) -> Iterator[Cell]:
        page = book.get_sheet_by_name(name, load_merged_cells=False)
        if page.start is not None:
            rows: list[list[Any]] = page.to_python(preserve_errors=True)
            for i, row in enumerate(rows, page.start[0] + 1):
                for j, value in enumerate(row, 1):
                    if value != "":
                        yield i, j, value.value if isinstance(value, CellError) else value

    return [
        Worksheet(page.name, page.visible == SheetVisibleEnum.Visible, cells(page.name))
        for page in book.sheets_metadata
        if page.typ == SheetTypeEnum.WorkSheet
    ]


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    """The cells that a sheet spans, and those filled. Calamine would lay them all out at once."""
    from openpyxl.utils import column_index_from_string

    filled = re.findall(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d+)[^<>]*(?<!/)>""", xml)
    columns = {column_index_from_string(letters.decode()) for letters in {c for c, _ in filled}}
    return max(columns, default=0) * max((int(row) for _, row in filled), default=0), len(filled)


def _ods_extent(xml: bytes) -> tuple[int, int]:
    """Likewise for all the sheets of an .ods file."""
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
