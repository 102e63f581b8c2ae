"""The plots of a close."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.graphics import style

#: The rows of a roll-forward in an accountant's words.
CAPTIONS = {
    "opening": "Opening reserve",
    "accrued": "Accrued for new units",
    "claims": "Claims paid",
    "experience": "Change in estimate: this period's claims",
    "frequency": "Change in estimate: failure rate",
    "severity": "Change in estimate: cost of a claim",
    "closing": "Closing reserve",
}


def waterfall(ax: Any, costs: pd.Series, dates: pd.DatetimeIndex) -> Any:
    """The rows of a roll-forward between two `dates`, top down."""
    fig, ax = style.figure_and_axes(ax, (8.0, 4.2))
    amounts, y = costs.to_numpy(), np.arange(len(costs))
    ends = np.r_[np.cumsum(amounts[:-1]), amounts[-1]]
    colours = np.where(amounts > 0, style.colour(1), style.colour(0)).tolist()
    ax.barh(y, amounts, 0.62, ends - amounts, color=[style.GREY, *colours[1:-1], style.GREY])
    ax.vlines(ends[:-1], y[:-1] - 0.31, y[1:] + 0.31, color="black", linewidth=0.6)
    places = 0 if np.abs(ends).max() >= 1000 else 2
    for k, (amount, end) in enumerate(zip(amounts, ends, strict=True)):
        text = f"{amount:{'+' * (0 < k < len(y) - 1)},.{places}f}".replace("-", "\N{MINUS SIGN}")
        beside = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
        ax.annotate(text, (max(end, end - amount), k), (5, 0), **beside)
    ax.set_yticks(y, [CAPTIONS[row] for row in costs.index], fontsize="small")
    ax.set(xlim=(min(ends.min(), 0), 1.2 * ends.max() or 1), ylim=(y[-1] + 0.6, -0.6))
    ax.grid(False, axis="y")
    ax.locator_params("x", nbins=5)
    style.plain_numbers(ax.xaxis)
    since, until = (f"{date.day} {date:%b %Y}" for date in dates)
    style.label(ax, "Cost", None, f"The reserve from {since} to {until}")
    return fig


def development(ax: Any, reserves: pd.DataFrame, what: str) -> Any:
    """By batch, the total `to_date`, topped up by the `model` and marked by the `chain_ladder`."""
    fig, ax = style.figure_and_axes(ax, (8.0, 4.6))
    x = reserves.index.start_time + pd.Timedelta(days=15)
    to_date, model, ladder = reserves.to_numpy().T
    entries = [
        (ax.bar(x, to_date, 25, color=style.GREY), "Reported so far"),
        (ax.bar(x, model, 25, to_date, color="#99C7E0"), "To come, by the model"),
        (
            ax.plot(x, to_date + ladder, "o", color="black", markersize=4)[0],
            "The chain ladder's total",
        ),
    ]
    ax.set_ylim(bottom=0)
    style.date_axis(ax)
    style.plain_numbers(ax.yaxis)
    title = f"To come: {model.sum():,.0f}, and {ladder.sum():,.0f} by the chain ladder"
    style.label(ax, "Batch", what, title)
    style.legend_below(ax, entries)
    return fig
