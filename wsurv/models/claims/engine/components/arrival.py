"""Units that are dead on arrival, whose share owes nothing to the factors of months and batches.

In a young batch they outnumber the other claims. If the factors acted on them too, a steady share
would hide a fix, or a fault, that acts on all later ages.
"""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure


def has_dead_on_arrival(exposure: Exposure) -> bool:
    """Whether far more claims fall on the day of the start than on the days just after it."""
    claims, settings = exposure.records.claims, exposure.settings.ages
    ages = np.minimum(claims.failed - exposure.starts.born, 8)
    # A replacement seems to fail at once whenever it fails in the period of the claim before it.
    by_age = np.bincount(ages, claims.count * exposure.starts.first, 9)
    return bool(by_age[0] >= max(settings.dead_claims, settings.dead_ratio * by_age[1:8].mean()))


def first_day_only(tables: Array, axis: int = 1) -> Array:
    """Tables of cumulative hazard along an `axis` of age, without any rise after the first day."""
    return tables.take(np.minimum(np.arange(tables.shape[axis]), 1), axis)


def onto_first_day(weights: Array) -> Array:
    """Weights on the entries of `first_day_only`, as weights on the whole: (table, age)."""
    moved = np.zeros(weights.shape)
    moved[:, :2] = np.outer(weights[:, 1:].sum(axis=1), [-1, 1])
    return moved
