"""The model of lives under stresses that change."""

from __future__ import annotations

from typing import Any, ClassVar, Unpack, cast

from wsurv.base.engine import check_shape, location_scale_predictors
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.model import as_source
from wsurv.base.signatures.keywords import Missing, NoOthers
from wsurv.core.families import held_shape, read_family, saved_family
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.models.exposure.results import CumulativeExposureResults
from wsurv.models.exposure.spec import ExposureSpec


class CumulativeExposure(LifeModel):
    """Life under stresses that change, as in a step-stress test: Nelson's cumulative exposure.

    A row is a spell of constant stress. At that stress log eta is x'b, and the spell uses up its
    length over eta of the unit's life. What is left does not depend on the order of the spells.
    `params` means what it does in `WeibullAFT`, and `nobs` counts units.

    Parameters
    ----------
    endog : array_like
        The unit's age at the end of each spell.
    exog : array_like, optional
        The design matrix of the spells, with its own constant.
    unit : column
        The unit that each spell belongs to.
    begin : column
        The unit's age at the start of the spell. Its spells run from 0, without gap or overlap.
    status : column, optional
        1 if the spell ended in failure, and otherwise 0.
    upper : column, optional
        In place of `status`, for failures found at inspections. The last spell then ends when the
        unit last worked, and this is the age by which it had failed, still at that stress. It is
        empty on all other rows.
    entry, freq_weights : column, optional
        The age from which a unit was watched, and a count of identical units. Each is the same on
        all of a unit's rows.
    family : {"weibull", "lognormal", "loglogistic", "exponential"} or Family
        The distribution of life at a constant stress.
    offset, sigma_formula, fixed_shape, subset : optional
        As for `WeibullAFT`. The terms of `sigma_formula` cannot change within a unit.
    missing : str
        Ignored: an empty cell is refused, since dropping a spell would falsify its unit's history.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> spells = pd.DataFrame({
    ...     "unit": [1, 2, 2, 3, 3, 4, 4, 4],
    ...     "start": [0, 0, 100, 0, 100, 0, 100, 150],
    ...     "stop": [80, 100, 120, 100, 140, 100, 150, 155],
    ...     "volts": [10, 10, 15, 10, 15, 10, 15, 20],
    ...     "failed": [1, 0, 1, 0, 1, 0, 0, 1],
    ... })
    >>> model = wsurv.CumulativeExposure.from_formula(
    ...     "stop ~ np.log(volts)", spells, unit="unit", begin="start", status="failed"
    ... )
    >>> model.fit().mttf({"volts": 10})["estimate"].round().item()
    150.0
    """

    results_class: ClassVar[type[CumulativeExposureResults]] = CumulativeExposureResults
    _spec_class: ClassVar[type[LifeSpec]] = ExposureSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit: Any = None,
        begin: Any = None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        family: Any = "weibull",
        offset: Any = None,
        sigma_formula: str | None = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: Missing = "raise",
        **unknown: Unpack[NoOthers],
    ) -> None:
        if cast(Any, unknown).pop("cutoff", None) is not None:
            raise DataError("cutoff= would need the stresses that a unit did not live to meet.")
        self._refuse_keywords(unknown)
        if unit is None or begin is None or (status is None and upper is None):
            raise DataError(
                "Give unit=, the unit of each spell; begin=, its age at the start of the spell; "
                "and status=, which is 1 if the spell ended in failure."
            )
        self.family, self.sigma_formula = read_family(family), sigma_formula
        self.fixed_shape = check_shape(
            held_shape(self.family, fixed_shape, sigma_formula), sigma_formula
        )
        source = as_source(endog, exog)
        rights = {"location": source.right}
        if self.fixed_shape is None:
            rights["log_sigma"] = right_side(sigma_formula or "1", "sigma_formula")
        columns = {"unit": unit, "begin": begin, "status": status, "upper": upper, "entry": entry}
        columns |= {"freq_weights": freq_weights, "offset": offset}
        frame = ModelFrame(source, columns, rights, optional={"upper"}, subset=subset, missing=None)
        predictors = location_scale_predictors(frame, self.fixed_shape, sigma_formula is None)
        self._set_up_life(ExposureSpec(self, frame, predictors), family=saved_family(self.family))

    def lifetime(self, location: Array, log_sigma: Array) -> Lifetime:
        """The distribution of life at a constant stress, which has these linear predictors."""
        return LocationScaleLifetime(self.family, location, log_sigma)
