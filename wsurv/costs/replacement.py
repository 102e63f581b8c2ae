"""Replacing a unit at a set age or at failure, whichever comes first: its cost in the long run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly, solve_increasing

# The best age is sought between those at which the cumulative hazard has grown by these amounts.
# About one unit in a million outlives the last, so a later replacement is none at all.
_CUM_HAZARDS = np.r_[10.0 ** np.arange(-14, -2), np.geomspace(0.01, 14, 28)]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
#: A smaller saving is none, so that a hazard that barely rises gets no huge age.
_NEGLIGIBLE = 1e-4
#: Panels that are integrated at a time.
_CHUNK = 2048


@dataclass(frozen=True)
class AgeReplacement:
    """The costs of a planned replacement and of one at failure, for an array of lives."""

    life: Lifetime
    planned: float
    failure: float

    def _service(self, start: Array, end: Array) -> Array:
        """The mean time in service between two ages."""
        front = (-1,) + (1,) * np.ndim(end)
        # In the cube root of age, a panel that starts at 0 is smooth enough too.
        low, high = np.cbrt(start), np.cbrt(end)
        roots = low + (high - low) * (_NODES.reshape(front) + 1) / 2
        heights = self.life.reliability(roots**3) * roots**2 * _WEIGHTS.reshape(front)
        return 1.5 * (high - low) * heights.sum(axis=0)

    @cached_property
    def _panels(self) -> tuple[Array, Array]:
        """Rising ages from 0 along a new first axis, and the mean time in service up to each."""
        life = self.life
        with quietly():
            at_zero = life.cumulative_hazard(np.zeros(life.batch_shape))
            ages = life.inverse_cumulative_hazard(np.add.outer(np.r_[0, _CUM_HAZARDS], at_zero))
            ages[0] = 0.0
            # Where some units never fail, the panels end with the last that is finite.
            ages = np.maximum.accumulate(np.where(np.isposinf(ages), 0.0, ages))
            step = max(1, _CHUNK // ages[0].size)
            parts = [
                self._service(ages[:-1][i : i + step], ages[1:][i : i + step])
                for i in range(0, len(_CUM_HAZARDS), step)
            ]
        return ages, np.cumsum(np.concatenate([0 * ages[:1], *parts]), axis=0)

    @property
    def ages(self) -> Array:
        """Ages that span the life, along a new first axis."""
        return self._panels[0][1:]

    def _rate(self, age: Array, service: Array) -> Array:
        failed = self.life.failure_probability(age)
        return (self.planned + (self.failure - self.planned) * failed) / service

    def cost_rate(self, age: Array) -> Array:
        """The cost for each unit of time, when units are replaced at `age`; inf means never."""
        ages, services = self._panels
        with quietly():
            start, before = np.zeros(
                (2, *np.broadcast_shapes(np.shape(age), self.life.batch_shape))
            )
            for edge, service in zip(ages, services, strict=True):
                start = np.where(edge <= age, edge, start)
                before = np.where(edge <= age, service, before)
            rate = self._rate(age, before + self._service(start, age + 0 * start))
            return np.where(np.isposinf(age), self.unplanned_rate, rate)

    @cached_property
    def unplanned_rate(self) -> Array:
        """The cost rate when every unit runs until it fails."""
        life, new = self.life, np.zeros(())
        with quietly():
            mean = (
                life.mean() if life.positive else life.reliability(new) * life.remaining_life(new)
            )
            return self.failure / mean

    def saving(self, age: Array) -> Array:
        """The share of the cost of running to failure that replacing at `age` saves."""
        with quietly():
            return np.where(np.isposinf(age), 0.0, 1 - self.cost_rate(age) / self.unplanned_rate)

    def _log_cost_ratio(self, age: Array, rate: Array) -> Array:
        return self.life.log_hazard(age) + np.log(self.failure - self.planned) - np.log(rate)

    def log_cost_ratio(self, age: Array) -> Array:
        """log(marginal cost of running on / `cost_rate`). The cost rate rises where it is > 0."""
        with quietly():
            return self._log_cost_ratio(age, self.cost_rate(age))

    @cached_property
    def best_age(self) -> Array:
        """The age with the least cost rate; inf if running to failure costs next to no more."""
        ages, services = self._panels
        with quietly():
            rates = self._rate(ages, services)
            rising = self._log_cost_ratio(ages, rates) > 0
            rising[0] = False
            minima = np.where(rising[1:] & ~rising[:-1], np.minimum(rates[1:], rates[:-1]), np.inf)
            lowest, has_minimum = minima.argmin(axis=0)[None], np.isfinite(minima).any(axis=0)
            start, end, before = (
                np.take_along_axis(values, lowest, axis=0)[0]
                for values in (ages, ages[1:], services)
            )

            def age_and_rate(x: Array) -> tuple[Array, Array]:
                age = start + (end - start) * (x + 1) / 2
                return age, self._rate(age, before + self._service(start, age))

            def excess(x: Array) -> tuple[Array, Array]:
                here, near = (self._log_cost_ratio(*age_and_rate(point)) for point in (x, x + 1e-7))
                # Rounding need not be chased, nor lives whose cost rate has no minimum.
                unsettled = has_minimum & (np.abs(here) > 1e-13)
                return np.where(unsettled, here, 0.0), (near - here) / 1e-7

            age, rate = age_and_rate(
                np.clip(solve_increasing(excess, 0.0 * lowest[0], reach=1.0), -1, 1)
            )
            best = np.where(
                has_minimum & (rate < (1 - _NEGLIGIBLE) * self.unplanned_rate), age, np.inf
            )
        return np.where(np.isnan(self.unplanned_rate), np.nan, best)
