"""The coefficients as ratios of lives or of hazards, where the model makes them that."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues
from wsurv.base.engine import LinearPredictor
from wsurv.base.fit import Fit
from wsurv.base.lifetime.fit import LifetimeFit, split_keywords
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.design import ArrayDesign, products
from wsurv.inference.intervals import Options, Target, named_scale

#: The cumulative hazards at which a ratio must be the same.
_LEVELS = np.array([1e-7, 1e-4, 0.01, 0.3, 2.0])[:, None, None]
_STEP = 0.25
_REFUSALS = {
    True: (
        "The hazards of this model are not proportional: their ratio changes with age, or with "
        "the other covariates. For the ratio at an age, use hazard(t, exog, versus=, "
        "contrast='ratio')."
    ),
    False: (
        "In this model a covariate changes more than the scale of life, so the ratio of lives "
        "differs from one quantile to another. For one of them, use quantile(p, exog, versus=, "
        "contrast='ratio')."
    ),
}


class _Effect:
    """What a rise in one `location` does to the log of the hazard, or else of the life."""

    def __init__(
        self, fit: Fit, location: LinearPredictor, hazards: bool, which: Mapping[str, Any]
    ) -> None:
        spec = fit.spec
        self.name, self.hazards, self.make = location.name, hazards, spec.maker(**which)
        cases = spec.patterns if "patterns" in vars(spec) else spec.cases()
        drift = fit.predictors(cases, strict=True).drift.get(self.name, np.zeros(1))
        self.predictors = fit.predictors(cases.take(np.array([np.argmax(drift == 0)])))

    def slopes(self, values: PredictorValues, step: float) -> Array:
        """The change for each unit of the location, at each of the levels: (levels, stack, 1)."""
        life, moved = self.make(values), self.make({**values, self.name: values[self.name] + step})
        ages = life.inverse_cumulative_hazard(_LEVELS)
        if self.hazards:
            ratios = moved.cumulative_hazard(ages) / life.cumulative_hazard(ages)
        else:
            ratios = moved.inverse_cumulative_hazard(_LEVELS) / ages
        return np.where(np.isfinite(ages), np.log(ratios) / step, np.nan)


def ratio_table(
    fit: LifetimeFit, hazards: bool, alpha: float, method: str, keywords: Mapping[str, Any]
) -> pd.DataFrame:
    """The table of `hazard_ratios`, or else of `time_ratios`."""
    interval, which = split_keywords(keywords)
    options = Options(alpha, method, **interval)
    spec, places, effects = fit.spec, [], []
    for name, picked in fit.locations(which).items():
        location = spec.by_name[name]
        if terms := _terms(fit, location):
            effect = _Effect(fit.for_life, location, hazards, picked)
            _check(fit, effect, location)
            places += [spec.slices[name].start + term for term in terms]
            effects += [effect] * len(terms)
    if not places:
        raise DataError("The model has no covariates, so it has no ratios.")
    chosen, unknown = np.array(places), 0 * fit.param_root[places].sum(axis=1)

    def slopes(params: Array, items: Array) -> Array:
        each = {e: e.slopes(e.predictors(params), _STEP)[1] for e in {effects[k] for k in items}}
        return np.hstack([each[effects[k]] for k in items])

    def value(params: Array, items: Array) -> Array:
        return slopes(params, items) * params[:, chosen[items]] + unknown[items]

    index = pd.Index([spec.names[place] for place in places], name="term")
    target = Target(len(places), value, named_scale("log"))
    table = fit.for_life.intervals(target, options, index)
    if (infinite := np.flatnonzero(np.isinf(fit.params[chosen]))).size:
        with quietly():
            logs = slopes(fit.for_life.point[None], infinite)[0] * fit.params[chosen[infinite]]
        table.iloc[infinite, 0] = np.exp(logs)
    return table


def _terms(fit: LifetimeFit, location: LinearPredictor) -> list[int]:
    """The places of the coefficients that are differences from a baseline."""
    design = fit.spec.designs[location.name]
    if isinstance(design, ArrayDesign):
        constants = set(design.constants)
    else:
        constants = {"Intercept"} if () in products(design.right) else set()
    if not constants:
        raise DataError("A ratio is against a baseline. Give the formula an intercept.")
    return [place for place, name in enumerate(design.names) if name not in constants]


def _check(fit: LifetimeFit, effect: _Effect, location: LinearPredictor) -> None:
    """Refuse unless the ratio is the same at every age, and whatever the other covariates."""
    spec, values = fit.spec, effect.predictors(fit.for_life.point[None])
    if not effect.make(values).positive and not effect.hazards:
        raise DataError(
            "A life that can be negative has no ratio. Its coefficients are differences."
        )
    trials = [(values, _STEP), (values, -2 * _STEP)]
    for other in (p for p in spec.linear_predictors if p.follows == location.name and p.names):
        columns = set(spec.designs[other.name].columns)
        if columns & set(spec.designs[location.name].columns):
            raise DataError(_REFUSALS[effect.hazards])
        if columns:
            trials.append(({**values, other.name: values[other.name] + _STEP}, _STEP))
    with quietly():
        slopes = np.ravel([effect.slopes(*trial) for trial in trials])
    # A life that levels off never reaches the higher levels.
    slopes = slopes[~np.isnan(slopes)]
    if len(slopes) <= len(trials) or not np.allclose(slopes, slopes[0], rtol=1e-7, atol=0):
        raise DataError(_REFUSALS[effect.hazards] + fit.ratio_hint * effect.hazards)
