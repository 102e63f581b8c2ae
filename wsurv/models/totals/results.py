"""The results of a fit to shipments and returns by period."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.backtest import Backtest
from wsurv.base.engine import Predictors
from wsurv.base.fit import Fit
from wsurv.base.lifetime.results import LifetimeResults
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import parameter_block, parameter_notes, weibull_table
from wsurv.base.signatures.keywords import IntervalKeywords
from wsurv.base.summary import Block, count
from wsurv.core.numerics import Array
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError, warn
from wsurv.graphics import style
from wsurv.inference.intervals import Method, Options, without_advice
from wsurv.models.totals import em, plots, report
from wsurv.models.totals.backtest import backtest
from wsurv.models.totals.fit import TotalsFit
from wsurv.models.totals.likelihood import ratio
from wsurv.records import NevadaChart

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: The fit warns below this p-value of the dispersion test, and the summary advises below 0.05.
_ALARM = 0.001
#: The shape is barely determined if its 95% interval spans more than this factor.
_VAGUE = 4.0
_ADVICE = (
    "Look at plot_returns() for a bad batch (give it a term in the formula), a season or a sales "
    "lag, or allow for the scatter with fit(cov_type='dispersion')."
)


class IntervalCensoredEMResults(LifetimeResults):
    """What `IntervalCensoredEM.fit` returns.

    It has statsmodels' results interface and the life quantities, with ages in periods. `llf` is
    the Poisson log-likelihood of the totals, and `nobs` counts the periods that enter it.

    Attributes
    ----------
    history : DataFrame
        A row for each iteration, 0 being the start: `eta` and `shape` (of the first shipment),
        `llf`, the kind of `step`, and the coefficients if there are covariates. For any family,
        eta is exp(location) and the shape is 1 / sigma.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_calculators()
    >>> res = wsurv.IntervalCensoredEM.from_formula("returns ~ 1", df, shipped="shipped").fit()
    >>> res.failure_probability(12)["estimate"].round(3).item()
    0.1
    """

    history: pd.DataFrame
    _fit_class: ClassVar[type[Fit]] = TotalsFit
    _saved: ClassVar[tuple[str, ...]] = ("history",)
    _outlive_data: ClassVar[tuple[str, ...]] = ("_facts", "_null_fit", "_dispersion_test")

    def _by_period(self, values: Array, name: str) -> pd.Series:
        return pd.Series(self._spec.unsorted(values), self._spec.frame.index, name=name)

    @property
    def fittedvalues(self) -> pd.Series:
        """The returns expected in each period, recorded or not."""
        return self._by_period(self._fit.scatter.moments.means, "fitted")

    @property
    def resid(self) -> pd.Series:
        """Each period's returns minus those expected; NaN where they were not recorded."""
        scatter = self._fit.scatter
        return self._by_period(scatter.cohorts.returns - scatter.moments.means, "response")

    @property
    def resid_response(self) -> pd.Series:
        """The same as `resid`."""
        return self.resid

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid` over the square root of the returns expected."""
        resid = self.resid
        scaled = ratio(resid.to_numpy(), np.sqrt(self.fittedvalues.to_numpy()))
        return (0 * resid + scaled).rename("pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The Poisson deviance residual of each period."""
        seen, means = self._fit.scatter.cohorts.returns, self._fit.scatter.moments.means
        size = np.sqrt(2 * np.maximum(special.kl_div(seen, means), 0))
        return self._by_period(np.sign(seen - means) * size, "deviance")

    @cached_property
    def _dispersion_test(self) -> dict[str, Any]:
        # A copy: Python 3.13 can empty the values of a dict that outlives its object.
        return dict(vars(self._fit.dispersion_test))

    def dispersion_test(self) -> FitTest:
        """Test whether the totals scatter more than chance allows, as after a bad batch.

        It is Pearson's chi-square, on periods pooled to expect 3 returns or more, and scaled up
        for the variance lost as the cohorts are used up. `fit` warns if p is below 0.001.

        Returns
        -------
        FitTest
            With `statistic`, `df`, `pvalue`, and a `table` of the pools by their first period.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> res = wsurv.IntervalCensoredEM(df["returns"], shipped=df["shipped"]).fit()
        >>> res.dispersion_test().df
        8
        """
        self._fit.need_maximum("The dispersion test")
        if not self._dispersion_test["df"]:
            raise DataError("There are too few periods or returns to test the dispersion.")
        return FitTest(**self._dispersion_test)

    @property
    def dispersion(self) -> float:
        """The dispersion test's statistic over its degrees of freedom: near 1 for a good fit."""
        return self._dispersion_test["statistic"] / max(self._dispersion_test["df"], 1)

    def nevada_chart(self, group: Any = None) -> NevadaChart:
        """The estimated returns by period of shipment and of return.

        Each period's total is shared among the shipments in proportion to their expected returns,
        so the columns add up to the totals. Traced returns stay in their cells, and a period that
        was not recorded holds its expected returns.

        Parameters
        ----------
        group : optional
            The group to chart, if the model has several.

        Returns
        -------
        NevadaChart
            Its cells are estimates: fitting them as if observed gives intervals far too narrow.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> res = wsurv.IntervalCensoredEM(df["returns"], shipped=df["shipped"]).fit()
        >>> res.nevada_chart().returns.sum().round(6).tolist()[:3]
        [3.0, 13.0, 20.0]
        """
        scatter, calendar = self._fit.scatter, self._spec.calendar
        if group is None and len(calendar.names) > 1:
            raise DataError(f"Say which group to chart: group= one of {calendar.names}.")
        rows = calendar.rows(0 if group is None else calendar.number(group, "group"))
        cells = em.triangle(scatter.likelihood, scatter.theta, rows)
        shipped = scatter.cohorts.shipped
        labels = calendar.labels[rows]
        labels = labels if labels.is_unique else pd.RangeIndex(1, len(rows) + 1)
        labels = labels.rename(None)
        cells = em.within_shipments(cells, shipped[rows])
        if (lost := np.nansum(np.abs(scatter.cohorts.returns[rows] - cells.sum(axis=0)))) > 0.01:
            warn(f"The chart lacks {lost:.3g} returns, for which its shipments had no units left.")
        return NevadaChart(
            pd.Series(shipped[rows], labels), pd.DataFrame(cells, labels, labels), cumulative=False
        )

    def backtest(
        self,
        cutoffs: Any = None,
        *,
        periods: int | None = None,
        alpha: float = 0.05,
        rng: Any = None,
    ) -> Backtest:
        """Would the forecast have been right before?

        At each cut-off the model is fitted anew, to the periods up to it. Its forecast, given the
        shipments that followed, is set against the returns of all groups.

        Parameters
        ----------
        cutoffs : label or sequence of labels, optional
            The last period of each fit: its label, or in a plain table its number from 1. By
            default up to four, one forecast apart, in the later half of the records.
        periods : int, optional
            How far each forecast reaches. By default a fifth of the records, and at most 6.
        alpha, rng
            As in `forecast`.

        Returns
        -------
        object
            ``table`` has `actual`, `expected`, `lower`, `upper`, `held` and `naive` (the returns of
            as many periods before). ``notes`` has the fits' warnings; ``plot()`` draws it.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> res = wsurv.IntervalCensoredEM(df["returns"], shipped=df["shipped"]).fit()
        >>> res.backtest().table["held"].tolist()
        [True, True]
        """
        return backtest(self._fit, cutoffs, periods, alpha, rng)

    def _attributes(self, with_data: bool) -> dict[str, Any]:
        # A file holds the fit behind its forecasts, so that a later release gives the same ones.
        if with_data:
            self._fit.solve_drift()
        return super()._attributes(with_data)

    def weibull_params(
        self,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The Weibull's eta, in periods, and its shape, as in `LocationScaleResults`."""
        return weibull_table(self._fit, exog, Options(alpha, method, **options))

    def plot_returns(self, group: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot each period's returns against the fit, and the range that chance allows about it.

        Each group has a panel, unless `group` picks one; `ax` holds an Axes for each panel.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> res = wsurv.IntervalCensoredEM(df["returns"], shipped=df["shipped"]).fit()
        >>> fig = res.plot_returns()
        """
        return plots.returns(self._fit, group, alpha, ax)

    def plot_residuals(self, group: Any = None, *, ax: Any = None) -> Figure:
        """Plot `resid_pearson` by period. The arguments are those of `plot_returns`.

        A bad batch shows as a run of high residuals, and a season as a wave.
        """
        fig, panels = plots.panels(self._fit, group, ax)
        calendar = self._spec.calendar
        values = self.resid_pearson.iloc[calendar.order].set_axis(calendar.labels)
        for panel, name, rows in panels:
            plots.residuals(panel, values.iloc[rows], plots.title(name))
        return fig

    def plot_nevada_chart(self, group: Any = None, *, ax: Any = None) -> Figure:
        """Plot `nevada_chart` in shades. The arguments are those of `plot_returns`."""
        fig, panels = plots.panels(self._fit, group, ax)
        for panel, name, _ in panels:
            plots.triangle(panel, self.nevada_chart(name).returns, plots.title(name))
        return fig

    def plot_convergence(self, *, ax: Any = None) -> Figure:
        """Plot eta, the shape and the log-likelihood of `history`. `ax` holds three Axes."""
        self._fit.need_maximum("A plot of the iterations")
        fig, axes = style.panels(3, ax, size=(3.6, 3.2))
        plots.convergence(axes, self.history)
        return fig

    def plot_reliability(self, exog: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot `reliability` with its intervals, up to the greatest age in the data."""
        with without_advice():
            return plots.curve(self._fit, self.reliability, exog, alpha, ax)

    def plot_hazard(self, exog: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot `hazard` with its intervals, up to the greatest age in the data."""
        with without_advice():
            return plots.curve(self._fit, self.hazard, exog, alpha, ax)

    def plot_diagnostics(self, group: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the returns, the residuals and the estimated chart, in a row for each group."""
        self._spec.need_data()
        names = self._spec.calendar.names if group is None else [group]
        if 3 * len(names) > plots.MOST_PANELS:
            raise DataError("There are too many groups to draw. Pick one with group=.")
        fig, axes = style.panels(3 * len(names), ax, size=(4.8, 3.8))
        for k, name in enumerate(names):
            self.plot_returns(name, alpha=alpha, ax=axes[3 * k])
            self.plot_residuals(name, ax=axes[3 * k + 1])
            self.plot_nevada_chart(name, ax=axes[3 * k + 2])
        return fig

    def _warn_of_poor_fit(self) -> None:
        if not self.converged:
            return
        test, model = self._dispersion_test, self.model
        if test["pvalue"] < _ALARM and self._fit.trusts_likelihood:
            which = " for the life, though not its forecasts," * self._fit.drifts
            warn(
                f"The returns scatter more than the model allows (dispersion {self.dispersion:.3g}"
                f", p = {test['pvalue']:.2g}), so its intervals{which} are too narrow. "
                f"{_ADVICE}"
            )
        if model.fixed_shape is None:
            cases = self._spec.cases().take(self._spec.calendar.order[self._spec.cohorts.members])
            moves = Predictors(self._spec, cases, {})(self._fit.root.T)["log_sigma"]
            error = np.linalg.norm(moves, axis=0).max()
            if error * 2 * special.ndtri(0.975) > np.log(_VAGUE):
                warn(
                    f"These totals barely determine the shape: its log has a standard error of "
                    f"{error:.2g}, and any extrapolation is as doubtful. Consider holding it at a "
                    "value from experience with fixed_shape=."
                )

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        model, cohorts = self.model, self._spec.cohorts
        facts = {"Periods": len(cohorts), "Shipped": cohorts.shipped.sum()}
        facts["Returns"] = np.nansum(cohorts.returns)
        optional = {
            "Groups": len(self._spec.calendar.names) * (self._spec.calendar.names != [None]),
            "Periods not recorded": (~cohorts.recorded).sum(),
            "Returns traced": cohorts.traced.counts.sum(),
            "Warranty": model.warranty,
            "Mean sales lag": cohorts.lag @ np.arange(len(cohorts.lag)),
        }
        facts |= {name: value for name, value in optional.items() if value}
        shown = [(name, count(value)) for name, value in facts.items()]
        return [*shown, ("Method", self._fit.settings["method"])]

    def _blocks(self, options: Options) -> list[Block]:
        return parameter_block(self._fit, options, self.model.family)

    def _notes(self) -> list[str]:
        test = FitTest(**self._dispersion_test)
        notes = ["Ages are in periods. The standard errors allow for the ages being unknown."]
        if test.df and self._fit.posterior is None:
            overdispersed = test.pvalue < 0.05 and self._fit.trusts_likelihood
            notes.append(f"{test}." + f" {_ADVICE}" * overdispersed)
        return [*super()._notes(), *parameter_notes(self._fit), *notes]

    def _report(
        self, page: Page, *, periods: int = 12, shipments: Any = None, **options: Any
    ) -> None:
        warranty = options.pop("warranty", None) or self.model.warranty
        cost = options.pop("unit_cost", None)
        plan = {"warranty": warranty, "unit_cost": cost, "shipments": shipments}
        report.coming(self, page, periods, plan)
        super()._report(page, warranty=warranty, unit_cost=cost if warranty else None, **options)
        report.evidence(self, page)
