"""The cost of a claim, as the draws need it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.engine.exposure.collapse import Exposure


class Prices(NamedTuple):
    """The `mean` cost of a projection's claims: (part, pattern, batch, stretch).

    `spread` is the squared relative spread of a cost, by part. The true means differ by the draws
    of factors in `by_part`, (part, 1, draw), and by those that `by_stretch` gives for the claims
    that have some costs: (stretch, draw).
    """

    mean: Array
    spread: Array
    by_part: Array | None = None
    by_stretch: Callable[[Array], Array] | None = None


class MeanCosts(NamedTuple):
    """By part and pattern, the mean and the variance of a claim's cost.

    `of` and `spread` give fits of formats 1 and 2 their costs, so neither may change.
    The mean's squared relative error has a term for the part and one for the pattern.
    """

    mean: Array
    variance: Array
    part_error: Array
    pattern_error: Array

    @classmethod
    def of(cls, exposure: Exposure) -> MeanCosts | None:
        """Each part's mean cost, times a ratio for the pattern as far as the costs show one."""
        claims = exposure.records.claims
        if claims.cost is None:
            return None
        priced = np.isfinite(claims.cost)
        if not priced.any():
            raise DataError("No claim has a cost. Fill in the column, or give cost= as one number.")
        cost, count, part = claims.cost[priced], claims.count[priced], claims.part[priced]
        pattern, parts = exposure.groups.pattern[claims.group[priced]], exposure.axes.n_parts
        patterns, weight = exposure.axes.n_patterns, exposure.settings.projection.pooled_claims
        size = np.bincount(part, count, parts)
        mean = np.bincount(part, count * cost, parts) / np.maximum(size, 1)
        overall = np.average(cost, weights=count)
        ratio = np.divide(cost, mean[part], out=np.ones(len(cost)), where=mean[part] != 0)
        claimed = np.bincount(pattern, count, patterns)
        relative = np.bincount(pattern, count * ratio, patterns) / np.maximum(claimed, 1)
        spare = max(count.sum() - (size > 0).sum() - (claimed > 0).sum() + 1, 1)
        pooled = count @ (ratio - relative[pattern]) ** 2 / spare
        # Buhlmann's credibility: the variance between patterns, by the method of moments.
        between = claimed @ (relative - 1) ** 2 - ((claimed > 0).sum() - 1) * pooled
        between = max(between, 0) / max(count.sum() - claimed @ claimed / count.sum(), 1)
        credibility = claimed * between / np.maximum(claimed * between + pooled, 1e-300)
        factor = 1 + credibility * (relative - 1)
        squares = np.bincount(part, count * (ratio - factor[pattern]) ** 2, parts)
        spread = (squares + weight * pooled) / (np.maximum(size - 1, 0) + weight)
        # A part with no cost of its own is as uncertain as any one claim.
        unpriced = np.average((cost - overall) ** 2, weights=count) / max(overall**2, 1e-300)
        means = np.where(size > 0, mean, overall)[:, None] * factor
        error = np.where(size > 0, spread / np.maximum(size, 1), unpriced)
        pattern_error = between * (1 - credibility)
        return cls(
            means, spread[:, None] * means**2, error, pattern_error / np.maximum(factor, 0.01) ** 2
        )

    def spread(self, claims: Array) -> float:
        """The squared relative spread of the costs of so many claims by part and pattern."""
        if not (claims * self.mean).any():
            return 0.0
        mean = np.average(self.mean, weights=claims)
        return float(np.average(self.variance + (self.mean - mean) ** 2, weights=claims) / mean**2)
