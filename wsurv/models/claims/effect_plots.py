"""Plots of the hazard by age, and of the reporting delay over time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.graphics import style
from wsurv.models.claims.engine.lives import LifeDesign
from wsurv.models.claims.engine.residuals import claims_by_age
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import MONTH, to_dates

#: The most bands of age in which claims are counted, and the fewest claims that make one.
_BANDS, _IN_A_BAND = 16, 15


def plot_age(ax: Any, solution: Solution, alpha: float) -> Any:
    """The fitted hazard of an average unit, the life alone, and the claims in bands of age."""
    exposure, lives = solution.exposure, solution.likelihood.lives
    days = int(min(exposure.records.units.term.max(), exposure.calendar.days + 2 * 365))
    rate, error = _hazard(solution, lives, days)
    months, spread = (np.arange(days) + 0.5) / MONTH, np.exp(stats.norm.isf(alpha / 2) * error)
    fig, ax = style.figure_and_axes(ax)
    band = ax.fill_between(months, rate / spread, rate * spread, color="#CCE3F0", linewidth=0)
    entries = [
        (ax.plot(months, rate, color=style.colour(0))[0], "Fitted"),
        (band, f"{style.level(alpha)} interval"),
    ]
    if lives.ages:
        count = len(lives.predictors)
        alone = replace(
            lives, ages=None, design=lives.design[:, :count], offset=lives.offset[:, :count]
        )
        (line,) = ax.plot(months, _hazard(solution, alone, days)[0], "--", color=style.colour(1))
        entries.append((line, "The life alone"))
    ages, seen = _observed(solution, rate)
    entries.append((ax.plot(ages / MONTH, seen, "o", color="black", markersize=4)[0], "Observed"))
    ax.set_yscale("log")
    ax.set_ylim(
        bottom=max(ax.get_ylim()[0], min(np.median(rate) / 30, seen.min(initial=np.inf) / 2))
    )
    ax.set_xlim(-0.01 * months[-1], months[-1])
    style.plain_numbers(ax.yaxis)
    style.label(ax, "Months in service", "Failures a month, per 1,000 units", "Failure rate by age")
    style.legend_below(ax, entries, 4)
    return fig


def _hazard(solution: Solution, lives: LifeDesign, days: int) -> tuple[Array, Array]:
    """The failures a month of 1,000 average units on each whole day of age, and the log's error."""
    exposure, usage, axes = solution.exposure, solution.evaluation.usage, solution.exposure.axes
    patterns = np.bincount(exposure.groups.pattern, exposure.records.units.count)
    classes = usage.shares[:, 0] if usage and axes.n_classes > 1 else np.ones(1)
    weights = np.tile(np.outer(patterns / patterns.sum(), classes).ravel(), axes.n_parts)
    tables, slopes = lives.tables(solution.point[: lives.size], days + 1)
    daily = np.maximum(np.diff(weights @ tables), 1e-300)
    moves = np.einsum("t,tqa,tqp->ap", weights, np.diff(slopes), lives.design, optimize=True)
    error = np.linalg.norm(moves @ solution.root[: lives.size], axis=1) / daily
    # The day of the start is half a day long.
    return 1000 * MONTH * daily * np.where(np.arange(days), 1, 2), np.minimum(error, 5)


def _observed(solution: Solution, rate: Array) -> tuple[Array, Array]:
    """The middle of each band of age, and the `rate` there times its claims seen over fitted."""
    claims, fitted = solution.exposure.records.claims, solution.evaluation.by_age()[1].sum(axis=0)
    fitted = fitted[: len(rate)]
    bands = int(np.clip(claims.count.sum() // _IN_A_BAND, 1, _BANDS))
    rank = (np.cumsum(fitted) - fitted / 2) / fitted.sum()
    band = np.minimum(rank * bands, bands - 1).astype(int)
    by_day = claims_by_age(solution).sum(axis=0)
    seen = np.bincount(band.take(np.arange(len(by_day)), mode="clip"), by_day, bands)
    due = np.bincount(band, fitted, bands)
    used = (seen > 0) & (due > 0)
    middle = np.bincount(band, fitted * np.arange(len(fitted)), bands)[used] / due[used]
    return middle + 0.5, np.interp(middle, np.arange(len(rate)), rate) * seen[used] / due[used]


def _days_within(tally: Array, level: float, tick_days: float) -> int:
    """That quantile of the delays, counted by tick. As in the fit, each is spread over its tick."""
    beyond = np.cumsum(tally) - level * tally.sum()
    tick = np.searchsorted(beyond, 0)
    return int(np.ceil((tick + 1 - beyond[tick] / tally[tick]) * tick_days)) - 1


def plot_delay_drift(ax: Any, solution: Solution) -> Any:
    """The median and the 90% point of the delay at each era's rates, and of its reports."""
    fitted, claims = solution.evaluation.delay, solution.exposure.records.claims
    if fitted is None:
        raise DataError("The model has no delay. Pass reported_at= to estimate one.")
    eras, days = fitted.delay.eras, solution.exposure.calendar.days
    edges = np.r_[fitted.ticks[eras], solution.exposure.calendar.until + 1]
    masses = [np.cumsum(fitted.distribution(days, era).mass) for era in range(len(eras))]
    failed, reported = np.searchsorted(fitted.ticks, [claims.failed, claims.reported], side="right")
    table = pd.DataFrame({"ticks": reported - failed, "count": claims.count})
    by_month = table.groupby(to_dates(claims.reported).to_period("M"))
    fig, ax = style.figure_and_axes(ax)
    entries = []
    for k, (level, name) in enumerate({0.5: "Half", 0.9: "Nine in ten"}.items()):
        within = [np.searchsorted(mass, level) for mass in masses]
        (line,) = ax.step(
            to_dates(edges), [*within, within[-1]], where="post", color=style.colour(k)
        )
        seen = {}
        for month, reports in by_month:
            if (tally := np.bincount(reports["ticks"], reports["count"])).sum() >= _IN_A_BAND:
                middle = month.start_time + pd.Timedelta(days=15)
                seen[middle] = _days_within(tally, level, fitted.delay.tick_days)
        (dots,) = ax.plot(list(seen), list(seen.values()), "o", color=style.colour(k), markersize=4)
        entries += [(line, f"{name}, fitted"), (dots, f"{name}, of the month's reports")]
    ax.set_ylim(bottom=0)
    style.date_axis(ax)
    style.label(ax, "Month of report", "Days within which claims are reported", "Reporting delay")
    style.legend_below(ax, entries, 2)
    return fig
