"""A Weibull life under a renewing free-replacement warranty, and what that costs."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, log1mexp
from wsurv.errors import DataError, NoFailuresWarning, warn
from wsurv.inference.intervals import COLUMNS, Scale
from wsurv.models.aft import WeibullAFT
from wsurv.models.location_scale import LocationScaleResults
from wsurv.models.predictors import Predictors
from wsurv.models.quantities import with_shared_doc
from wsurv.warranty.checks import amount, amounts
from wsurv.warranty.policies import RenewingFreeReplacement
from wsurv.warranty.pricing import read_amounts, warn_of_overflow, warranty_cost
from wsurv.warranty.renewing_reports import CostReports
from wsurv.warranty.reserves import fleet_claims, total_claims


class RenewingWarrantyResults(CostReports, LocationScaleResults):
    """What `RenewingWarrantyCost.fit` returns: a Weibull fit that also prices its warranty.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
    >>> res.cost(90)["estimate"].round(2).item()
    0.72
    """

    @with_shared_doc
    def cost(
        self,
        periods: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The expected cost per unit sold, ``unit_cost * F / (1 - F)``.

        Parameters
        ----------
        periods : float or array_like
            The lengths of warranty.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
        >>> res.cost([90, 180]).round(2)
                estimate    se  lower  upper
        period
        90.0        0.72  0.98   0.05  10.21
        180.0       2.46  2.48   0.34  17.81
        """
        policy = RenewingFreeReplacement(self.model.unit_cost)
        return warranty_cost(self, policy, periods, exog, alpha=alpha, method=method, **options)

    @with_shared_doc
    def cost_increase(
        self,
        base: Any,
        periods: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The relative increase in cost over that of a base period: 0.6 is 60% more.

        Both costs come from the same parameters, or the same bootstrap replicate, so the interval
        is much narrower than those of the two costs suggest.

        Parameters
        ----------
        base : float
            The present length of warranty.
        periods : float or array_like
            The lengths proposed.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
        >>> res.cost_increase(90, 180)["estimate"].round(2).item()
        2.41
        """
        given, start = {"period": read_amounts(periods, "periods")}, read_amounts(base, "base")
        if len(start) > 1 or start[0] == 0:
            raise DataError("base must be one period above 0, against which to measure the others.")
        cases, settings = self._cases(exog), self._split(alpha, method, options)[0]

        def log_ratio(at: dict[str, Array], period: Array) -> Array:
            # The power law is taken apart, so that a level without failures has its limit.
            life = self.model.lifetime(**at)
            new, old = (_log_repeats(life.cumulative_hazard(t)) for t in (period, start[0]))
            return np.log(period / start[0]) / life.sigma + (new - old)

        table = self._table(log_ratio, given, cases, Scale(np.log1p, np.expm1), settings)
        drift = Predictors(self.model, cases, self._estimate.limits, True).drift.get("log_sigma")
        if drift is not None and np.isnan(drift).any():
            table.loc[np.isnan(drift).repeat(len(given["period"]))] = np.nan
            where = cases.describe(int(np.argmax(np.isnan(drift))))
            warn(f"The increase needs the shape, which is unknown at {where}.", NoFailuresWarning)
        warn_of_overflow(table)
        return table

    @with_shared_doc
    def warranty_period(
        self,
        budget: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The longest warranty that a budget pays for, on average.

        Parameters
        ----------
        budget : float or array_like
            The cost allowed per unit sold.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
        >>> res.warranty_period(1.5)["estimate"].round(1).item()
        136.7
        """
        unit_cost = self.model.unit_cost

        def period(life: Any, budget: Array) -> Array:
            spent = np.log1p(budget / unit_cost) if unit_cost else budget + np.inf
            return np.where(spent == 0, 0.0, life.inverse_cumulative_hazard(spent))

        given = {"budget": read_amounts(budget, "budget")}
        return self._quantity(period, given, self._cases(exog), "log", alpha, method, options)

    def reserve(
        self,
        period: Any,
        units: Any,
        exog: Any = None,
        *,
        total: bool = False,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The total cost of the warranty for a fleet of new units, with a prediction interval.

        The interval allows both for chance in the number of claims and for error in the fit.

        Parameters
        ----------
        period : float or array_like
            The length of the warranty.
        units : int or array_like
            The number of units sold, or one number for each row of `exog`.
        exog : DataFrame or dict, optional
            The covariates. By default, each distinct pattern in the data, sorted.
        total : bool
            Give one row for each period, for the units of all the rows of `exog` together. The
            rows' own limits do not add up to those of the total.
        alpha : float
            One minus the chance that the interval holds the total.
        method : {"wald", "bootstrap", "fractional"}
            Where the error of the fit comes from: its covariance, or bootstrap replicates.
        **options
            ``side="upper"`` for the sum that suffices with probability 1 - alpha, and ``n_boot``
            and ``rng`` for the bootstrap.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, by covariates and then by `period`. `se` is the
            standard deviation of the total about its estimate; for "wald", by the delta method.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
        >>> res.reserve(90, 1000).round()
                estimate     se  lower    upper
        period
        90.0       721.0  981.0   45.0  13050.0
        """
        periods, sold = read_amounts(period, "period"), amounts(units, "units")
        cases, settings = self._cases(exog), self._split(alpha, method, options)[0]
        if method in ("profile", "bca"):
            raise DataError("A reserve takes method='wald', 'bootstrap' or 'fractional'.")
        if sold.shape not in ((), (len(cases),)) or (sold % 1).any():
            raise DataError(
                f"units must be a whole number, or one for each of the {len(cases):,} rows of exog."
            )
        if isinstance(units, pd.Series) and not (
            exog is not None and cases.index.equals(units.index)
        ):
            raise DataError(
                "units must have the index of exog. Pass .to_numpy() to match by position."
            )
        if total and not sold.ndim and len(cases) > 1:
            raise DataError(
                f"With total=True, give units a number for each of the {len(cases):,} rows of "
                "exog, as one number does not say how the fleet is made up."
            )
        count = total_claims if total else fleet_claims
        claims = count(self, periods, np.broadcast_to(sold, len(cases)), cases, settings)
        cost = self.model.unit_cost * claims if self.model.unit_cost else np.zeros_like(claims)
        given = {"period": periods}
        index = pd.Index(periods, name="period") if total else cases.table_index(given)
        table = pd.DataFrame(cost, index, COLUMNS)
        warn_of_overflow(table)
        return table

    def _warn_of_replacements(self) -> None:
        warn(
            "A forecast counts each unit's first failure only, but under a renewing warranty the "
            "replacements fail too, so this is too little. In the end each return takes "
            "1 / reliability(warranty) replacements. For new units, use reserve()."
        )


def _log_repeats(spent: Array) -> Array:
    """The log of expm1(H) / H: what the replacements' own failures add to the cost."""
    return np.where(spent < 1e-8, spent / 2, spent + log1mexp(-spent) - np.log(spent))


class RenewingWarrantyCost(WeibullAFT):
    """A Weibull life, priced under a warranty that replaces a failed unit and starts again.

    Parameters
    ----------
    endog, exog, **keywords
        As for `WeibullAFT`, with all the life-data keywords.
    unit_cost : float, default 1
        The cost of one replacement. At 1, costs are numbers of replacements.

    Examples
    --------
    >>> import wsurv
    >>> sensors = wsurv.datasets.load_sensors()
    >>> res = wsurv.RenewingWarrantyCost.from_formula(
    ...     "lower ~ 1", sensors, upper="upper", freq_weights="count", unit_cost=15
    ... ).fit()
    >>> res.cost([365, 547, 730]).round(2)
            estimate    se  lower  upper
    period
    365.0       1.08  0.06   0.96   1.22
    547.0       1.70  0.12   1.49   1.94
    730.0       2.37  0.19   2.03   2.77
    """

    results_class: ClassVar[type] = RenewingWarrantyResults

    def __init__(
        self, endog: Any, exog: Any = None, *, unit_cost: float = 1.0, **keywords: Any
    ) -> None:
        self.unit_cost = amount(unit_cost, "unit_cost")
        super().__init__(endog, exog, **keywords)
        self._oldest = self.observations.oldest

    def _kept_state(self) -> dict[str, Any]:
        return super()._kept_state() | {"_oldest": self._oldest}
