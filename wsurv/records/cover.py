"""The sign that returns were reported only while a warranty lasted."""

from __future__ import annotations

import numpy as np

#: The share of the oldest failure's age over which the last failure rate is measured.
_WINDOW = 0.15
#: A rate that dies away by itself, as once the weak units are gone, leaves fewer failures there
#: than this number, or than this share of what the mean rate would give.
_FEWEST, _FADED = 10, 0.25
_CHANCE = 1e-6
#: The log-likelihood by which a sudden end must beat the natural end of a bad batch.
_GAIN = 5.0


def abrupt_end(
    failures: np.ndarray, failed: np.ndarray, ends: np.ndarray, units: np.ndarray
) -> float | None:
    """The age at which failures stop dead although many units were watched for longer, if any.

    `failed` units fail at each age in `failures`, and `units` are at risk up to each of `ends`.
    """
    last = failures[failed > 0].max(initial=0.0)
    start = (1 - _WINDOW) * last
    if (ends % 1 == 0).all():
        start = np.floor(start)
    recent = failed[failures > start].sum()
    if recent < _FEWEST:
        return None
    before, after = units @ (np.clip(ends, start, last) - start), units @ np.maximum(ends - last, 0)
    if recent / before < _FADED * failed.sum() / (units @ np.minimum(ends, last)):
        return None
    # At a steady rate, each failure falls in either stretch in proportion to its time at risk.
    if (before / (before + after)) ** recent >= _CHANCE:
        return None
    return float(last) if _gain_of_an_end(failures, failed, ends, units, last) > _GAIN else None


def _gain_of_an_end(
    failures: np.ndarray, failed: np.ndarray, ends: np.ndarray, units: np.ndarray, last: float
) -> float:
    """How much better a bad batch with Weibull lives fits, if its records stop at `last`."""
    edges = last * np.r_[np.linspace(0, 1, 41), np.geomspace(1.01, 4, 20)]
    if (ends % 1 == 0).all():
        edges = np.unique(np.ceil(edges - 1e-9))
    seen = np.bincount(np.searchsorted(edges[1:], failures), failed, len(edges))[: len(edges) - 1]
    at_risk = np.diff([units @ np.minimum(ends, edge) for edge in edges]) / np.diff(edges)
    # A grid of shapes, and of cumulative hazards at `last`. The batch's size cancels.
    shapes, spent = np.geomspace(0.2, 40, 90)[:, None, None], np.geomspace(0.01, 30, 60)[:, None]
    hazard = spent * (edges / last) ** shapes
    means = at_risk * np.exp(-hazard[..., :-1]) * -np.expm1(-np.diff(hazard))
    fit = np.log(means + 1e-300) @ seen
    cut, whole = (
        (fit - seen.sum() * np.log(own.sum(axis=-1) + 1e-300)).max()
        for own in (means[..., edges[1:] <= last], means)
    )
    return cut - whole
