"""Weibull life from the units shipped and returned in each period, with the ages unknown."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_switch
from wsurv.base.contract import Spec
from wsurv.base.engine import Estimate, check_shape, location_scale_predictors
from wsurv.base.lifetime.forecast_inputs import read_warranty
from wsurv.base.lifetime.model import LifetimeModel
from wsurv.base.model import as_source
from wsurv.base.signatures.keywords import CovType, FitKeywords, Missing, NoOthers, Optimizer
from wsurv.core import families
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.design import right_side
from wsurv.formula.frame import RESPONSE, ModelFrame
from wsurv.models.totals.cohorts import Cohorts
from wsurv.models.totals.drift.settings import DriftSettings
from wsurv.models.totals.keywords import (
    check_not_cumulative,
    fill_idle,
    read_cohorts,
    read_lag,
)
from wsurv.models.totals.path import Path
from wsurv.models.totals.periods import read_calendar
from wsurv.models.totals.results import IntervalCensoredEMResults
from wsurv.models.totals.spec import TotalsSpec
from wsurv.models.totals.subset import keep_shipments

_LIFE_DATA = {"upper", "lower", "status", "freq_weights", "entry", "cutoff"}
_POINTER = (
    "IntervalCensoredEM is for totals by period, whose ages are unknown: a row for each period, "
    "the returns on the left of the formula, and shipped=. For ages that are known to lie in "
    "intervals, use WeibullAFT(upper=), as in WeibullAFT.from_formula('lower ~ 1', data, "
    "upper='upper', freq_weights='count')."
)


class IntervalCensoredEM(LifetimeModel):
    """Weibull life from each period's shipments and returns, when the ages are unknown.

    The data have a row for each period, from the first shipment on. A shipment enters service
    at the start of its period, and ages are counted in periods. The right side of the formula
    describes the units shipped in the row's period: eta = exp(x'b), as in `WeibullAFT`.

    Parameters
    ----------
    endog : array_like
        The returns in each period, from all shipments so far. Empty means not recorded.
    exog : array_like, optional
        The design matrix of the shipments, with its own constant. By default an intercept.
    shipped : column
        The units shipped in each period, 0 if none. A column is a name, a Series or an array.
    period : column, optional
        Dates, numbers or labels such as "2024-03" or "Mar", in any order. By default an index
        of dates, or else the order of the rows.
    groups : column, optional
        Tells several series apart, such as products or regions. They share one life unless the
        formula says otherwise. Without periods that carry a year, they all end together.
    warranty : float, optional
        The age past which failures are not returned.
    sales_lag : sequence of float, optional
        The shares that enter service 0, 1, 2... periods after shipping. They add up to 1.
    known : NevadaChart or DataFrame, optional
        Those of the returns that were traced to their shipment; with `groups`, a dict by group.
        In each period, any return from a shipment whose cell is filled in (0 included) must have
        been as likely to be traced as any other. A blank cell is one that could not be traced.
        The chart starts at the first period, unless its labels place it among those of `period`.
    cumulative : False, optional
        Says that the returns are each period's own, if a warning takes them for running totals.
    drift : "auto", True or False
        Whether forecasts allow for a rate that wanders along the calendar, and for a hazard that
        departs from the life. "auto" weighs a steady rate against those by the totals, and True
        rules it out. False forecasts from the fitted life alone. No estimate depends on this.
    family : str or Family, optional
        The distribution of life: "weibull" (the default), "lognormal", "loglogistic",
        "exponential" or a `Family`.
    fixed_shape : float, optional
        Holds the shape at this value.
    sigma_formula : str, optional
        A formula for log sigma, such as ``"~ C(design)"``.
    offset : column, optional
        Added to the location of the period's shipment.
    subset : mask or index labels, optional
        The rows whose returns to fit. The earlier shipments of the same series are kept, since
        they go on giving returns.
    missing : str, optional
        Has no effect: no row can be dropped, as its shipment would go on giving returns.

    See Also
    --------
    WeibullAFT : For returns whose ages are known, as from `NevadaChart.to_life_data`.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_calculators()
    >>> res = wsurv.IntervalCensoredEM.from_formula("returns ~ 1", df, shipped="shipped").fit()
    >>> res.weibull_params()[["eta", "shape"]].round(2)
         eta  shape
    0  71.57   1.26
    """

    results_class: ClassVar[type[IntervalCensoredEMResults]] = IntervalCensoredEMResults
    _spec_class: ClassVar[type[Spec]] = TotalsSpec
    family: families.Family = families.Weibull()

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        shipped: Any = None,
        period: Any = None,
        groups: Any = None,
        warranty: float | None = None,
        sales_lag: Any = None,
        known: Any = None,
        family: Any = None,
        cumulative: bool | None = None,
        drift: bool | str = "auto",
        fixed_shape: float | None = None,
        sigma_formula: str | None = None,
        offset: Any = None,
        subset: Any = None,
        missing: Missing = "raise",
        **unknown: Unpack[NoOthers],
    ) -> None:
        self._refuse_keywords({k: v for k, v in unknown.items() if k not in _LIFE_DATA})
        if unknown or shipped is None:
            fault = f"It takes no {min(unknown)}=." if unknown else "shipped= is missing."
            raise DataError(f"{fault} {_POINTER}")
        if missing not in ("drop", "raise", "none"):
            raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
        if family is not None:
            self.family = families.read_family(family)
            self._keywords["family"] = families.saved_family(self.family)
        fixed_shape = families.held_shape(self.family, fixed_shape, sigma_formula)
        self.fixed_shape = check_shape(fixed_shape, sigma_formula)
        self.sigma_formula = sigma_formula
        self.drift = read_switch("drift", drift)
        limit = read_warranty(warranty, periods=True)
        self.warranty = limit if limit < np.inf else None
        self.sales_lag = read_lag(sales_lag)
        source = as_source(endog, exog)
        rights = {"location": source.right}
        if self.fixed_shape is None:
            rights["log_sigma"] = right_side(sigma_formula or "1", "sigma_formula")
        source = fill_idle(source, shipped, rights.values())
        keywords = {"shipped": shipped, "period": period, "groups": groups, "offset": offset}
        source, subset = keep_shipments(source, keywords, subset, known is not None)
        frame = ModelFrame(
            source, keywords, rights, optional={RESPONSE, "shipped"}, subset=subset, missing=None
        )
        calendar = read_calendar(frame)
        cohorts, charts = read_cohorts(frame, calendar, self.sales_lag, limit, known)
        check_not_cumulative(cohorts, calendar, cumulative)
        predictors = location_scale_predictors(frame, self.fixed_shape, sigma_formula is None)
        spec = TotalsSpec(self, frame, predictors)
        spec.calendar, spec.cohorts = calendar, cohorts
        self._set_up(spec, known=charts or None, sales_lag=self.sales_lag)
        self._count_periods(cohorts)

    def _count_periods(self, cohorts: Cohorts) -> None:
        self.nobs = int((cohorts.recorded & (cohorts.totals(cohorts.possible) > 0)).sum())
        self.df_resid = self.nobs - self.nparams
        period = cohorts.traced.period
        facts = self.nobs + len(period) - len(np.unique(period))
        if facts < (needed := self.nparams + (self.fixed_shape is None)):
            mend = ", or hold the shape with fixed_shape=" * (self.fixed_shape is None)
            raise DataError(
                f"Too few periods: {self.nobs} have their returns recorded and units in service, "
                f"and {self.nparams} parameters need at least {needed}. Add periods or drop "
                f"terms{mend}."
            )

    def lifetime(self, location: Array, log_sigma: Array) -> LocationScaleLifetime:
        """The distribution of life at these values of the linear predictors."""
        return LocationScaleLifetime(self.family, location, log_sigma)

    def _settings_of(self, estimate: Estimate) -> dict[str, Any]:
        if not (self.drift and estimate.converged and self._spec.failures()):
            return {}
        settings = DriftSettings()
        if self.drift is True:
            settings = settings._replace(drift=(0.0, *settings.drift[1:]))
        return {"drift": {"settings": settings._asdict()}}

    def fit_bayes(self, priors: Any = None, *, exog: Any = None) -> IntervalCensoredEMResults:
        """As for any model. The posterior allows for no more scatter than the model's own."""
        if self.drift is True:
            raise DataError("fit_bayes takes the rate to be steady. For drift=True, use fit().")
        results = super().fit_bayes(priors, exog=exog)
        results.history = pd.DataFrame()
        results._warn_of_poor_fit()
        return results

    def fit(
        self,
        start_params: Any = None,
        method: Optimizer = "newton",
        maxiter: int | None = None,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        callback: Callable[[Array], object] | None = None,
        **options: Unpack[FitKeywords],
    ) -> IntervalCensoredEMResults:
        """Estimate the life. The results' `history` has a row for each iteration.

        Parameters
        ----------
        start_params : array_like, optional
            By default, eta is the mean time between failures and the shape is 1.
        method : str
            ``"newton"`` takes three EM steps and then Newton steps to the maximum of the totals'
            Poisson likelihood. ``"em"`` takes EM steps alone, to a point close to that maximum.
            statsmodels' optimisers, such as ``"bfgs"``, are accepted too.
        maxiter : int, optional
            The most iterations; for ``"em"``, 5,000 by default.
        cov_type : {"nonrobust", "dispersion", "poisson", "HAC", "HC0", "cluster"}
            By default, a sandwich with the totals' exact covariance. ``"dispersion"`` multiplies
            it by the dispersion seen, if above 1, and widens forecasts too. ``"poisson"`` is the
            inverse information. The others are sandwiches over periods, and need many of them.
        cov_kwds : dict, optional
            ``maxlags`` for ``"HAC"``, or ``groups`` for ``"cluster"``.
        use_t : bool, optional
            Test the parameters against Student's t instead of the normal.
        callback : callable, optional
            Called with the parameters after each step.
        **options
            ``tol``, the distance from its fixed point at which ``"em"`` stops (1e-8), and the
            options of `WeibullAFT.fit`.

        Returns
        -------
        results

        Raises
        ------
        NoEstimateError
            If there are no returns, or the likelihood has no finite maximum.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> model = wsurv.IntervalCensoredEM.from_formula("returns ~ 1", df, shipped="shipped")
        >>> model.fit(method="em").history[["eta", "shape"]].head(2).round(3)
                       eta  shape
        iteration
        0          136.115   1.00
        1          120.804   1.04
        """
        path = Path(self._spec, callback)
        problem, estimate = path.solve(start_params, method, maxiter, options)
        estimate = replace(estimate, iterations=len(path.steps) - 1)
        results = self._results((problem, estimate), method, cov_type, cov_kwds, use_t)
        results.history = path.table(problem, estimate)
        results._warn_of_poor_fit()
        return results
