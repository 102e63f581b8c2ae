"""A frozen SciPy distribution as a `Lifetime`."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly


class ScipyLife(Lifetime):
    """Each tail is taken from its own function, since 1 - p loses a small p."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.positive = bool(np.all(distribution.support()[0] >= 0))

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            failed = self.distribution.cdf(t)
            return np.where(failed < 0.5, 0.0 - np.log1p(-failed), -self.distribution.logsf(t))

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            log_sf = self.distribution.logsf(t)
            return np.where(np.isneginf(log_sf), np.inf, self.distribution.logpdf(t) - log_sf)

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        with quietly():
            early = self.distribution.ppf(-np.expm1(-np.minimum(spent, 1.0)))
            return np.where(
                spent < 1, early, self.distribution.isf(np.exp(-np.maximum(spent, 1.0)))
            )
