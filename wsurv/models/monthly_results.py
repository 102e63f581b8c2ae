"""The results of a fit to shipments and returns by period."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core import em
from wsurv.core.numerics import Array
from wsurv.core.totals import ratio
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError, warn
from wsurv.inference.bootstrap import Replicates
from wsurv.inference.profile import Surface
from wsurv.models.monthly_errors import Scatter, dispersion
from wsurv.models.monthly_forecast import MonthlyForecasts
from wsurv.models.monthly_plots import MonthlyPlots
from wsurv.models.predictors import Predictors
from wsurv.models.quantities import LifetimeResults
from wsurv.models.summary import count
from wsurv.models.weibull_params import WeibullParams
from wsurv.records import NevadaChart

#: The fit warns below this p-value of the dispersion test, and the summary advises below 0.05.
_ALARM = 0.001
#: The shape is barely determined if its 95% interval spans more than this factor.
_VAGUE = 4.0
_ADVICE = (
    "Look at plot_returns() for a bad batch (give it a term in the formula), a season or a sales "
    "lag, or allow for the scatter with fit(cov_type='dispersion')."
)


class IntervalCensoredEMResults(MonthlyPlots, MonthlyForecasts, WeibullParams, LifetimeResults):
    """What `IntervalCensoredEM.fit` returns.

    It has statsmodels' results interface and the life quantities, with ages in periods. `llf` is
    the Poisson log-likelihood of the totals, and `nobs` counts the periods that enter it.

    Attributes
    ----------
    history : DataFrame
        A row for each iteration, 0 being the start: `eta` and `shape` (of the first shipment),
        `llf`, the kind of `step`, and the coefficients if there are covariates.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_calculators()
    >>> res = wsurv.IntervalCensoredEM.from_formula("returns ~ 1", df, shipped="shipped").fit()
    >>> res.failure_probability(12)["estimate"].round(3).item()
    0.1
    """

    history: pd.DataFrame
    _saved: ClassVar[tuple[str, ...]] = ("history",)
    _outlive_data: ClassVar[tuple[str, ...]] = (*LifetimeResults._outlive_data, "_dispersion_test")

    @cached_property
    def _scatter(self) -> Scatter:
        self.model._need_data()
        return Scatter(self._problem, self._estimate)

    def _by_period(self, values: Array, name: str) -> pd.Series:
        return pd.Series(self.model._unsorted(values), self.model._frame.index, name=name)

    @property
    def fittedvalues(self) -> pd.Series:
        """The returns expected in each period, recorded or not."""
        return self._by_period(self._scatter.moments.means, "fitted")

    @property
    def resid(self) -> pd.Series:
        """Each period's returns minus those expected; NaN where they were not recorded."""
        scatter = self._scatter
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
        seen, means = self._scatter.cohorts.returns, self._scatter.moments.means
        size = np.sqrt(2 * np.maximum(special.kl_div(seen, means), 0))
        return self._by_period(np.sign(seen - means) * size, "deviance")

    @cached_property
    def _dispersion_test(self) -> dict[str, Any]:
        calendar = self.model._calendar
        labels = calendar.labels
        if len(calendar.names) > 1:
            names = pd.Index(calendar.names, name="group", tupleize_cols=False)[calendar.group]
            labels = pd.MultiIndex.from_arrays([names, labels])
        return vars(self._scatter.test(labels))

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
        if not self._dispersion_test["df"]:
            raise DataError("There are too few periods or returns to test the dispersion.")
        return FitTest(**self._dispersion_test)

    @property
    def dispersion(self) -> float:
        """The dispersion test's statistic over its degrees of freedom: near 1 for a good fit."""
        return self._dispersion_test["statistic"] / max(self._dispersion_test["df"], 1)

    @property
    def _inflation(self) -> float:
        """The factor on the variance of counts that `cov_type` asks for."""
        trusted = self.cov_type in ("nonrobust", "poisson")
        return 1.0 if trusted else dispersion(FitTest(**self._dispersion_test))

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
        scatter, calendar = self._scatter, self.model._calendar
        if group is None and len(calendar.names) > 1:
            raise DataError(f"Say which group to chart: group= one of {calendar.names}.")
        rows = calendar.rows(0 if group is None else calendar.number(group, "group"))
        cells, shipped = (
            em.triangle(scatter.likelihood, scatter.theta, rows),
            scatter.cohorts.shipped,
        )
        labels = calendar.labels[rows]
        labels = labels if labels.is_unique else pd.RangeIndex(1, len(rows) + 1)
        labels = labels.rename(None)
        cells = em.within_shipments(cells, shipped[rows])
        if (lost := np.nansum(np.abs(scatter.cohorts.returns[rows] - cells.sum(axis=0)))) > 0.01:
            warn(f"The chart lacks {lost:.3g} returns, for which its shipments had no units left.")
        return NevadaChart(pd.Series(shipped[rows], labels), pd.DataFrame(cells, labels, labels))

    def _surface(self) -> Surface:
        if self._settings["method"] != "em":
            return super()._surface()
        # EM's fixed point lies a little below the peak, from which the likelihood must fall.
        peak = self._problem.climb(self._point[None], 100)
        return super()._surface()._replace(llf=float(peak.value))

    def _replicates(self, method: str, n_boot: int, rng: Any) -> Replicates:
        found = super()._replicates(method, n_boot, rng)
        params = self._point + (found.params - self._point) * np.sqrt(self._inflation)
        return replace(found, params=params)

    @property
    def _distrusts_likelihood(self) -> bool:
        return self.cov_type not in ("nonrobust", "poisson")

    def _warn_of_doubts(self) -> None:
        if not self.converged:
            return
        test, model = self._dispersion_test, self.model
        if test["pvalue"] < _ALARM and not self._distrusts_likelihood:
            warn(
                f"The returns scatter more than the model allows (dispersion {self.dispersion:.3g}"
                f", p = {test['pvalue']:.2g}), so its intervals are too narrow. {_ADVICE}"
            )
        if model.fixed_shape is None:
            cases = model._cases().take(model._calendar.order[model._cohorts.members])
            moves = Predictors(model, cases, {})(self._root.T)["log_sigma"]
            error = np.linalg.norm(moves, axis=0).max()
            if error * 2 * special.ndtri(0.975) > np.log(_VAGUE):
                warn(
                    f"These totals barely determine the shape: its log has a standard error of "
                    f"{error:.2g}, and any extrapolation is as doubtful. Consider holding it at a "
                    "value from experience with fixed_shape=."
                )

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        model, cohorts = self.model, self.model._cohorts
        facts = {"Periods": len(cohorts), "Shipped": cohorts.shipped.sum()}
        facts["Returns"] = np.nansum(cohorts.returns)
        optional = {
            "Groups": len(model._calendar.names) * (model._calendar.names != [None]),
            "Periods not recorded": (~cohorts.recorded).sum(),
            "Returns traced": cohorts.traced.count.sum(),
            "Warranty": model.warranty,
            "Mean sales lag": cohorts.lag @ np.arange(len(cohorts.lag)),
        }
        facts |= {name: value for name, value in optional.items() if value}
        shown = [(name, count(value)) for name, value in facts.items()]
        return [*shown, ("Method", self._settings["method"])]

    def _notes(self) -> list[str]:
        test = FitTest(**self._dispersion_test)
        notes = ["Ages are in periods. The standard errors allow for the ages being unknown."]
        if test.df:
            doubt = test.pvalue < 0.05 and not self._distrusts_likelihood
            notes.append(f"{test}." + f" {_ADVICE}" * doubt)
        return [*super()._notes(), *notes]
