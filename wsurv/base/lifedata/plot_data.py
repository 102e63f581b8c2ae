"""A fit to life data, drawn level by level against its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wsurv.base.arguments import read_argument
from wsurv.base.lifedata import strata
from wsurv.base.lifedata.fit import LifeFit, cox_snell_ends
from wsurv.base.lifetime.fit import split_keywords
from wsurv.core import families
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations, constant
from wsurv.diagnostics.curve import estimate
from wsurv.errors import DataError
from wsurv.graphics import curves, probability, style
from wsurv.graphics.levels import Level, family_label
from wsurv.inference.intervals import without_advice


class PlotData:
    """The levels of one fit, ready to be drawn on any of the plots.

    There may be more levels than colours if the figure is `roomy`: free to give each a panel.
    """

    def __init__(
        self,
        fit: LifeFit,
        exog: Any,
        by: Any,
        alpha: float,
        method: str,
        roomy: bool = False,
        /,
        **options: Any,
    ) -> None:
        self.which = split_keywords(options)[1]
        self.query = fit.ask(fit.spec.cases(), alpha, method, options)
        self.alpha, self.method = alpha, method
        spec, lives = fit.spec, partial(fit.lifetime, **self.which)
        self.cases, self.seen = fit.shown(**self.which)
        if exog is not None and by is not None:
            raise DataError("Give exog= or by=, not both.")
        most = strata.MAX_PANELS if roomy else strata.MAX_LEVELS
        if not fit.steady:
            self.strata = strata.pooled(spec, self.cases, self.seen, lives, exog, by, most)
        elif exog is None:
            self.strata = strata.of_data(spec, self.cases, self.seen, lives, by, most)
        else:
            self.strata = strata.of_exog(spec, self.cases, self.seen, lives, exog, most)
        life = self.strata[0].life
        usual = families.Weibull() if life.positive else families.Normal()
        self.family = getattr(life, "family", None) or getattr(spec.model, "family", usual)
        name = str(spec.frame.response.name)
        self.age = "Age" if name == "y" or "upper" in spec.frame.keywords else name
        #: In inches, with room for a legend of several levels below the axes.
        self.height = 4.4 if len(self.strata) == 1 else 4.6 + 0.08 * len(self.strata)
        #: Whether a plot's legend lists the levels.
        self.named = True
        #: Whether the levels are too many for colours, and so get small panels.
        self.many = len(self.strata) > strata.MAX_LEVELS
        self.adjusted = any(one.adjusted for one in self.strata)
        self.window = probability.Window()
        #: Each level's table of the quantiles to mark.
        self.marks: list[Any] = [None] * len(self.strata)

    def frame(self, xlim: Any, ylim: Any, mark: Any) -> None:
        """Choose what the probability plot shows, from the arguments of `plot_probability`."""
        xlim = _limits(xlim, "xlim", 0.0 if self.strata[0].life.positive else -np.inf, np.inf)
        self.window = probability.Window(xlim, _limits(ylim, "ylim", 0.0, 1.0))
        if mark is not None:
            query, side = self.query, self.query.options.side
            cases = (replace(one.case, columns={}) for one in self.strata)
            self.marks = [replace(query, cases=case).quantile(mark) for case in cases]
            side = {"lower": "upper", "upper": "lower"}.get(side, side)
            self.query = replace(query, options=replace(query.options, side=side))

    def paper_ages(self) -> Array:
        """The ages on paper: the user's, or the data's and all else that is to be in view."""
        ages, positive = self.ages(True), self.strata[0].life.positive
        marked = [
            table[["estimate", "lower", "upper"]] for table in self.marks if table is not None
        ]
        wanted = np.concatenate([[], *map(np.ravel, marked)])
        if self.window.y is not None:
            wanted = np.append(
                wanted, [s.life.quantile(np.array(self.window.y)) for s in self.strata]
            )
        wanted = wanted[np.isfinite(wanted) & ((wanted > 0) | (not positive))]
        if self.window.x is None and not len(wanted):
            return ages
        if positive:
            ends = np.r_[ages, wanted / 1.25, wanted * 1.25]
        else:
            ends = np.r_[ages, wanted - np.ptp(ages) / 20, wanted + np.ptp(ages) / 20]
        first, last = self.window.x or (ends.min(), ends.max())
        return (np.geomspace if positive else np.linspace)(first, last, len(ages))

    def ages(self, paper: bool) -> Array:
        """From new to the oldest unit; on paper, from just before the first failure."""
        curves = [one.curve for one in self.strata if one.curve is not None]
        ages = np.concatenate([[], *(np.append(curve.end, curve.oldest) for curve in curves)])
        if len(curves) < len(self.strata):
            lives = [one.life for one in self.strata if one.curve is None]
            ages = np.append(ages, [life.quantile(np.array([0.01, 0.1])) for life in lives])
        ages = ages[np.isfinite(ages)] if np.isfinite(ages).any() else np.array([self.seen.oldest])
        first, last = ages.min(), ages.max()
        count = 120 if self.method == "wald" else 24
        if not self.strata[0].life.positive:
            margin = 0.08 * ((last - first) or abs(last) or 1.0)
            start = first - margin if paper or first < 0 else 0.0
            return np.linspace(start, last + margin, count)
        if not paper:
            # Closest together at the start, where a falling hazard bends most.
            return 1.03 * last * np.linspace(0, 1, count + 1)[1:] ** 2
        margin = min((max(last / first, 4.0)) ** 0.1, 2.0)
        return np.geomspace(min(first, last / 2) / margin, last * margin, count)

    def levels(self, kind: str) -> list[Level]:
        """The levels with their fitted "failure_probability", "reliability" or "hazard"."""
        ages = self.paper_ages() if kind == "failure_probability" else self.ages(False)
        levels = []
        for one, marks in zip(self.strata, self.marks, strict=True):
            query = replace(self.query, cases=replace(one.case, columns={}))
            if kind == "hazard":
                with without_advice():
                    fit = query.quantity(lambda life, t: life.hazard(t), {"t": ages}, "log")
            else:
                with without_advice():
                    fit = query.probability(kind == "reliability", ages)
                if not isinstance(one.life, LocationScaleLifetime):
                    fit = _without_turns(fit, -1 if kind == "reliability" else 1)
            notes = ["no failures"] if one.curve is not None and not len(one.curve.end) else []
            if isinstance(life := one.life, LocationScaleLifetime):
                if np.isinf(life.location).any():
                    notes.append("only a bound")
                elif kind == "failure_probability":
                    notes.insert(0, family_label(life.family, life.location, life.sigma))
            label = ": ".join(filter(None, (one.label, ", ".join(notes))))
            levels.append(
                Level(label, fit, one.curve, one.span, marks=marks, shading=self._shading(kind))
            )
        return levels

    def _shading(self, kind: str) -> str:
        """What the shading shows. A bound says whether it is the safe one."""
        side = self.query.options.side
        if not self.query.options.one_sided:
            return Level.shading
        noun = {"failure_probability": "percent failed"}.get(kind, kind)
        safe = (side == "lower") == (kind == "reliability")
        return f"{side} bound on {noun} ({'cautious' if safe else 'optimistic'})"

    def _draw(
        self, draw: Callable[..., None], levels: list[Level], ax: Any, panels: bool, title: str
    ) -> Any:
        age = f"{self.age}, adjusted to the covariates shown" if self.adjusted else self.age
        if not (panels or self.many):
            fig, ax = style.figure_and_axes(ax, (7.0, self.height + 0.4))
            draw(ax, levels if self.named else [replace(level, label="") for level in levels])
            style.label(ax, age, title=title)
            return fig
        small = self.many and ax is None
        shape = (4 if len(levels) <= 16 else 5, (2.1, 1.9)) if small else ()
        fig, axes = style.panels(len(levels), ax, *shape)
        for slot, (one, level) in enumerate(zip(self.strata, levels, strict=True)):
            note = level.label.removeprefix(one.label).removeprefix(": ")
            draw(axes[slot], [replace(level, label=note, slot=0 if self.many else slot)])
            heading = f"{one.label}\n{note}".strip() if small else one.label
            style.label(axes[slot], age, title=heading or title)
        if small:
            shading = f"{style.level(self.alpha)} {levels[0].shading} is shaded"
            style.small_panels(fig, axes, age, f"{title}; the {shading}")
        return fig

    def probability(
        self,
        ax: Any,
        band: bool | None = None,
        panels: bool = False,
        label: Any = None,
        color: Any = None,
    ) -> Any:
        """Draw the probability plot."""
        if label is not None:
            self._rename(label)
        levels = self.levels("failure_probability")
        # A label says that other fits will share the paper, and two bands are a tangle.
        alone = not self.many and (panels or (len(levels) == 1 and label is None))
        shown, among = alone if band is None else band, levels if self.many else ()
        if color is not None:
            colours = style.read_colours(color, len(levels))
            levels = [replace(level, colour=c) for level, c in zip(levels, colours, strict=True)]

        def draw(ax: Any, levels: Sequence[Level]) -> None:
            probability.probability_paper(
                ax, self.family, levels, self.alpha, shown, among, self.window
            )

        return self._draw(draw, levels, ax, panels, f"{self.family.name} probability plot")

    def _rename(self, label: Any) -> None:
        """Give each level its name from a list, or put one name before all of theirs."""
        names = [", ".join(filter(None, (str(label), one.label))) for one in self.strata]
        names = list(map(str, label)) if np.ndim(label) else names
        if len(names) != (count := len(self.strata)):
            raise DataError(f"label needs one text, or one for each of the {count} levels.")
        self.strata = [replace(one, label=n) for one, n in zip(self.strata, names, strict=True)]

    def reliability(self, ax: Any, panels: bool = False) -> Any:
        """Draw the reliability."""
        draw = partial(curves.reliability, alpha=self.alpha)
        return self._draw(draw, self.levels("reliability"), ax, panels, "Reliability")

    def hazard(self, ax: Any, bins: Any = None, panels: bool = False) -> Any:
        """Draw the hazard."""
        draw = partial(curves.hazard, alpha=self.alpha, bins=bins)
        return self._draw(draw, self.levels("hazard"), ax, panels, "Hazard")


def _limits(limits: Any, name: str, least: float, most: float) -> tuple[float, float] | None:
    """An axis's two ends, which lie strictly between `least` and `most`."""
    if limits is None:
        return None
    ends = read_argument(limits, name, False)
    if len(ends) != 2 or not least < ends[0] < ends[1] < most:
        kind = "fractions, as in (0.01, 0.9)," if most == 1 else "ages"
        raise DataError(
            f"{name} must be two rising {kind} above {least:g} and below {most:g}; got {limits!r}."
        )
    return ends[0], ends[1]


def cox_snell_figure(fit: LifeFit, band: bool, alpha: float, ax: Any, **which: Any) -> Any:
    """Draw the Cox-Snell residuals of the life that `which` picks."""
    fit.ask(fit.spec.cases(), alpha, "wald", which)
    cases, seen = fit.shown(**which)
    lower, upper = cox_snell_ends(fit.lifetime(cases, **which), seen)
    window = constant(-np.inf, len(seen)), constant(np.inf, len(seen))
    data = Observations(lower, np.where(seen.failed, upper, np.inf), *window, seen.weight)
    data = strata.on_scale(data.take(np.flatnonzero(seen.informative)))
    fig, ax = style.figure_and_axes(ax)
    curve = estimate(data, for_plot=True) if len(data) else None
    probability.cox_snell(ax, Level(curve=curve), alpha, band)
    style.label(ax, title="Cox-Snell residuals")
    return fig


def _without_turns(table: Any, direction: int) -> Any:
    """Limits made monotone in age, as the probability is. Wald's turn back far out."""
    lower, upper = table["lower"].iloc[::direction], table["upper"].iloc[::-direction]
    return table.assign(
        lower=lower.cummax().to_numpy()[::direction], upper=upper.cummin().to_numpy()[::-direction]
    )
