"""A plot as an image for a page."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable, Mapping
from typing import Any

from wsurv.graphics import style

# Text stays text, so that the reader's own fonts show any alphabet.
_LOOK = {"svg.fonttype": "none", "svg.hashsalt": "wsurv", "font.size": 11}
_LOOK |= {"axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "#777777"}
# matplotlib has one style and one list of figures for all threads.
_DRAWING = threading.RLock()


def as_svg(draw: Callable[[], Any], renamed: Mapping[str, str]) -> tuple[str, tuple[float, float]]:
    """The Figure that `draw` returns, in the default style, and its size in inches.

    `renamed` has new labels for x axes. No window opens, and a notebook shows nothing.
    """
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    with _DRAWING, plt.ioff(), plt.style.context(["default", _LOOK]):
        before, text = set(plt.get_fignums()), io.StringIO()
        try:
            fig = draw()
            if len(drawn := [ax for ax in fig.axes if ax.get_title()]) == 1:
                drawn[0].set_title("")  # the page has a heading for it
            for ax in fig.axes:
                style.label(ax, renamed.get(ax.get_xlabel()))
            if 4 < fig.get_figheight() < 6:  # so that two fit on a printed page, with their text
                fig.set_figheight(0.87 * fig.get_figheight())
            # savefig would draw it twice.
            FigureCanvasSVG(fig).print_svg(text, metadata={"Date": None, "Creator": None})
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
    return text.getvalue(), tuple(fig.get_size_inches())
