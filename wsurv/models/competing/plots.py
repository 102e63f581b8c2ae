"""The plots by failure mode. `plot_data_of` gives the user's levels for a choice of modes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wsurv.base.lifedata.plot_data import PlotData
from wsurv.errors import DataError, printable
from wsurv.graphics import curves, probability, style
from wsurv.models.competing.fit import CompetingFit

_MOST_PANELS = 120
#: The system's colour, which no mode gets.
_BLACK = style.COLOURS.index("#000000")
_DASHES = ("--", "-.", ":")


def grid(
    fit: CompetingFit, plot_data_of: Callable[..., PlotData], mode: Any, band: bool, ax: Any
) -> Any:
    """Probability plots in a row for each level and a column for each mode."""
    shown = fit.spec.chosen(mode)
    first = plot_data_of(mode=fit.spec.modes[shown[0]])
    if (count := len(shown) * len(first.strata)) > _MOST_PANELS:
        raise DataError(f"The grid would have over {_MOST_PANELS} panels. Pass mode=.")
    columns = [first, *(plot_data_of(mode=fit.spec.modes[k]) for k in shown[1:])]
    fig, axes = style.panels(count, ax, len(shown), (4.0, 3.2))
    for j, (k, plot_data) in enumerate(zip(shown, columns, strict=True)):
        panels, levels = axes[j :: len(shown)], plot_data.levels("failure_probability")
        for panel, stratum, level in zip(panels, plot_data.strata, levels, strict=True):
            label = level.label.removeprefix(stratum.label).removeprefix(": ")
            level = replace(level, label=label, slot=_slot(k))
            probability.probability_paper(panel, fit.spec.families[k], [level], first.alpha, band)
            title = ", ".join(filter(None, (f"Mode {fit.spec.modes[k]}", stratum.label)))
            style.label(panel, _age_label(plot_data), title=title)
            if panel is not axes[0]:
                # The first panel says what the marks mean.
                key = panel.get_legend().legend_handles[0]
                style.legend(panel, [(key, label)], loc="upper left")
    return fig


def system(
    fit: CompetingFit, plot_data_of: Callable[..., PlotData], acting: list[int], ax: Any
) -> Any:
    """A panel for each level: the system's reliability and data, and each mode's acting alone."""
    modes = fit.spec.modes
    plot_data = plot_data_of(without=[label for k, label in enumerate(modes) if k not in acting])
    systems = plot_data.levels("reliability")
    fig, axes = _panels(len(systems), ax)
    for panel, stratum, whole in zip(axes, plot_data.strata, systems, strict=True):
        assert whole.fit is not None
        life: Any = fit.lifetime(stratum.case)
        ages = whole.fit.index.to_numpy()
        for k in acting:
            look = {"color": style.colour(_slot(k)), "ls": _DASHES[k % 3], "gid": "level"}
            panel.plot(
                ages, life.modes[k].reliability(ages), label=f"Mode {modes[k]} alone", **look
            )
        panel.set(xlim=(0, panel.dataLim.x1), ylim=(min(panel.dataLim.y0, 1 - 1e-12), 1))
        curves.reliability(panel, [replace(whole, label="System", slot=_BLACK)], plot_data.alpha)
        style.label(panel, _age_label(plot_data), title=whole.label or "The system and its modes")
    bottoms, tops = zip(*(panel.get_ylim() for panel in axes), strict=True)
    for panel in axes:
        panel.set_ylim(min(bottoms), max(tops))
    _lone_legend(fig, axes, ax is None)
    return fig


def incidence(fit: CompetingFit, exog: Any, without: Any, by: Any, ax: Any) -> Any:
    """A panel for each level, with the modes' incidences stacked up to the system's F(t)."""
    plot_data, acting = PlotData(fit, exog, by, 0.05, "wald"), fit.spec.chosen(without=without)
    ages = np.append(0.0, plot_data.ages(False))
    lives: Any = (fit.lifetime(stratum.case, without=without) for stratum in plot_data.strata)
    # (levels, modes, ages)
    layers = np.array([[life.incidence(k, ages) for k in range(len(acting))] for life in lives])
    names = [f"Mode {fit.spec.modes[k]}" for k in acting]
    colours = [style.colour(_slot(k)) for k in acting]
    highest = np.nanmax(layers.sum(axis=1), initial=0.0) or 0.01
    fig, axes = _panels(len(layers), ax)
    for panel, stratum, stack in zip(axes, plot_data.strata, layers, strict=True):
        areas = panel.stackplot(ages, stack, colors=colours, alpha=0.8, edgecolor="white", lw=0.5)
        (line,) = panel.plot(ages, stack.sum(axis=0), color="black", linewidth=1.5, gid="fit")
        panel.set(xlim=(0, ages[-1]), ylim=(0, 1.04 * highest))
        style.plain_axes(panel)
        style.percent(panel.yaxis)
        style.label(panel, plot_data.age, "Percent failed", stratum.label or "Failures by mode")
        style.legend(panel, [*zip(areas, names, strict=True), (line, "System")], loc="upper left")
    _lone_legend(fig, axes, ax is None)
    return fig


def name_modes(fig: Any, labels: Sequence[Any]) -> None:
    """Say above a figure that it shows only these modes."""
    words = f"Mode{'s' * (len(labels) > 1)} {', '.join(map(str, labels))} alone"
    fig.suptitle(printable(words), **style.PLAIN)


def _age_label(plot_data: PlotData) -> str:
    return f"{plot_data.age}, adjusted" if plot_data.adjusted else plot_data.age


def _panels(count: int, ax: Any) -> tuple[Any, Sequence[Any]]:
    return style.panels(count, ax, size=(7.0, 4.8) if count == 1 else (4.0, 3.4))


def _slot(position: int) -> int:
    """The number of a mode's colour."""
    slots = [slot for slot in range(len(style.COLOURS)) if slot != _BLACK]
    return slots[position % len(slots)]


def _lone_legend(fig: Any, axes: Sequence[Any], new_figure: bool) -> None:
    """Keep one of the panels' equal legends, below them if the figure is ours to lay out."""
    for ax in axes[1:]:
        ax.get_legend().remove()
    if new_figure and len(axes) > 1:
        box = axes[0].get_legend()
        texts = [text.get_text() for text in box.get_texts()]
        entries = list(zip(box.legend_handles, texts, strict=True))
        box.remove()
        style.legend(fig, entries, loc="outside lower center", ncols=min(len(entries), 4))
