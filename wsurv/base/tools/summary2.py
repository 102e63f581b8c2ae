"""statsmodels' second form of summary, whose tables are DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2

from wsurv.base.summary import Block, Report
from wsurv.errors import printable


class Summary2(summary2.Summary):
    """What `summary2` returns. Its HTML and LaTeX are ours, as statsmodels' do not escape text."""

    def __init__(
        self, facts: Block, coefficients: pd.DataFrame, notes: Sequence[str], float_format: str
    ) -> None:
        super().__init__()
        rows = [[printable(cell).strip() for cell in row] for row in facts.rows]
        self.add_array(rows, align="l")
        self.add_df(coefficients.rename(index=printable), float_format=float_format)
        self.add_title(printable(facts.title))
        self.extra_txt = list(map(printable, notes))

    def _report(self) -> Report:
        blocks: list[Block] = []
        for table, settings in zip(self.tables, self.settings, strict=True):
            form, stubs = settings["float_format"], settings["index"]
            rows = [
                [str(label)] * stubs + [form % c if isinstance(c, float) else str(c) for c in row]
                for label, row in zip(table.index, table.to_numpy(object), strict=True)
            ]
            header = [""] * stubs + list(map(str, table.columns)) if settings["header"] else None
            blocks.append(Block("" if blocks else self.title or "", header, rows))
        return Report(blocks, self.extra_txt)

    def as_html(self) -> str:
        """The summary as HTML."""
        return self._report().as_html()

    def as_latex(self, label: Any = "") -> str:
        """The summary as LaTeX."""
        return self._report().as_latex() + rf"\label{{{label}}}" * bool(label)
