"""The plot of a back-test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.graphics import style
from wsurv.graphics.returns import period_ticks


def backtest_chart(ax: Any, table: pd.DataFrame, ylabel: str, alpha: float) -> Any:
    """The forecast at each cut-off against the actual count."""
    fig, ax = style.figure_and_axes(ax)
    dated, held = isinstance(table.index, pd.DatetimeIndex), table["held"].fillna(True)
    x, held = table.index if dated else np.arange(len(table)), held.to_numpy(bool)
    band = ax.vlines(x, table["lower"], table["upper"], color="#99C7E0", linewidth=12)
    look = {"color": style.colour(0), "markersize": 14, "markeredgewidth": 2}
    entries = [
        (ax.plot(x, table["expected"].to_numpy(), "_", **look)[0], "Forecast"),
        (band, f"{style.level(alpha)} prediction interval"),
        (ax.plot(x, table["naive"].to_numpy(), "x", color=style.GREY)[0], "The period before"),
    ]
    marks = (held, "o", "black", ""), (~held, "D", style.colour(1), ", outside it")
    for rows, mark, colour, words in marks:
        if rows.any():
            (points,) = ax.plot(x[rows], table["actual"].to_numpy()[rows], mark, color=colour)
            entries.append((points, f"Actual{words}"))
    if dated:
        margin = max((x[-1] - x[0]) / 15, pd.Timedelta(days=40))
        style.date_axis(ax)
    else:
        margin = 0.5
        period_ticks(ax.xaxis, table.index, int(9 * ax.bbox.width / ax.figure.dpi) + 8)
    ax.set_xlim(x[0] - margin, x[-1] + margin)
    ax.set_ylim(0, ax.get_ylim()[1])
    style.plain_numbers(ax.yaxis)
    title = f"Back-test: the interval held {table['held'].sum()} of {table['held'].count()} times"
    style.label(ax, "Cut-off", ylabel, title)
    style.legend_below(ax, entries)
    return fig
