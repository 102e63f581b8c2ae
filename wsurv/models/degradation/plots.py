"""The paths against the threshold, and the readings about their paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, quietly
from wsurv.diagnostics.cells import spaced
from wsurv.graphics import levels, style
from wsurv.models.degradation.units import UnitPaths

#: The most units and readings that are drawn, and how far past the data a path is carried.
_UNITS, _READINGS, _FARTHEST = 100, 5000, 5.0


def _evenly(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def paths(fit: Fit, ax: Any) -> Any:
    """The figure of `plot_paths`."""
    fitted = UnitPaths(fit, fit.point)
    spec: Any = fit.spec
    rows, model = spec.rows, spec.model
    units = np.argsort(fitted.rate)[_evenly(len(rows.last), _UNITS)]
    patterns, level = spec.cases().take(rows.last[units]).patterns()
    few = len(patterns) <= len(style.COLOURS)
    with quietly():
        crossing = np.exp(fitted.log_crossing(fitted.rate))[units]
    oldest = model.oldest
    end = 1.04 * np.clip(np.quantile(crossing, 0.9, method="higher"), oldest, _FARTHEST * oldest)
    fig, ax = style.figure_and_axes(ax)
    names = [patterns.describe(k) for k in range(len(patterns))] if few else [""]
    looks = [levels.begin(ax, levels.Level(name)) for name in names]
    for unit, k, crossed in zip(units, level * few, crossing, strict=True):
        visits, colour = np.flatnonzero(rows.unit == unit), looks[k][0]
        visits = visits[np.argsort(rows.time[visits])][spaced(len(visits), 200)]
        look = {"color": colour, "linewidth": 0.7, "alpha": 0.75}
        ax.plot(
            rows.time[visits], model.endog[visits], ".-", markersize=3.5, gid="readings", **look
        )
        ages = np.linspace(last := rows.time[visits[-1]], np.clip(crossed, last, end), 30)
        ax.plot(ages, fitted.shown(ages, unit), "--", gid="projection", **look)
    limit = ax.axhline(model.threshold, color="black", linewidth=1.3, gid="threshold")
    ax.set_xlim(0, end)
    style.plain_axes(ax)
    some = f", for {len(units)} of {len(rows.last):,} units" * (len(units) < len(rows.last))
    style.label(ax, model.time_name, model.endog_names, f"Paths to the threshold{some}")
    seen, ahead = (
        ax.plot([], [], look, color=style.GREY, linewidth=0.8)[0] for look in (".-", "--")
    )
    keys = [(seen, "Readings"), (ahead, "The unit's path from here"), (limit, "Threshold")]
    levels.finish(ax, 0.05, "best", keys)
    return fig


def residuals(time: Array, values: Array, name: str, ax: Any) -> Any:
    """The figure of `plot_residuals`."""
    fig, ax = style.figure_and_axes(ax)
    shown = np.argsort(time)[_evenly(len(time), _READINGS)]
    (points,) = ax.plot(time[shown], values[shown], ".", color=style.colour(0), alpha=0.45)
    edges = np.unique(np.quantile(time, np.linspace(0, 1, 13)[:-1], method="lower"))
    band = np.searchsorted(edges, time, side="right") - 1
    means = [np.bincount(band, column) / np.bincount(band) for column in (time, values)]
    (line,) = ax.plot(*means, color=style.colour(1), linewidth=2, gid="mean")
    ax.axhline(0, color="black", linewidth=0.8)
    style.plain_axes(ax)
    style.label(ax, name, "Reading less its unit's path", "Residuals")
    style.legend(ax, [(points, "Readings"), (line, "Their mean")], loc="best")
    return fig
