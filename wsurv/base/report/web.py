"""The report as one HTML page, which needs no other file, no script and no network."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from wsurv.base.report.content import Content
from wsurv.base.report.page import Page, PageTable
from wsurv.base.report.wording import written
from wsurv.errors import printable
from wsurv.graphics.picture import as_svg
from wsurv.inference.progress import progress

#: The most rows that the page lists for one reason. The workbook has them all.
_MOST_ROWS = 20_000


@cache
def _template() -> Any:
    import jinja2

    settings = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    environment = jinja2.Environment(autoescape=True, **settings)  # type: ignore[arg-type]
    text = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(text)


def pictures(page: Page) -> dict[str, tuple[str, Any]]:
    """Each plot that can be drawn, by title: its image as an address, and its size in inches."""
    images, names = {}, ("Age", getattr(page.fit.spec.model, "endog_names", "Age"))
    ages = dict.fromkeys(names, page.in_unit("Age")) if page.time_unit else {}
    plots = (*page.answer.plots, *page.checks.plots)
    with progress(len(plots), "Drawing", "plot") as advance:
        for plot in plots:
            with page.attempt(f"The plot “{plot.title}”"):
                svg, inches = as_svg(plot.draw, ages)
                image = base64.b64encode(printable(svg).encode()).decode()
                images[plot.title] = f"data:image/svg+xml;base64,{image}", inches
            advance(1)
    return images


def _cells(page: Page, table: PageTable) -> list[Sequence[tuple[str, str | None]]]:
    """The rows that are shown: for each column a value's text, and that of its interval."""
    columns = []
    for _, kind, values, lower, upper in table.columns:
        texts = [written(value, kind, page.currency, True) for value in list(values)[: table.most]]
        spans: list[str | None] = [None] * len(texts)
        if lower is not None:
            ends = zip(texts, lower, upper, strict=False)
            spans = [page.span(low, high, kind, True) for _, low, high in ends]
        columns.append(zip(texts, spans, strict=True))
    return list(zip(*columns, strict=True))


def _wide(table: PageTable, rows: Sequence[Sequence[tuple[str, str | None]]]) -> bool:
    """Whether a table's columns will not fit side by side on a phone."""
    columns = [
        max(len(word) for cell in cells for word in " ".join(filter(None, cell)).split(" "))
        for cells in zip([(column.heading, None) for column in table.columns], *rows, strict=True)
    ]
    return sum(np.clip(columns, 7, [10] + [99] * (len(columns) - 1))) > 32


def _pieces(page: Page, text: str) -> list[str]:
    """A paragraph's words and its intervals, by turns. Only the first interval gives its level."""
    level = f"{page.level} range "
    pieces = re.split(rf"(\({re.escape(level)}[^()]*\))", text)
    pieces[3::2] = [piece.replace(level, "", 1) for piece in pieces[3::2]]
    return pieces


def _rows(group: dict[str, Any]) -> str:
    """The rows left out for one reason, each with its serial number."""
    rows = group["rows"][:_MOST_ROWS]
    if not rows:
        return "Their labels were removed with the data"
    pairs = zip(rows, group["units"] or [None] * len(rows), strict=False)
    text = "Rows " if len(rows) > 1 else "Row "
    text += ", ".join(f"{row} (unit {unit})" if unit else str(row) for row, unit in pairs)
    rest = len(group["rows"]) - len(rows)
    return text + f", and {rest:,} more, which the workbook lists" * bool(rest)


def render(content: Content) -> bytes:
    """The page. Jinja escapes every text, and the pictures are images, which run no code."""
    helpers = {"cells": _cells, "wide": _wide, "rows": _rows, "pieces": _pieces, "written": written}
    text = _template().render(report=content, page=content.page, **helpers)
    return printable(text).encode()
