"""The life of a unit whose failure rate is multiplied by its group's frailty."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, FloatOrArray, quietly


class OverGroups(Lifetime):
    """A unit from any group: the frailty is a gamma variable with mean 1 and this variance."""

    def __init__(self, typical: Lifetime, variance: Array) -> None:
        self.typical, self.variance = typical, variance

    def cumulative_hazard(self, t: Array) -> Array:
        cum_hazard = self.typical.cumulative_hazard(t)
        with quietly():
            return np.where(
                self.variance > 0, np.log1p(self.variance * cum_hazard) / self.variance, cum_hazard
            )

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            thinned = np.where(self.variance > 0, self.variance * self.cumulative_hazard(t), 0.0)
            return self.typical.log_hazard(t) - thinned

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        with quietly():
            grown = np.where(np.isinf(spent), 1.0, special.exprel(self.variance * spent))
        return self.typical.inverse_cumulative_hazard(spent * grown)


class WithinGroup(Lifetime):
    """A unit from a group whose frailty is known."""

    def __init__(self, typical: Lifetime, frailty: FloatOrArray) -> None:
        self.typical, self.frailty = typical, frailty

    def cumulative_hazard(self, t: Array) -> Array:
        return self.frailty * self.typical.cumulative_hazard(t)

    def log_hazard(self, t: Array) -> Array:
        return np.log(self.frailty) + self.typical.log_hazard(t)

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        return self.typical.inverse_cumulative_hazard(spent / self.frailty)
