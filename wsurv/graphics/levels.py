"""What is drawn for one level of the data, and the marks that the life plots share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.families import Family, Weibull
from wsurv.core.numerics import quietly
from wsurv.diagnostics.cells import spaced
from wsurv.diagnostics.curve import Curve
from wsurv.diagnostics.steps import NonparametricEstimate
from wsurv.graphics import style

MAX_POINTS = 600


@dataclass(frozen=True)
class Level:
    """A fitted curve, a nonparametric estimate, or both."""

    label: str = ""
    #: `estimate`, `lower` and `upper`, indexed by age.
    fit: pd.DataFrame | None = None
    curve: Curve | None = None
    #: The fitted F at the two ends of the curve's truncation window, which place it on the plot.
    span: tuple[float, float] = (0.0, 1.0)
    #: The colour's number, if not the next free one on the axes.
    slot: int | None = None
    #: The user's own colour, in place of the slot's.
    colour: Any = None
    #: Ages and plotting positions, in place of a curve.
    positions: tuple[np.ndarray, np.ndarray] | None = None
    #: The table of the quantiles to mark on probability paper.
    marks: pd.DataFrame | None = None
    #: What the shading shows, after its level.
    shading: str = "interval of the fit"

    def unconditional(self, cdf: Any) -> np.ndarray:
        """F itself, from F given the truncation window."""
        return self.span[0] + (self.span[1] - self.span[0]) * np.asarray(cdf)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages and F: the middle of the step at an exact age, and its top at an inspection."""
        if self.positions is not None:
            rows = spaced(len(self.positions[0]), MAX_POINTS)
            return self.positions[0][rows], self.positions[1][rows]
        if self.curve is None:
            return np.empty(0), np.empty(0)
        curve = self.curve
        middle = (curve.cdf + np.append(0.0, curve.cdf[:-1])) / 2
        rows = spaced(len(middle), MAX_POINTS)
        cdf = np.where(curve.start == curve.end, middle, curve.cdf)
        return curve.end[rows], self.unconditional(cdf[rows])

    def band(self, alpha: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The outline of the simultaneous band: ages, lower F and upper F."""
        if self.curve is None or not len(self.curve.end):
            return np.empty(0), np.empty(0), np.empty(0)
        band = NonparametricEstimate(self.curve).band(alpha)
        band = band.iloc[spaced(len(band), MAX_POINTS)]
        ages = band.index.to_numpy()
        # F cannot fall, so a limit at one age also holds at all later, or all earlier, ones.
        rising = np.fmax.accumulate(band["lower"].to_numpy())
        limits = np.column_stack([rising, np.fmin.accumulate(band["upper"].to_numpy()[::-1])[::-1]])
        if np.all(self.curve.start == self.curve.end):
            ages = np.append(ages, max(ages[-1], self.curve.oldest * (self.curve.sf[-1] > 0)))
            ages, limits = ages.repeat(2)[1:-1], limits.repeat(2, axis=0)
        lower, upper = self.unconditional(limits.T)
        return ages, lower, upper


def from_table(table: pd.DataFrame) -> list[Level]:
    """Split a life quantity's table, indexed by covariates and then age, into levels."""
    if table.index.nlevels == 1:
        return [Level(fit=table)]
    patterns = table.index.droplevel(-1)
    codes, distinct = pd.factorize(patterns.to_flat_index(), use_na_sentinel=False)
    by_age = table.set_axis(table.index.get_level_values(-1))
    return [
        Level(pattern_label(patterns.names, values), by_age[codes == i].sort_index())
        for i, values in enumerate(distinct)
    ]


def pattern_label(names: Sequence[Any], values: Any, digits: int = 6) -> str:
    """Covariate values in words: "brand = A, volts = 35"."""
    values = values if isinstance(values, tuple) else (values,)
    shown = (f"{float(f'{v:.{digits}g}'):.10g}" if isinstance(v, float) else str(v) for v in values)
    return ", ".join(f"{name} = {value}" for name, value in zip(names, shown, strict=True))


def family_label(family: Family, location: Any, sigma: Any) -> str:
    """A fitted line's parameters, in the family's own terms: "shape 2.04, eta 11,792"."""
    location, sigma = float(np.ravel(location)[0]), float(np.ravel(sigma)[0])
    with quietly():
        if isinstance(family, Weibull):
            return f"shape {style.number(1 / sigma)}, eta {style.number(np.exp(location))}"
        median = location + sigma * np.ravel(family.ppf(np.array([0.5])))[0]
        median = np.exp(median) if family.log_time else median
    return f"median {style.number(median)}, sigma {style.number(sigma)}"


def begin(ax: Any, level: Level, marked: bool = True) -> tuple[str, str]:
    """Enter a level in the legend, and give its colour and marker."""
    slot = len(_tagged(ax, "level")) if level.slot is None else level.slot
    colour = style.colour(slot) if level.colour is None else level.colour
    marker = style.marker(slot)
    shown = marker if marked and level.curve is not None else ""
    key = ax.plot([], [], color=colour, marker=shown, markersize=4, gid="level")[0]
    key.set(label=level.label, linestyle="" if level.fit is None and shown else "-")
    return colour, marker


def _tagged(ax: Any, gid: str) -> list[Any]:
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def draw_fit(
    ax: Any, level: Level, colour: str, to_y: Callable = np.asarray, shaded: bool = True
) -> None:
    """The fitted line, over its `shaded` pointwise interval."""
    if level.fit is not None:
        ages = level.fit.index.to_numpy(dtype=float)
        line, lower, upper = to_y(level.fit[["estimate", "lower", "upper"]].to_numpy().T)
        if shaded and not np.isnan([lower, upper]).all():
            look = {"color": colour, "alpha": 0.16, "lw": 0, "gid": "interval"}
            if level.shading.startswith("lower") and np.isinf(upper).all():
                upper = line  # An endless shading would not be drawn.
            ax.fill_between(ages, lower, upper, **look).set_label(f"_{level.shading}")
        ax.plot(ages, line, color=colour, linewidth=1.5, gid="fit", zorder=3)


def draw_points(ax: Any, x: np.ndarray, y: np.ndarray, colour: str, marker: str) -> None:
    """The data, in smaller marks the more there are."""
    size = 5.0 if len(x) < 40 else 3.5 if len(x) < 200 else 2.5
    look = {"markersize": size, "markeredgewidth": 0, "alpha": 0.85, "linestyle": ""}
    ax.plot(x, y, marker=marker, color=colour, gid="points", zorder=4, **look)


def draw_band(ax: Any, level: Level, alpha: float, colour: str, to_y: Callable) -> None:
    """The simultaneous band, as two dotted lines; a single age has one upright line."""
    ages, lower, upper = level.band(alpha)
    look = {"color": colour, "linewidth": 1.0, "linestyle": ":", "gid": "band"}
    if len(ages) and ages[0] == ages[-1]:
        ax.plot(ages[[0, 0]], to_y(np.append(lower[0], upper[0])), **look)
    elif len(ages):
        ax.plot(ages, to_y(lower), ages, to_y(upper), **look)


def finish(ax: Any, alpha: float, corner: str, extra: Sequence[tuple[Any, str]] = ()) -> None:
    """The legend: the levels, then what each kind of mark means."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch
    from matplotlib.transforms import offset_copy

    entries = [(key, key.get_label()) for key in _tagged(ax, "level") if key.get_label()]
    count = len(entries)
    entries += extra
    confidence = style.level(alpha)
    for shading in dict.fromkeys(shade.get_label()[1:] for shade in _tagged(ax, "interval")):
        patch = Patch(color=style.GREY, alpha=0.25, linewidth=0)
        entries.append((patch, f"{confidence} {shading}"))
    if _tagged(ax, "band"):
        dots = Line2D([], [], color=style.GREY, linewidth=1.0, linestyle=":")
        entries.append((dots, f"{confidence} simultaneous band"))
    # The data run corner to corner on paper, so there a long legend would hide some.
    bulky = count > 4 or (count > 1 and corner != "best")
    if bulky and ax.figure.figure.get_layout_engine() is not None:
        # The axes will grow by about a fifth, and an inch holds 16 letters.
        inches = 1.2 * ax.get_position().width * ax.figure.figure.get_figwidth()
        columns = int(np.clip(16 * inches // (max(len(text) for _, text in entries) + 6), 1, 3))
        below = offset_copy(ax.transAxes, ax.figure.figure, y=-32, units="points")
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        style.legend(ax, entries, ncols=columns, frameon=False, columnspacing=1.0, **place)
    else:
        size = "x-small" if bulky else "small"
        style.legend(ax, entries, loc="best" if bulky else corner, fontsize=size)


def widen(ax: Any, x: Sequence[float], y: Sequence[float], drawn: bool) -> None:
    """Set the limits; where an earlier plot is ``drawn``, keep all of that in view too."""
    if drawn:
        x, y = np.append(x, ax.get_xlim()).tolist(), np.append(y, ax.get_ylim()).tolist()
    ax.set(xlim=(min(x), max(x)), ylim=(min(y), max(y)))
