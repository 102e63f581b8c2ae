"""Returns by period, and their forecast as a fan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wsurv.errors import printable
from wsurv.graphics import style

#: With more periods than this, points are drawn small.
MANY = 60


class History(NamedTuple):
    """The running total of returns and, if known, those `seen` and `fitted` in each period.

    Without periods the total has one value. `namer` labels the period that ends at a time, if the
    periods have labels.
    """

    total: Any
    seen: Any = None
    fitted: Any = None
    namer: Callable[[int], Any] | None = None


class Fan(NamedTuple):
    """A forecast at `times`. `lower` and `upper` have a row for each of `alphas`, widest first."""

    times: Any
    expected: Any
    lower: Any
    upper: Any
    alphas: Sequence[float]


def period_text(label: Any) -> str:
    """A period's label, without a time of midnight."""
    return str(label).removesuffix(" 00:00:00")


def period_ticks(axis: Any, labels: Sequence[Any], room: int = 60) -> None:
    """Label the positions 0, 1, 2... with as many of `labels` as fit in `room` characters."""
    _name_ticks(axis, range(len(labels)), labels.__getitem__, room)


def _name_ticks(axis: Any, positions: range, namer: Callable[[int], Any], room: int) -> None:
    def text(position: int) -> str:
        return printable(period_text(namer(position))).replace(" (year", "\n(year")

    width = max(map(len, f"{text(positions[0])}\n{text(positions[-1])}".splitlines())) + 2
    least = len(positions) / max(room // width, 2)
    step = next((s for s in (1, 2, 3, 6, 12, 24, 60) if s >= least), int(np.ceil(least)))
    axis.set_ticks(positions[::step], [text(i) for i in positions[::step]], **style.PLAIN)


def points(ax: Any, x: Any, y: Any) -> Any:
    """Draw observed counts."""
    size = 4.5 if len(x) <= MANY else 2.5 if len(x) <= 8 * MANY else 1
    return ax.plot(x, y, "o", color="black", markersize=size, zorder=4)[0]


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
        entries.append((points(ax, past, seen), "Observed"))
        if not cumulative:
            (fitted,) = ax.plot(past, history.fitted, color=style.GREY, linewidth=1)
            entries.append((fitted, "Fitted"))
    elif cumulative:
        entries.append((points(ax, [0.0], history.total), "Failures so far"))
    (line,) = ax.plot(times, curves[0], color=colour, drawstyle="steps-pre" if look else "default")
    entries.append((line, "Expected"))
    bands = zip(
        fan.alphas, *np.split(curves[1:], 2), ("#CCE3F0", "#99C7E0", "#66AAD1"), strict=False
    )
    for alpha, lower, upper, shade in bands:
        band = ax.fill_between(times, lower, upper, color=shade, linewidth=0, zorder=1, **look)
        entries.append((band, f"{style.level(alpha)} prediction interval"))
    ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle=":")
    if by_period or not cumulative:
        ax.set_ylim(0, ax.get_ylim()[1] * (1 if cumulative else 1.2))
    style.plain_axes(ax)
    x, y = "Time from now", "Returns in each step"
    if by_period:
        x, y = "Periods from now", "Returns in a period"
    if history.namer is not None:
        x, periods = "Period", range(1 - len(history.seen), int(fan.times[-1]) + 1)
        _name_ticks(ax.xaxis, periods, history.namer, int(9 * ax.bbox.width / ax.figure.dpi) + 8)
    style.label(ax, x, "Returns to date" if cumulative else y, "Forecast of returns")
    style.legend(ax, entries, loc="upper left" if cumulative else "best")
    return fig
