"""The results of a model of life data: the life quantities, with residuals and checks of fit."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.fit import Fit
from wsurv.base.lifedata.fit import LifeFit, deviance
from wsurv.base.lifedata.plot_data import PlotData, cox_snell_figure
from wsurv.base.lifedata.report import evidence, opening_question
from wsurv.base.lifedata.stress_plot import life_stress_figure
from wsurv.base.lifetime.report import life_groups
from wsurv.base.lifetime.results import LifetimeResults
from wsurv.base.report import Page
from wsurv.base.signatures.keywords import LifeIntervalKeywords, WhichLife
from wsurv.base.summary import count
from wsurv.core.numerics import Array
from wsurv.diagnostics.verdict import FitTest
from wsurv.graphics import style
from wsurv.inference.intervals import Method

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class LifeResults(LifetimeResults):
    """What `fit` returns for a model of life data.

    It has statsmodels' results interface, the life quantities with their intervals, residuals,
    plots and forecasts. Subclass it to add a model's own quantities.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70], status=[1, 1, 1, 1, 0, 0]).fit()
    >>> isinstance(res, wsurv.LifeResults)
    True
    >>> round(float(res.resid_cox_snell.sum()), 6)
    4.0
    """

    _fit_class: ClassVar[type[Fit]] = LifeFit

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        counts = self.model.observations.counts()
        shown = {k: v for k, v in counts.items() if v or not k.endswith("truncated")}
        return [(name.capitalize(), count(value)) for name, value in shown.items()]

    def _by_row(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._fit.shown()[0].index, name=name)

    @property
    def resid_cox_snell(self) -> pd.Series:
        """The fitted cumulative hazard at each unit's age, counted from its entry.

        Under the model these are unit exponential, and censored where the life is. A failure within
        an interval gets its mean over the interval.
        """
        return self._by_row(self._fit.cox_snell(), "cox_snell")

    @property
    def resid_martingale(self) -> pd.Series:
        """Failures seen minus failures expected, for one unit of each row."""
        return self._by_row(self._fit.shown()[1].failed - self._fit.cox_snell(), "martingale")

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals made more symmetric. An early failure is positive."""
        failed = self._fit.shown()[1].failed
        return self._by_row(deviance(failed, self._fit.cox_snell()), "deviance")

    @property
    def resid_standardized(self) -> pd.Series:
        """(log t - location) / sigma; for a model with no such form, the log cumulative hazard.

        A failure within an interval is placed at its mean cumulative hazard there.
        """
        return self._by_row(self._fit.standardized(), "standardized")

    @property
    def resid(self) -> Any:
        """The standardized residuals."""
        return self.resid_standardized

    def plot_probability(
        self,
        exog: Any = None,
        *,
        by: Any = None,
        panels: bool = False,
        band: bool | None = None,
        label: Any = None,
        color: Any = None,
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        mark: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[LifeIntervalKeywords],
    ) -> Figure:
        """Plot the data and the fit on the probability paper of the model's family.

        Each level has its points and its fitted line. Up to two levels also have the line's
        pointwise interval, and a level alone on its paper has a simultaneous band around the
        points. A line that leaves the band is evidence against the model. Over 12 levels are
        drawn as small panels. Where a covariate varies within a level, ages are adjusted to a
        typical value of it. A model with no family gets Weibull paper.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Up to 60 rows of covariates to draw, each with the units that have just those values.
        by : str or list of str, optional
            The covariates whose values make the levels. By default, those with few values.
        panels : bool
            Give each level a panel of its own, and not only a colour.
        band : bool, optional
            True draws the band and the interval of every level, and False draws no band.
        label : str or list of str, optional
            A name for this fit in the legend, to tell it from others on the same `ax`; or a name
            for each level.
        color : color or list of colors, optional
            One matplotlib colour, or one for each level.
        xlim, ylim : (float, float), optional
            The ages and the fractions failed to show, such as ``ylim=(0.001, 0.9)``. The line and
            its interval are drawn across them.
        mark : float or list of float, optional
            A quantile to mark with its interval, as 0.1 does the B10 life. The plot widens to show
            it. ``side`` is then that of this life: "lower" draws its lower bound, which lies on the
            upper bound of the fraction failed.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "calibrated", "bootstrap", "bca", "fractional"}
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
        roomy = ax is None or (panels and np.size(ax) > 1)
        plot_data = PlotData(self._fit, exog, by, alpha, method, roomy, **options)
        plot_data.frame(xlim, ylim, mark)
        return plot_data.probability(ax, band, panels, label, color)

    def plot_reliability(
        self,
        exog: Any = None,
        *,
        by: Any = None,
        panels: bool = False,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[LifeIntervalKeywords],
    ) -> Figure:
        """Plot the fitted reliability and its interval over the nonparametric estimate.

        Its arguments are as in `plot_probability`, for up to 12 levels. It returns the Figure.

        Examples
        --------
        >>> import wsurv
        >>> fig = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_reliability()
        >>> fig.axes[0].get_ylabel()
        'Percent surviving'
        """
        return PlotData(self._fit, exog, by, alpha, method, **options).reliability(ax, panels)

    def plot_hazard(
        self,
        exog: Any = None,
        *,
        bins: Any = None,
        by: Any = None,
        panels: bool = False,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[LifeIntervalKeywords],
    ) -> Figure:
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
        return PlotData(self._fit, exog, by, alpha, method, **options).hazard(ax, bins, panels)

    def plot_cox_snell(
        self, *, band: bool = True, alpha: float = 0.05, ax: Any = None, **which: Unpack[WhichLife]
    ) -> Figure:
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
        return cox_snell_figure(self._fit, band, alpha, ax, **which)

    def plot_diagnostics(
        self,
        exog: Any = None,
        *,
        bins: Any = None,
        by: Any = None,
        band: bool | None = None,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[LifeIntervalKeywords],
    ) -> Figure:
        """The probability, Cox-Snell, hazard and reliability plots in one Figure.

        It takes their arguments; `ax` is four axes.

        Examples
        --------
        >>> import wsurv
        >>> len(wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().plot_diagnostics().axes)
        4
        """
        plot_data = PlotData(self._fit, exog, by, alpha, method, **options)
        fig, axes = style.panels(4, ax, columns=2, size=(5.8, plot_data.height))
        plot_data.probability(axes[0], band)
        cox_snell_figure(self._fit, band is not False, alpha, axes[1], **plot_data.which)
        plot_data.named = False  # the first panel's legend serves all
        plot_data.hazard(axes[2], bins)
        plot_data.reliability(axes[3])
        return fig

    def plot_life_stress(
        self,
        stress: str,
        use: Any = None,
        *,
        p: Any = (0.1, 0.5),
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[LifeIntervalKeywords],
    ) -> Figure:
        """Plot quantiles of life against a stress, from the test's levels to the use condition.

        The axis of stress is scaled so that a power or an Arrhenius relation is a straight line.
        Other covariates are held as in `use`, and the units' ages are adjusted to those values.

        Parameters
        ----------
        stress : str
            The name of a numeric column that the formula uses.
        use : dict or DataFrame, optional
            The use condition: a value for every covariate. It is needed if there are several.
        p : float or array_like
            The quantiles to draw.
        alpha, method, ax, **options
            As in `plot_probability`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import wsurv
        >>> tests = {"hours": [900, 1400, 2100, 210, 330, 480], "celsius": [80] * 3 + [110] * 3}
        >>> res = wsurv.WeibullAFT.from_formula("hours ~ arrhenius(celsius)", tests).fit()
        >>> fig = res.plot_life_stress("celsius", use={"celsius": 40})
        """
        return life_stress_figure(self._fit, stress, use, p, alpha, method, ax, options)

    def chisquare_test(self, bins: Any = None, **which: Unpack[WhichLife]) -> FitTest:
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
        self._fit.need_maximum("The chi-square test")
        return self._fit.chisquare(bins, **which)

    def report_question(self) -> dict[str, Any] | None:
        """A question of the model's own with which the report opens. A subclass overrides this.

        Returns
        -------
        dict or None
            With `question`, its text; `quantity`, a method with the arguments of `mttf`; `title`,
            the quantity's name; and `answer`, a sentence with ``{}`` for the figure and its range.
            It may add `kind` ("share", "age", "money", "count" or "number"), a `noun` to follow
            the figure, the report's `subject`, and an `assumption` to list.
        """
        return None

    def _report(self, page: Page, *, exog: Any = None, **options: Any) -> None:
        groups = life_groups(page, exog)
        if (asked := self.report_question()) is not None:
            opening_question(page, groups, **asked)
        super()._report(page, exog=groups, **options)
        evidence(self, page, groups)
