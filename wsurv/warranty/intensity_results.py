"""The results of a power-law repair process: claims and costs under two limits."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.families import Weibull
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options, Target, interval_table, named_scale
from wsurv.models.parts import Cases
from wsurv.models.prediction import Prediction
from wsurv.models.predictors import Predictors
from wsurv.models.quantities import read_argument, with_shared_doc
from wsurv.models.results import BaseResults
from wsurv.models.summary import Block, block, count, few_patterns
from wsurv.models.weibull_params import parameter_block, scale_and_shape
from wsurv.warranty.checks import amount
from wsurv.warranty.claims import check_limits, warn_of_infinite_claims
from wsurv.warranty.intensity_plots import IntensityPlots
from wsurv.warranty.relations import InverseLinear, Relation
from wsurv.warranty.repair_means import At, widen
from wsurv.warranty.usage import as_usage

_LOG = named_scale("log")


class IntensityResults(IntensityPlots, BaseResults):
    """What `WeibullIntensity.fit` returns: statsmodels' interface, with claims and costs.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
    >>> res.expected_claims(100)["estimate"].round(6).item()
    4.0
    """

    @with_shared_doc
    def expected_claims(
        self,
        age_limit: Any = None,
        usage_limit: Any = None,
        exog: Any = None,
        *,
        usage: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The expected claims per unit sold, until the age or the usage reaches its limit.

        Parameters
        ----------
        age_limit, usage_limit : float or array_like, optional
            The limits, in pairs or with one value for either. inf is no limit. One that is left
            out is the model's own.
        usage : frozen scipy.stats distribution, array_like or float, optional
            The rates of the units sold, taken as known; by default the model's `usage`. If there
            is none, the units in the data stand for them, and the interval allows for that.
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
        return self._claims(age_limit, usage_limit, self._cases(exog), usage, 1.0, settings)

    def cost(
        self,
        age_limit: Any = None,
        usage_limit: Any = None,
        exog: Any = None,
        *,
        unit_cost: float,
        **keywords: Any,
    ) -> pd.DataFrame:
        """The expected cost per unit sold: `expected_claims` times `unit_cost`, that of a repair.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.cost(100, unit_cost=250)["estimate"].round(2).item()
        1000.0
        """
        price, usage = amount(unit_cost, "unit_cost"), keywords.pop("usage", None)
        cases, settings = self._cases(exog), Options(**keywords)
        return self._claims(age_limit, usage_limit, cases, usage, price, settings)

    def _claims(
        self, ages: Any, uses: Any, cases: Cases, usage: Any, price: float, options: Options
    ) -> pd.DataFrame:
        model = self.model
        ages, uses = check_limits(
            read_argument(model.age_limit if ages is None else ages, "age_limit", False),
            read_argument(model.usage_limit if uses is None else uses, "usage_limit", False),
        )
        own_rates = usage is None and model._rates_of_data
        usage = self._rates(usage, bool((uses < np.inf).any()))

        def value(at: At, age: Array, use: Array) -> Array:
            claims = model._log_claims(at, age, use, usage)
            return claims + np.log(price) if price else np.full(claims.shape, -np.inf)

        table = self._table(value, {"age_limit": ages, "usage_limit": uses}, cases, _LOG, options)
        if own_rates:
            at = Predictors(model, cases.take(np.zeros(1, int)), {})(self._point[None])
            widen(table, np.tile(model._error_from_rates(at, ages, uses), len(cases)), options)
        warn_of_infinite_claims(table["estimate"])
        return table

    def _rates(self, usage: Any, limited: bool) -> Any:
        """The rates to average over. They are needed if the usage is `limited`."""
        model = self.model
        usage = model._usage if usage is None else as_usage(usage)
        if usage is None and limited:
            raise DataError("A usage_limit needs usage=, the distribution of the rates of use.")
        if model._term and model._term.curved:
            # Covariates multiply the scale, so its sign is the same for all of them.
            a0, a1 = model._term.coefficients(0.0, self._point[model._slices["usage"]].item())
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
        method: str = "wald",
        **options: Any,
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
        model, cases, settings = self.model, self._cases(exog), Options(alpha, method, **options)
        if model._term is None and rate is None:
            return scale_and_shape(self, cases, settings, Weibull())
        rates = read_argument(model._typical_rate if rate is None else rate, "rate")
        if not ((rates > 0) & (rates < np.inf)).all():
            raise DataError("rate must be above 0 and finite.")
        columns = {
            "eta": (model._log_scale, "log"),
            "shape": (lambda at, _: -at["log_sigma"], "log"),
        }
        return self._side_by_side(columns, {"rate": rates}, cases, settings)

    def usage_params(
        self, exog: Any = None, *, alpha: float = 0.05, method: str = "wald", **options: Any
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
        columns = {
            "a0": (lambda at: at["location"], "log"),
            "a1": (lambda at: at["usage"], "identity"),
            "shape": (lambda at: -at["log_sigma"], "log"),
        }
        if term.curved:
            columns["a0"] = lambda at: term.coefficients(at["location"], at["usage"])[0], "identity"
            columns["a1"] = lambda at: term.coefficients(at["location"], at["usage"])[1], "identity"
        return self._side_by_side(columns, {}, self._cases(exog), Options(alpha, method, **options))

    def relation(self, exog: Any = None) -> Relation:
        """The fitted scale at one row of covariates, for `wsurv.warranty.expected_claims`."""
        term, cases = self._need_term(), self._cases(exog)
        at = Predictors(self.model, cases, self._estimate.limits).at(self._point)
        if len(cases) > 1 or not np.isfinite(at["location"][0]):
            raise DataError("Give exog= one row of covariates, of a level that has repairs.")
        return term.relation(at["location"][0], at["usage"][0])

    def _need_term(self) -> Any:
        if self.model._term is None:
            raise DataError("The model has no usage relation. Fit it with usage_model=.")
        return self.model._term

    def _side_by_side(
        self, columns: dict[str, Any], arguments: dict[str, Array], cases: Cases, options: Options
    ) -> pd.DataFrame:
        """Several quantities, each a function and its scale, from the same replicates."""
        options = replace(options, rng=int(generator(options.rng).integers(2**62)))
        tables = {
            name: self._table(function, arguments, cases, named_scale(scale), options)
            for name, (function, scale) in columns.items()
        }
        found = {name: table["estimate"] for name, table in tables.items()}
        found |= {f"{n}_{end}": t[end] for n, t in tables.items() for end in ("lower", "upper")}
        return pd.DataFrame({n: own.to_numpy() for n, own in found.items()}, tables["shape"].index)

    def predict(self, exog: Any = None, *, t: Any = None, rate: Any = None) -> Any:
        """The repairs expected of one unit by an age, whatever the warranty's limits.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            By default, the rows of the data.
        t, rate : float or array_like, optional
            One value, or one for each row; by default the rows' own columns. Where there is no
            rate, the prediction is the mean over the fleet's rates.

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
        cases, age, rate = self.model._to_predict(exog, t, rate)
        at = Predictors(self.model, cases, self._estimate.limits)(self._point[None])
        with quietly():
            values = np.exp(self.model._log_repairs(at, age, rate)[0])
        labelled = self.model._pandas if exog is None else not isinstance(exog, np.ndarray | list)
        return pd.Series(values, cases.index) if labelled else values

    @property
    def fittedvalues(self) -> Any:
        """The repairs expected by the age on each row."""
        return self.predict()

    def get_prediction(self, exog: Any = None, *, t: Any = None, rate: Any = None) -> Prediction:
        """`predict`, with ``se``, ``conf_int(alpha)`` and ``summary_frame(alpha)``."""
        model, limits = self.model, self._estimate.limits
        cases, age, rate = model._to_predict(exog, t, rate)
        predictors = Predictors(model, cases, limits)

        def value(params: Array, rows: Array) -> Array:
            return model._log_repairs(predictors(params, rows), age[rows], rate[rows])

        def table(alpha: float) -> pd.DataFrame:
            bound = None
            if predictors.infinite.any():
                at = {name: own[None] for name, own in model._bounded(self, cases, alpha).items()}
                with quietly():
                    bound = np.ma.array(
                        model._log_repairs(at, age, rate)[0], mask=~predictors.infinite
                    )
            return interval_table(
                self, Target(len(cases), value, _LOG), Options(alpha), None, bound
            )

        return Prediction(table, cases.index)

    def _same_data(self, other: BaseResults) -> bool:
        if not isinstance(other, IntensityResults):
            return False
        ours, theirs = self._fingerprint, other._fingerprint
        return bool((np.isclose(ours, theirs, rtol=1e-12, atol=0) | np.isnan(ours + theirs)).all())

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        model, own = self.model, self.model._rows.histories
        facts = [("Units", count(self.nobs)), ("Repairs", count(own.copies @ own.repairs))]
        facts += [("Units without a rate", count(model._hidden))] * bool(model._hidden)
        facts += [("Usage model", model.usage_model)] * bool(model.usage_model)
        limits = {"Age limit": model.age_limit, "Usage limit": model.usage_limit}
        return facts + [(name, count(limit)) for name, limit in limits.items() if limit < np.inf]

    def _blocks(self, alpha: float) -> list[Block]:
        model, cases = self.model, few_patterns(self)
        level = f"with {100 * (1 - alpha):g}% intervals"
        if model._term is None or cases is None:
            return parameter_block(self, alpha, Weibull(), title=f"Power-law parameters, {level}")
        wide, names = self.usage_params(alpha=alpha), ("a0", "a1", "shape")
        rows = {
            ", ".join(filter(None, [cases.describe(row), name])): [
                wide[name + end].iloc[row] for end in ("", "_lower", "_upper")
            ]
            for row in range(len(cases))
            for name in names
        }
        table = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T
        return [block(f"Usage relation, {level}", table)]

    def _notes(self) -> list[str]:
        model, notes = self.model, super()._notes()
        if model.usage_model in ("inverse_linear", "inverse_power"):
            notes.append(f"The reference rate r0 is {model.r0:g}.")
        if model.fixed_shape is not None:
            notes.append(f"The shape is fixed at {model.fixed_shape:g}, not estimated.")
        if self._estimate.limits:
            notes.append("Where there are no repairs, the interval is a one-sided bound.")
        return notes
