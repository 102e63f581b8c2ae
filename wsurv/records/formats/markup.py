"""The tables of a web page, or of the XML that Excel 2003 wrote. Nothing is fetched or run."""

from __future__ import annotations

import email
import html
import re
from html.parser import HTMLParser
from typing import Any

from wsurv.errors import DataError
from wsurv.records.formats.grid import (
    EPOCH_1900,
    EPOCH_1904,
    Cell,
    Grid,
    Worksheet,
    choose_sheet,
    reading,
)

_MOST_COLUMNS = 16_384
_OPENING = re.compile(r"\s*<(!|\?xml|(html|head|meta|body|table|div|style)[\s>])", re.I)
_HIDING = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden", re.I)
_ROWS, _CELLS = ("tr", "row"), ("td", "th", "cell")
_UNSHOWN = ("script", "style", "comment")
_VOID = ("br", "hr", "img", "input", "wbr")


def is_markup(text: str) -> bool:
    """Whether the text starts with a tag. A column named <id> is none, since it is never closed."""
    tagged = re.match(r"\s*<[a-z]", text, re.I) and re.search(r"<table|</\w+>", text, re.I)
    return bool(tagged or _OPENING.match(text))


def archived_page(content: bytes) -> bytes:
    """The pages inside a web archive (.mhtml), as SAP exports; or else the content as it is."""
    if not content.startswith(b"MIME-Version:"):
        return content
    parts = email.message_from_bytes(content).walk()
    pages: list[Any] = [
        p.get_payload(decode=True) for p in parts if p.get_content_subtype() == "html"
    ]
    return b"".join(pages) or content


def markup_grid(text: str, sheet: str | int | None, max_size: int) -> Grid:
    """The one table of the page, or that which `sheet` names."""
    parser = _TableParser()
    with reading("web page"):
        parser.feed(_without_cdata(text))
        if parser.open:
            raise DataError("The file stops in the middle of a table. Export it again.")
        if not parser.sheets:
            mend = "Export it as .xlsx or CSV."
            raise DataError(f"The file is a web page or XML with no table. {mend}")
        epoch = EPOCH_1904 if re.search(r"<(\w+:)?Date1904\s*/?>", text) else EPOCH_1900
        return choose_sheet(parser.sheets, sheet, max_size)._replace(epoch=epoch)


def _without_cdata(text: str) -> str:
    """An XML parser would need none of this, but refuses the loose XML that exports often are."""
    return re.sub(r"<!\[CDATA\[(.*?)(?:\]\]>|\Z)", lambda m: html.escape(m[1]), text, flags=re.S)


class _OpenTable:
    """A table in the course of being read."""

    def __init__(self) -> None:
        self.cells: list[Cell] = []
        self.row, self.column = 0, 1
        self.covered: dict[int, tuple[int, int]] = {}  # a merged cell's last row, and its width
        self.place, self.number = (0, 0), False
        self.text: list[str] | None = None

    def start_cell(self, given: dict[str, Any]) -> None:
        self.column = _whole(given, "index", self.column)
        while self.covered.get(self.column, (-1, 0))[0] >= self.row:
            self.column += self.covered[self.column][1]
        width = max(_whole(given, "colspan", 1) + _whole(given, "mergeacross", 0), 1)
        if (height := _whole(given, "rowspan", 1)) > 1:
            self.covered[self.column] = self.row + height - 1, width
        self.place, self.number, self.text = (max(self.row, 1), self.column), False, []
        self.column += width
        if self.column > _MOST_COLUMNS + 1:
            raise DataError(f"A row has more than {_MOST_COLUMNS:,} columns. Export it as CSV.")

    def end_cell(self) -> None:
        # A footnote's number, or an exponent, must not join the digits before it.
        written = re.sub(r"\0(?=\d)", "^", "".join(self.text or ())).replace("\0", "")
        if text := " ".join(written.split()):
            self.cells.append((*self.place, float(text) if self.number else text))
        self.text = None


def _whole(attributes: dict[str, Any], name: str, default: int) -> int:
    value = (attributes.get(name) or "").strip()
    return int(value) if value.isdecimal() and len(value) < 8 else default


def _local(name: str) -> str:
    return name.rpartition(":")[2]


class _TableParser(HTMLParser):
    """Collects the text that a reader sees in each cell. Rows that a filter hides are data."""

    def __init__(self) -> None:
        super().__init__()
        self.sheets: list[Worksheet] = []
        self.open: list[_OpenTable] = []
        self.name, self.unshown = "", ""
        self.hidden: list[str] = []  # the hidden element that is open, and any like it inside it
        self.hiding_classes: set[str] = set()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = _local(tag), {_local(name): value or "" for name, value in attrs}
        if tag in _UNSHOWN:
            self.unshown = tag
        elif tag == "worksheet":
            self.name = given.get("name", "")
        elif tag == "table":
            self.open.append(_OpenTable())
            name = self.name or f"table {len(self.sheets) + 1}"
            self.sheets.append(Worksheet(name, True, self.open[-1].cells))
        elif self.open:
            self._start_in_table(self.open[-1], tag, given)

    def _start_in_table(self, table: _OpenTable, tag: str, given: dict[str, str]) -> None:
        if tag in _ROWS or tag in _CELLS:
            table.end_cell()
            self.hidden.clear()
            if tag in _ROWS:
                table.row, table.column = _whole(given, "index", table.row + 1), 1
            else:
                table.start_cell(given)
        elif tag not in _VOID and (tag in self.hidden if self.hidden else self._hides(given)):
            self.hidden.append(tag)
        elif tag in ("br", "p", "div", "li"):
            self.handle_data(" ")
        elif tag == "sup" and table.text and table.text[-1][-1:].isdigit():
            table.text.append("\0")
        table.number |= tag == "data" and given.get("type") == "Number"

    def _hides(self, given: dict[str, str]) -> bool:
        styled = self.hiding_classes.intersection(given.get("class", "").split())
        return bool("hidden" in given or styled or _HIDING.search(given.get("style", "")))

    def handle_endtag(self, tag: str) -> None:
        tag = _local(tag)
        if tag == self.unshown:
            self.unshown = ""
        elif tag in self.hidden:
            self.hidden.pop()
        elif self.open and (tag in _CELLS or tag == "table"):
            (self.open.pop() if tag == "table" else self.open[-1]).end_cell()
            self.hidden.clear()

    def handle_data(self, data: str) -> None:
        if self.unshown == "style":
            # A rule inside @media print, or the like, does not hold on the screen.
            for rule in re.sub(r"@media[^{@]*{(?:[^{}]*{[^{}]*})*", "", data).split("}"):
                selectors, _, declarations = rule.partition("{")
                if _HIDING.search(declarations):
                    alone = (
                        re.fullmatch(r"\w*\.([\w-]+)", s.strip()) for s in selectors.split(",")
                    )
                    self.hiding_classes.update(match[1] for match in alone if match)
        elif self.open and self.open[-1].text is not None and not (self.unshown or self.hidden):
            self.open[-1].text.append(data)
