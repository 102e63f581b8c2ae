"""The distribution of usage rates over a fleet, and averages over it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from wsurv.core.numerics import solve_increasing
from wsurv.costs.quadrature import BLOCK, integrate
from wsurv.errors import DataError, name_rows
from wsurv.formula.columns import distinct
from wsurv.journal import muted
from wsurv.records.formats.arrow import as_column

OfRate = Callable[[np.ndarray], np.ndarray]

_PROBIT_NODES, _PROBIT_WEIGHTS = np.polynomial.legendre.leggauss(32)
_PROBIT_END = 6.0
_MOST_RATES = 200


class ContinuousUsage:
    """Rates from a SciPy distribution. Averages are taken over its probabilities."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.ends = np.array(distribution.support(), dtype=float)

    def quantile(self, p: Any) -> Any:
        """The rate that this fraction of the units do not exceed."""
        return self.distribution.ppf(p)

    def plain(self) -> Any:
        """What `as_usage` rebuilds this from. One of SciPy's own distributions goes by its name."""
        frozen: Any = self.distribution
        family = frozen.dist if hasattr(frozen, "dist") else frozen
        name = str(getattr(family, "name", ""))
        if family is frozen or not isinstance(getattr(stats, name, None), type(family)):
            return frozen
        return {"scipy": name, "args": frozen.args, "kwds": frozen.kwds}

    def average(self, function: OfRate, kink: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The mean of ``function(rate)``, of this shape, which has corners at the rates `kink`."""
        below, above = self.distribution.cdf(kink), self.distribution.sf(kink)

        def piece(before: Any, mass: np.ndarray, after: Any) -> np.ndarray:
            def integrand(u: np.ndarray, rest: np.ndarray) -> np.ndarray:
                rate = self._quantile(before + mass * u, after + mass * rest, mass > 0)
                return np.where(mass > 0, mass * function(rate), 0.0)

            return integrate(integrand, shape) if mass.any() else np.zeros(shape)

        return piece(0.0, below, above) + piece(below, above, 0.0)

    def nodes(self, kink: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature rates and weights up to the rate `most`, each (len(kink), nodes)."""
        # Quantiles are slow, and many units share their ends.
        first, same = distinct([kink, most], len(kink), False)
        below = self.distribution.cdf(np.stack([np.minimum(kink, most), most])[:, first])
        cuts = np.clip(special.ndtri(below), -_PROBIT_END, _PROBIT_END)
        starts = np.stack([np.full(len(first), -_PROBIT_END), cuts[0]])
        half = (cuts - starts)[..., None] / 2
        z = np.hstack(list(starts[..., None] + half * (1 + _PROBIT_NODES)))
        weights = np.hstack(list(half * _PROBIT_WEIGHTS)) * np.exp(-z * z / 2)
        weights *= (below[1] / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
        return self._quantile(special.ndtr(z), special.ndtr(-z), True)[same], weights[same]

    def _quantile(self, below: np.ndarray, above: np.ndarray, wanted: Any) -> np.ndarray:
        below, above = np.where(wanted, below, 0.5), np.where(wanted, above, 0.5)
        low = below <= above
        rate = np.empty(low.shape)
        # Far in the tails some of SciPy's quantile functions warn and give up.
        with muted():
            rate[low], rate[~low] = self.distribution.ppf(below[low]), self._upper(above[~low])
        return np.clip(np.where(np.isnan(rate), np.where(low, *self.ends), rate), 1e-300, 1e300)

    def _upper(self, tail: np.ndarray) -> np.ndarray:
        rate = self.distribution.isf(tail)
        if np.isfinite(self.ends[1]):
            return rate
        # Some distributions invert 1 - tail, which rounds away the heaviest users.
        lost = tail < 1e-6
        lost[lost] = ~np.isclose(self.distribution.sf(rate[lost]), tail[lost], rtol=1e-9, atol=0)

        def excess(log_rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            log_tail = self.distribution.logsf(np.exp(log_rate))
            log_density = self.distribution.logpdf(np.exp(log_rate))
            return np.log(tail[lost]) - log_tail, np.exp(log_rate + log_density - log_tail)

        if lost.any():
            start = np.log(self.distribution.isf(np.maximum(tail[lost], 1e-15)))
            rate[lost] = np.exp(solve_increasing(excess, start))
        return rate


class SampledUsage:
    """Rates from a sample or a discrete distribution. Averages are exact sums."""

    def __init__(self, rates: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.rates, position = np.unique(rates, return_inverse=True)
        totals = np.bincount(position, weights)
        self.weights = totals / totals.sum()
        self.ends = self.rates[[0, -1]]

    def quantile(self, p: Any) -> Any:
        """The rate that this fraction of the units do not exceed."""
        return self.rates[np.searchsorted(np.cumsum(self.weights)[:-1], p)]

    def plain(self) -> Any:
        """What `as_usage` rebuilds this from."""
        return {"rates": self.rates, "weights": self.weights}

    def average(self, function: OfRate, kink: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The mean of ``function(rate)``, of this shape."""
        step = max(1, BLOCK // max(1, int(np.prod(shape))))
        total = np.zeros(shape)
        for start in range(0, self.rates.size, step):
            rates = np.maximum(self.rates[start : start + step], 1e-300)
            values = function(rates.reshape(-1, *[1] * len(shape)))
            total += np.tensordot(self.weights[start : start + step], values, 1)
        return total

    def binned(self) -> SampledUsage:
        """A few rates that stand for these."""
        if self.rates.size <= _MOST_RATES:
            return self
        # Bins of equal width in the normal score keep the heavy users apart.
        score = special.ndtri(np.cumsum(self.weights) - self.weights / 2)
        bins = np.round((score - score[0]) / np.ptp(score) * (_MOST_RATES - 1))
        bins = np.unique(bins, return_inverse=True)[1]
        weights = np.bincount(bins, self.weights)
        return SampledUsage(np.bincount(bins, self.weights * self.rates) / weights, weights)

    def nodes(self, kink: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature rates and weights up to the rate `most`, each (len(kink), nodes)."""
        few = self.binned()
        rates, weights = few.rates, few.weights
        rates = np.maximum(rates, 1e-9 * rates[-1])
        weights = np.where(rates <= most[:, None], weights, 0.0)
        return np.broadcast_to(rates, weights.shape), weights


Usage = ContinuousUsage | SampledUsage


def as_usage(usage: Any) -> Usage:
    """Check a frozen SciPy distribution, a sample of rates or one rate."""
    if isinstance(usage, Usage):
        return usage
    if isinstance(usage, dict) and usage.keys() == {"rates", "weights"}:
        return SampledUsage(**usage)
    if isinstance(usage, dict) and usage.keys() == {"scipy", "args", "kwds"}:
        usage = getattr(stats, usage["scipy"])(*usage["args"], **usage["kwds"])
    if not hasattr(usage, "ppf"):
        return SampledUsage(_sample(usage))
    try:
        ends = np.array(usage.support(), dtype=float)
    except TypeError:
        raise DataError(
            "usage must be a frozen distribution, with its parameters: stats.gamma(4, scale=0.5)."
        ) from None
    if ends.shape != (2,) or np.isnan(ends).any():
        raise DataError("usage must be one distribution with valid parameters.")
    if ends[0] < 0:
        raise DataError(
            f"The usage distribution has mass below zero: it starts at {ends[0]:g}. Use one on "
            "positive rates, such as stats.lognorm, stats.gamma or stats.truncnorm."
        )
    if not hasattr(usage, "pmf"):
        return ContinuousUsage(usage)
    listed = getattr(getattr(usage, "dist", usage), "xk", None)
    if listed is not None:
        rates, weights = listed + (ends[0] - listed[0]), getattr(usage, "dist", usage).pk
    else:
        last = usage.isf(1e-15)
        if not last - ends[0] < 1e7:
            raise DataError("usage takes over ten million values. Use a continuous distribution.")
        rates = np.arange(ends[0], last + 1)
        weights = usage.pmf(rates)
    return SampledUsage(rates[weights > 0].astype(float), weights[weights > 0])


def _sample(usage: Any) -> np.ndarray:
    try:
        rates = (
            usage if isinstance(usage, pd.Series) else pd.Series(np.atleast_1d(as_column(usage)))
        )
        usable = usage is not None and len(rates) > 0 and rates.dtype.kind in "iufO"
        values = rates.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise DataError(
            "usage must be a frozen SciPy distribution, such as stats.gamma(4, scale=0.5), "
            f"or a sample of usage rates; got {usage!r:.60}."
        )
    bad = ~(values >= 0) | np.isinf(values)
    if bad.any():
        raise DataError(
            f"usage is negative, empty or infinite in {name_rows(rates.index[bad])}. Give rates "
            "sampled from the whole fleet: those of the units that claimed are too high."
        )
    return values
