"""Quantiles of a count that is left to chance about a mean that is itself uncertain."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.numerics import Array, quietly

#: Draws of the mean are merged in runs this wide, in standard normal scores.
_WIDTH = 0.08
#: Above this variance a skewed normal is within a fraction of one count.
_LARGE = 2500.0


def count_cdf(k: Array, mean: Array, variance: Array) -> Array:
    """P(count <= k) for the binomial, Poisson or negative binomial with these two moments."""
    k, mean, variance = np.broadcast_arrays(k, mean, variance)
    cdf = np.ones(k.shape)
    with quietly():
        spread = np.maximum(variance / mean, 1e-12)
        size = mean / np.abs(1 - spread)
        z = (k + 0.5 - mean) / np.sqrt(variance)
        normal = (variance > _LARGE) & (spread**2 < variance / 100)
        poisson = ~normal & (mean > 0) & (np.abs(spread - 1) < 1e-6)
        rest = ~normal & ~poisson & (mean > 0)
        z, skew = np.clip(z[normal], -9, 9), ((2 * spread - 1) / np.sqrt(variance))[normal]
        cdf[normal] = special.ndtr(z - skew * (z * z - 1) / 6)
        cdf[poisson] = special.pdtr(k[poisson], mean[poisson])
        cells = rest & (spread < 1) & (k < size)
        cdf[cells] = special.betainc(size[cells] - k[cells], k[cells] + 1, spread[cells])
        cells = rest & (spread > 1)
        cdf[cells] = special.betainc(size[cells], k[cells] + 1, 1 / spread[cells])
    return np.where(k < 0, 0.0, cdf)


def count_quantiles(
    means: Array, variances: Array, levels: Array, most: Array, weights: Array | None = None
) -> Array:
    """The least whole numbers that counts stay within with each probability in `levels`.

    `means` and `variances` have a row for each draw and a column for each count. The draws are
    equally likely unless they have `weights`. No count exceeds `most`. The result has a row for
    each level.
    """
    if weights is None:
        means, variances, weights = _merged(means, variances)
    level, item = np.repeat(levels, means.shape[1]), np.tile(np.arange(len(most)), len(levels))

    # By Chebyshev's inequality no draw's quantile is further than this from its mean.
    reach = np.sqrt(variances / np.minimum(levels, 1 - levels).min())
    low = np.maximum(np.floor((means - reach).min(axis=0)) - 1, -1)[item]
    high = np.ceil(np.minimum((means + reach).max(axis=0), most * (1 - 1e-12)))[item]
    while len(open_ := np.flatnonzero(high - low > np.maximum(1, 1e-15 * high))):
        middle = np.floor((low + high)[open_] / 2)
        cdf = weights @ count_cdf(middle, means[:, item[open_]], variances[:, item[open_]])
        enough = cdf / weights.sum() >= level[open_]
        high[open_[enough]], low[open_[~enough]] = middle[enough], middle[~enough]
    return high.reshape(len(levels), -1)


def _merged(means: Array, variances: Array) -> tuple[Array, Array, Array]:
    """The moments and the sizes of runs of draws whose means are close."""
    draws, order = len(means), np.argsort(means, axis=0)
    means, variances = (np.take_along_axis(a, order, axis=0) for a in (means, variances))
    scores = special.ndtri((np.arange(draws) + 0.5) / draws)
    _, starts, run, sizes = np.unique(np.floor(scores / _WIDTH), True, True, True)
    centres = np.add.reduceat(means, starts) / sizes[:, None]
    spreads = np.add.reduceat(variances + (means - centres[run]) ** 2, starts) / sizes[:, None]
    return centres, spreads, sizes
