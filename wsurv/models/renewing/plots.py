"""The cost of a warranty, drawn against its period."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from wsurv.core.numerics import Array
from wsurv.graphics import style


def cost_curves(
    ax: Any, periods: Array, curves: Sequence[tuple[str, Any]], oldest: float, alpha: float
) -> Any:
    """Draw cost against period for each named table of `estimate`, `lower` and `upper`."""
    fig, ax = style.figure_and_axes(ax)
    entries = []
    for i, (name, table) in enumerate(curves):
        colour = style.colour(i)
        lower, upper, shading = style.shaded(table, "pointwise interval")
        band = ax.fill_between(periods, lower, upper, color=colour, alpha=0.18, linewidth=0)
        look = {"marker": style.marker(i) if len(curves) > 1 else None, "markevery": 0.2}
        (line,) = ax.plot(periods, table["estimate"].to_numpy(), c=colour, markersize=4, **look)
        entries.append((line, name or "Expected cost"))
    entries.append((band, f"{style.level(alpha)} {shading}"))
    if periods.max() > oldest:
        start = max(oldest, periods.min())
        beyond = ax.axvspan(start, periods.max(), color=style.GREY, alpha=0.08, linewidth=0)
        entries.append((beyond, f"Extrapolation: no unit seen past {style.number(oldest)}"))
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    style.label(ax, "Warranty period", "Cost per unit sold")
    style.plain_axes(ax)
    style.legend(ax, entries, loc="upper left")
    return fig
