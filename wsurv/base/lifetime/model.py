"""The base of every model that has a `Lifetime`, and its predictions row by row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import Spec
from wsurv.base.engine import Cases, Predictors
from wsurv.base.model import BaseModel
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import as_numbers, refuse_durations
from wsurv.formula.source import as_frame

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


def read_request(
    spec: Spec, which: str, size: int, given: Mapping[str, Any]
) -> tuple[str, list[Array]]:
    """The method behind a prediction, and its argument for each of `size` rows."""
    kinds = [kind for kind in _KINDS if kind != "linear" or "location" in spec.slices]
    if which not in kinds:
        raise DataError(f"which must be one of {kinds}, not {which!r}.")
    method, keyword = _KINDS[which]
    named = [name for name, value in given.items() if value is not None]
    if named != [keyword][: bool(keyword)]:
        raise DataError(f"which={which!r} takes {f'{keyword}=' if keyword else 'no p= or t='}.")
    if keyword is None:
        return method, [np.full(size, 0.5)] * (which == "median")
    if spec.in_periods:
        refuse_durations(np.ravel(given[keyword]), keyword)
    values = np.asarray(given[keyword])
    if values.ndim < 2:
        values = as_numbers(values, keyword)
    if values.shape not in ((), (1,), (size,)):
        raise DataError(f"{keyword} must be one number, or one for each of the {size:,} rows.")
    valid = (values > 0) & (values < 1) if keyword == "p" else ~np.isnan(values)
    if not valid.all():
        raise DataError("p must lie between 0 and 1." if keyword == "p" else "t has empty values.")
    return method, [np.broadcast_to(values, size)]


def evaluate(make: Any, method: str, predictors: dict[str, Array], *argument: Array) -> Array:
    """A prediction for each row of the predictors."""
    if method == "linear":
        return predictors["location"]
    with quietly():
        return getattr(make(predictors), method)(*argument)


def read_rows(spec: Spec, exog: Any, offset: Any, transform: bool) -> Cases:
    """The rows to predict for."""
    if exog is not None and not transform:
        first, matrix = spec.parts[0].name, np.atleast_2d(np.asarray(exog, dtype=float))
        others = {name: design for name, design in spec.designs.items() if name != first}
        if matrix.shape[1] != len(spec.parts[0].names) or any(d.columns for d in others.values()):
            raise DataError(
                "transform=False needs the location's design matrix, and no other formula."
            )
        if spec.offset_name and offset is None:
            raise DataError("The model has an offset. Give offset=, as 0 for none.")
        ones = {name: np.ones((len(matrix), 1)) for name in others}
        index = exog.index if isinstance(exog, pd.DataFrame) else pd.RangeIndex(len(matrix))
        cases = Cases({}, {first: matrix, **ones}, None, index)
    elif offset is not None and exog is not None:
        bare = isinstance(exog, np.ndarray | list)
        cases = Cases.of_exog(exog if bare else as_frame(exog, "exog"), spec.designs, None)
    else:
        cases = spec.cases(exog)
    if offset is None:
        return cases
    if not spec.offset_name:
        raise DataError("The model was fitted without an offset.")
    if isinstance(offset, pd.Series) and not offset.index.equals(cases.index):
        offset = offset.loc[cases.index]
    return replace(cases, offset=np.broadcast_to(np.asarray(offset, dtype=float), len(cases)))


class LifetimeModel(BaseModel):
    """A model with a method `lifetime`, from linear predictors by name to a `Lifetime`."""

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "mean",
        *,
        p: Any = None,
        t: Any = None,
        offset: Any = None,
    ) -> Array:
        """Predict at any parameters. The other arguments are those of the results' `predict`."""
        cases = read_rows(self._spec, exog, offset, True)
        method, argument = read_request(self._spec, which, len(cases), {"p": p, "t": t})
        predictors = Predictors(self._spec, cases, {}).at(self._spec.vector(params))
        return evaluate(self._spec.maker(), method, predictors, *argument)


class Prediction:
    """Predictions with their intervals, as `get_prediction` returns them."""

    def __init__(self, table: Callable[[float], pd.DataFrame], row_labels: Any) -> None:
        self._table, self.row_labels = table, row_labels
        self.predicted, self.se = table(0.05).to_numpy()[:, :2].T
        self.predicted_mean, self.se_mean, self.var_pred = self.predicted, self.se, self.se**2

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper ends, a row for each prediction."""
        return self._table(alpha).to_numpy()[:, 2:]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`predicted`, `se`, `ci_lower` and `ci_upper`."""
        columns = ["predicted", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(self._table(alpha).to_numpy(), self.row_labels, columns)
