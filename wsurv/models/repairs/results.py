"""The results of a power-law repair process: claims and costs under two limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Unpack

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_amounts, read_argument, with_shared_doc
from wsurv.base.contract import PredictorValues
from wsurv.base.engine import Cases, Predictors
from wsurv.base.fit import ByCase, Fit
from wsurv.base.lifetime.predictions import Prediction
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import parameter_block, scale_and_shape, side_by_side
from wsurv.base.signatures.keywords import IntervalKeywords
from wsurv.base.summary import Block, block, count
from wsurv.core.families import Weibull
from wsurv.core.numerics import Array, quietly
from wsurv.costs.amounts import amount
from wsurv.costs.relations import InverseLinear, Relation
from wsurv.costs.two_limits import check_limits, warn_of_infinite_claims
from wsurv.costs.usage import SampledUsage, as_usage
from wsurv.errors import DataError, warn
from wsurv.inference.intervals import Method, Options, named_scale
from wsurv.models.repairs import plots, report
from wsurv.models.repairs.fit import RepairFit
from wsurv.models.repairs.level_rates import FEWEST
from wsurv.models.repairs.maintenance import MaintenanceResults
from wsurv.models.repairs.means import RepairMeans, widen

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

_LOG = named_scale("log")


class IntensityResults(MaintenanceResults):
    """What `WeibullIntensity.fit` returns: statsmodels' interface, with claims and costs.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
    >>> res.expected_claims(100)["estimate"].round(6).item()
    4.0
    """

    _fit_class: ClassVar[type[Fit]] = RepairFit

    @property
    def _means(self) -> RepairMeans:
        return self._spec.means

    @with_shared_doc
    def expected_claims(
        self,
        age_limit: Any = None,
        usage_limit: Any = None,
        exog: Any = None,
        *,
        usage: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The expected claims per unit sold, until the age or the usage reaches its limit.

        If the units differ, fit with ``cov_type="cluster"``; a warning says so where the data
        plainly show it.

        Parameters
        ----------
        age_limit, usage_limit : float or array_like, optional
            The limits, in pairs or with one value for either. inf is no limit. One that is left
            out is the model's own.
        usage : frozen scipy.stats distribution, array_like or float, optional
            The rates of the units sold, taken as known; by default the model's `usage`. If there
            is none, the data's units at the same levels of the factors stand for them, and the
            interval allows for that.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.expected_claims(100, [200, 100], usage=2).round(2)
                               estimate    se  lower  upper
        age_limit usage_limit
        100.0     200.0            4.00  2.00   1.50  10.66
                  100.0            1.18  0.93   0.25   5.53
        """
        settings = Options(alpha, method, **options)
        return self._claims(age_limit, usage_limit, self._fit.cases(exog), usage, 1.0, settings)

    def cost(
        self,
        age_limit: Any = None,
        usage_limit: Any = None,
        exog: Any = None,
        *,
        unit_cost: float,
        usage: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The expected cost per unit sold: `expected_claims` times `unit_cost`, that of a repair.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.cost(100, unit_cost=250)["estimate"].round(2).item()
        1000.0
        """
        price = amount(unit_cost, "unit_cost")
        cases, settings = self._fit.cases(exog), Options(alpha, method, **options)
        return self._claims(age_limit, usage_limit, cases, usage, price, settings)

    def _claims(
        self, ages: Any, uses: Any, cases: Cases, usage: Any, price: float, options: Options
    ) -> pd.DataFrame:
        model = self.model
        ages, uses = check_limits(
            read_argument(model.age_limit if ages is None else ages, "age_limit", False),
            read_argument(model.usage_limit if uses is None else uses, "usage_limit", False),
        )
        rates_of_data, tables = usage is None and self._means.rates_of_data, []
        limited = bool((uses < np.inf).any())
        levels, usage = self._levels(cases, usage, limited), self._rates(usage, limited)
        limits = {"age_limit": ages, "usage_limit": uses}
        self._fit.check_units_alike(options)
        for level in np.unique(levels):
            some = cases.take(np.flatnonzero(levels == level))
            rates = usage if level < 0 else self._means.rates_at(level)

            def value(
                predictors: PredictorValues, age: Array, use: Array, rates: Any = rates
            ) -> Array:
                claims = self._means.log_claims(predictors, age, use, rates)
                return claims + np.log(price) if price else np.full(claims.shape, -np.inf)

            tables.append(self._fit.table(value, limits, some, _LOG, options))
            if rates_of_data:
                first = some.take(np.zeros(1, int))
                predictors = Predictors(self._spec, first, {})(self._fit.point[None])
                error = self._means.error_from_rates(predictors, ages, uses, level, self.nobs)
                widen(tables[-1], np.tile(error, len(some)), options)
        order = np.argsort(np.argsort(levels.repeat(len(ages)), kind="stable"))
        table = pd.concat(tables).iloc[order]
        table.attrs = tables[0].attrs
        warn_of_infinite_claims(table["estimate"])
        return table

    def _levels(self, cases: Cases, usage: Any, limited: bool) -> Array:
        """The level whose units' rates each case takes; -1 for the fleet's, or for `usage`."""
        by_level = self._means.by_level
        if usage is not None or not (limited or self._means.term):
            return np.full(len(cases), -1)
        levels = by_level.place(cases)
        if by_level.names and levels.min() < 0:
            level = cases.describe(int(levels.argmin()), by_level.names)
            warn(
                f"Fewer than {FEWEST} units have {level}, so the rates of the whole fleet are used "
                "there. To choose others, pass usage=."
            )
        return levels

    def _rates(self, usage: Any, limited: bool) -> Any:
        """The rates to average over. They are needed if the usage is `limited`."""
        usage = self._means.usage if usage is None else as_usage(usage)
        if usage is None and limited:
            raise DataError("A usage_limit needs usage=, the distribution of the rates of use.")
        if self._means.term and self._means.term.curved:
            # Covariates multiply the scale, so its sign is the same for all of them.
            share = self._fit.point[self._spec.slices["usage"]].item()
            a0, a1 = map(float, self._means.term.coefficients(0.0, share))
            if (InverseLinear(a0, a1)(np.minimum(usage.ends, 1e300)) < 0).any():
                raise DataError(
                    f"The fitted {'a0' if a0 < 0 else 'a1'} is negative, so the scale is not "
                    f"positive {'above' if a0 < 0 else 'below'} the rate {abs(a1 / a0):.3g}. Give "
                    "usage= rates that stop short of it, or fit usage_model='inverse_power'."
                )
        return usage

    def weibull_params(
        self,
        exog: Any = None,
        *,
        rate: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The shape, and eta, the age by which one repair is expected, with intervals.

        With a `usage_model`, eta is that at each `rate`: by default the fleet's median.

        Returns
        -------
        DataFrame
            `eta`, `shape`, `eta_lower`, `eta_upper`, `shape_lower` and `shape_upper`.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.weibull_params()[["eta", "shape"]].round(2)
             eta  shape
        0  45.63   1.77
        """
        cases, settings = self._fit.cases(exog), Options(alpha, method, **options)
        if self._means.term is None and rate is None:
            return scale_and_shape(self._fit, cases, settings, Weibull())
        rates = read_argument(self._means.typical_rate if rate is None else rate, "rate")
        if not ((rates > 0) & (rates < np.inf)).all():
            raise DataError("rate must be above 0 and finite.")
        columns = {
            "eta": (self._means.log_scale, "log"),
            "shape": (lambda predictors, _: -predictors["log_sigma"], "log"),
        }
        return side_by_side(self._fit, columns, {"rate": rates}, cases, settings)

    def usage_params(
        self,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The usage relation's `a0` and `a1`, and the `shape`, with intervals.

        Returns
        -------
        DataFrame
            Those three columns, and then ``a0_lower``, ``a0_upper`` and so on.

        Examples
        --------
        >>> import wsurv
        >>> from wsurv.warranty import InversePower
        >>> fleet = wsurv.datasets.simulate_fleet(InversePower(4, 1), 2, [1, 3], [5] * 900, rng=0)
        >>> res = wsurv.WeibullIntensity.from_formula(
        ...     "age ~ 1", fleet, unit="unit", status="repair", rate="rate",
        ...     usage_model=InversePower,
        ... ).fit()
        >>> res.usage_params()[["a0", "a1", "shape"]].round(1)
            a0   a1  shape
        0  4.1  1.0    2.0
        """
        term = self._need_term()

        def coefficient(k: int) -> Callable[[PredictorValues], Array]:
            return lambda values: term.coefficients(values["location"], values["usage"])[k]

        log_a0 = (lambda predictors: predictors["location"], "log")
        columns = {
            # The inverse linear relation's a0 may be 0 or below.
            "a0": (coefficient(0), "identity") if term.curved else log_a0,
            "a1": (coefficient(1), "identity"),
            "shape": (lambda predictors: -predictors["log_sigma"], "log"),
        }
        cases, settings = self._fit.cases(exog), Options(alpha, method, **options)
        return side_by_side(self._fit, columns, {}, cases, settings)

    def relation(self, exog: Any = None) -> Relation:
        """The fitted scale at one row of covariates, for `wsurv.warranty.expected_claims`."""
        term, cases = self._need_term(), self._fit.cases(exog)
        predictors = self._fit.predictors(cases).at(self._fit.point)
        if len(cases) > 1 or not np.isfinite(predictors["location"][0]):
            raise DataError("Give exog= one row of covariates, of a level that has repairs.")
        return term.relation(predictors["location"][0], predictors["usage"][0])

    def replacement_age(self, *args: Any, **options: Any) -> NoReturn:
        """Refused, since a repaired unit has no single life."""
        raise DataError(
            "replacement_age is for units that are renewed when they fail, and these are repaired. "
            "Fit the ages at first failure with WeibullAFT, or price the repairs with cost()."
        )

    def acceleration_factor(self, *args: Any, **options: Any) -> NoReturn:
        """Refused, since a repaired unit has no single life."""
        raise DataError(
            "acceleration_factor is a ratio of lives, and a repaired unit has no single life. "
            "Compare the levels' eta in weibull_params(), or their expected_claims()."
        )

    def _no_life(self, *args: Any, **options: Any) -> NoReturn:
        """Refused, since a repaired unit has no single life."""
        raise DataError(
            "This is for units that fail once, and these are repaired. Compare levels by their "
            "expected_claims(), or fit the ages at first failure with WeibullAFT."
        )

    time_ratios = hazard_ratios = simulate = concordance = _no_life

    def _need_term(self) -> Any:
        if self._means.term is None:
            raise DataError("The model has no usage relation. Fit it with usage_model=.")
        return self._means.term

    def predict(self, exog: Any = None, *, t: Any = None, rate: Any = None) -> Any:
        """The repairs expected of one unit by an age, whatever the warranty's limits.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            By default, the rows of the data.
        t, rate : float or column, optional
            One value, or one for each row; by default the rows' own columns. Where there is no
            rate, the prediction is the mean over the rates, as in `expected_claims`.

        Returns
        -------
        Series or ndarray

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.predict().round(2)
        array([0.48, 1.39, 2.13, 3.32, 4.  ])
        """
        rows, age, rate = self._spec.to_predict(exog, t, rate)
        level = self._means.by_level.place(rows.cases)
        with quietly():
            logs = self._fit.by_case(self._means.log_repairs, rows.cases, age, rate, level)
            return rows.series(np.exp(logs))

    @property
    def fittedvalues(self) -> Any:
        """The repairs expected by the age on each row."""
        return self.predict()

    def get_prediction(self, exog: Any = None, *, t: Any = None, rate: Any = None) -> Prediction:
        """`predict`, with ``se``, ``conf_int(alpha)`` and ``summary_frame(alpha)``."""
        rows, age, rate = self._spec.to_predict(exog, t, rate)
        arguments = ByCase(t=age, rate=rate, level=self._means.by_level.place(rows.cases))
        cases, log_repairs = replace(rows.cases, columns={}), self._means.log_repairs
        return Prediction(
            lambda alpha: self._fit.table(log_repairs, arguments, cases, _LOG, Options(alpha)), rows
        )

    def mean_cumulative(self, alpha: float = 0.05) -> pd.DataFrame:
        """Nelson's estimate of the mean repairs per unit by each age, which assumes no model.

        A unit counts as watched until its end or the age limit, even once past the usage limit.
        So under a usage limit this is the mean number of claims per unit sold.

        Returns
        -------
        DataFrame
            `at_risk`, `repairs`, `estimate`, `se`, `lower` and `upper`, at each age of a repair.
            The errors are robust to differences among the units; for one system they are Poisson.

        Examples
        --------
        >>> import wsurv
        >>> model = wsurv.WeibullIntensity([30, 80, 50, 99], unit=[1, 2, 1, 2], status=[1, 1, 0, 0])
        >>> model.fit().mean_cumulative()["estimate"].tolist()
        [0.5, 1.5]
        """
        return self._spec.rows.histories.mean_cumulative(Options(alpha).alpha)

    def plot_mean_cumulative(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw `mean_cumulative`, with its band, and what the fit expects of the same units.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.plot_mean_cumulative().axes[0].get_ylabel()
        'Mean cumulative repairs per unit'
        """
        table, ages = self.mean_cumulative(alpha), np.linspace(0, self._means.oldest, 401)
        fitted, name = self._fit.mean_cumulative(ages), self.model.endog_names
        return plots.mean_cumulative(table, ages, fitted, alpha=alpha, age_name=name, ax=ax)

    def plot_cost_contours(
        self,
        age_limit: Any = None,
        usage_limit: Any = None,
        exog: Any = None,
        *,
        unit_cost: float | None = None,
        usage: Any = None,
        levels: Any = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the pairs of limits that cost the same.

        Parameters
        ----------
        age_limit, usage_limit : float or array_like, optional
            The values along each axis, or the largest. By default, up to twice those in the data.
        exog : DataFrame or dict, optional
            One row of covariates, if the model has any.
        unit_cost : float, optional
            The cost of a repair. Without it, the contours are of the number of claims.
        usage : optional
            As in `expected_claims`.
        levels : int or array_like, optional
            The number of contours, or their values.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.plot_cost_contours(unit_cost=250, usage=[1, 2, 4]).axes[0].get_title()
        'Cost per unit sold'
        """
        model, cases = self.model, self._fit.cases(exog)
        if len(cases) > 1:
            raise DataError("The contours are for one row of covariates. Give it as exog=.")
        rates, level = self._rates(usage, True), self._levels(cases, usage, True)[0]
        rates = rates if level < 0 else self._means.rates_at(level)
        rates = rates.binned() if isinstance(rates, SampledUsage) else rates
        current = (model.age_limit, model.usage_limit)
        seen = (self._means.oldest, self._means.oldest * float(rates.quantile(0.75)))
        ages, uses = (
            _axis(2 * (limit if limit < np.inf else far) if given is None else given, name)
            for given, limit, far, name in zip(
                (age_limit, usage_limit), current, seen, ("age_limit", "usage_limit"), strict=True
            )
        )
        price = 1.0 if unit_cost is None else amount(unit_cost, "unit_cost", positive=True)
        predictors = self._fit.predictors(cases)(self._fit.point[None])
        age, use = np.meshgrid(ages, uses)
        with quietly():
            claims = np.exp(self._means.log_claims(predictors, age.ravel(), use.ravel(), rates))
        if not (np.isfinite(claims).all() and claims.any()):
            raise DataError("The claims are 0 or infinite throughout; see expected_claims().")
        title = "Claims per unit sold" if unit_cost is None else "Cost per unit sold"
        title = ", ".join(filter(None, [title, cases.describe(0)]))
        values = price * claims.reshape(len(uses), len(ages))
        return plots.cost_contours(ax, ages, uses, values, title, current, levels)

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        model, histories = self.model, self._spec.rows.histories
        facts = [
            ("Units", count(self.nobs)),
            ("Repairs", count(histories.copies @ histories.repairs)),
        ]
        facts += [("Units without a rate", count(self._means.hidden))] * bool(self._means.hidden)
        facts += [("Usage model", model.usage_model)] * bool(model.usage_model)
        limits = {"Age limit": model.age_limit, "Usage limit": model.usage_limit}
        return facts + [(name, count(limit)) for name, limit in limits.items() if limit < np.inf]

    def _blocks(self, options: Options) -> list[Block]:
        cases = self._spec.few_patterns()
        if self._means.term is None or cases is None:
            title = f"Power-law parameters, with {options}"
            return parameter_block(self._fit, options, Weibull(), title=title)
        wide, names = self.usage_params(**options.keywords), ("a0", "a1", "shape")
        rows = {
            ", ".join(filter(None, [cases.describe(row), name])): [
                wide[name + end].iloc[row] for end in ("", "_lower", "_upper")
            ]
            for row in range(len(cases))
            for name in names
        }
        table = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T
        return [block(f"Usage relation, with {options}", table)]

    def _notes(self) -> list[str]:
        model, notes = self.model, super()._notes()
        if model.usage_model in ("inverse_linear", "inverse_power"):
            notes.append(f"The reference rate r0 is {model.r0:g}.")
        if model.fixed_shape is not None:
            notes.append(f"The shape is fixed at {model.fixed_shape:g}, not estimated.")
        if self._fit.limits:
            notes.append("Where there are no repairs, the interval is a one-sided bound.")
        return notes

    def _report(
        self,
        page: Page,
        *,
        exog: Any = None,
        age_limit: Any = None,
        usage_limit: Any = None,
        unit_cost: Any = None,
        horizon: Any = None,
    ) -> None:
        if horizon is not None:
            report.upkeep(self, page, horizon, unit_cost)
        limits, model = (age_limit, usage_limit), self.model
        covered = limits != (None, None) or min(model.age_limit, model.usage_limit) < np.inf
        if covered or horizon is None or exog is not None:
            report.repairs(self, page, exog, limits, unit_cost)
        report.evidence(self, page)


def _axis(values: Any, name: str) -> Array:
    values = np.unique(read_amounts(values, name))
    if len(values) > 1:
        return values
    return np.linspace(0, amount(values[0], name, positive=True), 41)
