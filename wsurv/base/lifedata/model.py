"""The base of every model of life data: units that failed, or are still running."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from wsurv.base.engine import check_shape, further_predictor, location_scale_predictors
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.lifetime.model import LifetimeModel
from wsurv.base.model import as_source
from wsurv.core.lifetime import Lifetime
from wsurv.core.observations import Observations
from wsurv.errors import warn
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import optional_columns, read_observations


class LifeModel(LifetimeModel):
    """The base of a new model of life data.

    A subclass writes `lifetime`, the distribution of life given the linear predictors, and gets
    every kind of censoring and truncation, the fit, the intervals, residuals, plots, costs and
    forecasts. The predictors are `location`, `log_sigma` and any in `extra_predictors`.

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

    results_class: ClassVar[type] = LifeResults
    extra_predictors: tuple[str, ...] = ()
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
        missing: str = "raise",
        **formulas: Any,
    ) -> None:
        extras = {name: formulas.pop(f"{name}_formula", None) for name in self.extra_predictors}
        own_columns = {name: formulas.pop(name, None) for name in self._columns}
        self._refuse_keywords(formulas, [f"{name}_formula" for name in extras])
        self.fixed_shape = check_shape(self._held_shape(fixed_shape, sigma_formula), sigma_formula)
        self.sigma_formula = sigma_formula
        source = as_source(endog, exog)
        rights = {"location": source.right}
        if self.fixed_shape is None:
            rights["log_sigma"] = right_side(sigma_formula or "1", "sigma_formula")
        rights |= {name: right_side(rhs or "1", f"{name}_formula") for name, rhs in extras.items()}
        keywords = {"status": status, "upper": upper, "entry": entry, "cutoff": cutoff}
        keywords |= {"freq_weights": freq_weights, "offset": offset, **own_columns}
        optional = optional_columns(keywords)
        frame = ModelFrame(
            source, keywords, rights, optional=optional, subset=subset, missing=missing
        )
        linear_predictors = location_scale_predictors(
            frame, self.fixed_shape, sigma_formula is None
        )
        linear_predictors += [
            further_predictor(frame, name, rhs is None, "location") for name, rhs in extras.items()
        ]
        positive = self._spec_class.is_positive(self, linear_predictors)
        seen = read_observations(frame, positive)
        self._set_up_life(self._spec_class(self, frame, linear_predictors, seen, positive))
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

        A location or log sigma that is left out gets a rough Weibull fit, and any other 0.
        """
        return [{}]
