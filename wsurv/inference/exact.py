"""Exact limits for a Weibull of known shape, where a level's failures are a Poisson count."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from wsurv.core.numerics import Array


class Rate(NamedTuple):
    """A failure rate that is estimated from its own failures alone, apart from all else.

    `move` is the change in the parameters that adds 1 to its log. `censored` says that units were
    left, so that another failure might have come.
    """

    move: Array
    failures: float
    censored: bool

    def limits(self, tail: float) -> Array:
        """The least and the greatest log of the rate over its estimate.

        With r failures they are from chi-square on 2r and 2r + 2 degrees of freedom, or both on
        2r if all units failed.
        """
        least = special.gammaincinv(self.failures, tail)
        most = special.gammainccinv(self.failures + self.censored, tail)
        return np.log(np.array([least, most]) / self.failures)
