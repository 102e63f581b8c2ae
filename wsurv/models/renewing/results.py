"""The results of `RenewingWarrantyCost`: what its warranty costs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_amounts, with_shared_doc
from wsurv.base.engine import FEW_LEVELS
from wsurv.base.lifedata.location_scale import LocationScaleResults
from wsurv.base.lifetime.pricing import warn_of_overflow, warranty_cost
from wsurv.base.lifetime.report import life_groups
from wsurv.base.report import Page
from wsurv.base.signatures.keywords import IntervalKeywords
from wsurv.base.summary import Report, block, count, interval_notes
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.costs.amounts import amount, amounts
from wsurv.costs.policies import RenewingFreeReplacement
from wsurv.errors import DataError, NoFailuresWarning, warn
from wsurv.inference.intervals import COLUMNS, Method, Options, Scale, without_advice
from wsurv.models.renewing import report
from wsurv.models.renewing.plots import cost_curves
from wsurv.models.renewing.reserve import fleet_claims

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class RenewingWarrantyResults(LocationScaleResults):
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
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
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
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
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
        query = self._fit.ask(exog, alpha, method, options)
        cases = query.cases

        def log_ratio(predictors: dict[str, Array], period: Array) -> Array:
            # The power law is taken apart, so that a level without failures has its limit.
            life = self.model.lifetime(**predictors)
            new, old = (_log_repeats(life.cumulative_hazard(t)) for t in (period, start[0]))
            return np.log(period / start[0]) / life.sigma + (new - old)

        table = query.table(log_ratio, given, Scale(np.log1p, np.expm1))
        drift = self._fit.predictors(cases, True).drift.get("log_sigma")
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
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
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
            cum_hazard = np.log1p(budget / unit_cost) if unit_cost else budget + np.inf
            return np.where(cum_hazard == 0, 0.0, life.inverse_cumulative_hazard(cum_hazard))

        given = {"budget": read_amounts(budget, "budget")}
        return self._fit.ask(exog, alpha, method, options).quantity(period, given, "log")

    def reserve(
        self,
        period: Any,
        units: Any,
        exog: Any = None,
        *,
        total: bool = False,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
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
        query = self._fit.ask(exog, alpha, method, options)
        cases = query.cases
        if method in ("profile", "calibrated", "bca"):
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
        fleet = np.broadcast_to(sold, len(cases))
        claims = fleet_claims(self._fit, periods, fleet, cases, query.options, total)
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

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        periods: Any = None,
        exog: Any = None,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> Report:
        """The report of the fit and, with `periods`, a table of what each warranty costs.

        The table gives the fraction that fails, the cost per unit sold with its interval, and the
        increase over the first period. It marks the periods beyond the oldest age observed.
        `exog` is that of `cost`, and `method` and the `options` choose every table's intervals.
        """
        chosen = Options(alpha, method, **options)
        with without_advice():
            blocks = self._tables(yname, xname, title, chosen)
        unit_cost, oldest = self.model.unit_cost, self._spec.oldest
        notes = [*self._notes(), f"One replacement costs {unit_cost:,.10g}."]
        notes += interval_notes(chosen)
        if periods is None:
            if exog is not None:
                raise DataError("Give periods= too: exog is for the table of costs.")
            return Report(blocks, notes)
        periods, cases = read_amounts(periods, "periods"), self._few_cases(exog)
        with without_advice():
            table = self.cost(periods, exog, alpha=alpha, method=method, **options)
            failing = self.failure_probability(periods, exog)["estimate"].to_numpy()
        cost = table["estimate"].to_numpy().reshape(len(cases), -1)
        with quietly():
            increase = cost / cost[:, :1] - 1
        increase[:, 0] = np.nan
        columns = {
            "F(period)": failing,
            "cost": cost.ravel(),
            "lower": table["lower"].to_numpy(),
            "upper": table["upper"].to_numpy(),
            "increase": [f"{x:+.1%}" if abs(x) < 1e6 else "-" for x in increase.flat],
            "": np.tile(np.where(periods > oldest, "extrapolation", ""), len(cases)),
        }
        labels = [
            ", ".join(filter(None, [cases.describe(row), f"period {count(period)}"]))
            for row in range(len(cases))
            for period in periods
        ]
        wald = method == "wald" and self._fit.posterior is None
        ends = str(chosen).replace("% ", "% Wald ") if wald else chosen
        heading = f"Renewing warranty: cost per unit sold, with {ends}"
        if (periods > oldest).any():
            notes.append(
                f"No unit was observed past the age {count(oldest)}. The cost of a longer period "
                "assumes that the Weibull still holds, and its interval does not allow for more."
            )
        return Report([*blocks, block(heading, pd.DataFrame(columns), labels)], notes)

    def plot_cost(
        self,
        periods: Any = None,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[IntervalKeywords],
    ) -> Figure:
        """Draw the cost per unit sold against the period, with its pointwise band.

        Parameters
        ----------
        periods : float or array_like, optional
            The periods to draw, or the longest. By default, up to twice the oldest age observed
            or until half the units have failed, whichever comes first.
        exog, alpha, method, **options
            As in `cost`. Each row of covariates has a curve.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
        >>> res.plot_cost(365).axes[0].get_ylabel()
        'Cost per unit sold'
        """
        cases, oldest = self._few_cases(exog), self._spec.oldest
        if periods is None:
            periods = np.nanmin(np.r_[2 * oldest, self._fit.lifetime(cases).quantile(0.5)])
        periods = np.unique(read_amounts(periods, "periods"))
        if len(periods) == 1:
            periods = np.linspace(0, amount(periods[0], "periods", positive=True), 61)
        with without_advice():
            table = self.cost(periods, exog, alpha=alpha, method=method, **options)
        step = len(periods)
        curves = [
            (cases.describe(row), table.iloc[row * step : (row + 1) * step])
            for row in range(len(cases))
        ]
        return cost_curves(ax, periods, curves, oldest, alpha)

    def _few_cases(self, exog: Any) -> Any:
        cases = self._fit.cases(exog)
        if exog is None and len(cases) > FEW_LEVELS:
            raise DataError(f"The data have {len(cases):,} covariate patterns. Choose with exog=.")
        return cases

    def _report(
        self, page: Page, *, exog: Any = None, warranty: Any = None, **options: Any
    ) -> None:
        if "unit_cost" in options:
            raise DataError("The report uses the model's own unit_cost. Give it to the model.")
        groups = life_groups(page, exog)
        report.cost(self, page, groups, warranty)
        super()._report(page, exog=groups, warranty=np.inf, **options)


def _log_repeats(cum_hazard: Array) -> Array:
    """The log of expm1(H) / H: what the replacements' own failures add to the cost."""
    return np.where(
        cum_hazard < 1e-8, cum_hazard / 2, cum_hazard + log1mexp(-cum_hazard) - np.log(cum_hazard)
    )
