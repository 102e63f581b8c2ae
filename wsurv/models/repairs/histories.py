"""Repair histories, gathered from rows into units, and their mean cumulative function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array, FloatOrArray, quietly


@dataclass(frozen=True)
class Histories:
    """Each unit was watched from age 0 to its `end`, and had the repairs that name it.

    A unit stands for `copies` independent and identical ones, each with all its repairs. Or it
    is a pool of `pooled` units whose repairs are known only together.
    """

    # One value a repair row.
    age: Array
    owner: Array
    number: Array
    # One value a unit.
    end: Array
    rate: Array
    copies: Array
    pooled: Array

    def __len__(self) -> int:
        return len(self.end)

    @cached_property
    def repairs(self) -> Array:
        """The number of repairs of each unit."""
        return np.bincount(self.owner, self.number, len(self))

    @cached_property
    def log_ages(self) -> Array:
        """The sum of the log ages of each unit's repairs."""
        return np.bincount(self.owner, self.number * np.log(self.age), len(self))

    @cached_property
    def last_repair(self) -> Array:
        """The age at each unit's last repair, or 0."""
        last = np.zeros(len(self))
        np.maximum.at(last, self.owner, self.age)
        return last

    def at_risk(self, ages: Array, values: FloatOrArray = 1.0, end: Array | None = None) -> Array:
        """The sum of `values` over the units still watched at each age."""
        end = self.end if end is None else end
        order = np.argsort(end)
        tail = np.cumsum((self.copies * self.pooled * values)[order][::-1])[::-1]
        return np.r_[tail, 0.0][np.searchsorted(end[order], ages)]

    def mean_cumulative(self, alpha: float) -> pd.DataFrame:
        """Nelson's mean cumulative repairs, with Lawless and Nadeau's robust standard errors."""
        ages, step = np.unique(self.age, return_inverse=True)
        at_risk = self.at_risk(ages)
        copies, pooled = self.copies[self.owner], self.pooled[self.owner]
        repairs = np.bincount(step, self.number * copies)
        mean = np.cumsum(repairs / at_risk)

        # A unit's error at an age is unit_sum - pooled * drift, where unit_sum adds up its repairs
        # over the numbers at risk. Running sums of the three terms of its square avoid a table of
        # units by ages.
        drift = np.cumsum(repairs / at_risk**2)
        jump = self.number / at_risk[step]
        order = np.argsort(step, kind="stable")
        unit_sum = np.empty(len(jump))
        unit_sum[order] = pd.Series(jump[order]).groupby(self.owner[order]).cumsum()
        squares = np.cumsum(np.bincount(step, copies * jump * (2 * unit_sum - jump)))
        products = np.cumsum(np.bincount(step, copies * pooled * jump))
        end_step = np.searchsorted(ages, self.end, side="right")
        final, total = np.r_[0.0, drift][end_step], np.bincount(self.owner, jump, len(self))

        def sum_over_ended(values: Array) -> Array:
            weights = self.copies * self.pooled * values
            return np.cumsum(np.bincount(end_step, weights, len(ages) + 1))[:-1]

        variance = (
            squares
            - 2 * (drift * (products - sum_over_ended(total)) + sum_over_ended(total * final))
            + drift**2 * self.at_risk(ages, self.pooled)
            + sum_over_ended(self.pooled * final**2)
        )
        # One system has no others to differ from, so its variance is the Poisson one.
        se = np.sqrt(np.maximum(variance, 0) if self.copies.sum() > 1 else drift)
        with quietly():
            spread = np.exp(-special.ndtri(alpha / 2) * se / mean)
        columns = {"at_risk": at_risk, "repairs": repairs, "estimate": mean, "se": se}
        bounds = {"lower": mean / spread, "upper": mean * spread}
        return pd.DataFrame(columns | bounds, index=pd.Index(ages, name="age"))
