"""Forecasts of returns, the same on the results of every model of a lifetime."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import distinct
from wsurv.graphics import returns as drawing
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options
from wsurv.inference.prediction import Prediction
from wsurv.models import forecast_inputs as inputs
from wsurv.models.fleets import LifeFleet, Units

_COUNTS = ["expected", "lower", "upper", "cumulative", "cumulative_lower", "cumulative_upper"]
_COSTS = ["cost", "cost_lower", "cost_upper", "reserve", "reserve_lower", "reserve_upper"]
#: The least alpha, whose tails the draws still reach.
_LEAST_ALPHA = 1e-4


class Forecasts:
    """`forecast` and its fan chart. The units at risk are the data's survivors."""

    def _fleet(
        self: Any,
        planned: Sequence[Units],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
    ) -> LifeFleet:
        """The units at risk now, followed by those `planned`."""
        model = self.model
        seen, cases = model.observations, model._cases()
        rows = np.flatnonzero(~seen.failed & (seen.weight > 0))
        groups = list(planned)
        if len(rows):
            age = seen.lower[rows]
            age = np.maximum(age, 0.0) if model._positive else np.nan_to_num(age, neginf=0.0)
            keys = [*model._frame.keys, *([] if cases.offset is None else [cases.offset])]
            members, kind = distinct([*(key[rows] for key in keys), age], len(rows))
            count = np.bincount(kind, seen.weight[rows])
            groups.insert(0, Units(cases.take(rows[members]), count, age[members], 0 * count))
        if not groups:
            why = ", as cutoff= says they hold failures only" if seen.right_truncated else ""
            raise DataError(
                f"The data have no units that are still running{why}, so there is nothing to "
                "forecast. Add the survivors to the data, or give planned shipments=."
            )
        return LifeFleet(self, groups, horizons, inputs.read_warranty(warranty, False), which)

    def _history(self: Any, which: Mapping[str, Any]) -> drawing.History:
        """What a fan chart shows before now: here, only how many have failed."""
        model = self.model
        counted = model.observations.failed
        if which.get("mode") is not None:
            counted = np.isin(model._cause, self._chosen(which["mode"]))
        return drawing.History([model.observations.weight.sum(where=counted)])

    def _warn_of_replacements(self) -> None:
        """Say that first failures are not all the claims, if the model's warranty renews."""

    def _predict_returns(
        self: Any,
        horizons: Any,
        warranty: Any,
        shipments: Any,
        alphas: Sequence[float],
        rng: Any,
        which: Mapping[str, Any],
    ) -> tuple[Array, Array, Array]:
        """The horizons, the returns expected in and then up to each, and their limits."""
        times = inputs.read_horizons(horizons, self.model._in_periods)
        rng = None if rng is None else generator(rng)
        if min(Options(alpha).alpha for alpha in alphas) < _LEAST_ALPHA:
            raise DataError(f"A forecast's alpha must be at least {_LEAST_ALPHA:g}.")
        if not (self.converged and np.isfinite(self._root).all()):
            raise DataError("A forecast needs a fit that has converged.")
        planned = []
        if shipments is not None:
            cases, count, delay = inputs.read_shipments(self.model, shipments, times)
            planned.append(Units(cases, count, 0 * count, delay))
        fleet = self._fleet(planned, times, warranty, which)
        prediction = Prediction(fleet, self._point, self._root)
        return times, prediction.expected, prediction.limits(np.array(alphas), rng)

    def forecast(
        self,
        horizons: Any,
        *,
        warranty: Any = None,
        shipments: Any = None,
        unit_cost: float | None = None,
        alpha: float = 0.05,
        rng: Any = None,
        **which: Any,
    ) -> pd.DataFrame:
        """The returns to come, with prediction intervals.

        The units at risk are those still running in the data, each from its own age and with its
        own covariates, and any planned shipments. A unit comes back once; its replacement is not
        counted. The intervals include both chance and the uncertainty of the parameters.

        Parameters
        ----------
        horizons : float or array_like
            Increasing times from now, each the end of a step: ``[1, 2, 3]`` for three steps, and
            ``3`` for one. The last may be inf, for all the returns to come.
        warranty : float, optional
            The age past which failures are not returned. By default the model's own, if any.
        shipments : float, array_like, DataFrame or dict, optional
            The units shipped at the start of each step: one number, or one for each step. If the
            model has covariates, a table with those and a column ``shipped``. For several rows
            in a step, name each row's step in a column ``horizon``.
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
        cost = None if unit_cost is None else inputs.read_cost(unit_cost)
        times, expected, limits = self._predict_returns(
            horizons, warranty, shipments, [alpha], rng, which
        )
        if warranty is not None or cost is not None:
            self._warn_of_replacements()
        values = np.hstack(np.split(np.column_stack([expected, *limits[:, 0]]), 2))
        table = pd.DataFrame(values, pd.Index(times, name="horizon"), _COUNTS)
        if cost is not None:
            table[_COSTS] = values * cost
        return table

    def plot_forecast(
        self: Any,
        horizons: Any,
        *,
        warranty: Any = None,
        shipments: Any = None,
        cumulative: bool | None = None,
        alpha: float = 0.05,
        rng: Any = None,
        ax: Any = None,
        **which: Any,
    ) -> Any:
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
        alphas = [alpha, *(inner for inner in (0.2, 0.5) if inner > Options(alpha).alpha)]
        times, expected, limits = self._predict_returns(
            horizons, warranty, shipments, alphas, rng, which
        )
        if times[-1] == np.inf:
            raise DataError("A fan chart needs finite horizons.")
        summed = not self.model._in_periods if cumulative is None else cumulative
        part = slice(len(times), None) if summed else slice(len(times))
        lower, upper = limits[..., part]
        fan = drawing.Fan(times, expected[part], lower, upper, alphas)
        return drawing.fan_chart(ax, self._history(which), fan, summed)
