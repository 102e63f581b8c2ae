"""The repairs that a power-law process expects: at one rate, or over a fleet and its warranty."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import Column, distinct, plain
from wsurv.formula.source import as_frame
from wsurv.inference.intervals import Options
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors
from wsurv.warranty.claims import average_claims
from wsurv.warranty.usage import SampledUsage, Usage
from wsurv.warranty.usage_terms import UsageTerm

#: The values of the linear predictors by name: a row a parameter vector, a column a case.
At = dict[str, Array]


class RepairMeans:
    """The expectations of `WeibullIntensity`, as logs."""

    usage_model: str | None
    usage_limit: float
    r0: float
    _usage: Usage | None
    _oldest: float

    @property
    def _term(self) -> UsageTerm | None:
        return None if self.usage_model is None else UsageTerm(self.usage_model, self.r0)

    @cached_property
    def _typical_rate(self) -> float:
        if self._usage is None:
            return 1.0
        return float(self._usage.quantile(0.5) or self._usage.ends[1] or 1.0)

    def _log_scale(self, at: At, rate: Array) -> Array:
        return at["location"] + (self._term.at(at["usage"], rate) if self._term else 0.0)

    def _log_claims(
        self, at: At, age_limit: Array, usage_limit: Array, usage: Usage | None
    ) -> Array:
        """The claims per unit sold, for a pair of limits in each column."""
        # The covariates only scale the average over rates, which is taken once for each pair.
        first, same = distinct([age_limit, usage_limit], len(age_limit), False)
        common = {name: values[:, :1] for name, values in at.items()} | {"location": 0.0}
        shape = np.exp(-common["log_sigma"])
        # Ages and rates are measured against typical ones, so that no power of them overflows.
        centre = np.log(self._oldest) - self._log_scale(common, self._typical_rate)
        centre = np.where(np.isfinite(centre), centre, 0.0)

        def cumulative(age: Array, rate: Array) -> Array:
            power = np.exp(shape * (np.log(age) - self._log_scale(common, rate) - centre))
            return np.where(age > 0, power, 0.0)

        if usage is None or not (self._term or (usage_limit < np.inf).any()):
            usage = SampledUsage(np.ones(1))
        limits = age_limit[first], usage_limit[first]
        mean = average_claims(cumulative, usage, *limits, (len(shape), len(first)))
        claims = np.log(mean)[:, same] + shape * (centre - at["location"])
        return np.where(np.isposinf(at["location"]), -np.inf, claims)

    def _error_from_rates(self: Any, at: At, age_limit: Array, usage_limit: Array) -> Array:
        """The relative error in the claims that comes of averaging over a sample of the rates."""
        squared = at | {"log_sigma": at["log_sigma"] - np.log(2)}
        with quietly():
            mean, square = (
                self._log_claims(own, age_limit, usage_limit, self._usage)[0]
                for own in (at, squared)
            )
            return np.sqrt(np.fmax(np.expm1(square - 2 * mean), 0.0) / max(self.nobs - 1, 1))

    def _log_repairs(self, at: At, age: Array, rate: Array) -> Array:
        """The repairs by an age, whatever the warranty. An empty rate is averaged over."""
        shape = np.exp(-at["log_sigma"])
        repairs = shape * (np.log(age) - self._log_scale(at, rate))
        if self._term and np.isnan(rate).any():
            ones = np.ones(len(age))
            typical = self._log_claims(at, self._oldest * ones, np.inf * ones, self._usage)
            repairs = np.where(
                np.isnan(rate), typical + shape * np.log(age / self._oldest), repairs
            )
        return repairs

    def _to_predict(self: Any, exog: Any, t: Any, rate: Any) -> tuple[Cases, Array, Array]:
        """The cases, with an age and a rate for each: as given, or else from their own columns."""
        cases = self._cases(exog)
        if exog is None:
            own = {"t": self.endog, "rate": self._rows.histories.rate[self._rows.unit]}
        else:
            data = {} if isinstance(exog, np.ndarray | list) else as_frame(exog, "exog")
            own = {"t": data.get(self.endog_names), "rate": data.get(self._rate_name, np.nan)}
        found = []
        for name, given in (("t", t), ("rate", rate)):
            values = own[name] if given is None else given
            if values is None or np.shape(values) not in ((), (1,), (len(cases),)):
                raise DataError(
                    f"Give {name}=: one number, or one for each of the {len(cases):,} rows."
                )
            column = Column(plain(np.broadcast_to(values, len(cases))), name, cases.index)
            numbers = column.numbers()
            wrong = ~(numbers >= 0) if name == "t" else numbers <= 0
            column.refuse(wrong, "is out of range", "An age is 0 or more, and a rate above 0.")
            found.append(numbers)
        return cases, found[0], found[1]

    def predict(
        self: Any, params: Any, exog: Any = None, *, t: Any = None, rate: Any = None
    ) -> Array:
        """Predict at any parameters. The other arguments are those of the results' `predict`."""
        cases, age, rate = self._to_predict(exog, t, rate)
        at = Predictors(self, cases, {})(self._vector(params)[None])
        with quietly():
            return np.exp(self._log_repairs(at, age, rate)[0])

    def _fitted_mean_cumulative(self: Any, at: At, ages: Array) -> Array:
        """What `Histories.mean_cumulative` expects at `ages`, given each unit's predictors."""
        own, middles = self._rows.histories, (ages[1:] + ages[:-1]) / 2
        watched = own.at_risk(middles)
        shape, size = np.exp(-at["log_sigma"][0, 0]), own.copies * own.pooled
        with quietly():
            if self._hidden:
                # Rates that are known because of a claim say nothing of what was to be expected.
                centre = at["location"].min(keepdims=True)
                one = at | {"location": centre}
                limit = np.full(len(ages), self.usage_limit)
                steps = np.diff(np.exp(self._log_claims(one, ages, limit, self._usage))[0])
                steps *= own.at_risk(middles, np.exp(shape * (centre - at["location"])[0]))
            else:
                oldest = np.exp(self._log_repairs(at, np.full(len(size), ages[-1]), own.rate))[0]
                covered = np.fmin(own.end, self.usage_limit / own.rate)
                steps = np.diff((ages / ages[-1]) ** shape) * own.at_risk(middles, oldest, covered)
        return np.r_[0.0, np.cumsum(steps / watched)]


def widen(table: pd.DataFrame, error: Array, options: Options) -> None:
    """Add an independent relative error to a table's intervals, in quadrature on the log scale."""
    centre, reach = table["estimate"].to_numpy(), special.ndtri(options.tail) * error
    inside = (centre > 0) & (centre < np.inf)
    with quietly():
        table["se"] = np.where(inside, np.hypot(table["se"], centre * error), table["se"])
        for name, sign in (("lower", -1), ("upper", 1)):
            end = centre * np.exp(sign * np.hypot(np.log(table[name] / centre), reach))
            table[name] = np.where(inside, end, table[name])
