"""The base of every model of life data: units that failed, or are still running."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from wsurv.base.engine import (
    LinearPredictor,
    check_shape,
    further_predictor,
    location_scale_predictors,
)
from wsurv.base.lifedata.probing import is_location_scale
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.lifetime.model import LifetimeModel
from wsurv.base.model import as_source
from wsurv.base.signatures import takes_sigma
from wsurv.base.signatures.keywords import Missing
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.errors import DataError, warn
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import optional_columns, read_observations
from wsurv.formula.source import Source


class LifeModel(LifetimeModel):
    """The base of a new model of life data.

    A subclass writes `lifetime`, the distribution of life given the linear predictors, and gets
    every kind of censoring and truncation, the fit, the intervals, residuals, plots, costs and
    forecasts. The predictors are `location`, `log_sigma` if `lifetime` takes it, and any in
    `extra_predictors`. They may mean whatever you like.

    Parameters
    ----------
    endog : array_like
        The age at failure or when last seen; with `upper`, the lower end of the interval.
        Durations are read as days.
    exog : array_like, optional
        The design matrix of the location, with its own constant. By default an intercept.
    status : column, optional
        1 or True for a failure, 0 or False for a unit still running; or words such as F and S.
        By default all failed. A column is a name (with a formula), a Series or an array.
    upper : column, optional
        The upper end of each interval, in place of `status`. Empty or inf: still running. Equal
        ends: exact. A lower end that is 0 or empty: left-censored.
    entry : column, optional
        The age from which a unit was watched (left truncation).
    cutoff : column, optional
        The age by which a unit had to fail to be in the data (right truncation). Empty: none.
    freq_weights : column, optional
        Counts of identical units. Fractions are allowed.
    offset : column, optional
        Added to the location.
    sigma_formula : str, optional
        A formula for log sigma, such as ``"~ C(design)"``.
    fixed_shape : float, optional
        Holds the shape, 1 / sigma, at this value.
    subset : mask or index labels, optional
        The rows to use.
    missing : {"raise", "drop"}
        What to do about empty cells. `from_formula` drops their rows, with a warning.

    Attributes
    ----------
    extra_predictors : tuple of str
        Further linear predictors. Each adds a keyword ``<name>_formula``, by default an intercept.
    has_sigma : bool
        Set it to False if `lifetime` takes ``**predictors``, and `log_sigma` is not one of them.
    known_columns : tuple of str
        Numbers that are known for each row, such as a background hazard. Each adds a keyword that
        takes a column, and is passed to `lifetime` by its name. Predictions read it from `exog`.
    reduces_to : type, optional
        The model that this one becomes as its extra predictors run to infinity. `lr_test` then
        allows for the boundary.
    results_class : type
        The class that `fit` returns, a subclass of `LifeResults`.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> class MyWeibull(wsurv.LifeModel):
    ...     def lifetime(self, location, log_sigma):
    ...         return wsurv.LocationScaleLifetime(wsurv.WeibullAFT.family, location, log_sigma)
    >>> MyWeibull([12.0, 20, 31, 38, 55, 70]).fit().params.round(3)
    array([ 3.754, -0.705])
    """

    results_class: ClassVar[type[LifeResults]] = LifeResults
    extra_predictors: tuple[str, ...] = ()
    known_columns: tuple[str, ...] = ()
    has_sigma: ClassVar[bool] = True
    reduces_to: ClassVar[type | None] = None
    _spec_class: ClassVar[type[LifeSpec]] = LifeSpec
    #: A subclass's own keywords with a value for each row.
    _columns: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        cutoff: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        sigma_formula: str | None = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: Missing = "raise",
        **formulas: Any,
    ) -> None:
        extras = {name: formulas.pop(f"{name}_formula", None) for name in self.extra_predictors}
        further_columns = {name: formulas.pop(name, None) for name in self._columns}
        known = {name: formulas.pop(name, None) for name in self.known_columns}
        self._refuse_keywords(formulas, [*(f"{name}_formula" for name in extras), *known])
        has_sigma = takes_sigma(self)
        if not has_sigma and (sigma_formula, fixed_shape) != (None, None):
            raise DataError(
                f"{type(self).__name__} has no sigma, so it takes no sigma_formula or fixed_shape."
            )
        self.fixed_shape = check_shape(self._held_shape(fixed_shape, sigma_formula), sigma_formula)
        self.sigma_formula = sigma_formula
        source = as_source(endog, exog)
        rights = {"location": source.right}
        if has_sigma and self.fixed_shape is None:
            rights["log_sigma"] = right_side(sigma_formula or "1", "sigma_formula")
        rights |= {name: right_side(rhs or "1", f"{name}_formula") for name, rhs in extras.items()}
        for name, column in known.items():
            source, known[name] = _with_column(source, name, column, type(self).__name__)
            rights[name] = f"0 + Q({known[name]!r})"
        keywords = {"status": status, "upper": upper, "entry": entry, "cutoff": cutoff}
        keywords |= {"freq_weights": freq_weights, "offset": offset, **further_columns}
        optional = optional_columns(keywords)
        frame = ModelFrame(
            source, keywords, rights, optional=optional, subset=subset, missing=missing
        )
        held = self.fixed_shape if has_sigma else 1.0
        linear_predictors = location_scale_predictors(frame, held, sigma_formula is None)
        del linear_predictors[1 + has_sigma :]
        linear_predictors += [
            further_predictor(frame, name, rhs is None, "location") for name, rhs in extras.items()
        ]
        for name, column in known.items():
            if frame.designs[name].names != [f"Q({column!r})"]:
                raise DataError(f"{column!r}, given as {name}=, must be a column of numbers.")
            linear_predictors.append(LinearPredictor(name, ()))
        names = [predictor.name for predictor in linear_predictors]
        if self._spec_class.is_free_form(self) and not is_location_scale(self.lifetime, names):
            linear_predictors[0] = replace(linear_predictors[0], spread=None)
        positive = self._spec_class.is_positive(self, linear_predictors)
        seen = read_observations(frame, positive)
        self._set_up_life(self._spec_class(self, frame, linear_predictors, seen, positive), **known)
        bare = exog is not None and status is None and upper is None and self.exog.shape[1] == 1
        if bare and np.array_equal(np.unique(self.exog), [0, 1]):
            warn(
                "The second argument is the design matrix, and every unit is taken to have failed. "
                "If that column says which units failed, pass it as status=."
            )

    def _held_shape(self, fixed_shape: Any, sigma_formula: str | None) -> Any:
        """The shape to hold, given the user's keywords."""
        return fixed_shape

    def _set_up_life(self, spec: LifeSpec, **saved: Any) -> None:
        if spec.positive and (name := spec.frame.response.name).startswith(("np.log", "log(")):
            warn(f"The model takes the log itself: write the time, not {name}.")
        self._set_up(spec, **saved)
        self.freq_weights = spec.weight

    @property
    def observations(self) -> Observations:
        """The data as arrays `lower`, `upper`, `entry`, `cutoff`, `weight`, `failed` and `exact`.

        An end that says nothing is infinite: a left-censored row has `lower` -inf.
        """
        return self._spec.observations

    def lifetime(self, *args: Any, **predictors: Any) -> Lifetime:
        """The distribution of life, given arrays of the linear predictors by name."""
        raise NotImplementedError(f"{type(self).__name__} must define lifetime().")

    def starting_values(self) -> Iterable[Mapping[str, float]]:
        """Starting points, each a dict of constants by predictor. The best maximum is kept.

        What is left out is found by trial. If `location` and `log_sigma` shift and stretch log
        life, they get a rough Weibull fit, and the others 0.
        """
        return [{}]

    def loglike_derivatives(
        self, t: Array, exact: bool, *args: Any, **predictors: Any
    ) -> tuple[Array, Sequence[Any], Sequence[Sequence[Any]]]:
        """Optional, for speed: the log density at `t` if `exact`, or else the log reliability.

        Return the value, a list of its derivatives in the predictors (without the known columns),
        and the lower triangle of its second derivatives as a list of rows. Without this method
        they are found numerically.
        """
        raise NotImplementedError

    def nests(self, other: Any) -> bool | Literal["boundary"] | None:
        """Optional, for `lr_test`: whether another model's life is a special case of this one's.

        Return True, False, or "boundary" if it lies at the end of a parameter's range. None leaves
        the question to wsurv, which in any case checks that this model has the other's terms.
        """
        return None


def _with_column(source: Source, keyword: str, column: Any, model: str) -> tuple[Source, str]:
    """A source in which formulas can find a known column, and its name there."""
    if column is None:
        raise DataError(f"{model} needs {keyword}=, a column with a number for each row.")
    if isinstance(column, str):
        return source, column
    name = keyword
    while name in source.data:
        name += "_"
    values = np.full(len(source.index), column) if np.ndim(column) == 0 else column
    if not isinstance(values, pd.Series) and np.shape(values) != source.index.shape:
        raise DataError(f"{keyword} must have one number for each of {len(source.index):,} rows.")
    return replace(source, scope={**source.scope, name: values}), name
