"""The plots by failure mode. `sheet_of` gives the user's levels for a choice of modes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.lifedata.plot_data import PlotData
from wsurv.errors import DataError, printable
from wsurv.graphics import curves, probability, style
from wsurv.graphics.levels import Level
from wsurv.models.competing.fit import CompetingFit

_MOST_PANELS = 120


def grid(
    fit: CompetingFit, plot_data_of: Callable[..., PlotData], mode: Any, band: bool, ax: Any
) -> Any:
    """Probability plots by level and mode."""
    columns: dict[int, Any] = {}
    titles, ages, shown = [], [], fit.spec.chosen(mode)
    for k in shown:
        label = fit.spec.modes[k]
        plot_data = plot_data_of(mode=label)
        if len(shown) * len(plot_data.strata) > _MOST_PANELS:
            raise DataError(f"The grid would have over {_MOST_PANELS} panels. Pass mode=.")
        levels = zip(plot_data.strata, plot_data.levels("failure_probability"), strict=True)
        columns[k] = [
            replace(level, label=level.label.removeprefix(one.label).removeprefix(": "))
            for one, level in levels
        ]
        titles.append(
            [", ".join(filter(None, (f"Mode {label}", s.label))) for s in plot_data.strata]
        )
        ages.append(_age_label(plot_data))
    return probability_grid(ax, fit.spec.families, columns, titles, ages, plot_data.alpha, band)


def system(
    fit: CompetingFit, plot_data_of: Callable[..., PlotData], acting: list[int], ax: Any
) -> Any:
    """The system over its modes."""
    labels = [fit.spec.modes[k] for k in acting]
    removed = [label for label in fit.spec.modes if label not in labels]
    plot_data = plot_data_of(without=removed)
    systems, modes = plot_data.levels("reliability"), []
    for one, whole in zip(plot_data.strata, systems, strict=True):
        life: Any = fit.lifetime(one.case)
        assert whole.fit is not None
        ages = whole.fit.index
        fits = (
            pd.DataFrame({"estimate": life.modes[k].reliability(ages.to_numpy())}, ages)
            for k in acting
        )
        alone = (Level(f"Mode {m} alone", table) for m, table in zip(labels, fits, strict=True))
        modes.append(dict(zip(acting, alone, strict=True)))
    return system_over_modes(ax, systems, modes, _age_label(plot_data), plot_data.alpha)


def incidence(fit: CompetingFit, exog: Any, without: Any, by: Any, ax: Any) -> Any:
    """The stacked cumulative incidences."""
    plot_data, acting = PlotData(fit, exog, by, 0.05, "wald"), fit.spec.chosen(without=without)
    ages = np.append(0.0, plot_data.ages(False))
    lives: Any = (fit.lifetime(one.case, without=without) for one in plot_data.strata)
    layers = np.array([[life.incidence(k, ages) for k in range(len(acting))] for life in lives])
    names = {k: f"Mode {fit.spec.modes[k]}" for k in acting}
    titles = [one.label for one in plot_data.strata]
    return stacked_incidence(ax, titles, ages, layers, names, plot_data.age)


def _age_label(plot_data: PlotData) -> str:
    return f"{plot_data.age}, adjusted" if plot_data.adjusted else plot_data.age


_BLACK = style.COLOURS.index("#000000")
_DASHES = ("--", "-.", ":")


def mode_slot(position: int) -> int:
    """The number of a mode's colour. Black is kept for the system."""
    slots = [slot for slot in range(len(style.COLOURS)) if slot != _BLACK]
    return slots[position % len(slots)]


def name_modes(fig: Any, labels: Sequence[Any]) -> None:
    """Say above a figure that it shows only these modes."""
    words = f"Mode{'s' * (len(labels) > 1)} {', '.join(map(str, labels))} alone"
    fig.suptitle(printable(words), **style.PLAIN)


def _lone_legend(fig: Any, axes: Sequence[Any], own_figure: bool) -> None:
    """Keep one of the panels' equal legends, below them if the figure is ours to lay out."""
    for ax in axes[1:]:
        ax.get_legend().remove()
    if own_figure and len(axes) > 1:
        box = axes[0].get_legend()
        texts = [text.get_text() for text in box.get_texts()]
        entries = list(zip(box.legend_handles, texts, strict=True))
        box.remove()
        style.legend(fig, entries, loc="outside lower center", ncols=min(len(entries), 4))


def _share_limits(axes: Sequence[Any]) -> None:
    for ax in axes:
        ax.set_ylim(min(a.get_ylim()[0] for a in axes), max(a.get_ylim()[1] for a in axes))


def system_over_modes(
    ax: Any, systems: Sequence[Level], modes: Sequence[dict[int, Level]], age: str, alpha: float
) -> Any:
    """A panel for each level: the system's reliability and data, and each mode's acting alone."""
    size = (7.0, 4.8) if len(systems) == 1 else (4.0, 3.4)
    fig, axes = style.panels(len(systems), ax, size=size)
    for panel, system, alone in zip(axes, systems, modes, strict=True):
        for position, mode in alone.items():
            assert mode.fit is not None
            look = {"color": style.colour(mode_slot(position)), "ls": _DASHES[position % 3]}
            panel.plot(mode.fit["estimate"], label=mode.label, gid="level", **look)
        panel.set(xlim=(0, panel.dataLim.x1), ylim=(min(panel.dataLim.y0, 1 - 1e-12), 1))
        curves.reliability(panel, [replace(system, label="System", slot=_BLACK)], alpha)
        style.label(panel, age, title=system.label or "The system and its modes")
    _share_limits(axes)
    _lone_legend(fig, axes, ax is None)
    return fig


def stacked_incidence(
    ax: Any, titles: Sequence[str], ages: Any, layers: Any, names: dict[int, str], age: str
) -> Any:
    """A panel for each level, with the modes' incidences stacked up to the system's F(t).

    `layers` runs by level, mode and age, and `names` holds the modes' labels by position.
    """
    fig, axes = style.panels(len(titles), ax, size=(7.0, 4.8) if len(titles) == 1 else (4.0, 3.4))
    colours = [style.colour(mode_slot(position)) for position in names]
    highest = np.nanmax(layers.sum(axis=1), initial=0.0) or 0.01
    for panel, title, incidences in zip(axes, titles, layers, strict=True):
        areas = panel.stackplot(
            ages, incidences, colors=colours, alpha=0.8, edgecolor="white", lw=0.5
        )
        line = panel.plot(ages, incidences.sum(axis=0), color="black", linewidth=1.5, gid="fit")[0]
        panel.set(xlim=(0, ages[-1]), ylim=(0, 1.04 * highest))
        style.plain_axes(panel)
        style.percent(panel.yaxis)
        style.label(panel, age, "Percent failed", title or "Failures by mode")
        entries = [*zip(areas, names.values(), strict=True), (line, "System")]
        style.legend(panel, entries, loc="upper left")
    _lone_legend(fig, axes, ax is None)
    return fig


def probability_grid(
    ax: Any,
    families: Sequence[Any],
    columns: dict[int, Sequence[Level]],
    titles: Sequence[Sequence[str]],
    ages: Sequence[str],
    alpha: float,
    band: bool,
) -> Any:
    """Probability plots in a row for each level and a column for each mode, by its position."""
    fig, axes = style.panels(sum(map(len, columns.values())), ax, len(columns), (4.0, 3.2))
    for j, (position, levels) in enumerate(columns.items()):
        for panel, level, title in zip(axes[j :: len(columns)], levels, titles[j], strict=True):
            level = replace(level, slot=mode_slot(position))
            probability.probability_paper(panel, families[position], [level], alpha, band)
            style.label(panel, ages[j], title=title)
            if panel is not axes[0]:
                # The first panel says what the marks mean.
                key = panel.get_legend().legend_handles[0]
                style.legend(panel, [(key, level.label)], loc="upper left")
    return fig
