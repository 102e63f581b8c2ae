"""Probability paper, and the Cox-Snell plot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wsurv.core.families import Family
from wsurv.core.numerics import quietly
from wsurv.graphics import levels as marks
from wsurv.graphics import style
from wsurv.graphics.levels import Level

_LEAST, _MOST = 1e-15, 1 - 1e-12
# In the order in which they get a place, where there is no room for all.
_TICKS = (
    *(0.1, 0.01, 0.5, 0.9, 0.99, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12),
    *(0.999, 0.9999, 0.99999, 0.999999),
    *(k * 10.0**-power for k in (5, 2) for power in range(1, 9)),
    *(0.3, 0.7, 0.95, 0.8, 0.4, 0.6, 0.98),
)


class Window(NamedTuple):
    """The ages and the fractions failed that the user wants to see, if any."""

    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None


_WHOLE = Window()


def _to_paper(family: Family, p: Any) -> np.ndarray:
    with quietly():
        return np.asarray(family.ppf(np.clip(np.asarray(p, dtype=float), _LEAST, _MOST)))


def _from_paper(family: Family, z: Any) -> np.ndarray:
    with quietly():
        return np.exp(family.logcdf(np.asarray(z, dtype=float)))


def _extent(levels: Sequence[Level]) -> tuple[list[float], list[float]]:
    """The ages and the fractions failed that the paper must show."""
    points = [level.points() for level in levels]
    fits = [level.fit for level in levels if level.fit is not None]
    heights = np.concatenate([cdf[(cdf > 0) & (cdf < 1)] for _, cdf in points])
    if len(np.unique(heights)) < 5:
        # So few points give no range; the fitted lines' ends do.
        ends = np.ravel([fit[["estimate", "upper"]].iloc[[len(fit) // 2, -1]] for fit in fits])
        ends = np.clip(ends[ends > 0], heights.min(initial=0.01) / 3, 0.95)
        heights = np.append(heights, ends) if len(heights) + len(ends) else np.array([0.01, 0.5])
    heights = np.concatenate(
        [heights, *(one.marks.index for one in levels if one.marks is not None)]
    )
    low, high = heights.min(), heights.max()
    # Room for the intervals: a few times the odds, either way.
    low, high = low / (low + 3 * (1 - low)), high / (high + (1 - high) / 3)
    ages = np.concatenate([fit.index[[0, -1]] for fit in fits] or [x for x, _ in points])
    return [ages.min(), ages.max()], [max(low, 10 * _LEAST), min(high, 1 - 1e-9)]


def probability_paper(
    ax: Any,
    family: Family,
    levels: Sequence[Level],
    alpha: float,
    band: bool = True,
    among: Sequence[Level] = (),
    window: Window = _WHOLE,
) -> None:
    """Draw levels on the paper that makes ``family`` straight. The y values are fractions.

    A small panel has the scales that suit all the levels that it is `among`, and fewer ticks.
    """
    from matplotlib import ticker

    forward, inverse = partial(_to_paper, family), partial(_from_paper, family)
    drawn = ax.has_data()
    ax.set_xscale("log" if family.log_time else "linear")
    ax.set_yscale("function", functions=(forward, inverse))
    marks.widen(ax, *_extent(among or levels), drawn)
    ax.set(xlim=window.x or ax.get_xlim(), ylim=window.y or ax.get_ylim())
    low, high = ax.get_ylim()

    def near(cdf: np.ndarray) -> np.ndarray:
        return np.clip(cdf, low * 1e-3, 1 - (1 - high) * 1e-3)

    for level in levels:
        (colour, marker), (x, cdf) = marks.begin(ax, level), level.points()
        # Three shaded intervals, one over another, hide the lines. A bound has no line to hide.
        bound = level.curve is not None and not len(x)
        marks.draw_fit(ax, level, colour, near, shaded=band or bound or len(levels) <= 2)
        marks.draw_points(ax, x[cdf < 1], cdf[cdf < 1], colour, marker)
        if band:
            marks.draw_band(ax, level, alpha, colour, near)
        if level.marks is not None:
            _mark(ax, level.marks, alpha, colour, family.log_time)

    room, ticks = np.ptp(forward([low, high])) / (7 if among else 17), np.empty(0)
    for tick in _TICKS:
        if low <= tick <= high and np.all(np.abs(forward(ticks) - forward([tick])) > room):
            ticks = np.append(ticks, tick)
    ax.yaxis.set_major_locator(ticker.FixedLocator(np.sort(ticks).tolist()))
    style.percent(ax.yaxis)
    style.plain_numbers(ax.xaxis)
    style.label(ax, y="Percent failed")
    marked = [(line, line.get_label()) for line in ax.lines if line.get_gid() == "mark"]
    marks.finish(ax, alpha, "upper left", marked)


def _mark(ax: Any, quantiles: Any, alpha: float, colour: Any, positive: bool) -> None:
    """Draw each quantile as a bar over its interval, with a drop from its lower end to the axis."""
    for p, (estimate, _, lower, upper) in quantiles.iterrows():
        lower = -np.inf if positive and lower == 0 else lower
        low, high = (style.number(end) for end in (lower, upper))
        span = (
            f"at least {low}"
            if upper == np.inf
            else f"at most {high}"
            if lower == -np.inf
            else f"{low} to {high}"
        )
        value = f" {style.number(estimate)}" if np.isfinite(estimate) else ""
        label = f"B{100 * p:g} life{value} ({style.level(alpha)}: {span})"
        ages = np.array([lower, estimate, upper])
        ages = ages[np.isfinite(ages)]
        look = {
            "color": colour,
            "marker": "|",
            "markersize": 9,
            "markeredgewidth": 1.8,
            "zorder": 5,
        }
        ax.plot(ages, np.full(len(ages), p), linewidth=1.8, label=label, gid="mark", **look)
        if np.isfinite(lower):
            ax.plot([lower] * 2, [ax.get_ylim()[0], p], color=colour, linewidth=0.9, linestyle="--")


def cox_snell(ax: Any, level: Level, alpha: float, band: bool = True) -> None:
    """Draw the residuals' cumulative hazard against the residuals, both on log scales."""

    def cum_hazard(cdf: np.ndarray) -> np.ndarray:
        return -np.log1p(-np.clip(cdf, _LEAST, _MOST))

    x, cdf = level.points()
    keep = (cdf < 1) & (x > 0)
    x, y = x[keep], cum_hazard(cdf[keep])
    both = np.append(x, y) if len(x) else np.array([0.01, 1.0])
    # One wild residual must not squeeze all the others into a corner.
    limits = [max(both.min(), y.min(initial=1) * 1e-4) / 2.5, both.max() * 2.5]
    drawn = ax.has_data()
    ax.set(xscale="log", yscale="log")
    marks.widen(ax, limits, limits, drawn)
    line = ax.plot(limits, limits, color="black", linewidth=1.2, gid="fit")[0]
    colour, marker = marks.begin(ax, level)
    marks.draw_points(ax, x, y, colour, marker)
    if band:
        marks.draw_band(ax, level, alpha, colour, cum_hazard)
    style.plain_axes(ax)
    style.label(ax, "Cox-Snell residual", "Cumulative hazard of the residuals")
    marks.finish(ax, alpha, "upper left", [(line, "Slope 1: a perfect fit")])
