"""statsmodels' `predict` and `get_prediction`, for any model of a lifetime."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import as_numbers, refuse_durations
from wsurv.formula.source import as_frame
from wsurv.inference.intervals import Options, named_scale
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors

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


def _request(
    model: Any, which: str, size: int, given: Mapping[str, Any]
) -> tuple[str, list[Array]]:
    """The method behind a prediction, and its argument for each of `size` rows."""
    kinds = [kind for kind in _KINDS if kind != "linear" or "location" in model._slices]
    if which not in kinds:
        raise DataError(f"which must be one of {kinds}, not {which!r}.")
    method, keyword = _KINDS[which]
    named = [name for name, value in given.items() if value is not None]
    if named != [keyword][: bool(keyword)]:
        raise DataError(f"which={which!r} takes {f'{keyword}=' if keyword else 'no p= or t='}.")
    if keyword is None:
        return method, [np.full(size, 0.5)] * (which == "median")
    if model._in_periods:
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


def _evaluate(make: Any, method: str, predictors: dict[str, Array], *argument: Array) -> Array:
    if method == "linear":
        return predictors["location"]
    with quietly():
        return getattr(make(predictors), method)(*argument)


def _cases(model: Any, exog: Any, offset: Any, transform: bool) -> Cases:
    if exog is not None and not transform:
        first, matrix = model._parts[0].name, np.atleast_2d(np.asarray(exog, dtype=float))
        others = {name: design for name, design in model._designs.items() if name != first}
        if matrix.shape[1] != len(model._parts[0].names) or any(d.columns for d in others.values()):
            raise DataError(
                "transform=False needs the location's design matrix, and no other formula."
            )
        if model._offset_name and offset is None:
            raise DataError("The model has an offset. Give offset=, as 0 for none.")
        ones = {name: np.ones((len(matrix), 1)) for name in others}
        index = exog.index if isinstance(exog, pd.DataFrame) else pd.RangeIndex(len(matrix))
        cases = Cases({}, {first: matrix, **ones}, None, index)
    elif offset is not None and exog is not None:
        bare = isinstance(exog, np.ndarray | list)
        cases = Cases.of_exog(exog if bare else as_frame(exog, "exog"), model._designs, None)
    else:
        cases = model._cases(exog)
    if offset is None:
        return cases
    if not model._offset_name:
        raise DataError("The model was fitted without an offset.")
    if isinstance(offset, pd.Series) and not offset.index.equals(cases.index):
        offset = offset.loc[cases.index]
    return replace(cases, offset=np.broadcast_to(np.asarray(offset, dtype=float), len(cases)))


class LifetimePredictions:
    """`predict` on a model that has a `lifetime`."""

    #: Whether time is counted in periods, so that a duration has no meaning.
    _in_periods = False

    def predict(
        self: Any,
        params: Any,
        exog: Any = None,
        which: str = "mean",
        *,
        p: Any = None,
        t: Any = None,
        offset: Any = None,
    ) -> Array:
        """Predict at any parameters. The other arguments are those of the results' `predict`."""
        cases = _cases(self, exog, offset, True)
        method, argument = _request(self, which, len(cases), {"p": p, "t": t})
        predictors = Predictors(self, cases, {}).at(self._vector(params))
        return _evaluate(lambda at: self.lifetime(**at), method, predictors, *argument)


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


class Predictions:
    """`predict` and `get_prediction` on the results of a model that has a `lifetime`."""

    def predict(
        self: Any,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        p: Any = None,
        t: Any = None,
        offset: Any = None,
        **life: Any,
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
        p, t : float or array_like, optional
            One value, or one for each row.
        offset : float or array_like, optional
            In place of the offset's column in `exog`.
        **life
            ``mode=`` or ``without=``, for a model with failure modes.

        Returns
        -------
        Series or ndarray

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_computers()
        >>> res = wsurv.WeibullAFT.from_formula("life ~ C(combination)", df, status="failed").fit()
        >>> len(res.predict(which="median")) == len(df)
        True
        """
        model = self.model
        cases = _cases(model, exog, offset, transform)
        method, argument = _request(model, which, len(cases), {"p": p, "t": t})
        predictors = Predictors(model, cases, self._estimate.limits).at(self._point)
        values = _evaluate(self._maker(**life), method, predictors, *argument)
        labelled = model._pandas if exog is None else not isinstance(exog, np.ndarray | list)
        return pd.Series(values, cases.index) if labelled else values

    @property
    def fittedvalues(self: Any) -> Any:
        """The mean life of each row of the data."""
        return self.predict()

    def get_prediction(
        self: Any,
        exog: Any = None,
        which: str = "mean",
        transform: bool = True,
        row_labels: Any = None,
        *,
        p: Any = None,
        t: Any = None,
        offset: Any = None,
        **life: Any,
    ) -> Prediction:
        """`predict`, with standard errors and the Wald intervals of the life quantities.

        The result has ``predicted``, ``se``, ``conf_int(alpha)`` and ``summary_frame(alpha)``.
        `p` or `t` is one number here.
        """
        model = self.model
        cases = _cases(model, exog, offset, transform)
        method, argument = _request(model, which, 1, {"p": p, "t": t})
        bare = replace(cases, columns={})

        def table(alpha: float) -> pd.DataFrame:
            if method in ("reliability", "failure_probability"):
                return self._probability(
                    method == "reliability", *argument, bare, alpha, "wald", dict(life)
                )
            if method == "linear":
                scale = named_scale("identity")
                return self._table(lambda at: at["location"], {}, bare, scale, Options(alpha))
            return self._quantity(
                lambda own, *at: getattr(own, method)(*at),
                dict(zip(["at"], argument, strict=False)),
                bare,
                "log" if method.endswith("hazard") else "time",
                *(alpha, "wald", dict(life)),
            )

        return Prediction(table, cases.index if row_labels is None else row_labels)
