"""The plots and tests of fit on the results of a model of life data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wsurv.core import families
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations, constant
from wsurv.diagnostics.chisquare import chisquare
from wsurv.diagnostics.curve import estimate
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError
from wsurv.graphics import curves, probability, style
from wsurv.graphics.levels import Level, family_label
from wsurv.inference.intervals import Options
from wsurv.models import strata
from wsurv.models.predictors import Predictors

_INTERVAL = ("side", "n_boot", "rng")


class Sheet:
    """The levels of one fit, ready to be drawn on any of the plots."""

    def __init__(
        self, results: Any, exog: Any, by: Any, alpha: float, method: str, options: dict[str, Any]
    ) -> None:
        self.which = {key: value for key, value in options.items() if key not in _INTERVAL}
        results._split(alpha, method, dict(options))
        self.results, self.alpha, self.method, self.options = results, alpha, method, options
        model, lives = results.model, partial(results._lifetime, **self.which)
        self.seen = results._checked(**self.which)
        if exog is not None and by is not None:
            raise DataError("Give exog= or by=, not both.")
        if exog is None:
            self.strata = strata.of_data(model, self.seen, lives, by)
        else:
            self.strata = strata.of_exog(model, self.seen, lives, exog)
        life = self.strata[0].life
        usual = families.Weibull() if life.positive else families.Normal()
        self.family = getattr(life, "family", None) or getattr(model, "family", usual)
        name = str(model._frame.response.name)
        self.age = "Age" if name == "y" or "upper" in model._frame.keywords else name
        #: In inches, with room for a legend of several levels below the axes.
        self.height = 4.4 if len(self.strata) == 1 else 4.6 + 0.08 * len(self.strata)
        #: Whether a plot's legend lists the levels.
        self.named = True
        self.adjusted = any(one.adjusted for one in self.strata)

    def _ages(self, paper: bool) -> Array:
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
        ages, levels = self._ages(kind == "failure_probability"), []
        for one in self.strata:
            rest = (replace(one.case, columns={}), self.alpha, self.method, dict(self.options))
            if kind == "hazard":
                fit = self.results._quantity(
                    lambda life, t: life.hazard(t), {"t": ages}, rest[0], "log", *rest[1:]
                )
            else:
                fit = self.results._probability(kind == "reliability", ages, *rest)
            notes = ["no failures"] if one.curve is not None and not len(one.curve.end) else []
            if isinstance(life := one.life, LocationScaleLifetime):
                if np.isinf(life.location).any():
                    notes.append("only a bound")
                elif kind == "failure_probability":
                    notes.insert(0, family_label(life.family, life.location, life.sigma))
            label = ": ".join(filter(None, (one.label, ", ".join(notes))))
            levels.append(Level(label, fit, one.curve, one.span))
        return levels

    def _draw(self, draw: Callable[..., None], kind: str, ax: Any, panels: bool, title: str) -> Any:
        levels = self.levels(kind)
        age = f"{self.age}, adjusted to the covariates shown" if self.adjusted else self.age
        if not panels:
            fig, ax = style.figure_and_axes(ax, (7.0, self.height + 0.4))
            draw(ax, levels if self.named else [replace(level, label="") for level in levels])
            style.label(ax, age, title=title)
            return fig
        fig, axes = style.panels(len(levels), ax)
        for slot, (one, level) in enumerate(zip(self.strata, levels, strict=True)):
            note = level.label.removeprefix(one.label).removeprefix(": ")
            draw(axes[slot], [replace(level, label=note, slot=slot)])
            style.label(axes[slot], age, title=one.label or title)
        return fig

    def probability(self, ax: Any, band: bool | None = None, panels: bool = False) -> Any:
        """Draw the probability plot."""
        # More bands than this on one sheet cannot be told apart.
        shown = (panels or len(self.strata) <= 4) if band is None else band

        def draw(ax: Any, levels: Sequence[Level]) -> None:
            probability.probability_paper(ax, self.family, levels, self.alpha, shown)

        title = f"{self.family.name} probability plot"
        return self._draw(draw, "failure_probability", ax, panels, title)

    def reliability(self, ax: Any, panels: bool = False) -> Any:
        """Draw the reliability."""
        draw = partial(curves.reliability, alpha=self.alpha)
        return self._draw(draw, "reliability", ax, panels, "Reliability")

    def hazard(self, ax: Any, bins: Any = None, panels: bool = False) -> Any:
        """Draw the hazard."""
        draw = partial(curves.hazard, alpha=self.alpha, bins=bins)
        return self._draw(draw, "hazard", ax, panels, "Hazard")


class FitChecks:
    """The plots and tests of fit. Each plot returns its Figure, and none calls ``show()``."""

    def _checked(self: Any, **which: Any) -> Observations:
        """The observations of the life that `which` picks, row for row with the model's."""
        for name in (name for name, value in which.items() if value is not None):
            raise TypeError(f"This model's checks of fit take no keyword {name!r}.")
        return self.model.observations

    def plot_probability(
        self,
        exog: Any = None,
        *,
        by: Any = None,
        panels: bool = False,
        band: bool | None = None,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Plot the data and the fit on the probability paper of the model's family.

        Each level has its points, its fitted line with a pointwise interval, and a simultaneous
        band around the points. A line that leaves the band is evidence against the model. Where
        a covariate varies within a level, ages are adjusted to a typical value of it. A model
        with no family gets Weibull paper.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Up to 12 rows of covariates to draw, each with the units that have just those values.
        by : str or list of str, optional
            The covariates whose values make the levels. By default, those with few values.
        panels : bool
            Give each level a panel of its own, and not only a colour.
        band : bool, optional
            Whether to draw the band. By default, unless over four levels share a panel.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "bootstrap", "bca", "fractional"}
            How the fit's interval is built.
        ax : matplotlib.axes.Axes, optional
            Where to draw; with `panels`, one for each level.
        **options
            Passed to `failure_probability`, such as ``n_boot`` and ``rng``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import wsurv
        >>> fig = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_probability()
        >>> fig.axes[0].get_legend().get_texts()[0].get_text()
        'shape 2.02, eta 42.7'
        """
        return Sheet(self, exog, by, alpha, method, options).probability(ax, band, panels)

    def plot_reliability(
        self,
        exog: Any = None,
        *,
        by: Any = None,
        panels: bool = False,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Plot the fitted reliability and its interval over the nonparametric estimate.

        It takes the arguments of `plot_probability`, and returns the Figure.

        Examples
        --------
        >>> import wsurv
        >>> fig = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_reliability()
        >>> fig.axes[0].get_ylabel()
        'Percent surviving'
        """
        return Sheet(self, exog, by, alpha, method, options).reliability(ax, panels)

    def plot_hazard(
        self,
        exog: Any = None,
        *,
        bins: Any = None,
        by: Any = None,
        panels: bool = False,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Plot the fitted hazard and its interval against the life table's.

        `bins` are the life table's edges, or their number. The other arguments are those of
        `plot_probability`. It returns the Figure.

        Examples
        --------
        >>> import wsurv
        >>> fig = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_hazard(bins=[0, 30, 60])
        >>> fig.axes[0].get_title()
        'Hazard'
        """
        return Sheet(self, exog, by, alpha, method, options).hazard(ax, bins, panels)

    def plot_cox_snell(
        self: Any, *, band: bool = True, alpha: float = 0.05, ax: Any = None, **which: Any
    ) -> Any:
        """Plot the cumulative hazard of the Cox-Snell residuals against the residuals.

        Under the model the points follow the line of slope 1, whatever the covariates. Censored
        residuals stay censored. `band`, `alpha` and `ax` are as in `plot_probability`, and it
        returns the Figure.

        Examples
        --------
        >>> import wsurv
        >>> fig = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_cox_snell()
        >>> fig.axes[0].get_xlabel()
        'Cox-Snell residual'
        """
        Options(alpha)
        lower, upper = self._cox_snell_ends(self._lifetime(self.model._cases(), **which))
        seen = self._checked(**which)
        window = constant(-np.inf, len(seen)), constant(np.inf, len(seen))
        data = Observations(lower, np.where(seen.failed, upper, np.inf), *window, seen.weight)
        data = strata.on_scale(data.take(np.flatnonzero(seen.informative)))
        fig, ax = style.figure_and_axes(ax)
        curve = estimate(data, for_plot=True) if len(data) else None
        probability.cox_snell(ax, Level(curve=curve), alpha, band)
        style.label(ax, title="Cox-Snell residuals")
        return fig

    def plot_diagnostics(
        self,
        exog: Any = None,
        *,
        bins: Any = None,
        by: Any = None,
        band: bool | None = None,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """The probability, Cox-Snell, hazard and reliability plots in one Figure.

        It takes their arguments; `ax` is four axes.

        Examples
        --------
        >>> import wsurv
        >>> len(wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_diagnostics().axes)
        4
        """
        sheet = Sheet(self, exog, by, alpha, method, options)
        fig, axes = style.panels(4, ax, columns=2, size=(5.8, sheet.height))
        sheet.probability(axes[0], band)
        self.plot_cox_snell(band=band is not False, alpha=alpha, ax=axes[1], **sheet.which)
        sheet.named = False  # the first panel's legend serves all
        sheet.hazard(axes[2], bins)
        sheet.reliability(axes[3])
        return fig

    def chisquare_test(self: Any, bins: Any = None, **which: Any) -> FitTest:
        """Pearson's chi-square test of the failures seen in bins of age against those expected.

        If every survivor outlived the bins, the survivors make a last cell. Under staggered
        censoring, a bin expects the fitted hazard that the units met in it while under watch.
        A cell that expects fewer than five units raises a `DataWarning`.

        Parameters
        ----------
        bins : int or array_like, optional
            The bins' edges, or how many bins of about equal expected failures. A bin holds its
            upper edge, and no edge may lie inside an interval of failure.

        Returns
        -------
        FitTest
            With `statistic`, `df`, `pvalue` and the `table` of counts. Parameters fitted to exact
            ages take less than a degree of freedom each, and the p-value allows for that.

        Examples
        --------
        >>> import wsurv
        >>> sensors = wsurv.datasets.load_sensors()
        >>> model = wsurv.WeibullAFT.from_formula(
        ...     "lower ~ 1", sensors, upper="upper", freq_weights="count"
        ... )
        >>> model.fit().chisquare_test([0, 90, 180, 270, 365]).df
        2
        """
        make, cases = self._maker(**which), self.model._cases()

        def hazards(rows: Array, params: Array) -> Callable[[Any], Array]:
            predictors = Predictors(self.model, cases.take(rows), self._estimate.limits)
            return make(predictors.at(params)).cumulative_hazard

        root = self._estimate.information_root
        return chisquare(self._checked(**which), hazards, self._point, root, bins, cases.index)
