"""Repair histories, and the warranties of equal cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.diagnostics import curve
from wsurv.formula.outcomes import observations
from wsurv.graphics import probability, style
from wsurv.graphics.levels import Level, widen

_MOST_STEPS = 2000


def mean_cumulative(
    table: Any,
    ages: Array,
    fitted: Array | None,
    *,
    alpha: float,
    age_name: str = "Age",
    label: str = "Observed",
    of: str = "repairs",
    ax: Any = None,
) -> Any:
    """Draw the step estimate in `table`, with its band, over `ages`; and any curve fitted there."""
    fig, ax = style.figure_and_axes(ax)
    drawn, before = ax.has_data(), (ax.get_xlim(), ax.get_ylim())
    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _MOST_STEPS).round().astype(int))]
    steps = np.r_[ages[0], table.index, ages[-1]]
    estimate, lower, upper = (
        np.r_[0.0, table[name], table[name].iloc[-1]] for name in ("estimate", "lower", "upper")
    )
    curves = [line for line in ax.lines if line.get_gid() == "steps"]
    colour = style.colour(len(curves))
    band = ax.fill_between(steps, lower, upper, step="post", color=colour, alpha=0.18, linewidth=0)
    curves += ax.step(steps, estimate, where="post", color=colour, gid="steps", label=label)
    entries = [(line, line.get_label()) for line in curves]
    entries.append((band, f"{style.level(alpha)} pointwise interval"))
    if fitted is not None:
        entries.append((ax.plot(ages, fitted, "--", color=style.colour(1), gid="fit")[0], "Fitted"))
    top = 1.05 * np.nanmax(np.r_[upper, estimate, [] if fitted is None else fitted]) or 1.0
    ax.set(xlim=before[0], ylim=before[1])
    widen(ax, [0.0, ages[-1]], [0.0, top], drawn)
    style.label(ax, age_name, f"Mean cumulative {of} per unit")
    style.plain_axes(ax)
    style.legend(ax, entries, loc="upper left")
    return fig


def gaps(residuals: Array, repair: Array, counts: Array, alpha: float, ax: Any) -> Any:
    """Draw the Cox-Snell plot of the gaps between repairs."""
    # Repairs at one age have no gap, and so no place on a log scale.
    kept = residuals > 0
    seen = observations(residuals[kept], repair[kept], freq_weights=counts[kept])
    steps = curve.estimate(seen, for_plot=True)
    fig, ax = style.figure_and_axes(ax)
    probability.cox_snell(ax, Level(curve=steps), alpha)
    style.label(ax, title="Cox-Snell residuals of the gaps between repairs")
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
