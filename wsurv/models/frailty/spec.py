"""The `Spec` of a shared frailty: life data whose independent observations are groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Estimate, Problem, nesting, robust
from wsurv.base.lifedata.boundary import Edge
from wsurv.base.lifedata.with_family import FamilySpec
from wsurv.core.lifetime import Lifetime
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import code
from wsurv.models.frailty.life import WithinGroup
from wsurv.models.frailty.likelihood import FrailtyLikelihood
from wsurv.records.columns import check_spelling

NAME = "log_variance"


class FrailtySpec(FamilySpec):
    """`groups` numbers each row's group, and `labels` names them, from the column `group_name`."""

    uncalibrated = "takes units to be independent, and those of a group are not"
    # The groups' frailties and the forecasts would rest on one set of parameters.
    takes_priors = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        column = self.frame.keywords["groups"]
        self.group_name: str | None = column.name
        codes, self.labels = code(column.values)
        check_spelling(self.labels, column.name, "groups")
        self.groups = codes.astype(np.intp)
        if np.count_nonzero(np.bincount(self.groups, self.weight)) < 2:
            raise DataError(
                f"{column.name!r} has one group, which says nothing of how groups differ. Use "
                "WeibullAFT."
            )
        if not self.is_uniform(log_variance := self.linear_predictors[-1]):
            self._check_whole(self.matrix(log_variance), f"The terms of {NAME}_formula")

    def _check_whole(self, values: Array, what: str) -> None:
        column = self.frame.keywords["groups"]
        split = (values != self.of_groups(values)[self.groups]).reshape(len(values), -1).any(axis=1)
        column.refuse(split, "is split", f"{what} must be the same throughout a group.")

    def of_groups(self, values: Array) -> Array:
        """The value on each group's first row."""
        return values[np.unique(self.groups, return_index=True)[1]]

    @property
    def edge(self) -> Edge:
        return Edge((NAME,), side=-1)

    def likelihood(self, predictors: Sequence[Predictor], rows: Array | None, weight: Array) -> Any:
        if rows is not None:
            raise DataError("This takes units to be independent, and those of a group are not.")
        return FrailtyLikelihood(self.model.family, predictors, self.observations, self.groups)

    def keys(self) -> Any:
        return None

    def maker(self, frailty: Any = None, **which: Any) -> Callable[[PredictorValues], Lifetime]:
        """The life over all groups, or in a group of this `frailty`."""
        make: Any = super().maker(**which)
        if frailty is None:
            return make
        if isinstance(frailty, bool) or not (
            isinstance(frailty, Real) and 0 < float(frailty) < np.inf
        ):
            raise DataError(
                f"frailty must be one positive number, not {frailty!r}: 1 for a typical group, or "
                "a group's estimate in random_effects."
            )
        return lambda predictors: WithinGroup(make(predictors).typical, float(frailty))

    def group_meat(self, problem: Problem, estimate: Estimate) -> Array:
        """The sum of the outer products of the groups' scores."""
        scores = robust.by_group(robust.row_scores(problem, estimate), self.groups)
        return scores.T @ scores

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        covariance = super().covariance(problem, estimate, cov_type, cov_kwds)
        if covariance.groups is not None:
            self._check_whole(covariance.groups, "The clusters")
        if covariance.name == "HC0":
            meat = self.group_meat(problem, estimate)
            return covariance._replace(root=robust.sandwich(estimate, meat))
        return covariance

    @cached_property
    def grouping(self) -> Array:
        """A few numbers that are equal for the same division into groups, whatever their names."""
        ages = self.observations.lower
        oldest = np.full(len(self.labels), -np.inf)
        np.maximum.at(oldest, self.groups, ages)
        size = np.bincount(self.groups, self.weight)
        return nesting.fingerprint([ages, oldest[self.groups], size[self.groups]], self.weight)

    def relation(self, other: Spec) -> str | None:
        if isinstance(other, FrailtySpec) and not np.allclose(self.grouping, other.grouping, 1e-12):
            return None
        return super().relation(other)

    def kept(self) -> dict[str, Any]:
        return super().kept() | {"grouping": self.grouping, "group_name": self.group_name}

    def restore(self, kept: dict[str, Any]) -> None:
        super().restore(kept)
        self.grouping, self.group_name = kept["grouping"], kept.get("group_name")
