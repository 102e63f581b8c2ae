"""Plots of dated claims: by month, by batch and by part."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import printable
from wsurv.graphics import style

_BLUE, _RED = style.colour(0), style.colour(1)
_SHADES = ("#CCE3F0", "#99C7E0")


def _finish(ax: Any, entries: list[Any], *labels: str) -> None:
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.yaxis)
    style.label(ax, *labels)
    style.legend_below(ax, entries)


def _middles(months: pd.PeriodIndex) -> Any:
    return months.start_time + pd.Timedelta(days=15)


def monthly_fan(
    ax: Any, history: pd.DataFrame, fans: dict[float, pd.DataFrame], until: Any, event: str
) -> Any:
    """Bars of the `reported` and `unreported` claims by month, and then the forecast.

    `fans` has a table of `expected`, `lower` and `upper` by month for each alpha, widest first.
    """
    fig, ax = style.figure_and_axes(ax, (8.0, 4.6))
    x, seen = _middles(history.index), history["reported"].to_numpy()
    entries = [(ax.bar(x, seen, 25, color=style.GREY), "In the records")]
    if history["unreported"].any():
        late = history["unreported"].to_numpy()
        bars = ax.bar(x, late, 25, seen, color=style.colour(4))
        entries.append((bars, "Failed, not yet reported (expected)"))
    for (alpha, fan), shade in zip(fans.items(), _SHADES, strict=False):
        edges = [max(fan.index[0].start_time, until), *fan.index.end_time]
        lower, upper, expected = (
            np.r_[fan[c], fan[c].iloc[-1]] for c in ("lower", "upper", "expected")
        )
        band = ax.fill_between(
            edges, lower, upper, step="post", color=shade, linewidth=0, zorder=0.9
        )
        entries.append((band, f"{style.level(alpha)} prediction interval"))
    entries.append((ax.step(edges, expected, where="post", color=_BLUE)[0], "Forecast"))
    ax.axvline(until, color="black", linewidth=0.8, linestyle=":")
    style.date_axis(ax)
    _finish(ax, entries, f"Month of {event}", "Claims", "Claims by month")
    return fig


def batch_curves(ax: Any, rates: pd.DataFrame, fitted: pd.Series) -> Any:
    """Claims per 100 units by months in service: a column of `rates` for each batch."""
    fig, ax = style.figure_and_axes(ax)
    scale = style.colour_scale(rates.shape[1])
    for k, (_, rate) in enumerate(rates.items()):
        ax.plot(rate.index, rate.to_numpy(), color=scale.to_rgba(np.array(k)), linewidth=1.1)
    (line,) = ax.plot(fitted.index, fitted.to_numpy(), "--", color="black", linewidth=1.8)
    ticks = np.unique(np.linspace(0, rates.shape[1] - 1, 7).round().astype(int))
    bar = ax.figure.colorbar(scale, ax=ax, label="Batch")
    bar.set_ticks(ticks, labels=rates.columns[ticks].strftime("%b %Y"))
    ax.set_xlim(left=0)
    ax.locator_params("x", nbins=10, integer=True, steps=[1, 2, 3, 6, 10])
    labels = "Months in service", "Claims per 100 units, so far", "Claim rate of each batch"
    _finish(ax, [(line, "Fitted, for all batches")], *labels)
    return fig


def waits(
    ax: Any, edges: np.ndarray, seen: np.ndarray, fitted: np.ndarray, whole: np.ndarray, name: str
) -> Any:
    """The shares of a wait that were `seen` in each bin, the fit to them, and the `whole` law."""
    fig, ax = style.figure_and_axes(ax)
    entries = [
        (ax.stairs(seen, edges, fill=True, color="#CCCCCC"), "In the records"),
        (ax.stairs(fitted, edges, color=_BLUE, linewidth=1.6), "Fitted"),
        (ax.stairs(whole, edges, color=_RED, linestyle="--"), "Fitted, with those to come"),
    ]
    ax.set_xlim(0, edges[-1])
    _finish(ax, entries, f"Days from {name}", "Percent", f"From {name}")
    style.percent(ax.yaxis)
    return fig


def season(ax: Any, table: pd.DataFrame) -> Any:
    """The `observed` factor of each month of the year, with `lower`, `upper` and `fitted`."""
    fig, ax = style.figure_and_axes(ax)
    x = np.arange(12)
    entries = [
        (_ranges(ax, x, table, "observed", "black"), "Observed, with 95% limits"),
        (ax.plot(x, table["fitted"].to_numpy(), color=_BLUE, linewidth=1.6)[0], "Fitted"),
    ]
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.set_xticks(x, list("JFMAMJJASOND"))
    _finish(ax, entries, "Month of failure", "Failures, against an average month", "Season")
    return fig


def _ranges(ax: Any, x: Any, table: pd.DataFrame, centre: str, colour: str) -> Any:
    ax.vlines(x, table["lower"].to_numpy(), table["upper"].to_numpy(), color=colour, linewidth=1.2)
    return ax.plot(x, table[centre].to_numpy(), "o", color=colour, markersize=5)[0]


def alarms(ax: Any, table: pd.DataFrame, alpha: float, name: str) -> Any:
    """Each row's `ratio` with its limits, and those with an `alarm` picked out."""
    dated = isinstance(table.index, pd.PeriodIndex)
    fig, ax = style.figure_and_axes(ax, (8.0, 4.6 if dated else 2.2 + 0.24 * len(table)))
    x = _middles(table.index) if dated else np.arange(len(table))
    alarm, values = table["alarm"].to_numpy(), table[["ratio", "lower", "upper"]].to_numpy().T
    # Rows with next to no claims have limits that would flatten all the rest.
    shown = np.r_[values[0], values[1], values[2, alarm]]
    shown = 1.3 * shown[np.isfinite(shown) & (shown > 0)]
    ends = max(shown.min(initial=0.85) / 1.7, 0.1), min(shown.max(initial=2), 100)
    ratio, lower, upper = np.clip(values, *ends)
    lines, marks = (ax.vlines, "v^") if dated else (ax.hlines, "<>")
    place = np.select([values[0] < ends[0], values[0] > ends[1]], [0, 1], 2)
    entries = []
    for rows, colour, mark, words in (
        (~alarm & ~np.isnan(ratio), style.GREY, "o", f"Ratio, with {style.level(alpha)} limits"),
        (alarm, _RED, "D", "Alarm"),
    ):
        lines(x[rows], lower[rows], upper[rows], color=colour, linewidth=1.2)
        for k, shape in enumerate(marks + mark):
            points = x[rows & (place == k)], ratio[rows & (place == k)]
            (line,) = ax.plot(*points[:: 1 if dated else -1], shape, color=colour, markersize=5)
            line.set(clip_on=False, in_layout=False)
        entries += [(line, words)] * int(rows.any())
    what = "Claims, as a multiple of those expected"
    if dated:
        ax.set(yscale="log", ylim=ends)
        ax.set_xlim(table.index[0].start_time, table.index[-1].end_time)
        style.date_axis(ax)
    else:
        ax.set(xscale="log", xlim=ends)
        _names(ax.yaxis, table.index)
        ax.set_ylim(len(table) - 0.4, -0.6)
    (ax.axhline if dated else ax.axvline)(1, color="black", linewidth=0.8)
    style.plain_numbers(axis := ax.yaxis if dated else ax.xaxis)
    axis.set_ticks([t for t in (0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 50) if ends[0] <= t <= ends[1]])
    title = f"Early warning: {alarm.sum() or 'no'} alarm{'' if alarm.sum() == 1 else 's'}"
    style.label(ax, *((name, what) if dated else (what, name)), title)
    style.legend_below(ax, entries)
    return fig


def _names(axis: Any, labels: Sequence[Any]) -> None:
    texts = [", ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in labels]
    texts = [printable(text if len(text) <= 30 else text[:29] + "…") for text in texts]
    axis.set_ticks(np.arange(len(texts)), texts, fontsize="small", **style.PLAIN)


def pareto(ax: Any, table: pd.DataFrame, money: bool, alpha: float, name: str) -> Any:
    """Bars of what is `past` and `expected`, with the latter's `lower` and `upper`, top down."""
    fig, ax = style.figure_and_axes(ax, (7.5, 2.1 + 0.28 * len(table)))
    y, past, future = np.arange(len(table)), table["past"].to_numpy(), table["expected"].to_numpy()
    lower, upper = (past + table[limit].to_numpy() for limit in ("lower", "upper"))
    entries = [
        (ax.barh(y, past, 0.7, color=style.GREY), "Paid" if money else "Reported"),
        (ax.barh(y, future, 0.7, past, color=_SHADES[1]), "Still to come"),
        (ax.hlines(y, lower, upper, color=_BLUE), f"{style.level(alpha)} prediction interval"),
    ]
    _names(ax.yaxis, table.index)
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(False, axis="y")
    shares = np.cumsum(past + future) / max((past + future).sum(), 1e-300)
    right = ax.secondary_yaxis("right")
    _names(right.yaxis, [f"{share:.0%}" for share in shares])
    right.set_ylabel("Running share")
    style.plain_numbers(ax.xaxis)
    what = "Cost" if money else "Claims"
    style.label(ax, what, None, f"{what} by {name}")
    style.legend_below(ax, entries)
    return fig
