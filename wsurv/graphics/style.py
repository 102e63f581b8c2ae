"""The figures, colours, labels and axes that all plots share. Nothing changes ``rcParams``."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from wsurv.errors import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, and five of Tol's.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#777777"),
)
MARKERS = "os^Dv<>PXph*"
GREY = "#555555"

# Keywords for any matplotlib text that holds a user's words: "$10-$20" is not mathematics.
PLAIN = {"parse_math": False, "usetex": False}


def colour(i: int) -> str:
    """The colour of the i-th level."""
    return COLOURS[i % len(COLOURS)]


def colour_scale(count: int) -> Any:
    """Colours for so many levels in order, from which a colour bar can be made."""
    from matplotlib import cm, colors

    return cm.ScalarMappable(colors.Normalize(-0.5, count - 0.5), "viridis")


def read_colours(color: Any, count: int) -> list[Any]:
    """A colour for each of `count` levels, from the user's one colour or list of them."""
    from matplotlib.colors import is_color_like

    colours = [color] * count if is_color_like(color) or not np.iterable(color) else list(color)
    if len(colours) != count or not all(map(is_color_like, colours)):
        raise ValueError(f"color needs one colour, or one for each of the {count} levels.")
    return colours


def marker(i: int) -> str:
    """The marker of the i-th level, which tells it apart in black and white."""
    return MARKERS[i % len(MARKERS)]


def number(value: float, digits: int = 3) -> str:
    """A number as a report would print it: 2.04, 11,792, 3.2e+09."""
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def level(alpha: float) -> str:
    """An interval's level, such as "95%"."""
    return f"{100 * (1 - alpha):.10g}%"


def shaded(table: Any, usual: str) -> tuple[Any, Any, str]:
    """The ends of a positive quantity's band, and its name: the `usual` one, or which bound."""
    if np.isinf(table["upper"]).all():
        return table["lower"], table["estimate"], "lower bound"  # An endless band is not drawn.
    one_sided = not table["lower"].any() and table["estimate"].any()
    return table["lower"], table["upper"], "upper bound" if one_sided else usual


def figure_and_axes(ax: Any = None, size: tuple[float, float] = (7.0, 4.8)) -> tuple[Any, Any]:
    """The figure that holds ``ax`` and ``ax`` itself, or new ones; with a light grid."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    elif not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.grid(True, color="#DDDDDD", linewidth=0.6)
    ax.set_axisbelow(True)
    fig = ax.figure.figure  # the second step leaves a subfigure
    if "matplotlib_inline.backend_inline" in sys.modules:
        vars(fig)["_repr_mimebundle_"] = partial(_shown_once, fig)  # IPython's hook
    return fig, ax


def _shown_once(fig: Any, include: Any = None, exclude: Any = None) -> None:
    """Close a figure that a notebook is showing, or it would show it again as the cell ends."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(fig)


def panels(
    count: int, ax: Any = None, columns: int = 3, size: tuple[float, float] = (4.6, 4.0)
) -> tuple[Any, list[Any]]:
    """A figure and ``count`` axes, each of the given size; or the caller's axes, checked."""
    if ax is None:
        import matplotlib.pyplot as plt

        rows = math.ceil(count / columns)
        columns = math.ceil(count / rows)
        fig = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        ax = [fig.add_subplot(rows, columns, i + 1) for i in range(count)]
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise ValueError(
            f"This plot has {count} panels, so ax needs {count} axes, not {len(axes)}."
        )
    figures = [figure_and_axes(one)[0] for one in axes]
    return figures[0], axes


def small_panels(fig: Any, axes: Sequence[Any], x: Any, title: Any) -> None:
    """Make many panels read as one plot: small type, the labels once, and no legends."""
    from matplotlib import ticker

    fig.supylabel(axes[0].get_ylabel(), fontsize="medium", **PLAIN)
    fig.supxlabel(printable(x), fontsize="medium", **PLAIN)
    fig.suptitle(printable(title), fontsize="medium", **PLAIN)
    for ax in axes:
        if ax.get_legend() is not None:
            ax.get_legend().remove()
        ax.set(xlabel="", ylabel="")
        ax.set_title(_wrap(ax.get_title(), 32), fontsize="small", **PLAIN)
        ax.tick_params(labelsize="x-small")
        ax.minorticks_off()
        low, high = ax.get_xlim()
        ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
        ax.xaxis.set_major_locator(ticker.FixedLocator(ticks[:: len(ticks) // 5 + 1]))


def label(ax: Any, x: Any = None, y: Any = None, title: Any = None) -> None:
    """Set the axis labels and the title, as plain text."""
    if x is not None:
        ax.set_xlabel(_wrap(x, 60), **PLAIN)
    if y is not None:
        ax.set_ylabel(_wrap(y, 60), **PLAIN)
    if title is not None:
        ax.set_title(_wrap(title, 60), fontsize="medium", **PLAIN)


def legend(ax: Any, entries: Sequence[tuple[Any, Any]] | None = None, **keywords: Any) -> Any:
    """A legend of (handle, text) pairs, as plain text; by default, of the labelled artists."""
    if entries is None:
        entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    if not entries:
        return None
    keywords = {"fontsize": "small", "framealpha": 0.85, "edgecolor": "#DDDDDD", **keywords}
    # The texts are set afterwards, since matplotlib drops those that start with "_".
    box = ax.legend([handle for handle, _ in entries], ["-"] * len(entries), **keywords)
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=_wrap(words, 56), **PLAIN)
    return box


def legend_below(ax: Any, entries: Sequence[tuple[Any, Any]], columns: int = 3) -> Any:
    """A legend under the label of the x axis, where it can cover no data."""
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -0.6, ax.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    return legend(ax, entries, ncols=columns, frameon=False, **place)


def _wrap(words: Any, width: int) -> str:
    return "\n".join(
        textwrap.fill(line, width, max_lines=3) for line in printable(words).split("\n")
    )


def plain_numbers(axis: Any) -> None:
    """Label an axis, linear or logarithmic, with numbers such as 0.5 and 20,000."""
    from matplotlib import ticker

    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        decades = math.log10(high) - math.log10(low)
        if decades < 0.8:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        elif decades < (2.4 if low >= 0.01 else 1.6):
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=99))
        else:
            axis.set_major_locator(ticker.LogLocator(numticks=7))
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))

    def tick(value: float, _: Any) -> str:
        large = axis.get_scale() != "log" and 5e6 <= max(axis.get_view_interval()) < 1e12
        return f"{value / 1e6:,.10g}M" if large and value else _tick(value)

    axis.set_major_formatter(ticker.FuncFormatter(tick))


def plain_axes(ax: Any) -> None:
    """`plain_numbers` on both axes."""
    plain_numbers(ax.xaxis)
    plain_numbers(ax.yaxis)


def _tick(value: float) -> str:
    if 1e-6 <= abs(value) < 1e-4:
        return f"{value:.12f}".rstrip("0")
    return f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e7 else f"{value:.4g}"


def percent(axis: Any) -> None:
    """Label an axis that holds fractions in percent."""
    from matplotlib import ticker

    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(100 * value)))


def date_axis(ax: Any) -> None:
    """Label an x axis of dates with as many months, or years, as fit."""
    from matplotlib import dates

    months = np.ptp(ax.get_xlim()) / 30.4
    room = max(1.2 * ax.bbox.width / ax.figure.dpi, 2)
    step = next((s for s in (1, 2, 3, 6) if months / s <= room), None)
    if step is None:
        ax.xaxis.set_major_locator(dates.YearLocator(int(np.ceil(months / 12 / room))))
    else:
        ax.xaxis.set_major_locator(dates.MonthLocator(range(1, 13, step)))
    ax.xaxis.set_major_formatter(dates.DateFormatter("%Y" if step is None else "%b\n%Y"))
