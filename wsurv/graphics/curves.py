"""The reliability curve and the hazard, on linear axes.

A model without per-unit data passes ``levels.from_table(results.reliability(ages))``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wsurv.diagnostics.cells import spaced
from wsurv.diagnostics.life_table import life_table
from wsurv.graphics import levels as marks
from wsurv.graphics import style
from wsurv.graphics.levels import Level


def _ages(levels: Sequence[Level]) -> list[float]:
    ends = np.ravel([level.fit.index[[0, -1]] for level in levels if level.fit is not None])
    return [min(0.0, ends.min()), ends.max()]


def reliability(ax: Any, levels: Sequence[Level], alpha: float) -> None:
    """Draw fitted reliabilities, as fractions, with the nonparametric steps of those with data."""
    from matplotlib.lines import Line2D

    drawn, lowest, keys = ax.has_data(), [1.0], {}
    before = ax.get_xlim(), ax.get_ylim()
    for level in levels:
        colour, marker = marks.begin(ax, level, marked=False)
        marks.draw_fit(ax, level, colour)
        if level.fit is not None:
            lowest += [level.fit["estimate"].min(), level.fit["lower"].min()]
        if (curve := level.curve) is None:
            continue
        rows = spaced(len(curve.end), 2 * marks.MAX_POINTS)
        left = 1 - level.unconditional(np.append(0.0, curve.cdf[rows]))
        lowest.append(left[-1])
        if np.all(curve.start == curve.end):
            first = curve.entry if np.isfinite(curve.entry) else curve.end.min(initial=0.0)
            ages = np.concatenate([[first], curve.end[rows], [curve.oldest]])
            look = {"drawstyle": "steps-post", "linewidth": 0.9, "gid": "steps"}
            ax.plot(ages, np.append(left, left[-1]), color=colour, **look)
            keys["steps"] = Line2D([0], [0], color=style.GREY, linewidth=0.9)
        else:
            marks.draw_points(ax, curve.end[rows], left[1:], colour, marker)
            keys["points"] = Line2D([], [], color=style.GREY, marker="o", markersize=4, ls="")
    depth = 1 - np.nanmin(lowest) or 0.01
    ax.set(xlim=before[0], ylim=before[1])
    marks.widen(ax, _ages(levels), [max(1 - 1.06 * depth, 0.0), 1 + 0.03 * depth], drawn)
    style.plain_axes(ax)
    style.percent(ax.yaxis)
    style.label(ax, y="Percent surviving")
    marks.finish(ax, alpha, "best", [(key, f"Data ({kind})") for kind, key in keys.items()])


def steps(ax: Any, tables: Mapping[str, Any], alpha: float, band: bool) -> Any:
    """Draw nonparametric reliabilities, each of which holds from one row's age to the next's."""
    from matplotlib.patches import Patch

    fig, ax = style.figure_and_axes(ax)
    for label, table in tables.items():
        colour = marks.begin(ax, Level(label))[0]
        table = table.iloc[spaced(len(table), 2 * marks.MAX_POINTS)]
        ax.step(table.index, table["estimate"], where="post", color=colour, gid="steps")
        if band:
            # Each stretch is drawn to its end, though the next may have no limits.
            ages = table.index.to_numpy().repeat(2)[1:-1]
            limits = table[["lower", "upper"]].to_numpy()[:-1].repeat(2, axis=0)
            ax.fill_between(ages, *limits.T, color=colour, alpha=0.16, lw=0)
    ax.set_xlim(left=0)
    style.plain_axes(ax)
    style.percent(ax.yaxis)
    style.label(ax, "Age", "Percent surviving", "Reliability, without a model")
    key = Patch(color=style.GREY, alpha=0.25, linewidth=0)
    marks.finish(ax, alpha, "best", [(key, f"{style.level(alpha)} pointwise interval")] * band)
    return fig


def hazard(ax: Any, levels: Sequence[Level], alpha: float, bins: Any = None) -> None:
    """Draw fitted hazards, against the life tables of those with data."""
    drawn, heights, extra = ax.has_data(), [], []
    peaks: list[float] = []
    before = ax.get_xlim(), ax.get_ylim()
    for level in levels:
        colour, marker = marks.begin(ax, level)
        marks.draw_fit(ax, level, colour)
        if level.fit is not None:
            # A falling hazard is infinite at age 0, so the first ages do not set the scale.
            later = level.fit[level.fit.index >= 0.03 * level.fit.index[-1]]
            most = 2 * later["estimate"].max() or np.inf
            heights += [later["estimate"], np.minimum(later["upper"], most)]
        if level.curve is None or not len(level.curve.end):
            continue
        table = life_table(level.curve, bins, alpha, level.span)
        table = table[np.isfinite(table["hazard"])]
        rate = table["hazard"].to_numpy()
        reach = np.nan_to_num([rate - table["lower"], table["upper"] - rate], posinf=0.0)
        look = {"fmt": marker, "markersize": 4, "elinewidth": 0.7, "alpha": 0.8, "zorder": 4}
        if len(table):
            ax.errorbar(table.index.mid, rate, reach, table.index.length / 2, color=colour, **look)
            heights += [rate, np.minimum(rate + reach[1], 1.5 * rate)]
            peaks += [rate.max() / 5] if len(levels) == 1 else []
            key = ax.errorbar([np.nan], [np.nan], 1, 1, color=style.GREY, **(look | {"fmt": "o"}))
            extra = [(key, "Life table, with its intervals")]
    values = np.concatenate(heights)
    values = values[np.isfinite(values) & (values > 0)]
    ax.set(xlim=before[0], ylim=before[1])
    limits = [0.0, 1.1 * values.max() if len(values) else 1.0]
    # Levels of very different lives, or a steeply falling hazard, would lie flat along the axis.
    peaks += [level.fit["estimate"].median() for level in levels if level.fit is not None]
    peaks = [peak for peak in peaks if 0 < peak < np.inf]
    if ax.get_yscale() == "log" or (not drawn and peaks and max(peaks) > 20 * min(peaks)):
        limits = [max(values.min(), min(peaks, default=0) / 30) / 2, 2 * values.max()]
        ax.set_ylim(np.append(limits, before[1] if drawn else [])[-2:])
        ax.set_yscale("log")
    marks.widen(ax, _ages(levels), limits, drawn)
    style.plain_axes(ax)
    style.label(ax, y="Hazard (failures per unit of age)")
    marks.finish(ax, alpha, "best", extra)
