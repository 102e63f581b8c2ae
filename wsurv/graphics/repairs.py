"""Plots of repair histories."""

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
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    entries = [
        (observed, "Observed"),
        (band, f"{100 * (1 - alpha):.10g}% pointwise interval"),
        (curve, "Fitted"),
    ]
    style.legend(ax, entries, loc="upper left")
    return fig
