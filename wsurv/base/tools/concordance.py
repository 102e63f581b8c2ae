"""Harrell's C: of the pairs of units whose order of failure is known, the share ranked rightly."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.errors import DataError


def concordance(seen: Observations, lives: Array, clusters: Array | None) -> pd.DataFrame:
    """C for these predicted `lives`, with the infinitesimal jackknife's standard error.

    One unit is known to fail before another if the other, already under watch, outlived the end of
    its interval. Two failures at one exact age have no order. A tie of `lives` counts a half.
    """
    if seen.right_truncated:
        raise DataError(
            "With cutoff=, the longer lives are missing, so the pairs that remain say nothing fair "
            "of the ranking. Compare fits by loglike_of()."
        )
    ranks = np.unique(lives, return_inverse=True)[1]
    weight = seen.weight * seen.informative
    ages = np.unique(np.r_[seen.entry, seen.lower, seen.upper], return_inverse=True)[1]
    entry, lower, upper = 2 * ages.reshape(3, -1)
    # A unit is at risk over entry < age < leaving: up to its lower end, or just short of a failure.
    leaving = np.maximum(lower + ~seen.exact, entry + 1)
    failures = weight * seen.failed
    # The failures that each unit outlived, and the units that outlived it, by how they are ranked.
    earlier = _before(upper, ranks, failures, leaving)
    later = -_before(leaving, ranks, weight, upper + 1)
    if seen.left_truncated:
        earlier -= _before(upper, ranks, failures, entry + 1)
        later += _before(entry, ranks, weight, upper)
    else:
        later += _before(0 * ranks, ranks, weight, 0 * ranks + 1)
    later *= seen.failed
    right = earlier[0] + later[2] + (earlier[1] + later[1]) / 2
    pairs = (earlier + later).sum(axis=0)
    if not (total := weight @ pairs) > 1e-9 * weight.sum():
        raise DataError("No unit is known to have outlived another, so there is nothing to rank.")
    estimate = weight @ right / total
    influence = 2 * (right - estimate * pairs) / total
    if clusters is None:
        variance = weight @ influence**2
    else:
        variance = np.square(np.bincount(clusters, weight * influence)).sum()
    return pd.DataFrame({"estimate": [estimate], "se": [np.sqrt(variance)]})


def _before(ages: Array, ranks: Array, weight: Array, limits: Array) -> Array:
    """For each row, the weight of the rows with ages below its limit: (3, rows).

    The three sums are of those with a lower rank than its own, the same and a higher one. The rows
    are split by one binary digit of the rank at a time, as in a wavelet matrix.
    """
    order = np.argsort(ages, kind="stable")
    start, stop = np.zeros(len(ranks), np.intp), np.searchsorted(ages[order], limits)
    values, weight = ranks[order], weight[order]
    total, lower = np.r_[0.0, weight.cumsum()][stop], np.zeros(len(ranks))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        low, high = values >> bit & 1 == 0, ranks >> bit & 1 == 1
        counts, sums = np.r_[0, low.cumsum()], np.r_[0.0, (weight * low).cumsum()]
        lower += high * (sums[stop] - sums[start])
        start, stop = (np.where(high, counts[-1] + e - counts[e], counts[e]) for e in (start, stop))
        order = np.r_[np.flatnonzero(low), np.flatnonzero(~low)]
        values, weight = values[order], weight[order]
    sums = np.r_[0.0, weight.cumsum()]
    same = sums[stop] - sums[start]
    return np.array([lower, same, total - lower - same])
