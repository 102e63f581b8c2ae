"""Wald intervals for all the groups solved together, from one pass through the interval engine.

The engine is handed standard normal errors in place of parameters. Each case turns them into the
parameters of its own group.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Cases, Estimate, Predictors
from wsurv.base.groups.joint_newton import GroupEstimates
from wsurv.base.lifedata.location_scale import LocationScaleResults
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.core.numerics import Array
from wsurv.formula.columns import distinct

#: The leading column of the cases, which holds the number of their group.
GROUP = "group number"


class _GroupPredictors(Predictors):
    def __init__(self, spec: Spec, cases: Cases, estimates: GroupEstimates) -> None:
        super().__init__(spec, cases, {})
        self._estimates = estimates
        self._places: Array = np.searchsorted(estimates.groups, cases.columns[GROUP])

    def __call__(self, params: Array, rows: Array | None = None) -> PredictorValues:
        values, chosen = super().__call__(0 * params, rows), slice(None) if rows is None else rows
        places = self._places[chosen]
        group_params = self._estimates.params[places] + np.einsum(
            "ijk,sk->sij", self._estimates.roots[places], params
        )
        for name in self._layout.designs:
            matrix = self._cases.matrices[name]
            values[name] = values[name] + (
                group_params[..., self._layout.slices[name]] * matrix[chosen]
            ).sum(axis=2)
        return values


class _GroupFit(LifetimeFit):
    def __init__(self, spec: Spec, group: Array, estimates: GroupEstimates) -> None:
        unit = np.eye(len(spec.names))
        super().__init__(spec, Estimate(0 * unit[0], unit, unit, np.nan), {"cov_type": "nonrobust"})
        self._group, self._estimates = group, estimates

    def cases(self, exog: Any) -> Cases:
        cases, solved = self.spec.cases(exog), self._estimates.groups
        if exog is None:
            rows = distinct([self._group, *cases.columns.values()], len(cases))[0]
            rows = rows[np.isin(self._group[rows], solved)]
            group = self._group[rows]
        else:
            rows, group = np.tile(np.arange(len(cases)), len(solved)), solved.repeat(len(cases))
        cases = cases.take(rows)
        return replace(
            cases, columns={GROUP: group, **cases.columns}, index=pd.RangeIndex(len(rows))
        )

    def advise(self) -> None:
        """Say nothing: `GroupFits` knows each group's failures."""

    def predictors(self, cases: Cases, strict: bool = False) -> Predictors:
        return _GroupPredictors(self.spec, cases, self._estimates)


class Together(LocationScaleResults):
    """The life quantities of the groups that have `estimates`, with `GROUP` leading their index."""

    def __init__(self, spec: Spec, group: Array, estimates: GroupEstimates) -> None:
        self.model, self._spec, self._fit = spec.model, spec, _GroupFit(spec, group, estimates)
