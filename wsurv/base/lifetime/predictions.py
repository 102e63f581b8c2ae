"""Predictions row by row: what was asked, and the answer with its intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.fit import ByCase
from wsurv.base.lifetime.fit import Query
from wsurv.base.lifetime.rows import Rows
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import refuse_durations
from wsurv.inference.intervals import named_scale, without_advice

#: Each prediction's method on a `Lifetime`, and the keyword of its argument.
_KINDS = {
    "mean": ("mean", None),
    "median": ("quantile", None),
    "quantile": ("quantile", "p"),
    "reliability": ("reliability", "t"),
    "survival": ("reliability", "t"),
    "failure_probability": ("failure_probability", "t"),
    "hazard": ("hazard", "t"),
    "cumulative_hazard": ("cumulative_hazard", "t"),
    "linear": ("linear", None),
}


class Request:
    """What `predict` was asked: a `method` of the life, and its `arguments` for each row.

    The last of them is the age already survived, if one was `given`.
    """

    def __init__(self, spec: Spec, rows: Rows, which: str, p: Any, t: Any, given: Any) -> None:
        kinds = [kind for kind in _KINDS if kind != "linear" or "location" in spec.slices]
        if which not in kinds:
            raise DataError(f"which must be one of {kinds}, not {which!r}.")
        self.method, keyword = _KINDS[which]
        named = [name for name, value in (("p", p), ("t", t)) if value is not None]
        if named != [keyword][: bool(keyword)]:
            raise DataError(f"which={which!r} takes {f'{keyword}=' if keyword else 'no p= or t='}.")
        if which == "linear" and given is not None:
            raise DataError("which='linear' takes no given=.")
        self.arguments: dict[str, Array] = {}
        if self.method == "quantile":
            self.arguments["p"] = p = rows.numbers(0.5 if p is None else p, "p", 0.5)
            rows.refuse((p <= 0) | (p >= 1), "p", "is out of range", "p must lie between 0 and 1.")
        for name, value in (("t", t), ("given", given)):
            if value is not None:
                if spec.in_periods:
                    refuse_durations(rows.column(value, name).values, name)
                self.arguments[name] = rows.numbers(value, name, 1.0)
        if t is not None and given is not None:
            mend = "Both are ages from new: for the next 100 days, pass t=age + 100, given=age."
            rows.refuse(self.arguments["t"] < self.arguments["given"], "t", "is below given", mend)

    def of(self, life: Lifetime, *values: Array) -> Array:
        """The prediction from a life, at values of the `arguments`."""
        if "given" not in self.arguments or self.method == "hazard":
            return getattr(life, self.method)(*values[:1])
        if self.method == "mean":
            return values[0] + life.remaining_life(values[0])
        entry_hazard = life.cumulative_hazard(values[1])
        if self.method == "quantile":
            return life.inverse_cumulative_hazard(entry_hazard - np.log1p(-values[0]))
        cum_hazard = life.cumulative_hazard(values[0]) - entry_hazard
        if self.method == "cumulative_hazard":
            return cum_hazard
        return np.exp(-cum_hazard) if self.method == "reliability" else -np.expm1(-cum_hazard)

    def at(
        self,
        make: Callable[[PredictorValues], Lifetime],
        predictors: PredictorValues,
        *values: Array,
    ) -> Array:
        """The prediction for each row of the predictors, at `values` or else the `arguments`."""
        if self.method == "linear":
            return predictors["location"]
        with quietly():
            return self.of(make(predictors), *(values or self.arguments.values()))

    def table(self, query: Query) -> pd.DataFrame:
        """The prediction for each of a query's cases, with its interval."""
        arguments = ByCase(self.arguments)
        if self.method == "linear":
            return query.table(
                lambda predictors: predictors["location"], {}, named_scale("identity")
            )
        if self.method in ("reliability", "failure_probability"):
            scale = query.probability_scale(self.method == "reliability")
            return query.table(
                lambda predictors, *ages: query.make(predictors).link(*ages), arguments, scale
            )
        return query.quantity(self.of, arguments, "log" if "hazard" in self.method else "time")


class Prediction:
    """Predictions with their intervals, as `get_prediction` returns them."""

    def __init__(
        self, table: Callable[[float], pd.DataFrame], rows: Rows, row_labels: Any = None
    ) -> None:
        def finished(alpha: float) -> Array:
            with without_advice():
                return rows.finish(table(alpha).to_numpy())

        self._table = finished
        self.row_labels = rows.cases.index if row_labels is None else row_labels
        self.predicted, self.se = self._table(0.05)[:, :2].T
        self.predicted_mean, self.se_mean, self.var_pred = self.predicted, self.se, self.se**2

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper ends, a row for each prediction."""
        return self._table(alpha)[:, 2:]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`predicted`, `se`, `ci_lower` and `ci_upper`."""
        columns = ["predicted", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(self._table(alpha), self.row_labels, columns)
