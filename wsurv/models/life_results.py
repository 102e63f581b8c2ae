"""The results of a model of life data: the life quantities, with residuals and checks of fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.models.checks import FitChecks
from wsurv.models.forecasting import Forecasts
from wsurv.models.quantities import LifetimeResults
from wsurv.models.summary import count


class LifeResults(FitChecks, Forecasts, LifetimeResults):
    """What `fit` returns for a model of life data.

    It has statsmodels' results interface, the life quantities with their intervals, residuals,
    plots and forecasts. Subclass it to add a model's own quantities.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70], status=[1, 1, 1, 1, 0, 0]).fit()
    >>> isinstance(res, wsurv.LifeResults)
    True
    >>> round(float(res.resid_cox_snell.sum()), 6)
    4.0
    """

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        counts = self.model.observations.counts()
        shown = {k: v for k, v in counts.items() if v or not k.endswith("truncated")}
        return [(name.capitalize(), count(value)) for name, value in shown.items()]

    def _by_row(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.model._frame.index, name=name)

    def _cox_snell_ends(self, life: Lifetime | None = None) -> tuple[Array, Array]:
        """Each row's ends on the scale where its life, as truncated, is unit exponential."""
        seen = self.model.observations
        life = self._lifetime(self.model._cases()) if life is None else life

        def spent(age: Array) -> Array:
            ends = np.where(age > 0, np.inf, 0.0)
            return np.where(
                np.isinf(age), ends, life.cumulative_hazard(np.where(np.isinf(age), 1, age))
            )

        with quietly():
            start = spent(seen.entry) if seen.left_truncated else 0.0
            ends = [spent(seen.lower) - start, spent(seen.upper) - start]
            if seen.right_truncated:
                room = spent(seen.cutoff) - start
                cut = np.isfinite(room)
                ends = [np.where(cut, e - log1mexp(e - room) + log1mexp(-room), e) for e in ends]
        return ends[0], ends[1]

    def _cox_snell(self, life: Lifetime | None = None) -> Array:
        seen = self.model.observations
        lower, upper = self._cox_snell_ends(life)
        return lower + np.where(seen.failed & ~seen.exact, _mean_within(lower, upper), 0.0)

    @property
    def resid_cox_snell(self) -> pd.Series:
        """The fitted cumulative hazard at each unit's age, counted from its entry.

        Under the model these are unit exponential, and censored where the life is. A failure within
        an interval gets its mean over the interval.
        """
        return self._by_row(self._cox_snell(), "cox_snell")

    @property
    def resid_martingale(self) -> pd.Series:
        """Failures seen minus failures expected, for one unit of each row."""
        return self._by_row(self.model.observations.failed - self._cox_snell(), "martingale")

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals made more symmetric. An early failure is positive."""
        failed, spent = self.model.observations.failed, self._cox_snell()
        with quietly():
            half = np.where(
                failed, np.where(np.isinf(spent), spent, spent - 1 - np.log(spent)), spent
            )
        return self._by_row(np.sign(failed - spent) * np.sqrt(2 * np.maximum(half, 0)), "deviance")

    @property
    def resid_standardized(self) -> pd.Series:
        """(log t - location) / sigma; for a model with no such form, the log cumulative hazard.

        A failure within an interval is placed at its mean cumulative hazard there.
        """
        seen, life = self.model.observations, self._lifetime(self.model._cases())
        inside = seen.failed & ~seen.exact
        age = np.maximum(seen.lower, 0.0) if life.positive else seen.lower
        with quietly():
            spent = life.cumulative_hazard(age)
            spent = spent + np.where(
                inside, _mean_within(spent, life.cumulative_hazard(seen.upper)), 0
            )
            values = np.log(spent)
            if isinstance(life, LocationScaleLifetime):
                values = np.where(inside, life.family.inverse_logsf(-spent), life.standardize(age))
        return self._by_row(values, "standardized")

    @property
    def resid(self) -> Any:
        """The standardized residuals."""
        return self.resid_standardized


def _mean_within(lower: Array, upper: Array) -> Array:
    """The mean excess over `lower` of a unit exponential that lies between the two."""
    with quietly():
        width = upper - lower
        wide = 1 - np.where(np.isinf(width), 0.0, width / np.expm1(width))
        return np.where(width < 1e-5, width / 2, wide)
