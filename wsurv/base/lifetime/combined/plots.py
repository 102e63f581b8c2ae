"""The plots of a life that was put together from parts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.lifetime.combined.analysis import fitted
from wsurv.base.lifetime.fit import Query
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.graphics import curves, style
from wsurv.graphics.levels import Level
from wsurv.inference.intervals import without_advice

#: The most parts that get a bar.
_BARS = 20


def _ages(queries: Mapping[str, Query], upto: float | None) -> Array:
    lives, first = [fitted(query) for query in queries.values()], next(iter(queries.values()))
    with quietly():
        ends = [
            life.quantile(share * life.failure_probability(np.array(np.inf)))
            for life in lives
            for share in (0.001, 0.99)
        ]
    start = min(0.0, *map(np.min, ends))
    last = max(map(np.max, ends)) if upto is None else first.ages(upto, "upto").max()
    if not start < last < np.inf:
        raise DataError("upto must be the last age to draw, above 0 and finite.")
    return np.linspace(start, last, 61 if first.options.method == "wald" else 21)[1:]


def curve(queries: Mapping[str, Query], kind: str, upto: float | None, ax: Any) -> Any:
    """Draw the "reliability" or the "hazard" of each named life, with its interval."""
    ages, levels = _ages(queries, upto), []
    with without_advice():
        for name, query in queries.items():
            if kind == "hazard":
                table = query.quantity(lambda life, t: life.hazard(t), {"t": ages}, "log")
            else:
                table = query.probability(True, np.r_[min(ages[0], 0.0), ages])
            levels.append(Level(name, table))
    fig, ax = style.figure_and_axes(ax)
    getattr(curves, kind)(ax, levels, query.options.alpha)
    spec: Any = query.fit.spec
    style.label(ax, spec.time_units[0] if spec.time_units else "Age", title=kind.capitalize())
    return fig


def importance(table: pd.DataFrame, age: float, ax: Any) -> Any:
    """Draw each part's criticality and share of the variance, the greatest at the top."""
    largest = table[["criticality", "variance_share"]].max(axis=1).nlargest(_BARS).index
    shown = table.loc[largest].sort_values("criticality", ascending=False, kind="stable")
    fig, ax = style.figure_and_axes(ax, (7.0, 2.0 + 0.32 * len(shown)))
    rows, entries = np.arange(len(shown)), []
    meanings = {
        "criticality": "Risk that a perfect part would remove: what to improve",
        "variance_share": "Share of the uncertainty: what to test more",
    }
    for k, (name, meaning) in enumerate(meanings.items()):
        bars = ax.barh(rows + 0.38 * (k - 0.5), shown[name], 0.36, color=style.colour(k))
        entries.append((bars, meaning))
    ax.set_yticks(rows, shown.index, **style.PLAIN)
    ax.set_ylim(len(shown) - 0.4, -1.9)
    ax.grid(False, axis="y")
    style.percent(ax.xaxis)
    among = f"; the first {_BARS} of {len(table)}" * (len(table) > _BARS)
    style.label(ax, "Percent", title=f"Importance of the parts at age {style.number(age)}{among}")
    style.legend(ax, entries, loc="upper left")
    return fig
