"""The delay and the claims not yet reported, as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from wsurv.models.claims.delay.drifting import DriftingDelay
from wsurv.models.claims.delay.ladder import ChainLadder

_UNITS = {"D": "days", "W": "weeks", "M": "months", "Q": "quarters", "Y": "years"}


def _letter(ticks: pd.PeriodIndex) -> str:
    # pandas before 2.2 writes "A" for a year.
    return ticks.freqstr[0].replace("A", "Y")


class ReportingDelay:
    """The answer of :func:`reporting_delay`."""

    # The state of a `DriftingDelay`. Without one, as in older pickles, it is the chain ladder.
    _drifting: dict[str, Any] | None = None

    def __init__(
        self,
        ticks: pd.PeriodIndex,
        failed: np.ndarray,
        delay: np.ndarray,
        count: np.ndarray,
        drifting: dict[str, Any] | None = None,
    ) -> None:
        self._ticks, self._failed, self._delay, self._count = ticks, failed, delay, count
        self._drifting = drifting

    def __repr__(self) -> str:
        return repr(self.table)

    def _model(self) -> ChainLadder | DriftingDelay:
        rows = self._failed, self._delay, self._count
        if self._drifting is None:
            return ChainLadder(self._periods(None)[0], *rows)
        return DriftingDelay(self._ticks, *rows, self._drifting)

    @property
    def table(self) -> pd.DataFrame:
        """The share of claims that are reported within each delay, as it now stands."""
        share, se = self._model().shares()
        reach = stats.norm.ppf(0.975) * se / np.maximum(share * (1 - share), 1e-300)
        lower, upper = (special.expit(special.logit(share) + sign * reach) for sign in (-1, 1))
        columns = {"estimate": share, "se": se, "lower": lower, "upper": upper}
        index = pd.RangeIndex(len(share), name=_UNITS[_letter(self._ticks)])
        claims = np.bincount(self._delay, self._count).astype(np.int64)
        return pd.DataFrame({"claims": claims, **columns}, index)

    def _periods(self, period: str | None) -> tuple[np.ndarray, pd.PeriodIndex]:
        tick = _letter(self._ticks)
        if period is None:
            period = "M" if tick == "D" and len(self._ticks) > 100 else tick
        if period not in (allowed := list(_UNITS)[list(_UNITS).index(tick) :]):
            raise ValueError(f"period must be one of {allowed}, not {period!r}.")
        return pd.factorize(self._ticks if period == tick else self._ticks.asfreq(period))

    def unreported(
        self, period: str | None = None, *, alpha: float = 0.05, rng: Any = None
    ) -> pd.DataFrame:
        """The failures that have happened and are not yet in the records.

        Parameters
        ----------
        period : {"D", "W", "M", "Q", "Y"}, optional
            The rows' length. By default months, or days if the records span 100 days or fewer.
        alpha : float
            One minus the level of the intervals.
        rng : int or numpy.random.Generator, optional
            The seed of the draws behind the intervals. By default they are always the same.

        Returns
        -------
        DataFrame
            By period of failure, and in a last row `total`: the claims `reported` so far, and
            those still to come as `expected`, `lower` and `upper`.
        """
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        rng = np.random.default_rng(0 if rng is None else rng)
        codes, labels = self._periods(period)
        expected, means, spread = self._model().unreported(codes, rng)
        if spread > 1:
            means = rng.gamma(means / (spread - 1), spread - 1)
        draws = rng.poisson(np.minimum(means, 1e15))
        draws = np.column_stack([draws, draws.sum(axis=1)])
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], 0, method="inverted_cdf")
        reported = np.bincount(codes[self._failed], self._count, len(labels)).astype(np.int64)
        columns = {
            "reported": np.r_[reported, reported.sum()],
            "expected": np.r_[expected, expected.sum()],
            "lower": lower.astype(float),
            "upper": upper.astype(float),
        }
        return pd.DataFrame(columns, pd.Index([*labels, "total"], dtype=object, name="failed"))
