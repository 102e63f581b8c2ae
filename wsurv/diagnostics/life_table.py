"""The life table: the hazard over bins of age, read from a nonparametric estimate."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wsurv.diagnostics.bands import normal_factor
from wsurv.diagnostics.curve import Curve
from wsurv.diagnostics.ties import slack
from wsurv.errors import DataError, name_rows
from wsurv.formula.columns import as_numbers
from wsurv.records.formats.arrow import as_column

MAX_BINS = 1000


def checked_bins(bins: Any, most: int = MAX_BINS) -> int | np.ndarray:
    """A number of bins, or their rising edges."""
    wanted = f"bins must be a whole number from 1 to {most:,}, or that many rising ages"
    if isinstance(bins, Integral) and not isinstance(bins, bool):
        if 1 <= int(bins) <= most:
            return int(bins)
    else:
        try:
            edges = (
                as_numbers(bins, "bins") if np.ndim(bins := as_column(bins)) == 1 else np.empty(0)
            )
        except (TypeError, ValueError):
            edges = np.empty(0)
        sized = edges.ndim == 1 and 1 <= len(edges) <= most + 1
        if sized and not np.isnan(edges).any() and np.all(edges[1:] > edges[:-1]):
            return edges
    raise ValueError(f"{wanted}, such as [0, 90, 180, 365]; not {bins!r:.80}.")


def even_edges(ages: np.ndarray, running: np.ndarray, count: int) -> np.ndarray:
    """Those of the ``ages`` that cut a running total most evenly into ``count`` parts."""
    targets = running[-1] * np.arange(1, count) / count
    nearest = np.searchsorted((running[1:] + running[:-1]) / 2, targets)
    return np.unique(np.append(ages[nearest], ages[-1]))


def life_table(
    curve: Curve, bins: Any, alpha: float, span: tuple[float, float] = (0.0, 1.0)
) -> pd.DataFrame:
    """The table. ``span`` is the true F at the two ends of the curve's truncation window."""
    factor = normal_factor(alpha)
    origin = curve.entry if np.isfinite(curve.entry) else min(0.0, curve.end.min(initial=0.0))
    if bins is None:
        bins = int(np.clip(np.sqrt(curve.failed.sum()) / 1.4, 1, 12))
    edges = checked_bins(bins)
    if isinstance(edges, int):
        ages, running = curve.end, np.cumsum(curve.failed)
        edges = even_edges(ages, running, edges) if len(ages) else np.array([curve.oldest])
        # Survivors say that nothing failed up to their age, so the last bin reaches it.
        edges[-1] = max(edges[-1], curve.oldest if curve.sf[-1:].all() else -np.inf)
        edges = np.union1d(origin, edges)
    elif len(edges) == 1 or edges[0] > origin:
        edges = np.append(origin, edges)
    rows, inside = curve.rows_at(edges)
    inside &= edges > origin
    if inside.any():
        raise DataError(
            f"The data do not say how many units had failed by the bin "
            f"{name_rows(edges[inside], 'edge')}. Put the edges at ages of inspection."
        )

    # A last entry serves the row -1, before the first step.
    width, scale = np.diff(edges), span[1] - span[0]
    left = 1 - span[1] + scale * np.append(curve.sf, 1.0)[rows]
    spread = np.append(curve.se, 0.0)[rows]
    before, after = rows[:-1], rows[1:]
    shared = np.zeros(len(width))
    shared[before >= 0] = curve.covariance(before[before >= 0], after[before >= 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        probability = scale * np.diff(np.append(curve.cdf, 0.0)[rows]) / left[:-1]
        unseen = ((edges + slack(edges))[:-1] < curve.entry) & (curve.entry > 0)
        unseen |= (edges - slack(edges))[1:] > curve.oldest
        probability[unseen & (left[1:] > 0)] = np.nan
        hazard = -np.log1p(-np.minimum(probability, 1)) / width
        hazard[(left[1:] == 0) & (left[:-1] > 0)] = np.inf
        relative = (spread / left) ** 2
        variance = relative[:-1] + relative[1:] - 2 * shared / (left[:-1] * left[1:])
        se = np.where(np.isfinite(hazard), scale * np.sqrt(np.maximum(variance, 0)) / width, np.nan)
        stretch = np.exp(factor * se / hazard)
        columns = {
            "failed": np.diff(np.append(np.cumsum(curve.failed), 0.0)[rows]),
            "probability": probability,
            "rate": probability / width,
            "hazard": hazard,
            "se": se,
            "lower": hazard / stretch,
            "upper": hazard * stretch,
        }
    return pd.DataFrame(columns, index=pd.IntervalIndex.from_breaks(edges, name="age"))
