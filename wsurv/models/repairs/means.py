"""The repairs that a power-law process expects: at one rate, or over a fleet and its warranty."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.contract import PredictorValues
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.costs.two_limits import average_claims
from wsurv.costs.usage import SampledUsage, Usage
from wsurv.formula.columns import distinct
from wsurv.inference.intervals import Options
from wsurv.models.repairs.level_rates import LevelRates
from wsurv.models.repairs.usage_terms import UsageTerm


@dataclass(frozen=True)
class RepairMeans:
    """The expectations of `WeibullIntensity`, as logs. It outlives the data.

    `usage` holds the fleet's rates, which are the data's own if `rates_of_data`. `hidden` counts
    the units without a rate. Predictors have a row a parameter vector and a column a case.
    """

    term: UsageTerm | None
    usage: Usage | None
    oldest: float
    hidden: float
    rate_name: str | None
    rates_of_data: bool
    by_level: LevelRates

    def rates_at(self, level: int) -> Any:
        """The rates at one of the levels of `by_level`, or those of the fleet for -1."""
        levels = self.by_level
        return self.usage if level < 0 else SampledUsage(levels.rates[level], levels.counts[level])

    @cached_property
    def typical_rate(self) -> float:
        """The fleet's median rate."""
        return median_rate(self.usage)

    def log_scale(self, predictors: PredictorValues, rate: FloatOrArray) -> Array:
        """The log of eta at a rate."""
        by_rate = self.term.total(predictors["usage"], rate) if self.term else 0.0
        return predictors["location"] + by_rate

    def log_claims(
        self, predictors: PredictorValues, age_limit: Array, usage_limit: Array, usage: Usage | None
    ) -> Array:
        """The claims per unit sold, for a pair of limits in each column."""
        # The covariates only scale the average over rates, which is taken once for each pair.
        first, same = distinct([age_limit, usage_limit], len(age_limit), False)
        common = {name: values[:, :1] for name, values in predictors.items()}
        common["location"] = np.zeros(())
        shape = np.exp(-common["log_sigma"])
        # Ages and rates are measured against typical ones, so that no power of them overflows.
        centre = np.log(self.oldest) - self.log_scale(common, self.typical_rate)
        centre = np.where(np.isfinite(centre), centre, 0.0)

        def cumulative(age: Array, rate: Array) -> Array:
            power = np.exp(shape * (np.log(age) - self.log_scale(common, rate) - centre))
            return np.where(age > 0, power, 0.0)

        if usage is None or not (self.term or (usage_limit < np.inf).any()):
            usage = SampledUsage(np.ones(1))
        limits = age_limit[first], usage_limit[first]
        mean = average_claims(cumulative, usage, *limits, (len(shape), len(first)))
        claims = np.log(mean)[:, same] + shape * (centre - predictors["location"])
        return np.where(np.isposinf(predictors["location"]), -np.inf, claims)

    def error_from_rates(
        self,
        predictors: PredictorValues,
        age_limit: Array,
        usage_limit: Array,
        level: int,
        units: float,
    ) -> Array:
        """The relative error in the claims that comes of averaging over a sample of the rates."""
        squared = predictors | {"log_sigma": predictors["log_sigma"] - np.log(2)}
        usage = self.rates_at(level)
        units = units if level < 0 else self.by_level.counts[level].sum()
        with quietly():
            mean, square = (
                self.log_claims(values, age_limit, usage_limit, usage)[0]
                for values in (predictors, squared)
            )
            return np.sqrt(np.fmax(np.expm1(square - 2 * mean), 0.0) / max(units - 1, 1))

    def log_repairs(
        self, predictors: PredictorValues, age: Array, rate: Array, level: int | Array = -1
    ) -> Array:
        """The repairs by an age, whatever the warranty. An empty rate is averaged in its level."""
        shape = np.exp(-predictors["log_sigma"])
        repairs = shape * (np.log(age) - self.log_scale(predictors, rate))
        level, ones = np.broadcast_to(level, len(age)), np.ones(len(age))
        for k in np.unique(level[np.isnan(rate)]) if self.term else ():
            typical = self.log_claims(
                predictors, self.oldest * ones, np.inf * ones, self.rates_at(k)
            )
            chosen = np.isnan(rate) & (level == k)
            repairs = np.where(chosen, typical + shape * np.log(age / self.oldest), repairs)
        return repairs


def median_rate(usage: Usage | None) -> float:
    """A rate that is typical of a fleet, and above 0."""
    return 1.0 if usage is None else float(usage.quantile(0.5) or usage.ends[1] or 1.0)


def widen(table: pd.DataFrame, error: Array, options: Options) -> None:
    """Add an independent relative error to a table's intervals, in quadrature on the log scale."""
    centre, reach = table["estimate"].to_numpy(), special.ndtri(options.tail) * error
    inside = (centre > 0) & (centre < np.inf)
    with quietly():
        table["se"] = np.where(inside, np.hypot(table["se"], centre * error), table["se"])
        for name, sign in (("lower", -1), ("upper", 1)):
            end = centre * np.exp(sign * np.hypot(np.log(table[name] / centre), reach))
            table[name] = np.where(inside, end, table[name])
