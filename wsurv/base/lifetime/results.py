"""The public methods on the results of every model of a lifetime."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack

import pandas as pd

from wsurv.base.arguments import check_keywords, read_argument, with_shared_doc
from wsurv.base.fit import Fit
from wsurv.base.lifetime.acceleration import acceleration_table
from wsurv.base.lifetime.combined.lives import Life
from wsurv.base.lifetime.combined.parts import fitted_part
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.lifetime.forecast import Forecast
from wsurv.base.lifetime.forecast_inputs import read_cost
from wsurv.base.lifetime.predictions import Prediction, Request
from wsurv.base.lifetime.replacing import Replacing
from wsurv.base.lifetime.report import general_answer
from wsurv.base.lifetime.rows import Rows
from wsurv.base.lifetime.tools.contrasts import ask
from wsurv.base.lifetime.tools.ratios import ratio_table
from wsurv.base.lifetime.tools.restricted import restricted_mean
from wsurv.base.report import Page
from wsurv.base.results import BaseResults
from wsurv.base.signatures.keywords import (
    IntervalKeywords,
    LifeIntervalKeywords,
    Predicted,
    QuantityKeywords,
    WhichLife,
)
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Method, Options, named_scale, without_advice

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class LifetimeResults(BaseResults):
    """The results of a model that has a `lifetime`: its quantities, predictions and forecasts."""

    _fit_class: ClassVar[type[Fit]] = LifetimeFit

    @with_shared_doc
    def life_quantity(
        self,
        function: Callable[..., Array],
        argument: Any = None,
        exog: Any = None,
        *,
        name: str = "t",
        scale: Literal["identity", "log", "logit"] = "log",
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """Any function of the distribution of life, with its interval.

        Parameters
        ----------
        function : callable
            ``function(life, argument)``, or ``function(life)`` if there is no argument. `life` is
            a `Lifetime` with arrays for parameters, and the result has their shape.
        argument : float or array_like, optional
        name : str
            The argument's name in the index.
        scale : {"log", "logit", "identity"}
            Where to build a Wald interval.
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.life_quantity(lambda life: life.quantile(0.75) - life.quantile(0.25)).round(1)
           estimate   se  lower  upper
        0      27.1  7.7   15.5   47.3
        """
        periods = self._spec.in_periods
        given = {} if argument is None else {name: read_argument(argument, name, False, periods)}
        return ask(self._fit, exog, alpha, method, options).quantity(function, given, scale, False)

    @with_shared_doc
    def predictor(
        self,
        name: str,
        exog: Any = None,
        *,
        scale: Literal["identity", "log", "logit"] = "identity",
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """One of the model's linear predictors, with its interval.

        Parameters
        ----------
        name : str
            Such as "location" or "log_sigma".
        scale : {"identity", "log", "logit"}
            What the predictor is. With "log" or "logit", the table is for its inverse.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.predictor("log_sigma", scale="log")["estimate"].round(2).item()
        0.49
        """
        if name not in self._spec.slices:
            raise DataError(f"name must be one of {list(self._spec.slices)}, not {name!r}.")
        settings, cases = Options(alpha, method, **options), self._fit.cases(exog)
        return self._fit.table(
            lambda predictors: predictors[name], {}, cases, named_scale(scale), settings, name
        )

    @with_shared_doc
    def quantile(
        self,
        p: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """The age by which a fraction has failed: the warranty period for that many returns.

        Parameters
        ----------
        p : float or array_like
            Between 0 and 1; 0.1 gives the B10 life.
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().quantile(0.1).round(1)
             estimate   se  lower  upper
        p
        0.1      14.0  6.7    5.5   35.7
        """
        return ask(self._fit, exog, alpha, method, options).quantile(p)

    @with_shared_doc
    def failure_probability(
        self,
        t: Any,
        exog: Any = None,
        *,
        given: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """The probability of failing by an age.

        Parameters
        ----------
        t : float or array_like
        given : float, optional
            An age already survived. `t` still counts from new.
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().failure_probability(20).round(2)
              estimate    se  lower  upper
        t
        20.0      0.19  0.13   0.05   0.61
        """
        return ask(self._fit, exog, alpha, method, options).probability(False, t, given)

    @with_shared_doc
    def reliability(
        self,
        t: Any,
        exog: Any = None,
        *,
        given: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """The probability of outliving an age.

        Parameters
        ----------
        t : float or array_like
        given : float, optional
            An age already survived. `t` still counts from new.
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.reliability(40, given=20)["estimate"].round(2).item()
        0.52
        """
        return ask(self._fit, exog, alpha, method, options).probability(True, t, given)

    @with_shared_doc
    def hazard(
        self,
        t: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """The failure rate of the units that have reached an age.

        Parameters
        ----------
        t : float or array_like
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.hazard(20)["estimate"].round(3).item()
        0.022
        """
        query = ask(self._fit, exog, alpha, method, options)
        ages = {"t": query.ages(t, "t")}
        return query.measure(lambda life, t: life.log_hazard(t), ages, named_scale("log"))

    @with_shared_doc
    def mttf(
        self,
        exog: Any = None,
        *,
        upto: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """The mean time to failure; inf where the mean does not exist.

        Parameters
        ----------
        upto : float or array_like, optional
            An age, for the restricted mean life: the mean time in service up to it. That needs
            nothing of the life beyond the age, so the data can check it.
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().mttf()["estimate"].round(1).item()
        37.8
        """
        query = ask(self._fit, exog, alpha, method, options)
        if upto is None:
            return query.quantity(lambda life: life.mean(), {}, "time")
        ages = {"upto": query.ages(upto, "upto")}
        return replace(query, costly=True).quantity(restricted_mean, ages, "time")

    @with_shared_doc
    def remaining_life(
        self,
        age: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[QuantityKeywords],
    ) -> pd.DataFrame:
        """The mean further life of a unit that has reached an age.

        Parameters
        ----------
        age : float or array_like
        {population}
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.remaining_life(30)["estimate"].round(1).item()
        19.7
        """
        query = ask(self._fit, exog, alpha, method, options)
        ages = {"age": query.ages(age, "age")}
        return query.quantity(lambda life, age: life.remaining_life(age), ages, "log")

    def time_ratios(
        self,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[LifeIntervalKeywords],
    ) -> pd.DataFrame:
        """How many times longer life is for one unit more of each term, or against the first level.

        It is refused where a covariate changes more than the scale of life. With failure modes
        the ratios are of each mode's own life. The arguments are those of `estimate`.

        Examples
        --------
        >>> import wsurv
        >>> tests = {"hours": [90, 140, 210, 150, 330, 480], "maker": ["A"] * 3 + ["B"] * 3}
        >>> res = wsurv.WeibullAFT.from_formula("hours ~ maker", tests).fit()
        >>> res.time_ratios()["estimate"].round(1).item()
        2.3
        """
        return ratio_table(self._fit, False, alpha, method, options)

    def hazard_ratios(
        self,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[LifeIntervalKeywords],
    ) -> pd.DataFrame:
        """How many times higher the failure rate is for one unit more of each term.

        It is refused unless the hazards are proportional, as those of a Weibull with one shape are.
        With failure modes the ratios are of each mode's own hazard. The arguments are those of
        `estimate`.

        Examples
        --------
        >>> import wsurv
        >>> tests = {"hours": [90, 140, 210, 150, 330, 480], "maker": ["A"] * 3 + ["B"] * 3}
        >>> res = wsurv.WeibullAFT.from_formula("hours ~ maker", tests).fit()
        >>> res.hazard_ratios()["estimate"].round(2).item()
        0.09
        """
        return ratio_table(self._fit, True, alpha, method, options)

    def simulate(self, exog: Any = None, rng: Any = None, **which: Unpack[WhichLife]) -> Any:
        """A random life for each row of `exog`, or of the data, from the fitted model.

        The lives count from new, and none is censored. A unit that never fails gets inf. The
        parameters are held at their estimates. With a frailty, the rows of a group share a new one.

        Parameters
        ----------
        exog : DataFrame or dict, optional
        rng : int or numpy.random.Generator, optional
        **which
            ``mode=``, ``without=``, ``part=`` or ``frailty=``, on a model with several lives.

        Returns
        -------
        Series or ndarray
            NaN for a row with an empty cell.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().simulate(rng=0).shape
        (6,)
        """
        check_keywords(self._spec, which, self.simulate)
        rows = Rows(self._spec, exog)
        with quietly():
            life = self._fit.lifetime(rows.cases, **which)
            return rows.series(self._fit.simulate(life, rows, generator(rng)))

    def concordance(self, data: Any = None) -> pd.DataFrame:
        """Harrell's C: the share of pairs of units whose order of failure the model gets right.

        It is 0.5 for a guess, and 1 at best. Units are ranked by their median life. Only pairs
        whose order is known count, so C depends on the censoring too.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Other rows, as for `loglike_of`. On its own rows a fit does a little too well.

        Returns
        -------
        DataFrame
            One row of `estimate` and `se`.

        Examples
        --------
        >>> import wsurv
        >>> tests = {"hours": [90, 140, 210, 150, 330, 480], "maker": ["A"] * 3 + ["B"] * 3}
        >>> res = wsurv.WeibullAFT.from_formula("hours ~ maker", tests).fit()
        >>> res.concordance()["estimate"].round(2).item()
        0.73
        """
        return self._fit.concordance(data)

    def _without_data(self) -> Any:
        if name := self._fit.count_column:
            self._fit.settings["count_column"] = name
        return super()._without_data()

    def acceleration_factor(
        self,
        exog: Any,
        reference: Any,
        *,
        p: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[LifeIntervalKeywords],
    ) -> pd.DataFrame:
        """How many times longer life is at `reference`, such as the use condition, than at `exog`.

        `reference` is one row of covariates, and ``exog=None`` stands for those tested. Where
        stress also changes the shape or the mix of failure modes, the ratio is that of the
        quantiles `p`, which must then be given. The other arguments are those of `mttf`.

        Examples
        --------
        >>> import wsurv
        >>> tests = {"hours": [900, 1400, 2100, 210, 330, 480], "celsius": [80] * 3 + [110] * 3}
        >>> res = wsurv.WeibullAFT.from_formula("hours ~ arrhenius(celsius)", tests).fit()
        >>> res.acceleration_factor({"celsius": 110}, {"celsius": 40}).round()
                 estimate    se  lower  upper
        celsius
        110          48.0  30.0   14.0  165.0
        """
        return acceleration_table(self._fit.ask(exog, alpha, method, options), reference, p)

    @with_shared_doc
    def replacement_age(
        self,
        planned_cost: float,
        failure_cost: float,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[LifeIntervalKeywords],
    ) -> pd.DataFrame:
        """The age at which to replace a working unit, for the least cost in the long run.

        An age of inf means never replace: let the unit run until it fails, as when its hazard
        does not rise. The table adds the `cost_rate` for each unit of time at that age, and the
        `saving`, as a share of the cost of running to failure.

        Parameters
        ----------
        planned_cost, failure_cost : float
            The whole cost of a replacement before failure, and of one after it.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.replacement_age(1, 5)[["estimate", "cost_rate", "saving"]].round(2)
           estimate  cost_rate  saving
        0      21.7       0.09    0.28
        """
        query = self._fit.ask(exog, alpha, method, options)
        return Replacing(query, planned_cost, failure_cost).table()

    def plot_replacement_age(
        self,
        planned_cost: float,
        failure_cost: float,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[LifeIntervalKeywords],
    ) -> Figure:
        """Plot the cost rate against the age of replacement, and return the Figure.

        It takes the arguments of `replacement_age`, and marks that age.

        Examples
        --------
        >>> import wsurv
        >>> fig = wsurv.WeibullAFT([1.0, 3, 20, 38, 155, 700]).fit().plot_replacement_age(1, 5)
        >>> fig.axes[0].get_legend().get_texts()[0].get_text()
        'Never replace before failure'
        """
        query = self._fit.ask(exog, alpha, method, options)
        with without_advice():
            return Replacing(query, planned_cost, failure_cost).plot(ax)

    def at(
        self,
        exog: Any = None,
        *,
        mode: Any = None,
        without: Any = None,
        part: Any = None,
        frailty: float | None = None,
    ) -> Life:
        """One level of this fit as a life, for `outlives`, `series` and `parallel`.

        Parameters
        ----------
        exog : dict or DataFrame, optional
            One row of covariates, if the model has any.
        mode, without, part, frailty : optional
            Which life, on a model that has several, as in its life quantities.

        Returns
        -------
        Life
            It keeps the error of the estimate, and has the life quantities and a report.

        Examples
        --------
        >>> import wsurv
        >>> tests = {"hours": [90, 140, 210, 150, 330, 480], "maker": ["A"] * 3 + ["B"] * 3}
        >>> res = wsurv.WeibullAFT.from_formula("hours ~ maker", tests).fit()
        >>> a, b = res.at({"maker": "A"}), res.at({"maker": "B"})
        >>> wsurv.outlives(b, a)["estimate"].round(1).item()
        0.9
        """
        chosen = {"mode": mode, "without": without, "part": part, "frailty": frailty}
        which = {key: value for key, value in chosen.items() if value is not None}
        return Life(fitted_part(self, self._fit, exog, which))

    def get_distribution(self, exog: Any = None, **which: Unpack[WhichLife]) -> Any:
        """The fitted life as a frozen SciPy distribution.

        With several rows of covariates its parameters are arrays, in the order of `exog`.

        Examples
        --------
        >>> import wsurv
        >>> life = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().get_distribution()
        >>> round(float(life.median()), 1)
        35.6
        """
        check_keywords(self._spec, which, self.get_distribution)
        with quietly():
            return self._fit.lifetime(self._fit.cases(exog), **which).frozen()

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: Predicted = "mean",
        p: Any = None,
        t: Any = None,
        given: Any = None,
        offset: Any = None,
        **life: Unpack[WhichLife],
    ) -> Any:
        """One prediction for each row of `exog`, or of the data.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
        transform : bool
            False says that `exog` is already a design matrix.
        which : str
            "mean", "median", "linear" (the location), "quantile" (with `p`), or, with `t`,
            "reliability", "failure_probability", "hazard" or "cumulative_hazard".
        p, t : float or column, optional
            One value, or one a row: a column's name, a Series (matched by index) or an array.
        given : float or column, optional
            The age that each unit has already reached. `t`, the mean and the quantiles are still
            ages from new.
        offset : float or column, optional
            In place of the offset's column in `exog`.
        **life
            ``mode=`` or ``without=``, for a model with failure modes.

        Returns
        -------
        Series or ndarray
            NaN for a row with an empty cell.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_computers()
        >>> res = wsurv.WeibullAFT.from_formula("life ~ C(combination)", df, status="failed").fit()
        >>> len(res.predict(which="median")) == len(df)
        True
        """
        check_keywords(self._spec, life, self.predict)
        rows = Rows(self._spec, exog, offset, transform)
        request = Request(self._spec, rows, which, p, t, given)
        prediction = partial(request.at, self._spec.maker(**life))
        return rows.series(self._fit.by_case(prediction, rows.cases, *request.arguments.values()))

    @property
    def fittedvalues(self) -> Any:
        """The mean life of each row of the data."""
        return self.predict()

    def get_prediction(
        self,
        exog: Any = None,
        which: Predicted = "mean",
        transform: bool = True,
        row_labels: Any = None,
        *,
        p: Any = None,
        t: Any = None,
        given: Any = None,
        offset: Any = None,
        **life: Unpack[WhichLife],
    ) -> Prediction:
        """`predict`, with standard errors and the Wald intervals of the life quantities.

        The result has ``predicted``, ``se``, ``conf_int(alpha)`` and ``summary_frame(alpha)``.
        """
        check_keywords(self._spec, life, self.get_prediction)
        rows = Rows(self._spec, exog, offset, transform)
        request = Request(self._spec, rows, which, p, t, given)
        cases = replace(rows.cases, columns={})
        return Prediction(
            lambda alpha: request.table(self._fit.ask(cases, alpha, "wald", life)), rows, row_labels
        )

    def forecast(
        self,
        horizons: Any,
        *,
        warranty: Any = None,
        at_risk: Any = None,
        shipments: Any = None,
        unit_cost: float | None = None,
        alpha: float = 0.05,
        rng: Any = None,
        **which: Unpack[WhichLife],
    ) -> pd.DataFrame:
        """The returns to come, with prediction intervals.

        The units at risk are those still running in the data, each from its own age and with its
        own covariates, and any planned shipments. A unit comes back once; its replacement is not
        counted. The intervals include both chance and the uncertainty of the parameters.

        Parameters
        ----------
        horizons : float, date or array_like
            Increasing times from now, each the end of a step: ``[1, 2, 3]`` for three steps, and
            ``3`` for one. The last may be inf, for all the returns to come. Dates will do if the
            data came from `life_data`, or are totals with dated periods.
        warranty : number, Timedelta, DateOffset, str or column, optional
            The age past which failures are not returned, in any form that `life_data` takes. By
            default it is the one that `life_data` or the model was given, and inf lifts that.
        at_risk : column, optional
            True for the rows that are still in service. By default they are the survivors, but
            for those whose own ``observed_until`` in `life_data` came before the last.
        shipments : float, array_like, DataFrame or dict, optional
            The units shipped at the start of each step: one number, or one for each step. If the
            model has covariates, a table with those and a column ``shipped``. For several rows
            in a step, name each row's step in a column ``horizon``. A column ``warranty`` gives
            each row's cover, unless `warranty` is one age for all.
        unit_cost : float, optional
            The cost of one return. It adds `cost` for each step and the cumulative `reserve`,
            each with ``_lower`` and ``_upper``.
        alpha : float
            One minus the level of the intervals.
        rng : int or numpy.random.Generator, optional
            Shifts the evenly spread draws of the parameters. By default they are always the same.
        **which
            With competing modes, ``mode=`` counts only the returns that those modes cause, and
            ``without=`` supposes modes eliminated.

        Returns
        -------
        DataFrame
            By horizon: `expected`, `lower` and `upper` for the step, and `cumulative`,
            `cumulative_lower` and `cumulative_upper` from now. The limits are whole numbers.

        Examples
        --------
        >>> import wsurv
        >>> ages = wsurv.datasets.load_calculator_chart().to_life_data()
        >>> model = wsurv.WeibullAFT.from_formula(
        ...     "lower ~ 1", ages, upper="upper", freq_weights="count"
        ... )
        >>> model.fit().forecast([1, 2], shipments=1400)["expected"].round(1).tolist()
        [56.6, 71.2]
        """
        cost = None if unit_cost is None else read_cost(unit_cost)
        check_keywords(self._spec, which, self.forecast)
        forecast = Forecast(self._fit, horizons, warranty, shipments, which, at_risk)
        table = forecast.table(alpha, rng, cost)
        if warranty is not None or cost is not None or self._spec.frame.service.term is not None:
            self._warn_of_replacements()
        return table

    def _warn_of_replacements(self) -> None:
        """Say that first failures are not all the claims, if the model's warranty renews."""

    def plot_forecast(
        self,
        horizons: Any,
        *,
        warranty: Any = None,
        at_risk: Any = None,
        shipments: Any = None,
        cumulative: bool | None = None,
        alpha: float = 0.05,
        rng: Any = None,
        ax: Any = None,
        **which: Unpack[WhichLife],
    ) -> Figure:
        """Draw `forecast` as a fan after the history, and return the Figure.

        The fan has the 50% and 80% intervals inside that of `alpha`. It shows the returns of each
        period after those seen if the data are by period. Otherwise, or if `cumulative`, it shows
        their running total, from the failures so far. The other arguments are those of `forecast`.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> res = wsurv.IntervalCensoredEM(df["returns"], shipped=df["shipped"]).fit()
        >>> fig = res.plot_forecast(range(1, 7), shipments=1700)
        """
        check_keywords(self._spec, which, self.plot_forecast)
        forecast = Forecast(self._fit, horizons, warranty, shipments, which, at_risk)
        return forecast.plot(alpha, rng, cumulative, ax)

    def _report(
        self,
        page: Page,
        *,
        exog: Any = None,
        p: float = 0.05,
        warranty: Any = None,
        unit_cost: Any = None,
    ) -> None:
        general_answer(self, page, exog, p, warranty, unit_cost)
