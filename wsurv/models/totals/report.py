"""The report of a fit to totals: the returns that are coming."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.report import Page, PageColumn
from wsurv.base.report.periods import backtest, forecast_table
from wsurv.base.report.wording import counted, p_value
from wsurv.errors import DataError, NoEstimateError
from wsurv.journal import apart


def coming(res: Any, page: Page, periods: Any, keywords: dict[str, Any]) -> None:
    """The forecast of so many periods. `keywords` are those of `forecast`."""
    if isinstance(periods, bool) or not isinstance(periods, int | np.integer) or periods < 1:
        raise DataError(f"periods must be a whole number, 1 or more, not {periods!r}.")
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
            allowed = res.cov_type not in ("nonrobust", "poisson")
            page.checks.say(
                f"The returns scatter about the model more than chance would explain ({p}), as "
                f"after a bad batch or with a season.{' The ranges allow for that.' * allowed}",
                "" if allowed else "bad",
            )
    with page.attempt("The back-test"):
        _backtest(page)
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


def _backtest(page: Page) -> None:
    """Forecast the last few stretches, each from the periods before it and its own shipments."""
    spec = page.fit.spec
    spec.need_data()
    page.fit.need_maximum("A back-test")
    calendar, cohorts = spec.calendar, spec.cohorts
    ago, size = spec.unsorted(calendar.ago), calendar.ago.max() + 1
    shipped, returns = spec.unsorted(cohorts.shipped), spec.unsorted(cohorts.returns)
    length, rows = int(np.clip(size // 5, 1, 6)), {}
    for back in range(length, size // 2 + 1, length)[:4][::-1]:
        later = (back - length <= ago) & (ago < back)
        if np.isnan(returns[later]).any() or later.sum() < length * len(calendar.names):
            continue
        plan = pd.DataFrame(spec.cases().take(np.flatnonzero(later)).columns)
        plan = plan.assign(shipped=shipped[later], horizon=back - ago[later])
        # The warnings of a fit to fewer periods are not about this one.
        with apart(), suppress(NoEstimateError):
            cov_type = "nonrobust" if page.fit.trusts_likelihood else "dispersion"
            earlier = spec.variant(subset=ago >= back).fit(cov_type=cov_type)
            table = earlier.forecast(np.arange(length) + 1, shipments=plan, alpha=page.alpha)
            last = calendar.labels[np.argmax(calendar.ago == back)]
            rows[last] = {**table.iloc[-1], "actual": returns[later].sum()}
    if not rows:
        raise DataError("Too few periods are on record to forecast some from those before.")
    table = pd.DataFrame(rows.values())
    ahead = counted(length, page.time_unit.removesuffix("s"))
    backtest(
        page,
        list(rows),
        table["actual"],
        PageColumn.of("Forecast", "count", table, "cumulative"),
        ahead,
    )
