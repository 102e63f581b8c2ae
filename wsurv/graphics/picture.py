"""A plot as an image for a page."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

# Text stays text, so that the reader's own fonts show any alphabet.
_LOOK = {"svg.fonttype": "none", "svg.hashsalt": "wsurv", "font.size": 11}
_LOOK |= {"axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "#777777"}


def as_svg(draw: Callable[[], Any]) -> tuple[str, tuple[float, float]]:
    """The Figure that `draw` returns, in the default style, and its size in inches.

    No window opens, and no figure is left for a notebook to show.
    """
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    before, text = set(plt.get_fignums()), io.StringIO()
    with plt.ioff(), plt.style.context(["default", _LOOK]):
        try:
            fig = draw()
            if len(drawn := [ax for ax in fig.axes if ax.get_title()]) == 1:
                drawn[0].set_title("")  # the page has a heading for it
            if fig.get_figheight() < 5:  # so that two fit on a printed page, with their text
                fig.set_figheight(min(fig.get_figheight(), 4.1))
            # savefig would draw it twice.
            FigureCanvasSVG(fig).print_svg(text, metadata={"Date": None, "Creator": None})
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
    return text.getvalue(), tuple(fig.get_size_inches())
