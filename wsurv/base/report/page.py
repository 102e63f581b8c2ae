"""What a report says, whatever its format. The hook `_report` of a model's results fills it in."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.base.fit import FEW_FAILURES
from wsurv.base.report.wording import in_currency, label, percent, written
from wsurv.errors import DataError, NoEstimateError

_METHODS = {
    "wald": "come from the usual normal approximation (Wald's method)",
    "profile": "come from the profile likelihood",
    "calibrated": "are calibrated, so that they keep their level even with few failures",
    "posterior": "are credible intervals, which combine the data with the priors",
}


class PageColumn(NamedTuple):
    """Values and any ends, of a `kind`.

    The kinds are count, money, change, cents, share, age, ratio, number and text.
    """

    heading: str
    kind: str
    values: Any
    lower: Any = None
    upper: Any = None

    @classmethod
    def of(cls, heading: str, kind: str, table: Any, name: str = "estimate") -> PageColumn:
        """The column `name` of one of our tables, or of a row of it, with its interval."""
        prefix = f"{name}_" if f"{name}_lower" in table else ""
        return cls(heading, kind, table[name], table[f"{prefix}lower"], table[f"{prefix}upper"])


class PageTable(NamedTuple):
    """Columns of equal length, the first of them labels. The page shows the first `most` rows.

    With `most` 0, the table is for the workbook alone.
    """

    title: str
    columns: list[PageColumn]
    note: str = ""
    most: int = 60


class Plot(NamedTuple):
    """A figure that is drawn only if the format has a use for it, and how to read it."""

    title: str
    draw: Callable[[], Any]
    caption: str


@dataclass
class Section:
    """Sentences, each with a tone ("", "good" or "bad"), and the tables and plots behind them."""

    sentences: list[tuple[str, str]] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    def say(self, sentence: str, tone: str = "") -> None:
        """Add a sentence, or a few."""
        self.sentences.append((sentence, tone))

    def table(self, title: str, *columns: PageColumn, note: str = "", most: int = 60) -> None:
        """Add a table."""
        self.tables.append(PageTable(title, list(columns), note, most))

    def plot(self, title: str, draw: Callable[[], Any], caption: str) -> None:
        """Add the Figure that `draw` returns."""
        self.plots.append(Plot(title, draw, caption))


@dataclass
class Page:
    """A report in the making: the `question`, its key `figures` and `answer`, and the `checks`.

    What is added first comes first, so a hook gives its own answer and then calls its parent's.
    `failures` is the least number on which a figure rests, and decides the intervals' method
    unless the user chose one.
    """

    fit: Any
    alpha: float
    method: str | None
    time_unit: str
    currency: str
    failures: float = np.inf
    #: "lower" or "upper" if the figures of `estimate` have only that bound.
    side: str = "two-sided"
    #: The title, unless the user gives one.
    subject: str = "Life and warranty"
    question: str = ""
    figures: list[PageColumn] = field(default_factory=list)
    answer: Section = field(default_factory=Section)
    checks: Section = field(default_factory=Section)
    assumptions: list[str] = field(default_factory=list)
    #: What a reader must know before acting on the answer.
    cautions: list[str] = field(default_factory=list)
    #: What could not be shown, and why.
    gaps: list[str] = field(default_factory=list)
    _used: dict[str, None] = field(default_factory=dict)
    _remarks: dict[str, str] = field(default_factory=dict)

    @property
    def level(self) -> str:
        """The intervals' level, such as "95%"."""
        return percent(1 - self.alpha)

    @property
    def one_sided(self) -> bool:
        """Whether the figures of `estimate` have one bound alone."""
        return self.side in ("lower", "upper")

    def ask(self, question: str) -> None:
        """Head the answer with this question, unless it has one."""
        self.question = self.question or question

    def estimate(
        self, quantity: Callable[..., Any], *args: Any, lopsided: bool = False, **keywords: Any
    ) -> Any:
        """The table of one of the results' quantities, by the best method that the fit allows.

        A `lopsided` likelihood is profiled however many the failures.
        """
        keywords |= {"side": self.side} if self.one_sided else {}
        if self.fit.posterior is not None and self.method is None:
            self._used["posterior"] = None
            return quantity(*args, alpha=self.alpha, **keywords)
        few = bool(self.failures < FEW_FAILURES) and self.fit.trusts_likelihood
        methods = ["calibrated", "profile", "wald"][0 if few else 1 if lopsided else 2 :]
        methods = methods if self.fit.spec.has_data else ["wald"]
        methods = [self.method] if self.method else methods
        for method in methods:
            try:
                table = quantity(*args, alpha=self.alpha, method=method, **keywords)
                break
            except DataError:
                if method == methods[-1]:
                    raise
        self._used[method if self.fit.posterior is None else "posterior"] = None
        return table

    def on_intervals(self) -> list[str]:
        """How the intervals of `estimate` were built."""
        methods = [
            _METHODS.get(method, f"come from resampling ({method})") for method in self._used
        ]
        said = [f"The ranges in the answer {', or '.join(methods)}."] * bool(methods)
        if self._used and self._used.keys().isdisjoint({"wald", "posterior"}):
            said.append("Those of the plots and the coefficients are the usual approximate ones.")
        if self.one_sided:
            said.append(
                f"The ranges of the figures of life are one-sided: each has its {self.side} bound "
                "alone. Those of forecasts, reserves, plots and coefficients have two ends."
            )
        return said

    @property
    def uncalibrated(self) -> bool:
        """Whether a figure rests on few failures, and has a range that does not allow for it."""
        return self.failures < FEW_FAILURES and bool(
            self._used.keys() - {"calibrated", "posterior"}
        )

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Skip a part that these data cannot support, and say so in the report."""
        try:
            yield
        except (DataError, NoEstimateError) as error:
            self.gaps.append(f"{what} is not shown. {error}")

    def text(self, value: float, kind: str) -> str:
        """A figure for a sentence, with its unit."""
        unit = self.time_unit if kind == "age" and np.isfinite(value) else ""
        return f"{written(value, kind, self.currency)} {unit}".strip()

    def price(self, value: float) -> str:
        """An amount that the user gave, which is not rounded."""
        return in_currency(
            label(float(value)) if value % 1 == 0 else f"{value:,.2f}", self.currency
        )

    def span(self, lower: float, upper: float, kind: str, exact: bool = False) -> str:
        """An interval: "246 to 307", or "at least 246"."""
        low, high = (written(end, kind, self.currency, exact) for end in (lower, upper))
        if kind == "money" and self.currency[-1:].isalpha() and np.isfinite(lower):
            high = written(upper, kind, "", exact)
        if pd.isna(lower) or pd.isna(upper):
            return "unknown"
        if self.side == "upper" and lower == 0 and np.isfinite(upper):
            return f"at most {written(upper, kind, self.currency, exact)}"
        if np.isinf(upper) or (self.side == "lower" and kind == "share" and upper == 1):
            return f"at least {low}" if np.isfinite(lower) else "no limit"
        return f"at most {high}" if np.isinf(lower) else f"{low} to {high}"

    def phrase(self, figure: PageColumn, noun: str = "") -> str:
        """One figure and its interval for a sentence: "275 days (95% range 246 to 307)"."""
        value = f"{self.text(figure.values, figure.kind)} {noun}".strip()
        return f"{value} ({self.level} range {self.span(figure.lower, figure.upper, figure.kind)})"

    def tile(self, figure: PageColumn) -> tuple[str, str]:
        """A key figure and the line under it. Without an estimate, its bound stands for it."""
        heading, kind, value, lower, upper = figure
        if heading in self._remarks:
            return self.text(value, kind), self._remarks[heading]
        if np.isinf(value) and np.isfinite(lower):
            return f"at least {self.text(lower, kind)}", "The data give only a bound"
        if value == 0 and upper > 0 and kind != "age":
            return f"at most {self.text(upper, kind)}", "The data give only a bound"
        return self.text(value, kind), f"{self.level} range {self.span(lower, upper, kind)}"

    def headline(self, heading: str, kind: str, row: Any, name: str = "estimate") -> PageColumn:
        """Show a row of a table as a key figure at the top, and return it for `phrase`."""
        self.figures.append(PageColumn.of(heading, kind, row, name))
        return self.figures[-1]

    def plain_figure(self, heading: str, kind: str, value: float, remark: str) -> None:
        """Show a key figure that has a remark in place of an interval."""
        self.figures.append(PageColumn(heading, kind, value))
        self._remarks[heading] = remark

    def in_unit(self, heading: str) -> str:
        """The heading of a column of ages."""
        return f"{heading} ({self.time_unit})" if self.time_unit else heading
