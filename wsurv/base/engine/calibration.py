"""The rows over which a model sums its outcomes for calibrated intervals, and its levels' rates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsurv.base.engine.layout import PredictorLayout, Predictors
from wsurv.base.engine.linear_predictors import LinearPredictor
from wsurv.base.engine.problem import Problem
from wsurv.core.numerics import Array
from wsurv.formula.columns import distinct
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.exact import Rate

#: About the most rows of each kind, failed or not, whose outcomes are summed.
_ROWS = 500


class RepresentativeRows(NamedTuple):
    """Rows that stand for the data, and how many units each stands for."""

    rows: Array
    counts: Array
    predictors: Predictors

    def at(self, params: Array) -> dict[str, Array]:
        """The predictors, of shape (stack, 1, rows), which leaves an axis for the outcomes."""
        return {name: values[:, None] for name, values in self.predictors(params).items()}


def kinds_of_unit(
    layout: PredictorLayout, problem: Problem, informative: Array, failed: Array
) -> RepresentativeRows:
    """The distinct rows, thinned if they are many: the sums hardly depend on which are kept.

    Rows that stand out in a design are preferred, so that a rare level is not lost.
    """
    rows, counts = problem.merged()
    rows, counts = rows[informative[rows]], counts[informative[rows]]
    most, chance = _ROWS + 10 * len(layout.names), np.ones(len(rows))
    if len(rows) > most:
        size = np.ones(len(rows))
        for predictor in (predictor for predictor in layout.linear_predictors if predictor.names):
            design = layout.matrix(predictor)[rows] * np.sqrt(counts)[:, None]
            size += len(rows) * (np.linalg.qr(design)[0] ** 2).sum(axis=1)
        for kind in (failed[rows], ~failed[rows]):
            if kind.sum() > most:
                chance[kind] = np.minimum(most * size[kind] / size[kind].sum(), 1.0)
    kept = np.diff(np.floor(np.r_[0.0, np.cumsum(chance)] + 0.5)) > 0
    predictors = Predictors(layout, layout.cases().take(rows[kept]), problem.limits)
    return RepresentativeRows(rows[kept], (counts / chance)[kept], predictors)


def observed_outcomes(problem: Problem) -> Outcomes:
    """Severini's form, for any independent rows: those that were seen are the possible outcomes."""
    rows, counts = problem.merged()
    likelihood = problem.on(rows, np.ones(len(rows)))

    def loglike(params: Array) -> Array:
        by_row = [likelihood.by_row(problem.inverse @ point)[0] for point in params]
        return np.array(by_row)[..., None]

    return Outcomes(loglike, counts[:, None] / counts.sum(), counts.sum(keepdims=True), False)


def level_rates(
    layout: PredictorLayout,
    location: LinearPredictor,
    informative: Array,
    failures: Array,
    survived: Array,
) -> list[Rate]:
    """The rates of a Weibull, if its shape is fixed and its formula gives each level its own.

    `failures` counts each row's, and `survived` marks the rows that might have had another.
    """
    sigma = layout.by_name[location.spread or "log_sigma"]
    if sigma.names:
        return []
    rows = np.flatnonzero(informative)
    matrix = layout.matrix(location)[rows]
    members, level = distinct(list(matrix.T), len(rows))
    if len(members) != len(location.names):
        return []
    moves = np.zeros((len(members), len(layout.names)))
    moves[:, layout.slices[location.name]] = -np.exp(sigma.fixed) * np.linalg.inv(matrix[members]).T
    counts, left = np.bincount(level, failures[rows]), np.bincount(level, survived[rows]) > 0
    return [Rate(*level) for level in zip(moves, counts, left, strict=True) if level[1]]
