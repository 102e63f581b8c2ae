"""A Bayes factor for whether counts of returns are running totals."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wsurv.errors import warn

_SHAPES = np.geomspace(0.2, 8, 300)
# Field returns mostly have Weibull shapes from 0.5 to 3.5, and units may wait to be sold.
_LOG_PRIOR = -0.5 * (np.log(_SHAPES / 1.3) / 0.5) ** 2
_WAITS = [(1.0,), (0.6, 0.3, 0.1), (0.3, 0.35, 0.2, 0.1, 0.05)]
#: How many times likelier the counts must be as running totals, unless a chart has so many
#: steps from cell to cell, with never a fall, that this alone is suspect.
_ODDS, _STEPS = 7, 10
#: Totals whose rises imply a lower shape grow no faster than a fleet's own returns commonly do,
#: and then smoothness alone is too little to go on.
_FLATTEST = 0.7
#: The first periods are evidence enough, and bound the work.
_MOST = 60


def check_running_totals(
    counts: np.ndarray,
    shipped: np.ndarray,
    mend: str,
    warranty: float = np.inf,
    lag: Sequence[float] = (1.0,),
) -> None:
    """Warn, and end with `mend`, if the returns are better explained as running totals.

    `counts` is a chart with a row for each shipment, from age 1 on its diagonal, or else each
    period's total. `lag` holds the shares of a shipment that start 0, 1, ... periods late.

    Wear-out, or a growing fleet, makes counts rise too. But then each has noise of its own,
    while a running total shares most of its noise with the one before. A Bayes factor weighs that.
    """
    counts, shipped = np.asarray(counts, dtype=float), np.asarray(shipped, dtype=float)
    rows = np.triu(counts) if counts.ndim == 2 else counts[None, :]
    steps = np.diff(rows, axis=1)[rows[:, :-1] > 0]
    if (steps < 0).any() or (rows < 0).any() or not (steps > 0).any():
        return
    # Without its first periods, a growing fleet's own returns look just as smooth.
    if counts.ndim == 1 and np.isnan(counts[0]):
        return
    odds = 1 if counts.ndim == 2 and np.isfinite(steps).sum() >= _STEPS else _ODDS
    rows, shipped = rows[:_MOST, :_MOST], shipped[:_MOST]
    size = rows.shape[1]
    ages = np.minimum(np.arange(size + 1), warranty) / min(size, warranty)
    rates = np.diff(ages ** _SHAPES[:, None], axis=1)
    starts = [np.convolve(lag, wait) for wait in _WAITS]
    if counts.ndim == 1:
        starts = [np.convolve(shipped, start) for start in starts]
    means = np.vstack([rates @ _delay(start, size) for start in starts])
    # Each shipment has a level of its own, as batches differ.
    log_as_totals, log_as_counts = np.tile(_LOG_PRIOR, (2, len(_WAITS)))
    for k, row in enumerate(rows[:size]):
        rises = np.diff(row[k:], prepend=0.0)
        used = np.flatnonzero(np.isfinite(rises) & (means[0, : size - k] > 0))
        if rises[used].any():
            log_as_totals += _log_evidence(rises[used], means[:, used])
            log_as_counts += _log_evidence(row[k:][used], means[:, used])
    # Fractions are estimates, which are smooth for that reason.
    flat = _SHAPES[log_as_totals[: len(_SHAPES)].argmax()] < _FLATTEST
    if counts.ndim == 1 and (flat or (rows % 1 > 0).any()):
        return
    if np.logaddexp.reduce(log_as_totals) - np.logaddexp.reduce(log_as_counts) > math.log(odds):
        warn(
            "The returns never fall, and rise as smoothly as running totals do, but each is taken "
            f"as its period's own count. {mend}"
        )


def _delay(starts: np.ndarray, size: int) -> np.ndarray:
    """The matrix that turns rates by age into returns by period."""
    late = np.arange(size) - np.arange(size)[:, None]
    return np.where(late >= 0, np.pad(starts, (0, size))[late], 0)


def _log_evidence(seen: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The chance of Poisson counts under each row of means, at a level flat in its logarithm."""
    shares = np.maximum(means, 1e-300)
    shares /= shares.sum(axis=1, keepdims=True)
    return np.log(shares) @ seen + math.lgamma(seen.sum()) - sum(map(math.lgamma, seen + 1))
