"""Forecasts of returns, the same on the results of every model of a lifetime."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.lifetime.forecast_inputs import read_horizons, read_shipments
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.graphics.returns import Fan, fan_chart
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

_COUNTS = ["expected", "lower", "upper", "cumulative", "cumulative_lower", "cumulative_upper"]
_COSTS = ["cost", "cost_lower", "cost_upper", "reserve", "reserve_lower", "reserve_upper"]
#: The least alpha, whose tails the draws still reach.
LEAST_ALPHA = 1e-4


def forecast_table(columns: Sequence[Array], labels: pd.Index, cost: float | None) -> pd.DataFrame:
    """The table of the expected counts and their limits: each has the steps, then their sums."""
    values = np.hstack(np.split(np.column_stack(columns), 2))
    table = pd.DataFrame(values, labels, _COUNTS)
    if cost is not None:
        table[_COSTS] = values * cost
    return table


class Forecast:
    """The returns to come at the `times` of `horizons`. The arguments are those of `forecast`."""

    def __init__(
        self,
        fit: LifetimeFit,
        horizons: Any,
        warranty: Any,
        shipments: Any,
        which: Mapping[str, Any],
        at_risk: Any = None,
    ) -> None:
        self.fit, self.which = fit, which
        self.times, self.labels = read_horizons(fit.spec, horizons)
        if not (fit.estimate.converged and np.isfinite(fit.root).all()):
            raise DataError("A forecast needs a fit that has converged.")
        planned = [] if shipments is None else [read_shipments(fit.spec, shipments, self.times)]
        self.prediction = fit.prediction(planned, self.times, warranty, which, at_risk)

    def _limits(self, alphas: Sequence[float], rng: Any) -> Array:
        if min(Options(alpha).alpha for alpha in alphas) < LEAST_ALPHA:
            raise DataError(f"A forecast's alpha must be at least {LEAST_ALPHA:g}.")
        return self.prediction.limits(np.array(alphas), None if rng is None else generator(rng))

    def table(self, alpha: float, rng: Any, cost: float | None) -> pd.DataFrame:
        """The returns expected in and then up to each step, with their limits."""
        columns = [self.prediction.expected, *self._limits([alpha], rng)[:, 0]]
        return forecast_table(columns, self.labels, cost)

    def plot(self, alpha: float, rng: Any, cumulative: bool | None, ax: Any) -> Figure:
        """The fan chart."""
        if self.times[-1] == np.inf:
            raise DataError("A fan chart needs finite horizons.")
        alphas = [alpha, *(inner for inner in (0.2, 0.5) if inner > Options(alpha).alpha)]
        summed = not self.fit.spec.in_periods if cumulative is None else cumulative
        shown = slice(len(self.times), None) if summed else slice(len(self.times))
        lower, upper = self._limits(alphas, rng)[..., shown]
        fan = Fan(self.times, self.prediction.expected[shown], lower, upper, alphas)
        return fan_chart(ax, self.fit.history(self.which), fan, summed)
