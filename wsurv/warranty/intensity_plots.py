"""The pictures of a fitted repair process."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.graphics import costs, repairs
from wsurv.inference.intervals import Options
from wsurv.models.predictors import Predictors
from wsurv.warranty.checks import amount
from wsurv.warranty.pricing import read_amounts
from wsurv.warranty.usage import SampledUsage

_MOST_STEPS = 2000


class IntensityPlots:
    """The mean cumulative repairs and the plots, on the results of `WeibullIntensity`."""

    def mean_cumulative(self: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Nelson's estimate of the mean repairs per unit by each age, which assumes no model.

        A unit counts as watched until its end or the age limit, even once past the usage limit.
        So under a usage limit this is the mean number of claims per unit sold.

        Returns
        -------
        DataFrame
            `at_risk`, `repairs`, `estimate`, `se`, `lower` and `upper`, at each age of a repair.
            The errors are robust to differences among the units.

        Examples
        --------
        >>> import wsurv
        >>> model = wsurv.WeibullIntensity([30, 80, 50, 99], unit=[1, 2, 1, 2], status=[1, 1, 0, 0])
        >>> model.fit().mean_cumulative()["estimate"].tolist()
        [0.5, 1.5]
        """
        histories = self.model._rows.histories
        if not len(histories.age):
            raise DataError("There are no repairs to count.")
        return histories.mean_cumulative(Options(alpha).alpha)

    def plot_mean_cumulative(self: Any, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw `mean_cumulative`, with its band, and what the fit expects of the same units.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.plot_mean_cumulative().axes[0].get_ylabel()
        'Mean cumulative repairs per unit'
        """
        model, table = self.model, self.mean_cumulative(alpha)
        shown = np.unique(np.linspace(0, len(table) - 1, _MOST_STEPS).round().astype(int))
        units = model._cases().take(model._rows.last)
        at = Predictors(model, units, self._estimate.limits)(self._point[None])
        ages = np.linspace(0, model._oldest, 401)
        fitted = model._fitted_mean_cumulative(at, ages)
        return repairs.mean_cumulative(
            table.iloc[shown], ages, fitted, alpha=alpha, age_name=model.endog_names, ax=ax
        )

    def plot_cost_contours(
        self: Any,
        age_limit: Any = None,
        usage_limit: Any = None,
        exog: Any = None,
        *,
        unit_cost: float | None = None,
        usage: Any = None,
        levels: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the pairs of limits that cost the same.

        Parameters
        ----------
        age_limit, usage_limit : float or array_like, optional
            The values along each axis, or the largest. By default, up to twice those in the data.
        exog : DataFrame or dict, optional
            One row of covariates, if the model has any.
        unit_cost : float, optional
            The cost of a repair. Without it, the contours are of the number of claims.
        usage : optional
            As in `expected_claims`.
        levels : int or array_like, optional
            The number of contours, or their values.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullIntensity([30, 55, 70, 90, 100], status=[1, 1, 1, 1, 0]).fit()
        >>> res.plot_cost_contours(unit_cost=250, usage=[1, 2, 4]).axes[0].get_title()
        'Cost per unit sold'
        """
        model, cases = self.model, self._cases(exog)
        if len(cases) > 1:
            raise DataError("The contours are for one row of covariates. Give it as exog=.")
        rates = self._rates(usage, True)
        rates = rates.binned() if isinstance(rates, SampledUsage) else rates
        own = (model.age_limit, model.usage_limit)
        seen = (model._oldest, model._oldest * float(rates.quantile(0.75)))
        ages, uses = (
            _axis(2 * (limit if limit < np.inf else far) if given is None else given, name)
            for given, limit, far, name in zip(
                (age_limit, usage_limit), own, seen, ("age_limit", "usage_limit"), strict=True
            )
        )
        price = 1.0 if unit_cost is None else amount(unit_cost, "unit_cost", positive=True)
        at = Predictors(model, cases, self._estimate.limits)(self._point[None])
        with np.errstate(all="ignore"):
            claims = np.exp(model._log_claims(at, *map(np.ravel, np.meshgrid(ages, uses)), rates))
        if not (np.isfinite(claims).all() and claims.any()):
            raise DataError("The claims are 0 or infinite throughout; see expected_claims().")
        title = "Claims per unit sold" if unit_cost is None else "Cost per unit sold"
        return costs.cost_contours(
            ages,
            uses,
            price * claims.reshape(len(uses), len(ages)),
            title=", ".join(filter(None, [title, cases.describe(0)])),
            current=own
            if ages[0] <= own[0] <= ages[-1] and uses[0] <= own[1] <= uses[-1]
            else None,
            levels=levels,
            ax=ax,
        )


def _axis(values: Any, name: str) -> np.ndarray:
    values = np.unique(read_amounts(values, name))
    if len(values) > 1:
        return values
    return np.linspace(0, amount(values[0], name, positive=True), 41)
