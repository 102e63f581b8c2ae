"""The power-law repair process, with covariates and a relation to the rate of use."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, ClassVar, Unpack

import numpy as np

from wsurv.base.contract import Spec
from wsurv.base.engine import check_shape
from wsurv.base.model import BaseModel, as_source
from wsurv.base.signatures.keywords import Missing, NoOthers
from wsurv.core.numerics import Array, quietly
from wsurv.costs.amounts import amount
from wsurv.costs.usage import SampledUsage, as_usage
from wsurv.errors import DataError
from wsurv.formula.frame import RESPONSE, ModelFrame
from wsurv.models.repairs.level_rates import LevelRates
from wsurv.models.repairs.means import RepairMeans, median_rate
from wsurv.models.repairs.results import IntensityResults
from wsurv.models.repairs.rows import (
    check_hidden,
    check_subset,
    check_usage,
    check_usage_limit,
    read_rows,
)
from wsurv.models.repairs.spec import RepairSpec
from wsurv.models.repairs.usage_terms import UsageTerm, relation_name


class WeibullIntensity(BaseModel):
    """Repairs that leave a unit as old as it was: ``(age / eta) ** shape`` are expected by an age.

    log eta is x'b, plus a term in the unit's rate of use. `params` holds b, then the parameter of
    that term, and then `log_sigma`, which is -log(shape). `nobs` counts units.

    Parameters
    ----------
    endog : array_like
        The age on each row. A unit has a row for each repair and one for the end of its
        observation, as from ``life_data(recurrent=True)``.
    exog : array_like, optional
        The design matrix, with its own constant. A unit's covariates do not change.
    unit : column
        The unit that each row belongs to. Leave it out for a single system.
    status : column
        1 for a repair, and 0 for the end of observation.
    entry : column, optional
        The age from which the unit's repairs were recorded, on any of its rows; by default 0.
    rate : column, optional
        The unit's usage per unit of age, on any of its rows. It may be empty for a unit if
        `usage`, `age_limit` and `usage_limit` are given; the likelihood then averages over it.
    usage_model : {"inverse_linear", "inverse_exponential", "inverse_power", "eyring"}, optional
        How eta depends on the rate; the class in `wsurv.warranty` will do too. By default it does
        not. The parameter is the relation's `a1`, except that the inverse linear relation has
        `usage_share`, the share of ``a1 / r0`` in eta at the rate `r0`.
    usage : frozen scipy.stats distribution or array_like, optional
        The rates of the whole fleet, or a sample of them. It is taken as known.
    age_limit, usage_limit : float, optional
        The warranty under which the data arose: no repair past either limit was recorded.
    r0 : float, optional
        The reference rate: by default 1 for the inverse power, and otherwise the fleet's median.
    freq_weights : column, optional
        Counts of repairs and, on an end row, of units. A unit with one count on all its rows
        stands for that many separate units. If every end row has 0, each is one unit.
    offset, fixed_shape, subset, missing : optional
        As for `WeibullAFT`.

    Notes
    -----
    ``fit(cov_type="cluster")`` clusters the errors by unit, which allows for units that differ in
    ways the model does not know. The bootstrap always resamples whole units.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> rows = pd.DataFrame({
    ...     "engine": ["A", "A", "A", "B", "B", "C"],
    ...     "age": [300, 540, 700, 610, 650, 400],
    ...     "repair": [1, 1, 0, 1, 0, 0],
    ... })
    >>> model = wsurv.WeibullIntensity.from_formula("age ~ 1", rows, unit="engine", status="repair")
    >>> model.fit().weibull_params()[["eta", "shape"]].round(2)
          eta  shape
    0  610.28   3.01
    """

    results_class: ClassVar[type[IntensityResults]] = IntensityResults
    _spec_class: ClassVar[type[Spec]] = RepairSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit: Any = None,
        status: Any = None,
        entry: Any = None,
        rate: Any = None,
        usage_model: Any = None,
        usage: Any = None,
        age_limit: float | None = None,
        usage_limit: float | None = None,
        r0: float | None = None,
        freq_weights: Any = None,
        offset: Any = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: Missing = "raise",
        **unknown: Unpack[NoOthers],
    ) -> None:
        self._refuse_keywords(unknown)
        if status is None:
            raise DataError("Give status=: 1 on a repair's row, 0 on a unit's end of observation.")
        self.fixed_shape = check_shape(fixed_shape)
        self.usage_model = None if usage_model is None else relation_name(usage_model)
        limits = {"age_limit": age_limit, "usage_limit": usage_limit}
        self.age_limit, self.usage_limit = (
            np.inf if value is None else amount(value, name, infinite=True, positive=True)
            for name, value in limits.items()
        )
        by_rate = self.usage_model is not None or self.usage_limit < np.inf
        if by_rate and rate is None:
            raise DataError("usage_model= and usage_limit= need rate=, each unit's rate of use.")

        source = as_source(endog, exog)
        rights = {"location": source.right}
        rights |= {"usage": "1"} if self.usage_model else {}
        rights |= {} if self.fixed_shape else {"log_sigma": "1"}
        columns = {"unit": unit, "status": status, "rate": rate, "entry": entry}
        columns |= {"freq_weights": freq_weights, "offset": offset}
        frame = ModelFrame(
            source,
            columns,
            rights,
            optional={"rate", "entry"},
            unit="unit",
            subset=subset,
            missing=missing,
        )
        rows = read_rows(frame, self.age_limit, self.usage_limit)
        if subset is not None and entry is None:
            with suppress(DataError):  # What the subset leaves out need not be readable.
                check_subset(frame, ModelFrame(source, {"unit": unit}, optional={RESPONSE, "unit"}))
        histories = rows.histories
        size = histories.copies * histories.pooled
        if rate is not None:
            lacking = [f"{k}=" for k, value in ({"usage": usage} | limits).items() if value is None]
            check_hidden(rows, frame.keywords["rate"], lacking)
        fleet = None if usage is None else as_usage(usage)
        if fleet is not None:
            check_usage(histories, fleet, usage)
        if rate is not None and (usage_limit is None or self.usage_limit < np.inf):
            check_usage_limit(histories, self.usage_limit)
        if rates_of_data := usage is None and rate is not None:
            fleet = SampledUsage(histories.rate[size > 0], size[size > 0])
        r0 = getattr(usage_model, "r0", None) if r0 is None else r0
        if r0 is None:
            r0 = 1.0 if self.usage_model in (None, "inverse_power") else median_rate(fleet)
        self.r0 = amount(r0, "r0", positive=True)
        means = RepairMeans(
            None if self.usage_model is None else UsageTerm(self.usage_model, self.r0),
            fleet,
            oldest=float(histories.end.max(where=size > 0, initial=0.0)),
            hidden=float(size[np.isnan(histories.rate)].sum()) if by_rate else 0.0,
            rate_name=None if rate is None else frame.keywords["rate"].name,
            rates_of_data=rates_of_data,
            by_level=LevelRates.of_data(frame, rows) if rates_of_data else LevelRates(),
        )
        saved = None if fleet is None or rates_of_data else fleet.plain()
        spec = RepairSpec(self, frame, rows, means)
        self._set_up(spec, usage_model=self.usage_model, r0=self.r0, usage=saved)
        self.nobs = int(size.sum()) if size.sum().is_integer() else float(size.sum())
        self.df_resid = self.nobs - self.nparams

    def predict(self, params: Any, exog: Any = None, *, t: Any = None, rate: Any = None) -> Array:
        """Predict at any parameters. The other arguments are those of the results' `predict`."""
        rows, age, rate = self._spec.to_predict(exog, t, rate)
        predictors = {name: v[None] for name, v in self._spec.at(params, rows.cases).items()}
        means = self._spec.means
        with quietly():
            logs = means.log_repairs(predictors, age, rate, means.by_level.place(rows.cases))
            return rows.finish(np.exp(logs[0]))
