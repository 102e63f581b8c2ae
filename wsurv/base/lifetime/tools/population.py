"""A population of units with different covariates: its life, and a few rows that stand for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues
from wsurv.base.engine import Cases
from wsurv.base.fit import Fit
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly, solve_increasing
from wsurv.formula.columns import distinct

#: More distinct rows than this are condensed.
_MANY = 2000
#: The width of a cell in each predictor, in its natural unit.
_CELL = 0.1
#: The relative error in the fraction failed at which a condensed population is given up.
_TOLERANCE = 1e-5


class PopulationLife(Lifetime):
    """The life of a unit drawn from the `members`, whose last axis has these `shares`."""

    def __init__(self, members: Lifetime, shares: Array) -> None:
        self.members, self.shares, self.positive = members, shares, members.positive

    def _survivors(self, t: Array) -> tuple[Array, Array]:
        """The cumulative hazard at t, and each member's share of the survivors."""
        cum_hazard = self.members.cumulative_hazard(np.asarray(t)[..., None])
        least = np.minimum(cum_hazard.min(axis=-1), 1e300)
        # Measured from the hardiest member, it keeps its digits both early and late.
        lost = -np.expm1(least[..., None] - cum_hazard)
        alive = np.exp(least[..., None] - cum_hazard) * self.shares
        failed, left = lost @ self.shares, alive.sum(axis=-1)
        total = least - np.where(failed < 0.5, np.log1p(-failed), np.log(left))
        return total, alive / left[..., None]

    def _among_survivors(self, method: Callable[[Array], Array], t: Array) -> Array:
        with quietly():
            shares = self._survivors(t)[1]
            return np.where(shares == 0, 0.0, shares * method(np.asarray(t)[..., None])).sum(-1)

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            return self._survivors(t)[0]

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            return np.log(self._among_survivors(self.members.hazard, t))

    def mean(self) -> Array:
        return self.members.mean() @ self.shares

    def remaining_life(self, age: Array) -> Array:
        return self._among_survivors(self.members.remaining_life, age)

    @cached_property
    def _middle(self) -> tuple[Array, Array]:
        """A typical age and a typical spread of ages, for a life that can be negative."""
        low, high = (self.members.quantile(np.array(p)) for p in (0.25, 0.75))
        return low @ self.shares, high.max(axis=-1) - low.min(axis=-1)

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        if self.positive:
            return super().inverse_cumulative_hazard(spent)
        centre, spread = self._middle

        def excess(x: Array) -> tuple[Array, Array]:
            total = self.cumulative_hazard(t := centre + spread * x)
            return np.log(total / spent), spread * self.hazard(t) / total

        return centre + spread * solve_increasing(excess, 0 * (centre + spent))


class Population(NamedTuple):
    """Rows of covariates, each with its share of the units."""

    cases: Cases
    shares: Array

    @classmethod
    def of(
        cls, fit: Fit, make: Callable[[PredictorValues], Lifetime], cases: Cases, counts: Array
    ) -> Population:
        """The distinct rows among so many units of these cases, or fewer that stand for them."""
        used = np.flatnonzero(counts > 0)
        patterns, kinds = cases.take(used).patterns()
        whole = cls(patterns, np.bincount(kinds, counts[used]) / counts.sum())
        if len(patterns) <= _MANY or (few := _condensed(fit, whole)) is None:
            return whole
        lives = [
            PopulationLife(make(fit.predictors(rows).at(fit.point)), shares)
            for rows, shares in (whole, few)
        ]
        with quietly():
            ages = lives[1].quantile(np.array([1e-4, 0.1, 0.9]))
            exact, rough = (life.cumulative_hazard(ages) for life in lives)
        return few if np.allclose(rough, exact, rtol=_TOLERANCE, atol=0) else whole


def _condensed(fit: Fit, population: Population) -> Population | None:
    """Rows with the same means and covariances in each small cell of the fitted predictors.

    They stand for the population at other parameters too, as an interval needs. None says that
    they would be no fewer.
    """
    (cases, shares), spec = population, fit.spec
    values, keys = fit.predictors(cases).at(fit.point), []
    for predictor in spec.linear_predictors:
        spread = np.exp(values[predictor.spread].min()) if predictor.spread else 0.2
        keys.append(np.floor(values[predictor.name] / (_CELL * spread * spec.unit(predictor))))
        # An infinite predictor must be the same throughout a cell.
        keys += list(cases.matrices[predictor.name].T) if predictor.name in fit.limits else []
    cells = distinct(keys, len(cases))[1]
    blocks = [*cases.matrices.values(), *([] if cases.offset is None else [cases.offset[:, None]])]
    table = np.hstack(blocks)
    varied = np.flatnonzero(np.ptp(table, axis=0))
    if 4 * len(varied) * (cells.max() + 1) > len(cases):
        return None
    scales, points, weights = np.ptp(table[:, varied], axis=0), [], []
    order = np.argsort(cells, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        within, first = shares[rows] / shares[rows].sum(), table[rows[0]]
        moved = (table[rows] - first)[:, varied] / scales
        mean = within @ moved
        _, sizes, axes = np.linalg.svd((moved - mean) * np.sqrt(within)[:, None], False)
        axes = (sizes[:, None] * axes)[sizes > 1e-12]
        steps = np.sqrt(len(axes)) * np.vstack([axes, -axes]) if len(axes) else 0 * mean[None]
        points.append(np.tile(first, (len(steps), 1)))
        points[-1][:, varied] += (mean + steps) * scales
        weights.append(np.full(len(steps), shares[rows].sum() / len(steps)))
    blocks = np.hsplit(np.vstack(points), np.cumsum([block.shape[1] for block in blocks[:-1]]))
    matrices = dict(zip(cases.matrices, blocks, strict=False))
    offset = None if cases.offset is None else blocks[-1][:, 0]
    few = Cases({}, matrices, offset, pd.RangeIndex(len(blocks[0])))
    return Population(few, np.concatenate(weights))
