"""The results of `WarrantyClaims`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.engine import Estimate
from wsurv.base.fit import Fit
from wsurv.base.lifedata.fit import deviance
from wsurv.base.lifetime.results import LifetimeResults
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import (
    parameter_notes,
    scale_and_shape,
)
from wsurv.base.signatures.keywords import IntervalKeywords
from wsurv.base.summary import Block, coefficient_block
from wsurv.core.families import Weibull
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.inference.intervals import Method, Options
from wsurv.models.claims import (
    effect_plots,
    monitor,
    parts,
    plots,
    report,
    summary,
    tables,
)
from wsurv.models.claims.close import backtest
from wsurv.models.claims.close.accrual import accrual
from wsurv.models.claims.close.drawing import waterfall
from wsurv.models.claims.close.rollforward import rollforward
from wsurv.models.claims.close.triangle import Triangle, triangle
from wsurv.models.claims.costs.regression import fit_costs
from wsurv.models.claims.engine import saved
from wsurv.models.claims.engine.residuals import cox_snell
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.money.checks import warn_of_costs
from wsurv.models.claims.money.severity import Severity
from wsurv.models.claims.records import to_dates

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class WarrantyClaimsResults(LifetimeResults):
    """What `WarrantyClaims.fit` returns: the life, and the claims that are still to come.

    The life quantities describe the life itself, in days: free of lag and delay, and in an average
    season and batch. They include any departure by age, which `params` leaves out. With parts they
    describe a unit until any part fails, or with ``part=`` one part. Their intervals are ``"wald"``
    or ``"profile"``. `llf` has the random effects and their sizes integrated out.

    Examples
    --------
    >>> import wsurv
    >>> sales, claims, future = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
    >>> res = wsurv.WarrantyClaims.from_formula(
    ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
    ...     observed_until="2024-12-31", warranty="24 months",
    ... ).fit()
    >>> total = res.reserve().loc["total"]
    >>> bool(total["lower"] <= len(future) <= total["upper"])
    True
    """

    _fit_class: ClassVar[type[Fit]] = ClaimsFit
    _outlive_data: ClassVar[tuple[str, ...]] = (*LifetimeResults._outlive_data, "_beside")

    def __init__(
        self, model: Any, estimate: Estimate, settings: dict[str, Any], groups: Array | None = None
    ) -> None:
        super().__init__(model, estimate, settings, groups)
        if "top" in settings:
            self._spec.adopt(settings["top"])
        else:
            settings["top"] = self._spec.saved or saved.to_plain(self._spec.solution)
            exposure = self._spec.solution.exposure
            if exposure.records.claims.cost is not None and not self._spec.solution.selected:
                settings["costs"] = fit_costs(self._spec, exposure).to_plain()
                warn_of_costs(self._fit)

    def forecast(  # type: ignore[override]
        self,
        horizons: Any = None,
        *,
        months: int = 12,
        basis: str = "reported",
        shipments: Any = None,
        by: Any = None,
        warranty: Any = None,
        alpha: float = 0.05,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The claims to come and their cost, by calendar month, with prediction intervals.

        The intervals cover chance, the error of the fit, effects still to come, and varying costs.

        Parameters
        ----------
        horizons : date or sequence of dates, optional
            The last day of each step, or its month as "2025-03". By default, the ends of the next
            calendar months.
        months : int
            The number of those months. If the records end within a month, its rest is the first.
        basis : {"reported", "failed"}
            Count claims on the day they will reach the records, or on the day of failure. By
            failure, those that have failed already are left out; `reserve` gives them.
        shipments : float, sequence, Series, dict or DataFrame, optional
            The units still to be shipped: one number for every month, one for each month, or
            numbers labelled by month. With covariates, a table of those, `month` and `shipped`.
        by : str or list of str, optional
            As in `reserve`, for a forecast of each level. Any `shipments` must name the columns.
        warranty : optional
            As in `reserve`. With ``numpy.inf`` all failures count, as they do for spares.
        alpha : float
            One minus the level of the intervals.
        rng : int or numpy.random.Generator, optional
            The seed of the draws behind the intervals. By default they are always the same.

        Returns
        -------
        DataFrame
            By each step's last date: `expected`, `lower` and `upper`, and their running total
            `cumulative`. With costs, `cost` and its running total `reserve`. Each has its
            ``_lower`` and ``_upper``.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months",
        ... ).fit()
        >>> res.forecast(months=2, shipments=1000).index.strftime("%Y-%m-%d").tolist()
        ['2025-01-31', '2025-02-28']
        """
        days = tables.read_steps(self._spec.records.until, horizons, months)
        return tables.forecast(self._fit, days, basis, shipments, by, alpha, rng, warranty)

    def reserve(
        self,
        *,
        by: Any = None,
        discount: float = 0,
        warranty: Any = None,
        alpha: float = 0.05,
        rng: Any = None,
    ) -> pd.DataFrame:
        """All the claims still to come from the units shipped so far, and their cost.

        Parameters
        ----------
        by : str or list of str, optional
            ``"part"``, ``"batch"`` or any column of the sales with up to 2,000 values, for each
            level's total, largest first. The expected values add up to the total; the limits do
            not. Levels differ in their rate only if the column is in the formula or in `groups`.
        discount : float
            The yearly rate, such as 0.05, at which a cost is discounted from its day of report.
        warranty : days, str or Timedelta, optional
            Another length of cover, such as ``"36 months"``, for the failures from now on. Units
            whose cover has ended get it too. Any limit on usage stays.
        alpha, rng
            As in `forecast`.

        Returns
        -------
        DataFrame
            The rows `unreported` (failed, but not yet in the records), `future` and `total`; and
            before the total, `open` and `goodwill` if the model has `paid_at` and `goodwill`. The
            columns are `expected`, `lower` and `upper`, and with costs `cost`, `cost_lower` and
            `cost_upper`.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months", cost=120,
        ... ).fit()
        >>> list(res.reserve(discount=0.05).columns)
        ['expected', 'lower', 'upper', 'cost', 'cost_lower', 'cost_upper']
        """
        return tables.reserve(self._fit, by, discount, alpha, rng, warranty)

    def as_of(self, date: Any) -> WarrantyClaimsResults:
        """The results that the records of an earlier day would have given.

        The model is fitted anew, without the sales, reports, payments and credits that came later.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months", cost=120,
        ... ).fit()
        >>> earlier = res.as_of("2024-09-30")
        >>> earlier.forecast(months=1).index.strftime("%Y-%m-%d").tolist()
        ['2024-10-31']
        """
        return self._spec.on(backtest.records_as_of(self._spec.records, date)).fit()

    def accrual(
        self, *, by: Any = None, warranty: Any = None, alpha: float = 0.05, rng: Any = None
    ) -> pd.DataFrame:
        """What to book for each unit shipped: the cost of a new unit's whole cover, and goodwill.

        The unit is shipped next month, and is like those of its level's last three months.

        Parameters
        ----------
        by : str or list of str, optional
            ``"part"`` or columns of the sales, as in `reserve`.
        warranty : days, str or Timedelta, optional
            Another length of cover, such as ``"36 months"``.
        alpha, rng
            As in `forecast`.

        Returns
        -------
        DataFrame
            The cost's `estimate`, `se`, `lower` and `upper`, and the `claims` for each unit. The
            limits are for the mean over many units.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months", cost=120,
        ... ).fit()
        >>> row = res.accrual().iloc[0]
        >>> round(float(row["estimate"] / row["claims"]))
        120
        """
        return accrual(self._fit, by, warranty, alpha, rng)

    def rollforward(self, since: Any, *, by: Any = None) -> pd.DataFrame:
        """How the reserve has moved since the last close, to the cent and not discounted.

        Parameters
        ----------
        since : results or date
            The results that were booked then; or a date, which is passed to `as_of`.
        by : str or list of str, optional
            As in `reserve`, for a roll-forward of each level.

        Returns
        -------
        DataFrame
            The `cost` in seven rows, of which the first six add up to the last. They are the
            `opening` reserve; what was `accrued` for the units shipped since, on the opening
            assumptions; the `claims` paid, as a negative amount; the change in estimate from the
            period's `experience`, from the `frequency` of claims to come, and from their
            `severity`; and the `closing` reserve.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months", cost=120,
        ... ).fit()
        >>> cost = res.rollforward("2024-09-30")["cost"]
        >>> bool(abs(cost.iloc[:-1].sum() - res.reserve().loc["total", "cost"]) < 0.01)
        True
        """
        return rollforward(self._earlier(since), self._fit, by)

    def _earlier(self, since: Any) -> ClaimsFit:
        if isinstance(since, LifetimeResults) and not isinstance(since, WarrantyClaimsResults):
            raise DataError("since must be earlier results of WarrantyClaims, or a date.")
        if isinstance(since, str | os.PathLike) and os.path.isfile(since):
            raise DataError("since is the name of a file. Pass its results, from wsurv.load(path).")
        return (since if isinstance(since, WarrantyClaimsResults) else self.as_of(since))._fit

    def plot_rollforward(self, since: Any, *, ax: Any = None) -> Figure:
        """Draw `rollforward` as a waterfall, and return the Figure."""
        fits = self._earlier(since), self._fit
        dates = to_dates([fit.spec.records.until for fit in fits])
        return waterfall(ax, rollforward(*fits, None)["cost"], dates)

    def triangle(self, values: str = "claims") -> Triangle:
        """The batches by months since shipment, with the chain ladder's reserve beside the model's.

        Parameters
        ----------
        values : {"claims", "cost"}
            What is added up, by month of report. An open claim counts at its expected cost.
            Goodwill and campaigns are left out.

        Returns
        -------
        object
            The running totals ``actual``, ``expected`` and ``chain_ladder``; the ladder's
            ``factors``; both methods' ``reserves`` by batch; and ``plot()``.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months", cost=120,
        ... ).fit()
        >>> res.triangle().reserves.columns.tolist()
        ['to_date', 'model', 'chain_ladder']
        """
        return triangle(self._fit, values)

    def backtest(
        self, cutoffs: Any = None, *, months: int = 6, alpha: float = 0.05, rng: Any = None
    ) -> backtest.Backtest:
        """Would the model have been right before?

        At each cut-off it is fitted anew, to only what the records held on that day. Its forecast
        is set against the claims that the units shipped by then went on to report.

        Parameters
        ----------
        cutoffs : date or sequence of dates, optional
            By default up to eight ends of months, half of `months` apart.
        months : int
            How far each forecast reaches.
        alpha, rng
            As in `forecast`.

        Returns
        -------
        object
            ``table`` has `actual`, `expected`, `lower`, `upper`, `held` and `naive` (the claims of
            the period before) by cut-off. `score` and `naive_score` are the two forecasts' errors,
            as the size of the log of their ratio to the outcome. With costs there are also
            `cost_actual`, `cost`, its limits, and `cost_held`.
            ``notes`` has the fits' warnings; ``plot()`` draws it.

        Examples
        --------
        >>> import wsurv
        >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months",
        ... ).fit()
        >>> res.backtest("2024-06-30").table["held"].tolist()
        [True]
        """
        return backtest.backtest(self._fit, cutoffs, months, alpha, rng)

    def monitor(
        self, by: Any = "batch", *, false_alarms: float = 0.05, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Early warning: which batches have more claims than the others had at the same ages?

        Parameters
        ----------
        by : str or list of str
            ``"batch"``, the month of shipment or else of the start; a column of the formula; or
            ``"part"``, whose last three months are set against its earlier ones. With
            ``["part", "batch"]``, each batch is set against the others part by part.
        false_alarms : float
            The chance of any false alarm, in any row, in a year of looking once a month.
        alpha : float
            One minus the level of the limits. They are ordinary ones, for one row at one look.

        Returns
        -------
        DataFrame
            The claims so far, `actual` and `expected`; their `ratio`, with `lower` and `upper`;
            `alarm`, and the month `since` which it has been on. For a row in alarm, `excess` is
            the claims still to come over those of a sound row if the ratio lasts, to the end of
            the cover, or for a year if it has no end. `excess_cost` is their cost. Both have
            ``_lower`` and ``_upper``: confidence limits, which leave out the chance in the claims.

        Examples
        --------
        >>> import wsurv
        >>> factors = [1] * 20 + [3, 1, 1, 1]
        >>> sales, claims, _ = wsurv.datasets.simulate_claims(batches=factors, rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months",
        ... ).fit()
        >>> res.monitor().query("alarm").index.astype(str).tolist()
        ['2024-09']
        """
        return monitor.monitor(self._fit, by, false_alarms, alpha)

    def plot_monitor(
        self, by: Any = "batch", *, false_alarms: float = 0.05, alpha: float = 0.05, ax: Any = None
    ) -> Figure:
        """Draw the ratios of `monitor` with the alarms picked out, and return the Figure."""
        return plots.plot_monitor(
            ax, self.monitor(by, false_alarms=false_alarms, alpha=alpha), alpha
        )

    def plot_forecast(  # type: ignore[override]
        self,
        *,
        months: int = 12,
        basis: str = "failed",
        shipments: Any = None,
        alpha: float = 0.05,
        rng: Any = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the claims by month and then `forecast` as a fan, and return the Figure.

        By month of failure, the last bars are topped up with the claims not yet reported.
        """
        days = tables.read_steps(self._spec.records.until, None, months)
        return plots.plot_forecast(ax, self._fit, days, basis, shipments, alpha, rng)

    def plot_batches(self, *, ax: Any = None) -> Figure:
        """Draw the claim rate by months in service, a line a batch, and return the Figure."""
        return plots.plot_batches(ax, self._fit.solution)

    def plot_lag(self, *, ax: Any = None) -> Figure:
        """Draw the days from shipment to start, observed and fitted, and return the Figure."""
        return plots.plot_lag(ax, self._spec.records, self._fit.solution.waits.get("lag"))

    def plot_delay(self, *, ax: Any = None) -> Figure:
        """Draw the days from failure to report, observed and fitted, and return the Figure."""
        return plots.plot_delay(ax, self._spec.records, self._fit.solution.waits.get("delay"))

    def plot_delay_drift(self, *, ax: Any = None) -> Figure:
        """Draw the days within which claims are reported, month by month, and return the Figure."""
        return effect_plots.plot_delay_drift(ax, self._fit.solution)

    def plot_age(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw the failure rate by age, observed and fitted, and return the Figure."""
        return effect_plots.plot_age(ax, self._fit.solution, Options(alpha).alpha)

    def plot_season(self, *, ax: Any = None) -> Figure:
        """Draw the failures by month of the year, observed and fitted, and return the Figure."""
        return plots.plot_season(ax, self._fit.solution)

    def plot_pareto(
        self,
        by: Any = "part",
        *,
        most: int = 15,
        alpha: float = 0.05,
        rng: Any = None,
        ax: Any = None,
    ) -> Figure:
        """Draw what is paid and still to come for the `most` costly parts, and return the Figure.

        `by` is as in `reserve`. With no costs, the bars count claims.
        """
        return plots.plot_pareto(ax, self._fit, by, most, alpha, rng)

    def weibull_params(
        self,
        exog: Any = None,
        *,
        part: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """`eta` in days and `shape`, with intervals, as on `WeibullAFT`; of each part, or one."""
        spec, settings = self._spec, Options(alpha, method, **options)
        if not spec.weibull:
            raise DataError("This life is not one Weibull. See params, or the life quantities.")
        if spec.part_names:
            return parts.weibull_params(self._fit, exog, part, settings)
        spec.maker(part)  # refuses a part that is not there
        return scale_and_shape(self._fit, self._fit.cases(exog), settings, Weibull())

    def acceleration_factor(
        self, exog: Any, reference: Any, *, p: Any = None, **options: Any
    ) -> pd.DataFrame:
        """How many times longer life is at `reference` than at `exog`, as on `WeibullAFT`.

        Without `p` it is the ratio for `life` itself, before any departure by age.
        """
        return super().acceleration_factor(exog, reference, p=p, departure=p is not None, **options)

    @property
    def random_effects(self) -> dict[str, pd.Series]:
        """The fitted factors on the hazard, for each of `season`, `batch` and `drift` not off.

        The season's are by month of the year from 1, and the others' by calendar month. Each column
        of `groups` has an entry too, by level.
        """
        return {name: factors.copy() for name, factors in self._beside["factors"].items()}

    @property
    def severity(self) -> Severity:
        """The model of a claim's cost, with `params`, `bse`, ``summary()`` and ``plot()``.

        Examples
        --------
        >>> import wsurv
        >>> from scipy import stats
        >>> sales, claims, _ = wsurv.datasets.simulate_claims(cost=stats.expon(scale=90), rng=0)
        >>> res = wsurv.WarrantyClaims.from_formula(
        ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
        ...     observed_until="2024-12-31", warranty="24 months", cost="paid",
        ... ).fit()
        >>> res.severity.params.index.tolist()
        ['Intercept', 'age', 'inflation']
        """
        return Severity.of(self._fit)

    @cached_property
    def _beside(self) -> dict[str, Any]:
        """What the fit found beside the life."""
        return summary.beside_the_life(self._fit)

    @property
    def df_modelwc(self) -> int:
        """The number of the life's parameters. The effects and their sizes are integrated out."""
        return self._spec.common + len(self._fit.settings["top"].get("errors", ()))

    def _by_row(self, values: Array, name: str) -> pd.Series:
        records, first = self._spec.records, self._spec.engine.exposure.starts.first
        origin, claims = records.units.origin, records.claims
        failed = to_dates(claims.failed[first]).to_numpy()
        dates = {
            "shipped" if records.has_shipped else "start": to_dates(
                np.r_[origin, origin[claims.group[first]]]
            ),
            "failed": np.r_[np.full(len(origin), np.datetime64("NaT", "ns")), failed],
        }
        return pd.Series(values, pd.MultiIndex.from_frame(pd.DataFrame(dates)), name=name)

    @property
    def resid_cox_snell(self) -> pd.Series:
        """The fitted cumulative hazard of a first claim that would be in the records by now.

        There is a row for each group of like units without a claim, and then for each first claim.
        ``model.freq_weights`` counts the units in each row.
        """
        return self._by_row(cox_snell(self._fit.solution), "cox_snell")

    @property
    def resid_martingale(self) -> pd.Series:
        """First claims seen minus those expected, for one unit of each row."""
        return (self._spec.failed - self.resid_cox_snell).rename("martingale")

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals made more symmetric. An early claim is positive."""
        return self._by_row(deviance(self._spec.failed, cox_snell(self._fit.solution)), "deviance")

    @property
    def resid(self) -> pd.Series:
        """The martingale residuals."""
        return self.resid_martingale

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        return summary.facts(self._spec)

    def _coefficients(self, options: Options, names: Sequence[str]) -> list[Block]:
        whole = coefficient_block(self, options, names)
        return [Block(whole.title, whole.header, whole.rows[: self._spec.common])]

    def _blocks(self, options: Options) -> list[Block]:
        return summary.blocks(self._fit, np.asarray(self.params), self._beside, options)

    def _notes(self) -> list[str]:
        notes, beside = super()._notes(), self._beside
        titles = {"season": "season", "batch": "batch effects", "drift": "drift"}
        if off := [title for cause, title in titles.items() if cause not in beside["factors"]]:
            notes.append(f"Not in the model: {', '.join(off)}.")
        return [*notes, *parameter_notes(self._fit), *beside.get("causes", []), *beside["notes"]]

    def _report(  # type: ignore[override]
        self,
        page: Page,
        *,
        since: Any = None,
        by: Any = None,
        months: int = 12,
        shipments: Any = None,
        discount: float = 0,
        false_alarms: float = 0.05,
        backtest: bool = True,
    ) -> None:
        page.time_unit = "days"
        if self._spec.has_data:
            plan = {"months": months, "shipments": shipments, "discount": discount}
            report.fill(
                self,
                page,
                **plan,
                earlier=None if since is None else self._earlier(since),
                by=by,
                false_alarms=false_alarms,
                backtest=backtest,
                causes=self._beside.get("causes", []),
            )
        else:
            page.cautions.append("The records were removed, so there is no reserve or forecast.")
            super()._report(page)
        page.assumptions += self._beside["notes"]
