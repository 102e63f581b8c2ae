"""The forecast and its back-test, for the models that have a calendar."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from wsurv.base.report.page import Page, PageColumn
from wsurv.base.report.wording import counted


def forecast_table(page: Page, table: Any, step: str, names: Any, noun: str) -> None:
    """Add the table of a `forecast`: the steps that have these `names`, and their total."""

    def with_total(heading: str, kind: str, name: str, summed: str) -> PageColumn:
        each = PageColumn.of("", kind, table, name)
        total = PageColumn.of("", kind, table.iloc[-1], summed)
        return PageColumn(heading, kind, *map(np.append, each[2:], total[2:]))

    costs = [with_total("Cost", "money", "cost", "reserve")] if "cost" in table else []
    page.answer.table(
        "Forecast",
        PageColumn(step, "text", [*names, "Total"]),
        with_total(noun, "count", "expected", "cumulative"),
        *costs,
        note="The total's range is not the sum of the others, since highs and lows partly cancel.",
        most=len(table) + 1,
    )


def backtest(
    page: Page, cutoffs: Sequence[Any], actual: Any, forecast: PageColumn, ahead: str
) -> None:
    """Say how the forecasts made at `cutoffs`, of the time `ahead`, met the `actual` counts."""
    seen, expected, lower, upper = (np.asarray(column, float) for column in (actual, *forecast[2:]))
    held = (lower <= seen) & (seen <= upper)
    misses, gaps = int((~held).sum()), (expected - seen) / max(seen.sum(), 1)
    lean = f"{abs(gaps.sum()):.0%} too {'high' if gaps.sum() > 0 else 'low'}"
    # One miss in several is to be expected now and then, even of a sound range.
    unlikely = stats.binom.sf(misses - 1, len(held), page.alpha) < 0.1
    page.checks.say(
        f"Back-test: the model was fitted again as of {counted(len(held), 'earlier date')}, to "
        f"forecast the next {ahead}. Its {page.level} range held the actual count in "
        f"{held.sum()} of {len(held)}{', which is too many misses' if unlikely else ''}. "
        f"The forecasts were off by {abs(gaps).sum():.0%} on average"
        + (f", and together {lean}." if len(held) > 1 and abs(gaps.sum()) >= 0.01 else "."),
        "bad" if unlikely else "" if misses else "good",
    )
    page.checks.table(
        "Back-test",
        PageColumn("As of", "text", cutoffs),
        forecast,
        PageColumn("Actual", "count", seen),
        PageColumn("In range", "text", ["yes" if inside else "no" for inside in held]),
        note=f"Each forecast is of the next {ahead}, from the records as they then stood.",
    )
