"""The dearest claims: those that are far outside the rest, and those that are yet to be seen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.settings import CostSettings
from wsurv.models.claims.records import Claims


class FarOutside(NamedTuple):
    """The positions of such claims, dearest first; and by claim the most that would be ordinary."""

    positions: Array
    ceiling: Array


def far_outside(claims: Claims, settings: CostSettings) -> FarOutside:
    """The costs above a gap that the tail below them cannot explain, each against its part."""
    assert claims.cost is not None
    positions = np.flatnonzero(claims.cost > 0)
    if len(positions) < settings.flat_claims:
        return FarOutside(positions[:0], np.full(len(claims.cost), np.inf))
    by_part = pd.Series(claims.cost[positions]).groupby(claims.part[positions])
    medians = by_part.median()[by_part.size() >= 5]
    # A rare part has no scale of its own, and is held only to that of the dearest common one.
    rare = medians.max() if len(medians) else np.median(claims.cost[positions])
    usual = medians.reindex(claims.part).fillna(rare).to_numpy()
    logs = np.log(claims.cost[positions] / usual[positions])
    order = np.argsort(-logs, kind="stable")
    logs, (least, scales) = logs[order], settings.outlier_gap
    for k in range(int(np.clip(len(logs) // 10, 1, settings.most_outliers)), 0, -1):
        below = logs[k : k + min(31, len(logs) // 2)]
        if logs[k - 1] - logs[k] > max(np.log(least), scales * (below[:-1] - below[-1]).mean()):
            return FarOutside(positions[order[:k]], usual * np.exp(logs[k]))
    return FarOutside(positions[:0], np.full(len(claims.cost), np.inf))


def tail_moments(ratios: Array, settings: CostSettings) -> tuple[float, float]:
    """How much a fitted tail raises the variance of these costs over their mean; and the skewness.

    A sample seldom holds its share of the dearest. Its top is replaced by a generalised Pareto law,
    fitted by probability-weighted moments and followed some way past the largest seen.
    """
    ratios, top = np.sort(ratios), int(min(len(ratios) / 5, 3 * np.sqrt(len(ratios))))
    variance = ((ratios - 1) ** 2).mean()
    if top < 5:
        return 1.0, settings.usual_skewness
    if variance < 1e-12:
        return 1.0, 0.0
    skewness = ((ratios - 1) ** 3).mean() / variance**1.5
    excess, reach = ratios[-top:] - ratios[-top - 1], settings.tail_reach
    mean, lower = excess.mean(), (excess * (1 - (np.arange(top) + 0.65) / top)).mean()
    if lower <= 0 or mean <= 2 * lower:
        return 1.0, max(skewness, 0.0)
    shape = min(2 - mean / (mean - 2 * lower), settings.heaviest_tail)
    beyond = (np.arange(reach * top) + 0.5) / (reach * top)
    scale = 2 * mean * lower / (mean - 2 * lower)
    tail = ratios[-top - 1] + scale * special.boxcox(1 / beyond, shape)
    second, third = (
        (((ratios[:-top] - 1) ** power).sum() + ((tail - 1) ** power).sum() / reach) / len(ratios)
        for power in (2, 3)
    )
    return max(second / variance, 1.0), max(third / second**1.5, skewness, 0.0)
