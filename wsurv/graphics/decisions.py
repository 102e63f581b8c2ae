"""Plots on which a decision rests: life against stress, when to replace, prior and posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.graphics import style


def _curve(ax: Any, table: pd.DataFrame, colour: str) -> tuple[Any, Any]:
    """Draw `estimate` against the index, over the band from `lower` to `upper`."""
    x, line = table.index.to_numpy(), table["estimate"].to_numpy()
    lower, upper, _ = style.shaded(table, "")
    band = ax.fill_between(x, lower, upper, color=colour, alpha=0.16, linewidth=0, gid="interval")
    return ax.plot(x, line, color=colour, linewidth=1.5, gid="fit")[0], band


def life_against_stress(
    ax: Any,
    lines: Mapping[str, pd.DataFrame],
    points: Mapping[str, tuple[np.ndarray, np.ndarray]],
    use: float | None,
    scale: Any,
    alpha: float,
    shading: str,
) -> None:
    """Draw named quantiles, indexed by stress, and the units' stresses and ages by outcome.

    `scale` is that of the stress axis: "linear", "log", or a function and its inverse.
    """
    ax.set_yscale("log")
    ax.set_xscale(scale) if isinstance(scale, str) else ax.set_xscale("function", functions=scale)
    entries = []
    for i, (name, table) in enumerate(lines.items()):
        line, band = _curve(ax, table, style.colour(i))
        if use is not None:
            life, lower, upper = table.loc[use, ["estimate", "lower", "upper"]]
            ax.plot([use] * 2, [lower, upper], "_-", color=style.colour(i), linewidth=1)
            ax.plot(use, life, "D", color=style.colour(i), markersize=6, gid="use", zorder=5)
            ends = f"{style.number(lower)} to {style.number(upper)}"
            name = f"{name}: {style.number(life)} in use ({ends})"
        entries.append((line, name))
    entries.append((band, f"{style.level(alpha)} {shading}"))
    for (name, (x, y)), marker in zip(points.items(), "o^v", strict=False):
        if len(x):
            look = {"color": "black", "markersize": 4 if marker == "o" else 6, "alpha": 0.7}
            filled = "full" if marker == "o" else "none"
            entries.append((ax.plot(x, y, marker, fillstyle=filled, gid=name, **look)[0], name))
    if use is not None:
        entries.append((ax.axvline(use, color=style.GREY, linestyle=":"), "Use condition"))
    style.plain_axes(ax)
    style.legend(ax, entries, loc="best")


class CostRates(NamedTuple):
    """One life's cost rate by age of replacement and without any; and what the best age gives."""

    label: str
    table: pd.DataFrame
    unplanned: float
    age: float
    rate: float
    saving: float


def cost_rates(ax: Any, curves: Sequence[CostRates], alpha: float) -> Any:
    """Draw the cost rate against the age of replacement, and return the Figure."""
    fig, ax = style.figure_and_axes(ax)
    entries = []
    for i, curve in enumerate(curves):
        line, band = _curve(ax, curve.table, style.colour(i))
        level = ax.axhline(curve.unplanned, color=style.colour(i), linestyle="--", linewidth=1)
        advice = "never replace before failure"
        if np.isfinite(curve.age):
            ax.plot(curve.age, curve.rate, "D", color=style.colour(i), gid="best")
            saving = style.number(100 * curve.saving, 2)
            advice = f"replace at {style.number(curve.age)}, saving {saving}%"
        entries.append((line, f"{curve.label}: {advice}" if curve.label else advice.capitalize()))
    ax.margins(x=0)
    ax.set_xlim(left=0)
    heights = [max(1.6 * curve.unplanned, 2 * curve.table["estimate"].min()) for curve in curves]
    ax.set_ylim(0, np.nanmax(heights))
    style.label(ax, "Age at planned replacement", "Cost per unit of time")
    style.plain_axes(ax)
    shading = f"{style.level(alpha)} {style.shaded(curves[-1].table, 'interval')[2]}"
    style.legend(ax, [*entries, (level, "Running to failure"), (band, shading)])
    return fig


class Belief(NamedTuple):
    """Densities of a quantity at the values `x`; of its log, if `logged`. A flat prior is None."""

    name: str
    x: np.ndarray
    prior: np.ndarray | None
    posterior: np.ndarray
    logged: bool


def prior_and_posterior(ax: Any, beliefs: Sequence[Belief]) -> Any:
    """Draw a panel for each quantity, and return the Figure."""
    fig, axes = style.panels(len(beliefs), ax, size=(4.6, 3.6))
    for panel, (name, x, prior, posterior, logged) in zip(axes, beliefs, strict=True):
        panel.set_xscale("log" if logged else "linear")
        panel.fill_between(x, posterior, color=style.colour(0), alpha=0.18, linewidth=0)
        entries = [
            (panel.plot(x, posterior, color=style.colour(0), gid="posterior")[0], "Posterior")
        ]
        height = np.full(len(x), posterior.max() / 20) if prior is None else prior
        (line,) = panel.plot(x, height, "--", color=style.colour(1), gid="prior")
        entries.append((line, "Prior (flat)" if prior is None else "Prior"))
        panel.margins(x=0)
        panel.set(ylim=(0, 1.25 * max(posterior.max(), height.max())), yticks=[])
        style.label(panel, name, "Density of the log" if logged else "Density")
        style.plain_numbers(panel.xaxis)
        style.legend(panel, entries, loc="upper right")
    return fig
