"""Joint confidence regions of two parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.graphics import levels, style

_DASHES: Any = "-", "--", ":", "-."


class Region(NamedTuple):
    """An estimate (x, y), and for each alpha the outline (2, points) around it."""

    label: str
    centre: Array
    outlines: Mapping[float, Array]


def draw(ax: Any, regions: Sequence[Region], x: str, y: str, log_x: bool) -> Any:
    """Draw the regions, in colours that follow any already on `ax`."""
    from matplotlib.lines import Line2D

    fig, ax = style.figure_and_axes(ax)
    keys = {}
    for region in regions:
        colour = levels.begin(ax, levels.Level(region.label))[0]
        ax.plot(*region.centre, "o", color=colour, markersize=5)
        for k, (alpha, outline) in enumerate(region.outlines.items()):
            dashes = _DASHES[k % len(_DASHES)]
            ax.plot(*np.c_[outline, outline[:, 0]], color=colour, linestyle=dashes, gid="contour")
            if not (k or np.isnan(outline).any()):
                ax.fill(*outline, color=colour, alpha=0.1, linewidth=0)
            keys[alpha] = Line2D([], [], color=style.GREY, linestyle=dashes)
    ax.set_xscale("log" if log_x else "linear")
    style.plain_axes(ax)
    style.label(ax, x, y, "Likelihood contours")
    extra = [(key, f"{style.level(alpha)} joint region") for alpha, key in keys.items()]
    levels.finish(ax, min(keys), "best", extra)
    return fig
