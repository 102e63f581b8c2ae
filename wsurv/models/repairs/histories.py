"""Repair histories, gathered from rows into units, and their mean cumulative function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array, FloatOrArray, cumsum_within, quietly
from wsurv.errors import DataError, warn
from wsurv.formula.shortcuts import float_table

#: The repaired units at which the robust variance and the Poisson one have equal weight.
_PRIOR_UNITS = 10


@dataclass(frozen=True)
class Histories:
    """Each unit was watched from its `entry` to its `end`, and had the repairs that name it.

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
    entry: Array
    #: The cost of one repair of each row, if that is what the curve is to add up.
    cost: Array | None = None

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
        """The sum of `values` over the units that are watched at each age."""
        weights = self.copies * self.pooled * values

        def from_then_on(ends: Array) -> Array:
            order = np.argsort(ends)
            tail = np.cumsum(weights[order][::-1])[::-1]
            return np.r_[tail, 0.0][np.searchsorted(ends[order], ages)]

        ending = from_then_on(np.maximum(self.end if end is None else end, self.entry))
        return ending - from_then_on(self.entry) if self.entry.any() else ending

    def mean_cumulative(self, alpha: float) -> pd.DataFrame:
        """Nelson's mean cumulative repairs or cost, with Lawless and Nadeau's robust errors."""
        if not len(self.age):
            raise DataError("There are no repairs to count.")
        self._warn_of_gap()
        ages, step = np.unique(self.age, return_inverse=True)
        first, last = (np.searchsorted(ages, t, side="right") for t in (self.entry, self.end))

        def watched(values: Array) -> Array:
            leaving, entering = (np.bincount(k, values, len(ages) + 1) for k in (last, first))
            return np.cumsum((leaving - entering)[:0:-1])[::-1]

        size = self.copies * self.pooled
        at_risk = watched(size)
        copies, cost = self.copies[self.owner], 1.0 if self.cost is None else self.cost
        amounts = np.bincount(step, self.number * cost * copies)
        mean = np.cumsum(amounts / at_risk)

        # A unit's error at an age is unit_sum - pooled * drift, where unit_sum adds up its repairs
        # over the numbers at risk, and starts at the drift that it missed. Running sums of the
        # three terms of its square avoid a table of units by ages.
        drift = np.cumsum(amounts / at_risk**2)
        missed, final = np.append(0.0, drift)[[first, last]]
        jump, start = self.number * cost / at_risk[step], self.pooled * missed
        order = np.argsort(self.owner * len(ages) + step)
        unit_sum = start[self.owner]
        unit_sum[order] += cumsum_within(jump[order], self.owner[order])
        total = start + np.bincount(self.owner, jump, len(self))

        def running(steps: Array, values: Array) -> Array:
            return np.cumsum(np.bincount(steps, values, len(ages) + 1))[:-1]

        squares = running(step, copies * jump * (2 * unit_sum - jump))
        squares += running(first, self.copies * start**2)
        products = running(step, size[self.owner] * jump) + running(first, size * start)
        variance = (
            squares
            - 2 * drift * (products - running(last, size * total))
            + drift**2 * watched(size * self.pooled)
            + running(last, size * final * (self.pooled * final - 2 * total))
        )
        poisson, units = running(step, copies * jump * cost / at_risk[step]), self.copies.sum()
        if units <= 1:  # One system has no others to differ from.
            se = np.sqrt(poisson)
            reach = -special.ndtri(alpha / 2) * se
        else:
            # From few units the robust variance is often far too small, so the limits are
            # Student's, and lean on the Poisson variance if that is greater.
            se = np.sqrt(np.maximum(variance, 0))
            earliest = np.full(len(self), len(ages))
            np.minimum.at(earliest, self.owner, step)
            trust = 1 - _PRIOR_UNITS / (_PRIOR_UNITS + running(earliest, self.copies))
            variance = se**2 * units / (units - 1)
            variance = np.maximum(variance, trust * variance + (1 - trust) * poisson)
            reach = -special.stdtrit(units - 1, alpha / 2) * np.sqrt(variance)
        with quietly():
            spread = np.exp(reach / mean)
        columns = {"at_risk": at_risk, "repairs": np.bincount(step, self.number * copies)}
        columns |= {"estimate": mean, "se": se, "lower": mean / spread, "upper": mean * spread}
        return float_table(columns, pd.Index(ages, name="age"))

    def _warn_of_gap(self) -> None:
        if not self.entry.any():
            return
        units = np.flatnonzero((self.copies > 0) & (self.end > self.entry))
        units = units[np.argsort(self.entry[units])]
        reached, entry = np.maximum.accumulate(self.end[units])[:-1], self.entry[units[1:]]
        if len(gaps := np.flatnonzero(entry > reached)):
            warn(
                f"No unit was watched between the ages {reached[gaps[0]]:g} and "
                f"{entry[gaps[0]]:g}, so the curve lacks the repairs of that stretch."
            )
