"""Simulated lives for the units of a study, under the study's censoring and truncation."""

from __future__ import annotations

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Observations, constant


def redraw(life: Lifetime, seen: Observations, rng: np.random.Generator) -> Observations:
    """A sample from `life`, whose members are the rows of `seen`, each one unit.

    A unit that failed in an interval is inspected at the ends of all the data's intervals. A
    survivor would have been seen to fail in the same way as a failure picked at random.
    """
    size = len(seen)
    with quietly():
        first, last = (
            life.cumulative_hazard(np.maximum(t, 0.0)) for t in (seen.entry, seen.cutoff)
        )
        age = life.inverse_cumulative_hazard(
            first - np.log1p(np.expm1(first - last) * rng.random(size))
        )
    end = np.minimum(_watched_until(seen, rng), seen.cutoff)
    timed = np.where(seen.failed, seen.exact, rng.choice(seen.exact[seen.failed], size))
    in_interval = seen.failed & ~seen.exact
    edges = np.unique(np.r_[-np.inf, seen.lower[in_interval], seen.upper[in_interval], np.inf])
    after = np.clip(np.searchsorted(edges, age), 1, len(edges) - 1)
    lower = np.where(timed, age, np.maximum(edges[after - 1], seen.entry))
    upper = np.where(timed, age, np.minimum(edges[after], end))
    lower, upper = np.where(age > end, end, lower), np.where(age > end, seen.cutoff, upper)
    return Observations(lower, upper, seen.entry, seen.cutoff, constant(1.0, size))


def _watched_until(seen: Observations, rng: np.random.Generator) -> Array:
    """Each unit's censoring age; a failure's is drawn from the reverse Kaplan-Meier curve."""
    last = np.where(seen.failed, seen.upper, seen.lower)
    ages, leaving = np.unique(last[~seen.failed], return_counts=True)
    entered = np.searchsorted(np.sort(seen.entry), ages)
    # A unit that failed by an age could not be seen to leave at it.
    watched = leaving + np.maximum(entered - np.searchsorted(np.sort(last), ages, "right"), 0)
    censoring_hazard = np.r_[0.0, np.cumsum(-np.log(np.maximum(1 - leaving / watched, 1e-12)))]
    wanted = censoring_hazard[np.searchsorted(ages, last)] + rng.exponential(size=len(seen))
    later = np.r_[ages, np.inf][np.searchsorted(censoring_hazard, wanted) - 1]
    return np.where(seen.failed, later, last)
