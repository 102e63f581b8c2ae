"""The plots of a fit to totals: against the fit, as residuals, as a triangle, and by iteration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.graphics import curves, levels, style
from wsurv.graphics.returns import MANY, period_text, period_ticks, points
from wsurv.inference.counts import count_quantiles
from wsurv.inference.intervals import Options
from wsurv.models.totals.fit import TotalsFit

MOST_PANELS = 12


def panels(fit: TotalsFit, group: Any, ax: Any) -> tuple[Any, list[tuple[Any, Any, Array]]]:
    """The figure, and the Axes, the name and the sorted rows of each group to be drawn."""
    fit.spec.need_data()
    calendar = fit.spec.calendar
    numbers = range(len(calendar.names)) if group is None else [calendar.number(group, "group")]
    if len(numbers) > MOST_PANELS:
        raise DataError(f"There are over {MOST_PANELS} groups to draw. Pick one with group=.")
    size = (7.0, 4.8) if len(numbers) == 1 else (5.0, 3.8)
    fig, axes = style.panels(len(numbers), ax, size=size)
    return fig, [
        (panel, calendar.names[k], calendar.rows(k)) for panel, k in zip(axes, numbers, strict=True)
    ]


def returns(fit: TotalsFit, group: Any, alpha: float, ax: Any) -> Any:
    """Each period's returns against the fit."""
    tail, scatter = Options(alpha).tail, fit.scatter
    fig, drawn = panels(fit, group, ax)
    means, variances = scatter.moments.means, scatter.variances * fit.inflation
    most = np.full(len(means), scatter.cohorts.shipped.sum())
    lower, upper = count_quantiles(means[None], variances[None], np.r_[tail, 1 - tail], most)
    columns = {"observed": scatter.cohorts.returns, "fitted": means}
    table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, fit.spec.calendar.labels)
    for k, (panel, name, rows) in enumerate(drawn):
        observed_and_fitted(panel, table.iloc[rows], alpha, title(name), k == 0)
    return fig


def curve(
    fit: TotalsFit, quantity: Callable[..., pd.DataFrame], exog: Any, alpha: float, ax: Any
) -> Any:
    """The results' `reliability` or `hazard`, up to the greatest age in the data."""
    kind = quantity.__name__
    fit.spec.need_data()
    if len(fit.cases(exog)) > MOST_PANELS:
        raise DataError(f"There are over {MOST_PANELS} lives to draw. Pick some with exog=.")
    table = quantity(fit.oldest * np.linspace(0, 1, 121)[1:] ** 2, exog, alpha=alpha)
    fig, ax = style.figure_and_axes(ax)
    getattr(curves, kind)(ax, levels.from_table(table), alpha)
    style.label(ax, "Age (periods)", title=kind.capitalize())
    return fig


def title(group: Any) -> str | None:
    """A group's name above its panel."""
    return None if group is None else str(group)


def observed_and_fitted(
    ax: Any, table: pd.DataFrame, alpha: float, title: str | None, keyed: bool
) -> None:
    """Draw the columns `observed`, `fitted`, `lower` and `upper` of a table by period."""
    x, colour = np.arange(len(table)), style.colour(0)
    band = ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
    entries = [
        (points(ax, x, table["observed"].to_numpy()), "Observed"),
        (ax.plot(x, table["fitted"].to_numpy(), color=colour, zorder=5)[0], "Fitted"),
        (band, f"{style.level(alpha)} range of chance"),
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
    if len(x) <= 4 * MANY:
        ax.vlines(x, 0, values.to_numpy(), color=style.GREY, linewidth=0.8)
    points(ax, x, values.to_numpy())
    period_ticks(ax.xaxis, values.index, int(9 * ax.bbox.width / ax.figure.dpi) + 8)
    style.label(ax, "Period", "Pearson residual", title or "Residuals by period")


def triangle(ax: Any, returns: pd.DataFrame, title: str | None) -> None:
    """Draw a chart of returns in shades, with its figures if they fit."""
    # A screen has fewer pixels than a daily chart has cells.
    skip, edge = len(returns) // 800 + 1, len(returns) - 0.5
    cells = np.ma.masked_invalid(returns.to_numpy(dtype=float)[::skip, ::skip])
    highest, inches = cells.max() or 1.0, ax.bbox.width / ax.figure.dpi
    ax.grid(False)
    look = {"aspect": "auto", "interpolation": "nearest", "extent": (-0.5, edge, edge, -0.5)}
    image = ax.imshow(cells, cmap="Blues", vmin=0, vmax=highest, **look)
    ax.figure.colorbar(image, ax=ax, label="Returns")
    if len(cells) <= 2.8 * inches * (1 if highest < 1000 else 0.7):
        for (i, j), value in np.ma.ndenumerate(cells):
            shade = "white" if value > 0.6 * highest else "black"
            text = f"{value:.1f}" if highest < 100 else f"{value:,.0f}"
            ax.text(j, i, text, ha="center", va="center", fontsize="x-small", color=shade)
    period_ticks(ax.xaxis, returns.columns, int(9 * inches))
    period_ticks(ax.yaxis, returns.index, 12 * (len(period_text(returns.index[-1])) + 2))
    style.label(ax, "Period of return", "Period of shipment", title or "Estimated Nevada chart")


def convergence(axes: Sequence[Any], history: pd.DataFrame) -> None:
    """Draw eta, the shape and the log-likelihood against the iteration, one on each Axes."""
    names = {"eta": "Eta (periods)", "shape": "Shape", "llf": "Log-likelihood"}
    kinds = {"start": "Start", "em": "EM step", "newton": "Newton step"}
    size = 5 if len(history) <= 30 else 2
    for ax, (column, name) in zip(axes, names.items(), strict=True):
        values = history[column].where(np.isfinite(history[column]))
        ax.plot(history.index, values.to_numpy(), color=style.GREY, linewidth=0.8)
        entries = []
        for i, (kind, steps) in enumerate(values.groupby(history["step"], sort=False)):
            look = {"color": style.colour(i), "markersize": size if i else 5}
            (line,) = ax.plot(steps.index, steps.to_numpy(), style.marker(i), **look)
            entries.append((line, kinds.get(kind, kind)))
        ax.locator_params("x", integer=True)
        style.plain_numbers(ax.yaxis)
        style.label(ax, "Iteration", name)
    style.legend(axes[-1], entries, loc="lower right")
