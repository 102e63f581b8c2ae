"""The sign that returns were reported only while a warranty lasted."""

from __future__ import annotations

import numpy as np

#: The share of the oldest failure's age over which the last failure rate is measured.
_WINDOW = 0.15
#: A rate that dies away by itself, as once the weak units are gone, leaves fewer failures there
#: than this number, or than this share of what the mean rate would give.
_FEWEST, _FADED = 10, 0.25
_CHANCE = 1e-6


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
    return float(last) if (before / (before + after)) ** recent < _CHANCE else None
