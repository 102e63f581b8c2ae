"""The summary of a fit, in which a user's text stays text in every format."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from wsurv.base.engine import describe
from wsurv.errors import printable
from wsurv.inference.intervals import Options

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
# LaTeX stops at a character that its fonts lack.
_LATEX |= {"\ufffd": "?"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


class Block(NamedTuple):
    """A table of text. Without a `header` it is two columns of labelled facts."""

    title: str
    header: list[str] | None
    rows: list[list[str]]


class Figure(str):
    """A number as it is printed, which keeps its exact `value` for a workbook."""

    value: float

    def __new__(cls, value: float, text: str) -> Figure:
        figure = super().__new__(cls, "-" if np.isnan(value) else text)
        figure.value = value
        return figure

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def number(value: float) -> str:
    """A figure to five significant digits, and a dash where there is none."""
    return Figure(
        value, f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.5g}".rstrip(".")
    )


def count(value: float) -> str:
    """A count of units, which may be fractional."""
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.2f}"


def block(title: str, table: pd.DataFrame, labels: Sequence[str] | None = None) -> Block:
    """A DataFrame as a block, with `labels` in place of its index if given."""
    cells = [
        [c if isinstance(c, str) else number(c) for c in row] for row in table.to_numpy(object)
    ]
    stubs = [str(label) for label in table.index] if labels is None else labels
    rows = [[stub, *row] for stub, row in zip(stubs, cells, strict=True)]
    return Block(title, ["", *map(str, table.columns)], rows)


def row_labels(index: pd.Index) -> list[str]:
    """Rows in words, such as "design = B, t = 365"."""
    if not any(index.names):
        return ["all units"] if index.equals(pd.RangeIndex(1)) else list(map(str, index))
    rows = index.to_frame().itertuples(index=False, name=None)
    return [describe(dict(zip(index.names, row, strict=True))) for row in rows]


def escaped(text: str) -> str:
    """A user's text as HTML."""
    return html.escape(printable(text))


def _on_one_line(text: str) -> str:
    return printable(text).translate({9: " ", 10: " ", 13: " "})


class Report(Summary):
    """statsmodels' Summary, with its own rendering because statsmodels' does not escape text."""

    def __init__(self, blocks: Sequence[Block], notes: Sequence[str]) -> None:
        super().__init__()
        # A line break would end a row of text, and two of them a table of LaTeX.
        blocks = [
            Block(
                _on_one_line(title),
                header and list(map(_on_one_line, header)),
                [list(map(_on_one_line, row)) for row in rows],
            )
            for title, header, rows in blocks
        ]
        notes = list(map(_on_one_line, notes))
        self._blocks, self._notes = blocks, notes
        self.extra_txt = "\n".join(notes) or None
        self.tables = [
            SimpleTable(
                [row[1:] for row in b.rows], b.header[1:], [row[0] for row in b.rows], b.title
            )
            if b.header
            else SimpleTable(b.rows, title=b.title)
            for b in blocks
        ]

    def as_text(self) -> str:
        """The summary as plain text."""
        grids = [[b.header, *b.rows] if b.header else b.rows for b in self._blocks]
        sizes = [
            [max(map(len, column)) + 2 for column in zip(*grid, strict=True)] for grid in grids
        ]
        width = max(78, *(sum(size) - 2 for size in sizes))
        lines: list[str] = []
        for (title, header, _), grid, size in zip(self._blocks, grids, sizes, strict=True):
            spare, odd = divmod(width + 2 - sum(size), len(size))
            size = [extent - 2 + spare + (odd if j == 0 else 0) for j, extent in enumerate(size)]
            left = {0} if header else {0, 2}
            body = [
                "  ".join(
                    c.ljust(size[j]) if j in left else c.rjust(size[j]) for j, c in enumerate(row)
                )
                for row in grid
            ]
            if header:
                body.insert(1, "-" * width)
            lines += [title.center(width), "=" * width] if not lines else [title] * bool(title)
            lines += [*body, "=" * width]
        lines += [textwrap.fill(note, width) for note in self._notes]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML."""

        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escaped(c)}</{tag}>" for c in cells) + "</tr>"

        lines = []
        for title, header, rows in self._blocks:
            # The two classes keep MathJax from reading a label such as $10-$20 as a formula.
            lines.append('<table class="simpletable tex2jax_ignore mathjax_ignore">')
            lines += [f"<caption>{escaped(title)}</caption>"] if title else []
            lines += [row(header, "th")] if header else []
            lines += [*(row(cells, "td") for cells in rows), "</table>"]
        note = '<p class="tex2jax_ignore mathjax_ignore">{}</p>'
        return "\n".join(lines + [note.format(escaped(text)) for text in self._notes])

    def as_latex(self) -> str:
        """The summary as LaTeX. It needs no package."""

        def safe(text: str) -> str:
            return "".join(_LATEX.get(character, character) for character in text)

        lines = [r"\begin{center}"]
        for title, header, rows in self._blocks:
            lines += [rf"\textbf{{{safe(title)}}}\par"] if title else []
            columns = (
                "l" + "r" * (len(header) - 1) if header else ("lr" * len(rows[0]))[: len(rows[0])]
            )
            lines.append(rf"\begin{{tabular}}{{{columns}}}\hline")
            lines += [" & ".join(map(safe, header)) + r" \\ \hline"] if header else []
            lines += [" & ".join(map(safe, cells)) + r" \\" for cells in rows]
            lines.append(r"\hline\end{tabular}\par\medskip")
        return "\n".join([*lines, r"\end{center}", *(safe(note) + r"\par" for note in self._notes)])

    def as_csv(self) -> str:
        """The summary as comma-separated text."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for title, header, rows in self._blocks:
            writer.writerows([[title]] * bool(title) + ([header] if header else []) + rows)
        writer.writerows([note] for note in self._notes)
        return text.getvalue()


def facts_block(
    title: str, left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]
) -> Block:
    """Two columns of labelled facts."""
    pairs = zip_longest(left, right, fillvalue=("", ""))
    return Block(
        title, None, [[a[0] and f"{a[0]}:", a[1], b[0] and f"  {b[0]}:", b[1]] for a, b in pairs]
    )


def coefficient_block(results: Any, options: Options, names: Sequence[str]) -> Block:
    """The table of coefficients."""
    letter = "t" if results.use_t else "z"
    ends = np.asarray(results.conf_int(**options.keywords))
    columns: dict[str, Any] = {"median": results.params, "std dev": results.bse}
    if results.cov_type != "posterior":
        columns = {
            "coef": results.params,
            "std err": results.bse,
            letter: [Figure(z, f"{z:.3f}") for z in results.tvalues],
            f"P>|{letter}|": [Figure(p, f"{p:.3f}") for p in results.pvalues],
        }
    below, above = (options.tail * (options.side != side) for side in ("upper", "lower"))
    columns |= {f"[{below:g}": ends[:, 0], f"{1 - above:g}]": ends[:, 1]}
    return block("", pd.DataFrame(columns), names)


def interval_notes(options: Options) -> list[str]:
    """A line on the summary's intervals, unless they are the usual ones."""
    if options.method == "wald" and not options.one_sided:
        return []
    return [f"The tables have {options}. Any z and P>|z| are those of two-sided Wald tests."]
