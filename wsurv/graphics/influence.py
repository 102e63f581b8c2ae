"""Cook's distance, row by row."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import printable
from wsurv.graphics import style

#: The most rows that are drawn, and that are named.
_DRAWN, _NAMED = 1000, 5


def cooks_distances(ax: Any, distances: np.ndarray, labels: pd.Index) -> Any:
    """Draw a stem for each of the largest distances, and return the Figure."""
    fig, ax = style.figure_and_axes(ax)
    rows = np.argsort(-distances, kind="stable")[:_DRAWN]
    ax.vlines(rows, 0, distances[rows], color=style.colour(0), linewidth=0.8, gid="stems")
    named = rows[:_NAMED]
    ax.plot(named, distances[named], "o", color=style.colour(1), markersize=4)
    for row in named:
        place = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
        text = printable(labels[row])[:30]
        ax.annotate(text, (row, distances[row]), fontsize="small", **place, **style.PLAIN)
    ax.margins(y=0.08)
    ax.set_ylim(bottom=0)
    style.plain_axes(ax)
    shown = f": the largest {_DRAWN:,} of {len(labels):,}" * (len(labels) > _DRAWN)
    style.label(ax, "Position in the data", "Cook's distance", f"Influence on the fit{shown}")
    return fig
