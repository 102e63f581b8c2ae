"""The verdict of a back-test, for the models that have a calendar."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from wsurv.base.report.page import Column, Page
from wsurv.base.report.wording import counted, written


def backtest(page: Page, cutoffs: Sequence[Any], actual: Any, forecast: Column, ahead: str) -> None:
    """Say how the forecasts made at `cutoffs`, of the time `ahead`, met the `actual` counts."""
    seen, expected, lower, upper = (np.asarray(own, float) for own in (actual, *forecast[2:]))
    held = (lower <= seen) & (seen <= upper)
    misses, error = int((~held).sum()), expected.sum() / max(seen.sum(), 1) - 1
    # One miss in several is to be expected now and then, even of a sound range.
    unlikely = stats.binom.sf(misses - 1, len(held), page.alpha) < 0.1
    page.checks.say(
        f"Back-test: the model was fitted again as of {counted(len(held), 'earlier date')}, to "
        f"forecast the next {ahead}. Its {page.level} range held the actual count in "
        f"{held.sum()} of {len(held)}. Together the forecasts were {written(abs(error), 'share')} "
        f"too {'high' if error > 0 else 'low'}.",
        "bad" if unlikely else "" if misses else "good",
    )
    page.checks.table(
        "Back-test",
        Column("As of", "text", cutoffs),
        forecast,
        Column("Actual", "count", seen),
        Column("In range", "text", ["yes" if own else "no" for own in held]),
        note=f"Each forecast is of the next {ahead}, from the records as they then stood.",
    )
