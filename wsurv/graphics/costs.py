"""Plots of what a warranty costs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wsurv.graphics import style


def cost_curves(
    periods: np.ndarray,
    curves: Sequence[tuple[str, Any]],
    *,
    oldest: float,
    alpha: float,
    ax: Any = None,
) -> Any:
    """Draw cost against period for each named table of `estimate`, `lower` and `upper`."""
    fig, ax = style.figure_and_axes(ax)
    entries = []
    for i, (name, table) in enumerate(curves):
        colour = style.colour(i)
        band = ax.fill_between(
            periods, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0
        )
        (line,) = ax.plot(
            periods,
            np.asarray(table["estimate"]),
            color=colour,
            marker=style.marker(i) if len(curves) > 1 else None,
            markevery=0.2,
            markersize=4,
        )
        entries.append((line, name or "Expected cost"))
    entries.append((band, f"{100 * (1 - alpha):.10g}% pointwise interval"))
    if periods.max() > oldest:
        start = max(oldest, periods.min())
        beyond = ax.axvspan(start, periods.max(), color=style.GREY, alpha=0.08, linewidth=0)
        entries.append((beyond, f"Extrapolation: no unit seen past {style.number(oldest)}"))
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    style.label(ax, "Warranty period", "Cost per unit sold")
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    style.legend(ax, entries, loc="upper left")
    return fig


def cost_contours(
    ages: np.ndarray,
    usages: np.ndarray,
    values: np.ndarray,
    *,
    title: str,
    current: tuple[float, float] | None = None,
    levels: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the warranties of equal cost. `values` has a row for each usage limit."""
    fig, ax = style.figure_and_axes(ax)
    values = np.ma.masked_invalid(values)
    levels = 10 if levels is None else levels
    filled = ax.contourf(ages, usages, values, levels=levels, cmap="Blues", alpha=0.55)
    inner = filled.levels[filled.levels > 0]
    lines = ax.contour(ages, usages, values, levels=inner, colors="#222222", linewidths=0.8)
    ax.clabel(lines, fmt=style.number, fontsize="small")
    if current is not None:
        (point,) = ax.plot(*current, "o", color=style.colour(1), markersize=8)
        style.legend(ax, [(point, "The warranty in the data")], loc="lower right")
    style.label(ax, "Age limit", "Usage limit", title)
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    return fig
