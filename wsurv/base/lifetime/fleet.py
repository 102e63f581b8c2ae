"""The units whose returns a forecast counts, and what each of them faces in each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, UnitsAtRisk
from wsurv.base.fit import Fit
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.inference.prediction import Risk


def _joined(groups: Sequence[UnitsAtRisk]) -> UnitsAtRisk:
    cases = [units.cases for units in groups]
    matrices = {
        name: np.vstack([group.matrices[name] for group in cases]) for name in cases[0].matrices
    }
    offset = None if cases[0].offset is None else np.concatenate([group.offset for group in cases])
    count, age, delay = map(
        np.concatenate, zip(*((u.count, u.age, u.delay) for u in groups), strict=True)
    )
    rows = np.concatenate([np.broadcast_to(units.rows, len(units.count)) for units in groups])
    return UnitsAtRisk(
        Cases({}, matrices, offset, pd.RangeIndex(len(count))), count, age, delay, rows
    )


class LifeFleet:
    """Units known to be running, or yet to be shipped, under any fitted `Lifetime`.

    `warranty` is one age, or one for each row of the `groups`. `which` holds the
    keywords that pick a life.
    """

    def __init__(
        self,
        fit: Fit,
        groups: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
    ) -> None:
        self.fit, self.steps = fit, len(horizons)
        self.times = np.r_[0.0, horizons][:, None]
        self._make = fit.spec.maker(**which)
        for units in groups if fit.limits else ():
            _check_known(fit, units.cases)
        self.units = groups[0] if len(groups) == 1 else _joined(groups)
        self.count = self.units.count
        self.warranty = np.broadcast_to(warranty, len(self.count))
        self._unseen = bool((self.units.delay < 0).any())
        self._predictors = fit.predictors(self.units.cases)

    def life(self, params: Array, rows: Array) -> Lifetime:
        """The life of these rows at one parameter vector."""
        return self._make({k: v[0] for k, v in self._predictors(params[None], rows).items()})

    def risk(self, params: Array, rows: Array, rough: bool = False) -> Risk:
        """The risk at these parameters. If `rough`, `share` may be approximate."""
        return self._risk(self.life(params, rows), rows, rough)

    def _risk(self, life: Any, rows: Array, rough: bool) -> Risk:
        age = self.units.age[rows]
        ages = age + np.maximum(self.times - self.units.delay[rows], 0.0)
        np.minimum(ages, np.maximum(age, self.warranty[rows]), out=ages)
        with quietly():
            cum_hazard = np.broadcast_to(life.cumulative_hazard(ages), ages.shape)
            span = 1 - ages[:-1] / ages[1:] if life.positive else np.ones(ages[1:].shape)
            span[ages[1:] == ages[:-1]] = 0.0
            step_hazard = growth(cum_hazard, span)
            if np.isnan(step_hazard).any():
                raise DataError(
                    "The model's cumulative hazard is not a number at some ages of the forecast. "
                    "Use finite horizons, or check its lifetime()."
                )
            share = self.share(life, ages, step_hazard, span, rough)
            if self._unseen:
                # Only those that lived through the time unseen can still come back.
                alive = np.nan_to_num(np.exp(life.cumulative_hazard(age) - cum_hazard[0]), nan=1.0)
                share = np.minimum(alive, 1.0) * (
                    np.ones(step_hazard.shape) if share is None else share
                )
            return Risk(step_hazard, share, cum_hazard[1:], span)

    def share(
        self, life: Any, ages: Array, step_hazard: Array, span: Array, rough: bool
    ) -> Array | None:
        """The share (steps, rows) of failures that count as returns; None for all."""
        return None

    def bound(self, alpha: float) -> Callable[[Array], Risk] | None:
        """The rows' risk with each infinite parameter at its confidence bound, if there is one."""
        fit, open_ = self.fit, np.flatnonzero(self._predictors.infinite)
        if not len(open_):
            return None
        edge = fit.spec.bounded(fit.estimate, self.units.cases.take(open_), alpha)
        values = {k: np.array(v) for k, v in self._predictors.at(fit.point).items()}
        for name, column in edge.items():
            values[name][open_] = column
        rough = len(self.count) * self.steps > 1 << 18
        return lambda rows: self._risk(
            self._make({name: column[rows] for name, column in values.items()}), rows, rough
        )

    def drift(self, moves: Array, point: Array) -> Array | None:
        """None, since these units are counted and not estimated."""
        return None

    def chance(self, variance: Array, most: Array) -> tuple[Array, Array]:
        """The counts' variance and greatest value, as they are."""
        return variance, most


def growth(cum_hazard: Array, span: Array) -> Array:
    """What each step adds to a cumulative hazard. Once that has overflowed, failure is certain."""
    step_hazard = np.maximum(cum_hazard[1:] - cum_hazard[:-1], 0.0)
    step_hazard[np.isposinf(cum_hazard[:-1])] = np.inf
    step_hazard[span == 0] = 0.0
    return step_hazard


def _check_known(fit: Fit, cases: Cases) -> None:
    """Refuse units of which the data say nothing, or whose life runs to 0."""
    for predictor in fit.spec.linear_predictors:
        limit = fit.limits.get(predictor.name)
        if limit is not None and (predictor.spread or predictor.name == "location"):
            unknown = ~(limit.drift(cases.matrices[predictor.name]) >= 0)
            if unknown.any():
                raise DataError(
                    f"There is no estimate at {cases.describe(int(unknown.argmax()))}, for lack of "
                    "failures, and so no forecast. Leave those units out."
                )
