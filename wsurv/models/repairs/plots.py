"""Repair histories, and the warranties of equal cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.graphics import style


def mean_cumulative(
    table: Any, ages: np.ndarray, fitted: np.ndarray, *, alpha: float, age_name: str, ax: Any = None
) -> Any:
    """Draw the step estimate in `table`, with its band, and the fitted curve at `ages`."""
    fig, ax = style.figure_and_axes(ax)
    steps = np.r_[0.0, table.index, ages[-1]]
    estimate, lower, upper = (
        np.r_[0.0, table[name], table[name].iloc[-1]] for name in ("estimate", "lower", "upper")
    )
    colour = style.colour(0)
    band = ax.fill_between(steps, lower, upper, step="post", color=colour, alpha=0.18, linewidth=0)
    (observed,) = ax.step(steps, estimate, where="post", color=colour)
    (curve,) = ax.plot(ages, fitted, "--", color=style.colour(1))
    ax.set_xlim(0, ages[-1])
    ax.set_ylim(bottom=0)
    style.label(ax, age_name, "Mean cumulative repairs per unit")
    style.plain_axes(ax)
    entries = [
        (observed, "Observed"),
        (band, f"{style.level(alpha)} pointwise interval"),
        (curve, "Fitted"),
    ]
    style.legend(ax, entries, loc="upper left")
    return fig


def cost_contours(
    ax: Any, ages: Any, usages: Any, values: Any, title: str, current: Any, levels: Any
) -> Any:
    """Draw the warranties of equal cost. `values` has a row for each usage limit."""
    fig, ax = style.figure_and_axes(ax)
    values = np.ma.masked_invalid(values)
    levels = 10 if levels is None else levels
    filled = ax.contourf(ages, usages, values, levels=levels, cmap="Blues", alpha=0.55)
    inner = filled.levels[filled.levels > 0]
    lines = ax.contour(ages, usages, values, levels=inner, colors="#222222", linewidths=0.8)
    ax.clabel(lines, fmt=style.number, fontsize="small")
    if ages[0] <= current[0] <= ages[-1] and usages[0] <= current[1] <= usages[-1]:
        (point,) = ax.plot(*current, "o", color=style.colour(1), markersize=8)
        style.legend(ax, [(point, "The warranty in the data")], loc="lower right")
    style.label(ax, "Age limit", "Usage limit", title)
    style.plain_axes(ax)
    return fig
