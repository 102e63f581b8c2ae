"""The figures that follow from a fitted `Lifetime`, for the results' methods to call."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_argument, read_fractions
from wsurv.base.contract import PredictorValues
from wsurv.base.engine import Cases, UnitsAtRisk
from wsurv.base.fit import Fit
from wsurv.base.lifetime.fleet import LifeFleet
from wsurv.base.lifetime.forecast_inputs import planned_cover
from wsurv.base.lifetime.interpolation import interpolated
from wsurv.base.lifetime.plateau import mend_quantiles
from wsurv.base.lifetime.rows import Rows
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.graphics.returns import History
from wsurv.inference.intervals import RATIOS, Options, Scale, named_scale
from wsurv.inference.prediction import CountPrediction


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A quantity's keywords: those for its interval, and those that pick one of several lives."""
    which = dict(keywords)
    return {key: which.pop(key) for key in ("side", "n_boot", "rng") if key in which}, which


def of_lives(
    function: Callable[..., Array],
    make: Callable[[PredictorValues], Lifetime],
    predictors: PredictorValues,
    values: Sequence[Array],
    shape: tuple[int, ...],
) -> Array:
    """`function(life, *values)` for an array of lives of this `shape`."""
    try:
        quantity = function(make(predictors), *values)
    except (TypeError, ValueError, DeprecationWarning) as error:
        if isinstance(error, DataError):
            raise
        # The function may take no arrays, as with SciPy's `quad`, or an `if`.
        whole = {
            k: np.broadcast_to(v, shape + v.shape[len(shape) :]) for k, v in predictors.items()
        }
        quantity = np.empty(shape)
        for place in np.ndindex(shape):
            life = make({name: np.asarray(column[place]) for name, column in whole.items()})
            quantity[place] = function(life, *(np.broadcast_to(v, shape)[place] for v in values))
    if np.shape(quantity) != shape:
        raise DataError(
            f"The function was given an array of lives of shape {shape}, and returned shape "
            f"{np.shape(quantity)}. It must give a value for each: where you sum or average with "
            "NumPy, name the axis."
        )
    return quantity


@dataclass(frozen=True)
class Query:
    """A question about a fitted life: at which `cases`, with which `options` for its interval.

    `make` gives the life that was asked about from the predictors, and `example` shows its kind.
    """

    fit: Fit
    cases: Cases
    options: Options
    make: Callable[[PredictorValues], Lifetime]
    example: Lifetime
    #: Whether the function is costly and smooth, so that a long table is interpolated.
    costly: bool = False

    def ages(self, values: Any, name: str) -> Array:
        """An argument that holds ages."""
        return read_argument(values, name, self.example.positive, self.fit.spec.in_periods)

    def span(self, t: Any, given: Any) -> tuple[Array, Array]:
        """The ages `t`, and one that is already survived if `given`."""
        t, given = self.ages(t, "t"), None if given is None else self.ages(given, "given")
        if given is not None and (len(given) > 1 or (t < given).any()):
            raise DataError(
                "given must be one age, and t is an age too, so no less than it. For the next "
                "100 days of a unit aged 300, pass t=400 and given=300."
            )
        return t, given

    def table(
        self,
        function: Callable[..., Array],
        arguments: dict[str, Array],
        scale: Scale,
        monotone: bool = True,
    ) -> pd.DataFrame:
        """The table of `function(predictors, *arguments)`, which is on the working scale."""
        return self.fit.table(function, arguments, self.cases, scale, self.options, False, monotone)

    @property
    def single(self) -> bool:
        """Whether each row of a table is a figure of one life, and no contrast of two."""
        return True

    def measure(
        self,
        function: Callable[..., Array],
        arguments: dict[str, Array],
        scale: Scale,
        monotone: bool = True,
    ) -> pd.DataFrame:
        """The table of `function(life, *arguments)`, which is on the working scale."""

        def value(predictors: dict[str, Array], *values: Array) -> Array:
            return self.by_row(function, predictors, values)

        return self.table(value, arguments, scale, monotone)

    def by_row(
        self, function: Callable[..., Array], predictors: PredictorValues, values: Sequence[Array]
    ) -> Array:
        """`function(life, *values)` at predictors of the shape (stack, rows)."""

        def direct(predictors: PredictorValues, values: Sequence[Array]) -> Array:
            shape = next(iter(predictors.values())).shape
            return of_lives(function, self.make, predictors, values, shape)

        return (partial(interpolated, direct) if self.costly else direct)(predictors, values)

    def quantity(
        self,
        function: Callable[..., Array],
        arguments: dict[str, Array],
        scale: str,
        monotone: bool = True,
    ) -> pd.DataFrame:
        """The table of `function(life, *arguments)`. The scale "time" is that of a life itself."""
        timed = "log" if self.example.positive else "identity"
        working = named_scale(timed if scale == "time" else scale)

        def value(life: Lifetime, *values: Array) -> Array:
            return working.forward(function(life, *values))

        return self.measure(value, arguments, working, monotone)

    def quantile(self, p: Any) -> pd.DataFrame:
        """The table of the quantiles `p`."""
        p = read_fractions(p)
        table = self.quantity(lambda life, p: life.quantile(p), {"p": p}, "time")
        with quietly():
            levels_off = np.isfinite(self.example.cumulative_hazard(np.array(np.inf))).all()
            if self.fit.spec.free_form and not self.fit.limits:
                # It may level off at some parameters only, as a Gompertz does.
                fitted = self.make(self.fit.predictors(self.cases).at(self.fit.point))
                levels_off = np.isfinite(fitted.cumulative_hazard(np.array(np.inf))).any()
        levels_off &= self.single
        if levels_off and self.options.method in ("wald", *RATIOS) and not self.fit.posterior:
            rows = np.flatnonzero(~self.fit.predictors(self.cases, strict=True).infinite)
            both = replace(self.options, alpha=2 * self.options.tail, side="two-sided")

            def chances(age: float, some: Cases) -> pd.DataFrame:
                return replace(self, cases=some, options=both).probability(False, age)

            mend_quantiles(table, p, self.cases, rows, chances, self.options.side)
        return table

    def probability(self, survive: bool, t: Any, given: Any = None) -> pd.DataFrame:
        """The table of the probability of failing by `t`, or of outliving it if `survive`."""
        t, given = self.span(t, given)
        scale = self.probability_scale(survive)
        return self.measure(lambda life, t: life.link(t, given), {"t": t}, scale)

    def probability_scale(self, survive: bool) -> Scale:
        """The way from the life's `link` to the probability of failing, or of surviving."""

        def back(value: Array) -> Array:
            cum_hazard = self.example.inverse_link(value)
            return np.exp(-cum_hazard) if survive else -np.expm1(-cum_hazard)

        return Scale(np.asarray, back, decreasing=survive)


class LifetimeFit(Fit):
    """The `Fit` of a model that has a life."""

    fleet_class: ClassVar[type[LifeFleet]] = LifeFleet
    #: What a user may try where the hazards are not proportional.
    ratio_hint = ""
    #: Whether each row of the data is a unit's life, under covariates that it kept throughout.
    steady = False

    @property
    def oldest(self) -> float:
        """The greatest age in the data; infinite if that is not known."""
        return np.inf

    def lifetime(self, cases: Cases, **which: Any) -> Lifetime:
        """The fitted life at each case."""
        return self.spec.maker(**which)(self.predictors(cases).at(self.point))

    def ask(self, exog: Any, alpha: float, method: str, options: Mapping[str, Any]) -> Query:
        """Read the arguments that all life quantities take. `exog` may be `Cases` already."""
        interval, which = split_keywords(options)
        make = self.spec.maker(**which)
        with quietly():
            example = make({p.name: np.zeros(1) for p in self.spec.linear_predictors})
        return Query(self, self.cases(exog), Options(alpha, method, **interval), make, example)

    @property
    def count_column(self) -> str | None:
        """The name of the data's column that counts the units in a row, if any."""
        if not self.spec.has_data:
            return self.settings.get("count_column")
        given = self.spec.frame.keywords
        return next((given[key].name for key in ("freq_weights", "shipped") if key in given), None)

    def units(self) -> tuple[Cases, Array]:
        """The covariates of the data's units, and the number of units in each row."""
        return self.spec.cases(), self.spec.weight

    def locations(self, which: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
        """The predictors whose coefficients are ratios, each with the keywords of its life."""
        return {self.spec.linear_predictors[0].name: which}

    def simulate(self, life: Lifetime, rows: Rows, rng: np.random.Generator) -> Array:
        """A draw from the `life` of each of the rows."""
        if rows.data is None and not self.steady:
            raise self.no_units("To simulate lives, give their covariates as exog=.")
        return life.inverse_cumulative_hazard(rng.standard_exponential(len(rows.cases)))

    def no_units(self, mend: str) -> DataError:
        """The refusal of what needs the data to be `steady`."""
        name = type(self.spec.model).__name__
        return DataError(f"A row of the data of {name} is not one unit's whole life. {mend}")

    def concordance(self, data: Any) -> pd.DataFrame:
        """Harrell's C, on the fit's own rows or on `data`."""
        raise self.no_units("So there are no pairs to rank. Compare fits by their likelihoods.")

    def fleet(
        self,
        planned: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
        at_risk: Any = None,
    ) -> LifeFleet:
        """The units at risk now, followed by those `planned`."""
        running = self.spec.at_risk(at_risk, warranty)
        if running is None and not planned:
            why = ", as cutoff= says they hold failures only" * ("cutoff" in self.spec.keywords)
            raise DataError(
                f"The data have no units that are still running{why}, so there is nothing to "
                "forecast. Add the survivors to the data, or give planned shipments=."
            )
        groups = [] if running is None else [running]
        limits = [units.warranty for units in groups]
        limits += [planned_cover(self.spec.frame, warranty, units) for units in planned]
        return self.fleet_class(self, [*groups, *planned], horizons, np.concatenate(limits), which)

    def prediction(
        self,
        planned: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
        at_risk: Any = None,
    ) -> Any:
        """The returns of that `fleet`, with their `expected` values and their `limits`."""
        fleet = self.fleet(planned, horizons, warranty, which, at_risk)
        self.check_forecast()
        return CountPrediction(fleet, self.point, self.root, self.posterior)

    def check_forecast(self) -> None:
        """Warn if the data plainly contradict the fit on which a forecast would rest."""

    def history(self, which: Mapping[str, Any]) -> History:
        """What a fan chart shows before now: here, only how many have failed."""
        return History([self.spec.weight.sum(where=self.spec.failed)])
