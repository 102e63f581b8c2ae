"""The `Spec` of cumulative exposure: life data, in which a unit's last row stands for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Estimate, LinearPredictor, Problem, Sample, UnitsAtRisk, robust
from wsurv.base.lifedata.in_service import running_units
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.core.existence import Limit
from wsurv.core.families import family_kind, read_family, saved_family
from wsurv.core.likelihood import Predictor
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array
from wsurv.formula.frame import ModelFrame
from wsurv.models.exposure.likelihood import ExposureLikelihood
from wsurv.models.exposure.spells import StressHistories, read_spells
from wsurv.models.unit_rows import refuse_split_units


class ExposureSpec(LifeSpec):
    """Rows of `spells`. Its observations are in actual age, with no weight on earlier spells."""

    def __init__(
        self, model: Any, frame: ModelFrame, predictors: Sequence[LinearPredictor]
    ) -> None:
        self._spells, seen = read_spells(frame)
        super().__init__(model, frame, predictors, seen, True)

    @property
    def spells(self) -> StressHistories:
        """How the rows make up the units' histories."""
        self.need_data()
        return self._spells

    def likelihood(self, predictors: Sequence[Predictor], rows: Array | None, weight: Array) -> Any:
        first, rows = self.linear_predictors[0], np.arange(len(weight)) if rows is None else rows
        # A unit's location is needed on all its spells, and not only on its last.
        location = replace(predictors[0], matrix=self.matrix(first), offset=self.offset(first))
        seen = self.observations.take(rows, weight)
        return ExposureLikelihood(
            self.model.family, [location, predictors[1]], self.spells, rows, seen
        )

    @cached_property
    def sample(self) -> Sample:
        self.need_data()
        spells = self.informative[self.spells.last][self.spells.unit]
        return Sample(self, self.failed, self.informative, spells)

    def keys(self) -> list[Array]:
        spells, offset = self.spells, self.cases().offset
        mixed = np.zeros(len(spells.unit), np.uint64)
        for column in (spells.begin, *self.frame.keys, *[offset] * (offset is not None)):
            mixed = pd.util.hash_array(mixed + pd.util.hash_array(column))
        history = np.zeros(len(mixed), np.uint64)
        history[spells.last] = np.add.reduceat(mixed[spells.order], spells.starts)
        return [*super().keys(), history]

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        # In a step test the later failures have the higher stress, which misleads least squares.
        seen = self.observations.take(sample.rows, sample.weight)
        ages = np.where(seen.failed, seen.upper, seen.lower)
        offset = self.offset(self.linear_predictors[0], sample.rows)
        level = seen.weight @ (ages * np.exp(-offset)) / (seen.weight.sum(where=seen.failed) or 1)
        return [{"location": np.log(level) + offset, "log_sigma": 0.0}]

    def at_risk(self, chosen: Any, warranty: Any) -> UnitsAtRisk | None:
        # The units are labelled, so no row need be guessed to continue another.
        chosen = True if chosen is None else chosen
        return running_units(self, self.observations, self.spells.stop, False, chosen, warranty)

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        covariance, spells = super().covariance(problem, estimate, cov_type, cov_kwds), self.spells
        if covariance.groups is not None:
            refuse_split_units(self.frame, covariance.groups, spells.last[spells.unit])
        return covariance

    def kept(self) -> dict[str, Any]:
        return {"family": saved_family(self.model.family)}

    def restore(self, kept: dict[str, Any]) -> None:
        self.model.family = read_family(kept["family"])

    def find_limits(self) -> Mapping[str, Limit]:
        return {}

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        if optimum.status == Status.UNDEFINED:
            return super().explain(problem, optimum, start)
        if optimum.status not in (Status.RUNAWAY, Status.FLAT):
            return None
        return (
            "There is no finite estimate. Either a level of the stresses or of a factor has no "
            "failures, or the failures are too few to tell the effect of stress from that of age. "
            "Hold the shape with fixed_shape=, give a known effect as offset=, or use fit_bayes."
        )

    @classmethod
    def kind(cls, model: Any) -> Any:
        return type(model), family_kind(model.family)
