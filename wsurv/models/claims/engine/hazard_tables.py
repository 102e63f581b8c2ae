"""Tables of cumulative hazard by day of age, with their derivatives and their information."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array, FloatOrArray
from wsurv.models.claims.engine.components.usage import UsageAt
from wsurv.models.claims.engine.exposure.grid import TableAxes
from wsurv.models.claims.engine.lives import LifeDesign


class HazardTables:
    """The part tables and the unit tables at one point, as `axes` lays them out.

    Attributes
    ----------
    part, part_slopes
        (part table, age), and its derivatives (part table, predictor, age).
    unit, unit_slopes
        (unit table, age), and its derivatives (unit table, age, parameter). The parameters are the
        life's, and then the usage's.
    """

    def __init__(
        self, lives: LifeDesign, params: Array, axes: TableAxes, usage: UsageAt | None
    ) -> None:
        self.lives, self.axes, self.usage = lives, axes, usage
        self.part, self.part_slopes = lives.tables(params, axes.width)
        self.unit = self.part.reshape(axes.n_parts, -1, axes.width).sum(axis=0)
        self.unit_slopes = self._over_parts(self.part_slopes)
        if usage is not None:
            self._add_first_claims(*self.covered(usage))

    def covered(self, usage: UsageAt) -> tuple[Array, Array]:
        """The shares under cover and their slopes, summed over classes that share a life."""
        if self.axes.n_classes > 1:
            return usage.shares, usage.slopes
        return usage.shares.sum(axis=0)[None], usage.slopes.sum(axis=0)[None]

    def _add_first_claims(self, shares: Array, share_slopes: Array) -> None:
        """Append the tables of a unit whose class is not known. Axes: pattern g, class c, age a."""
        shape = self.axes.n_patterns, self.axes.n_classes, self.axes.width
        survival = np.exp(-self.unit).reshape(shape)
        survival_slopes = -survival[..., None] * self.unit_slopes.reshape(*shape, -1)
        failing = -np.diff(survival, axis=2)
        daily = [
            (failing * shares).sum(axis=1)[..., None],
            -np.einsum("gcap,ca->gap", np.diff(survival_slopes, axis=2), shares),
            np.einsum("gca,cap->gap", failing, share_slopes),
        ]
        claimed = np.pad(np.cumsum(np.concatenate(daily, axis=2), axis=1), [(0, 0), (1, 0), (0, 0)])
        unclaimed = np.maximum(1 - claimed[..., 0], 1e-14)
        self.unit = np.vstack([self.unit, -np.log(unclaimed)])
        padded = np.pad(self.unit_slopes, [(0, 0), (0, 0), (0, share_slopes.shape[-1])])
        self.unit_slopes = np.vstack([padded, claimed[..., 1:] / unclaimed[..., None]])

    def _over_parts(self, by_predictor: Array) -> Array:
        """From (part table, predictor, age) to (profile, age, parameter)."""
        ages = by_predictor.shape[-1]
        sums = self.lives.by_profile @ by_predictor.reshape(-1, ages)
        return np.ascontiguousarray(sums.reshape(-1, self.lives.size, ages).swapaxes(1, 2))

    def part_score(self, weights: Array) -> Array:
        """The gradient of the part tables' weighted sum, in the life's parameters."""
        by_predictor = np.einsum("tqa,ta->tq", self.part_slopes, weights.reshape(self.part.shape))
        return by_predictor.ravel() @ self.lives.flat_design

    def information(self, at_risk: Array, of_parts: FloatOrArray) -> Array:
        """The expected information of claims, given the units at risk: (unit table, age).

        `of_parts` is added to those for each (part table, age).
        """
        axes, lives = self.axes, self.lives
        daily = np.diff(self.part, axis=1)
        scores = _ratio(np.diff(self.part_slopes, axis=2), daily[:, None], self.part[:, None, 1:])
        expected = daily * np.maximum(
            np.tile(at_risk[: axes.n_profiles], (axes.n_parts, 1)) + of_parts, 0
        )
        information = np.zeros((self.unit_slopes.shape[-1],) * 2)
        if self.usage is not None:
            first_claims, information = self._first_claims(self.usage, at_risk, daily, scores)
            expected += first_claims
        by_predictor = scores * expected[:, None] @ scores.swapaxes(1, 2)
        design, life, tables = lives.flat_design, slice(lives.size), np.arange(len(daily) + 1)
        diagonal = sparse.bsr_matrix((by_predictor, tables[:-1], tables)).tocsr()
        information[life, life] += (design.T @ (diagonal @ design)).toarray()
        return information

    def _first_claims(
        self, usage: UsageAt, at_risk: Array, daily: Array, scores: Array
    ) -> tuple[Array, Array]:
        """The first claims expected by part table and age, and what their classes tell.

        A claim's score is that of its part and class, less the mean of those at its age, plus the
        score of the first claims' table. Axes: pattern g, class c, age a, parameter p.
        """
        axes, size = self.axes, self.lives.size
        first, shape = axes.first_claims, (axes.n_patterns, axes.n_classes, -1)
        hazard = np.diff(self.unit[first:], axis=1)
        claims = at_risk[first:] * hazard
        density = daily.reshape(axes.n_parts, *shape) * np.exp(-self.unit[:first, :-1]).reshape(
            shape
        )
        density /= np.maximum(
            (density.sum(axis=0) * usage.shares).sum(axis=1, keepdims=True), 1e-300
        )
        of_class = density.sum(axis=0) * usage.shares
        class_scores = _ratio(usage.slopes, usage.shares[..., None], 0.0)
        flat = class_scores.reshape(-1, class_scores.shape[-1])
        by_usage = flat.T * (of_class * claims[:, None]).sum(axis=0).ravel() @ flat
        shares, share_slopes = self.covered(usage)
        life_scores = self._over_parts(density.reshape(len(daily), 1, -1) * scores)
        life_scores = life_scores.reshape(*shape, size)
        cross = np.einsum("gcap,ga->cap", life_scores, claims).reshape(-1, size)
        cross = cross.T @ share_slopes.reshape(len(cross), -1)
        information = np.block([[np.zeros((size, size)), cross], [cross.T, by_usage]])
        means = [
            np.einsum("gcap,ca->gap", life_scores, shares),
            np.einsum("gca,cap->gap", of_class, class_scores),
        ]
        table_slopes = np.diff(self.unit_slopes[first:], axis=1)
        of_table = _ratio(table_slopes, hazard[..., None], self.unit[first:, 1:, None])
        for sign, score in ((-1, np.concatenate(means, axis=2)), (1, of_table)):
            score = score.reshape(claims.size, -1)
            information += sign * score.T * claims.ravel() @ score
        return (density * shares * claims[:, None]).reshape(daily.shape), information


def _ratio(numerator: Array, divisor: Array, beside: Array | float) -> Array:
    """A ratio, or 0 where the divisor is lost in the rounding of the numbers `beside` it."""
    return numerator / np.where(divisor > 1e-11 * beside + 1e-290, divisor, np.inf)
