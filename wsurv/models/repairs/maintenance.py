"""What the results of a repair process tell those who keep a fleet running."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_amounts
from wsurv.base.contract import PredictorValues
from wsurv.base.lifetime.forecast_inputs import read_cost, read_horizons, read_shipments
from wsurv.base.results import BaseResults
from wsurv.core.numerics import Array
from wsurv.costs.amounts import amount
from wsurv.errors import DataError
from wsurv.formula.outcomes import read_status
from wsurv.inference.intervals import Method, Options, Scale, Side, named_scale
from wsurv.models.repairs import checks, fleet, plots
from wsurv.models.repairs.forecast import RepairForecast

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: From the log of the repairs expected to the chance of none.
_NONE = Scale(np.asarray, lambda log_repairs: np.exp(-np.exp(log_repairs)), decreasing=True)


class MaintenanceResults(BaseResults):
    """The forecasts, rates and checks of `IntensityResults`."""

    def forecast(
        self,
        horizons: Any,
        *,
        age_limit: float | None = None,
        usage_limit: float | None = None,
        at_risk: Any = None,
        shipments: Any = None,
        units_differ: bool = True,
        unit_cost: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The repairs to come in the whole fleet, with prediction intervals.

        Each unit goes on from its age at its end of observation. The intervals include chance,
        the error of the estimates, and the differences among the units.

        Parameters
        ----------
        horizons : float, date or array_like
            Increasing times from now, each the end of a step. The last may be inf if there is a
            limit. Dates will do if the data came from `life_data`.
        age_limit, usage_limit : float, optional
            No repair past these is counted. By default they are the model's; inf lifts one.
        at_risk : column, optional
            True on the end rows of the units that are still in service; by default all are.
        shipments : float, array_like, DataFrame or dict, optional
            New units at the start of each step, as in the forecast of a life model.
        units_differ : bool
            Let a unit that has had more repairs than its like go on having more, as far as the
            data show such differences. False takes like units to be equal. Where some units have
            no `rate`, the rates of use are the only difference allowed for.
        unit_cost : float, optional
            The cost of one repair. It adds `cost` and the cumulative `reserve`, with their limits.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            By horizon: `expected`, `lower` and `upper` for the step, and `cumulative`,
            `cumulative_lower` and `cumulative_upper` from now. ``attrs["unit_variance"]`` is the
            variance of the units' rates about the model's, relative to its square.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.forecast(20)["expected"].round(2).item()
        1.52
        """
        cost = None if unit_cost is None else read_cost(unit_cost)
        times, labels = read_horizons(self._spec, horizons)
        forecast = self._forecast(times, age_limit, usage_limit, at_risk, shipments, units_differ)
        return forecast.table(labels, alpha, cost)

    def plot_forecast(
        self,
        horizons: Any,
        *,
        age_limit: float | None = None,
        usage_limit: float | None = None,
        at_risk: Any = None,
        shipments: Any = None,
        units_differ: bool = True,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Figure:
        """Draw the running total of `forecast` as a fan, and return the Figure."""
        times = read_horizons(self._spec, horizons)[0]
        forecast = self._forecast(times, age_limit, usage_limit, at_risk, shipments, units_differ)
        return forecast.plot(alpha, ax)

    def _forecast(
        self, times: Array, ages: Any, uses: Any, at_risk: Any, shipments: Any, differ: bool
    ) -> RepairForecast:
        spec, model = self._spec, self.model
        age_limit, usage_limit = (
            getattr(model, name)
            if given is None
            else amount(given, name, infinite=True, positive=True)
            for name, given in (("age_limit", ages), ("usage_limit", uses))
        )
        unknown_rates = np.isnan(spec.rows.histories.rate).any() and not spec.means.hidden
        if usage_limit < np.inf and unknown_rates:
            raise DataError("A usage_limit needs a model that was given it, or every unit's rate=.")
        running = np.ones(len(spec.rows.last), bool)
        if at_risk is not None:
            running = read_status(spec.frame.find(at_risk, "at_risk"))[spec.rows.last]
        units = [units for units, *_ in fleet.watched(spec, running)]
        if shipments is not None:
            kink = usage_limit / min(age_limit, times[-1]) if usage_limit < np.inf else np.inf
            units += fleet.planned(spec, read_shipments(spec, shipments, times), kink)
        return RepairForecast(self._fit, units, times, (age_limit, usage_limit), bool(differ))

    def mtbf(
        self,
        t: Any = None,
        exog: Any = None,
        *,
        rate: float | None = None,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The mean time between failures that a unit has at an age: one over its rate of repairs.

        Parameters
        ----------
        t : float or array_like, optional
            By default the greatest age seen, which for one system is the present.
        rate : float, optional
            The rate of use, if there is a `usage_model`; by default the fleet's median.
        exog, alpha, method, side, n_boot, rng : optional
            As for `expected_claims`. If the units differ, fit with ``cov_type="cluster"``; a
            warning says so where the data plainly show it.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.mtbf()["estimate"].round(1).item()
        14.1
        """
        means, usage = self._spec.means, self._rate(rate)
        ages = read_amounts(means.oldest if t is None else t, "t")
        if not ages.all():
            raise DataError("t must be above 0, where a power law has a rate of repairs.")

        def log_mtbf(predictors: PredictorValues, t: Array) -> Array:
            log_repairs = means.log_repairs(predictors, t, np.full(len(t), usage))
            return np.log(t) + predictors["log_sigma"] - log_repairs

        options, cases = Options(alpha, method, side, n_boot, rng), self._fit.cases(exog)
        self._fit.check_units_alike(options)
        return self._fit.table(log_mtbf, {"t": ages}, cases, named_scale("log"), options)

    def mission_reliability(
        self,
        duration: Any,
        age: Any = None,
        exog: Any = None,
        *,
        rate: float | None = None,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The probability that a unit of this `age` runs for a `duration` without a repair.

        The two are in pairs, or either is one number. `age` and the other arguments are as `t`
        and the others are in `mtbf`.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.mission_reliability(20)["estimate"].round(2).item()
        0.22
        """
        means, usage = self._spec.means, self._rate(rate)
        spans = read_amounts(duration, "duration")
        ages = read_amounts(means.oldest if age is None else age, "age")
        if len(spans) != len(ages) and min(len(spans), len(ages)) > 1:
            raise DataError("duration and age must be equally long, or one of them one number.")

        def log_repairs(predictors: PredictorValues, span: Array, age: Array) -> Array:
            by_end = means.log_repairs(predictors, age + span, np.full(len(age), usage))
            share = -np.expm1(-np.exp(-predictors["log_sigma"]) * np.log1p(span / age))
            return np.where(span > 0, by_end + np.log(share), -np.inf)

        pairs = dict(zip(("duration", "age"), np.broadcast_arrays(spans, ages), strict=True))
        options, cases = Options(alpha, method, side, n_boot, rng), self._fit.cases(exog)
        self._fit.check_units_alike(options)
        return self._fit.table(log_repairs, pairs, cases, _NONE, options)

    def _rate(self, rate: float | None) -> float:
        means = self._spec.means
        if rate is not None and means.term is None:
            raise DataError("rate= has no effect on a model without usage_model=. Leave it out.")
        return means.typical_rate if rate is None else amount(rate, "rate", positive=True)

    def trend_test(self) -> pd.DataFrame:
        """Test whether repairs come at a steady rate, against one that changes with age.

        The tests do not use the fit, and let each unit have a rate of its own. Laplace's suits a
        steady drift, and that of MIL-HDBK-189 a power of age. With five or more repaired units
        there is also a robust form of Laplace's, which holds when repairs come in runs.

        Returns
        -------
        DataFrame
            Each test's `statistic`, `df`, two-sided `pvalue` and `direction`. A small p-value is
            evidence of a trend. If a unit's watch ended at a repair, that repair is not counted.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.trend_test()["pvalue"].round(2).tolist()
        [0.44, 0.39]
        """
        return checks.trend_tests(self._spec.rows.histories, self.model.usage_limit)

    def unit_residuals(self) -> pd.DataFrame:
        """Each unit's `repairs` against those `expected`, which shows the bad actors.

        `martingale` is their difference. `pearson` and `deviance` are standardized, so a value
        above 3 is rare by chance.
        """
        return self._fit.unit_residuals()

    @property
    def resid(self) -> pd.Series:
        """The martingale residuals of `unit_residuals`: one for each unit."""
        return self.unit_residuals()["martingale"]

    resid_martingale = resid

    @property
    def resid_deviance(self) -> pd.Series:
        """The deviance residuals of `unit_residuals`."""
        return self.unit_residuals()["deviance"]

    @property
    def resid_cox_snell(self) -> pd.Series:
        """For each row, the repairs expected since the unit's last.

        Under the model these are unit exponential, and censored on the end rows.
        """
        return pd.Series(self._fit.gaps()[0], self._spec.frame.index, name="cox_snell")

    def plot_cox_snell(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot `resid_cox_snell` against the line that they should follow; return the Figure."""
        residuals, repair, counts = self._fit.gaps()
        return plots.gaps(residuals, repair, counts, Options(alpha).alpha, ax)
