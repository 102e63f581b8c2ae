"""Plots of returns by period: against the fit, as a triangle, and forecast as a fan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.graphics import style

#: With more periods than this, points are drawn small.
_MANY = 60


class History(NamedTuple):
    """The running total of returns and, if known, those `seen` and `fitted` in each period.

    Without periods the total has one value. `last` is the label of the latest period.
    """

    total: Any
    seen: Any = None
    fitted: Any = None
    last: Any = None


class Fan(NamedTuple):
    """A forecast at `times`. `lower` and `upper` have a row for each of `alphas`, widest first."""

    times: Any
    expected: Any
    lower: Any
    upper: Any
    alphas: Sequence[float]


def _text(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def period_ticks(axis: Any, labels: Sequence[Any], room: int = 60) -> None:
    """Label the positions 0, 1, 2... with as many of `labels` as fit in `room` characters."""
    width = max(len(_text(labels[0])), len(_text(labels[-1]))) + 2
    least = len(labels) / max(room // width, 2)
    step = next((s for s in (1, 2, 3, 6, 12, 24, 60) if s >= least), int(np.ceil(least)))
    at = range(0, len(labels), step)
    axis.set_ticks(at, [_text(labels[i]) for i in at], **style.PLAIN)


def _points(ax: Any, x: Any, y: Any) -> Any:
    size = 4.5 if len(x) <= _MANY else 2.5 if len(x) <= 8 * _MANY else 1
    return ax.plot(x, y, "o", color="black", markersize=size, zorder=4)[0]


def observed_and_fitted(
    ax: Any, table: pd.DataFrame, alpha: float, title: str | None, keyed: bool
) -> None:
    """Draw the columns `observed`, `fitted`, `lower` and `upper` of a table by period."""
    x, colour = np.arange(len(table)), style.colour(0)
    band = ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
    entries = [
        (_points(ax, x, table["observed"].to_numpy()), "Observed"),
        (ax.plot(x, table["fitted"].to_numpy(), color=colour, zorder=5)[0], "Fitted"),
        (band, f"{100 * (1 - alpha):.10g}% range of chance"),
    ]
    ax.set_ylim(bottom=0)
    period_ticks(ax.xaxis, table.index, int(9 * ax.bbox.width / ax.figure.dpi) + 8)
    style.plain_numbers(ax.yaxis)
    style.label(ax, "Period", "Returns", title or "Observed and fitted returns")
    if keyed:
        style.legend(ax, entries, loc="best")


def residuals(ax: Any, values: pd.Series, title: str | None) -> None:
    """Draw each period's Pearson residual."""
    x = np.arange(len(values))
    ax.axhspan(-2, 2, color=style.colour(0), alpha=0.1, linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    if len(x) <= 4 * _MANY:
        ax.vlines(x, 0, values.to_numpy(), color=style.GREY, linewidth=0.8)
    _points(ax, x, values.to_numpy())
    period_ticks(ax.xaxis, values.index, int(9 * ax.bbox.width / ax.figure.dpi) + 8)
    style.label(ax, "Period", "Pearson residual", title or "Residuals by period")


def triangle(ax: Any, returns: pd.DataFrame, title: str | None) -> None:
    """Draw a chart of returns in shades, with its figures if they fit."""
    # A screen has fewer pixels than a daily chart has cells.
    skip, edge = len(returns) // 800 + 1, len(returns) - 0.5
    cells = np.ma.masked_invalid(returns.to_numpy(dtype=float)[::skip, ::skip])
    top, inches = cells.max() or 1.0, ax.bbox.width / ax.figure.dpi
    ax.grid(False)
    look = {"aspect": "auto", "interpolation": "nearest", "extent": (-0.5, edge, edge, -0.5)}
    image = ax.imshow(cells, cmap="Blues", vmin=0, vmax=top, **look)
    ax.figure.colorbar(image, ax=ax, label="Returns")
    if len(cells) <= 2.8 * inches * (1 if top < 1000 else 0.7):
        for (i, j), value in np.ma.ndenumerate(cells):
            shade = "white" if value > 0.6 * top else "black"
            text = f"{value:.1f}" if top < 100 else f"{value:,.0f}"
            ax.text(j, i, text, ha="center", va="center", fontsize="x-small", color=shade)
    period_ticks(ax.xaxis, returns.columns, int(9 * inches))
    period_ticks(ax.yaxis, returns.index, 12 * (len(_text(returns.index[-1])) + 2))
    style.label(ax, "Period of return", "Period of shipment", title or "Estimated Nevada chart")


def convergence(axes: Sequence[Any], history: pd.DataFrame) -> None:
    """Draw eta, the shape and the log-likelihood against the iteration, one on each Axes."""
    from matplotlib import ticker

    names = {"eta": "Eta (periods)", "shape": "Shape", "llf": "Log-likelihood"}
    kinds = {"start": "Start", "em": "EM step", "newton": "Newton step"}
    size = 5 if len(history) <= 30 else 2
    for ax, (column, name) in zip(axes, names.items(), strict=True):
        values = history[column].where(np.isfinite(history[column]))
        ax.plot(history.index, values.to_numpy(), color=style.GREY, linewidth=0.8)
        entries = []
        for i, (kind, own) in enumerate(values.groupby(history["step"], sort=False)):
            look = {"color": style.colour(i), "markersize": size if i else 5}
            (line,) = ax.plot(own.index, own.to_numpy(), style.marker(i), **look)
            entries.append((line, kinds.get(kind, kind)))
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
        style.plain_numbers(ax.yaxis)
        style.label(ax, "Iteration", name)
    style.legend(axes[-1], entries, loc="lower right")


def fan_chart(ax: Any, history: History, fan: Fan, cumulative: bool) -> Any:
    """Draw a forecast after its history, which ends at time 0."""
    fig, ax = style.figure_and_axes(ax)
    colour, entries, widths = style.colour(0), [], np.diff(fan.times, prepend=0.0)
    curves = np.vstack([fan.expected, fan.lower, fan.upper])
    times, by_period, look = fan.times, history.seen is not None, {}
    if cumulative:
        times, curves = np.r_[0.0, times], history.total[-1] + np.pad(curves, ((0, 0), (1, 0)))
    elif by_period:
        # As rates, so that steps of any length continue the history.
        curves = curves / widths
    if not cumulative and (len(times) == 1 or np.ptp(widths) > 1e-9 * widths[0]):
        times, curves, look = np.r_[0.0, times], np.c_[curves[:, 0], curves], {"step": "pre"}
    if by_period:
        past = np.arange(1 - len(history.seen), 1)
        seen = history.total if cumulative else history.seen
        entries.append((_points(ax, past, seen), "Observed"))
        if not cumulative:
            (fitted,) = ax.plot(past, history.fitted, color=style.GREY, linewidth=1)
            entries.append((fitted, "Fitted"))
    elif cumulative:
        entries.append((_points(ax, [0.0], history.total), "Failures so far"))
    (line,) = ax.plot(times, curves[0], color=colour, drawstyle="steps-pre" if look else "default")
    entries.append((line, "Expected"))
    bands = zip(
        fan.alphas, *np.split(curves[1:], 2), ("#CCE3F0", "#99C7E0", "#66AAD1"), strict=False
    )
    for alpha, lower, upper, shade in bands:
        band = ax.fill_between(times, lower, upper, color=shade, linewidth=0, zorder=1, **look)
        entries.append((band, f"{100 * (1 - alpha):.10g}% prediction interval"))
    ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle=":")
    if by_period or not cumulative:
        ax.set_ylim(0, ax.get_ylim()[1] * (1 if cumulative else 1.2))
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    x, y = "Time from now", "Returns in each step"
    if by_period:
        now = "now" if history.last is None else f"the end of {_text(history.last)}"
        x, y = f"Periods from {now}", "Returns in a period"
    style.label(ax, x, "Returns to date" if cumulative else y, "Forecast of returns")
    style.legend(ax, entries, loc="upper left" if cumulative else "best")
    return fig
