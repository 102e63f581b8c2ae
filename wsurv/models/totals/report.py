"""The report of a fit to totals: the returns that are coming."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.report import Page, PageColumn
from wsurv.base.report.periods import backtest, forecast_table
from wsurv.base.report.wording import counted, p_value
from wsurv.errors import DataError
from wsurv.journal import apart
from wsurv.models.totals.backtest import read_periods


def coming(res: Any, page: Page, periods: Any, keywords: dict[str, Any]) -> None:
    """The forecast of so many periods. `keywords` are those of `forecast`."""
    periods = read_periods(periods)
    spec, steps, step = page.fit.spec, np.arange(1, periods + 1), "period"
    page.subject = "Forecast of returns"
    if not spec.has_data:
        page.time_unit = page.time_unit or "periods"
        page.cautions.append("The data were removed, so there is no forecast.")
        return
    names = list(map(spec.calendar.namer(), steps.tolist())) if spec.calendar.dated else steps
    if isinstance(names[0], pd.Period) and names[0].freqstr == "M":
        step = "month"
    page.time_unit = page.time_unit or f"{step}s"
    ahead = f"the next {periods} {page.time_unit}" if periods > 1 else f"the next {step}"
    table = res.forecast(steps, alpha=page.alpha, **keywords)
    page.ask("How many returns are coming?")
    total = page.headline(f"Returns in {ahead}", "count", table.iloc[-1], "cumulative")
    first = PageColumn.of("", "count", table.iloc[0], "expected")
    planned = keywords["shipments"] is not None
    source = f"The units shipped so far{' and those planned' * planned}"
    sentence = f"{source} are expected to bring {page.phrase(total, 'returns')} in {ahead}."
    if "cost" in table:
        cost = page.headline("Their cost", "money", table.iloc[-1], "reserve")
        sentence += f" They will cost {page.phrase(cost)}."
    page.answer.say(
        sentence + f" The first {step} should bring {page.phrase(first)}." * bool(periods > 1)
    )
    forecast_table(page, table, step.capitalize(), names, "Returns")
    shown = {name: value for name, value in keywords.items() if name != "unit_cost"}
    page.answer.plot(
        "Returns so far and to come",
        partial(res.plot_forecast, steps, alpha=page.alpha, **shown),
        "The points are the returns recorded. The shades are the ranges of those to come.",
    )
    if not planned:
        page.assumptions.append("Units that have not been shipped yet are not in the forecast.")
    page.assumptions.append(
        "The forecast allows for a rate of returns that wanders as it has so far, and for a risk "
        "that does not keep falling past the oldest age seen."
        if page.fit.drifts
        else "The forecast takes the fitted life to hold at all ages and in all periods to come."
    )
    if keywords["warranty"] is None:
        page.assumptions.append("No warranty was given, so a unit of any age can come back.")


def evidence(res: Any, page: Page) -> None:
    """The scatter about the fit, and a back-test."""
    with page.attempt("The test of fit"):
        test = res.dispersion_test()
        p = p_value(test.pvalue)
        if test.pvalue >= 0.05:
            page.checks.say(
                f"The returns follow the model as closely as chance allows ({p}).", "good"
            )
        else:
            allowed = not page.fit.trusts_likelihood
            ranges = "ranges" if allowed else "ranges of the forecast"
            allowance = f" The {ranges} allow for that." * (allowed or page.fit.drifts)
            page.checks.say(
                f"The returns scatter about the model more than chance would explain ({p}), as "
                f"after a bad batch or with a season.{allowance}",
                "" if allowed else "bad",
            )
    with page.attempt("The back-test"):
        _backtest(res, page)
    page.checks.plot(
        "Returns against the model",
        partial(res.plot_returns, alpha=page.alpha),
        "The model fits if nearly all the points lie in the shaded range, with no long run on one "
        "side of the line.",
    )
    page.assumptions.append(
        "The totals do not say which shipment a return came from. The model works that out, "
        "taking all shipments of a group to have the same life."
    )


def _backtest(res: Any, page: Page) -> None:
    # The warnings of a fit to fewer periods are not about this one.
    with apart():
        test = res.backtest(alpha=page.alpha)
    if (table := test.table.dropna(subset="expected")).empty:
        raise DataError("Too few periods are on record to forecast some from those before.")
    forecast = PageColumn.of("Forecast", "count", table, "expected")
    ahead = counted(test.months, page.time_unit.removesuffix("s"))
    backtest(page, list(table.index), table["actual"], forecast, ahead)
