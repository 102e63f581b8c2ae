"""Tests of repair histories: for a trend with age, and for units that differ."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.models.repairs.histories import Histories

#: The fewest units with repairs from which the robust test takes its variance.
_FEWEST = 5
#: Units plainly differ at so small a p-value, and a total's variance so many times Poisson's.
_PVALUE, _INFLATION = 0.001, 1.2


def trend_tests(histories: Histories, usage_limit: float) -> pd.DataFrame:
    """Given their number, a unit's repairs at a steady rate are spread evenly over its watch."""
    if usage_limit < np.inf and np.isnan(histories.rate[histories.owner]).any():
        raise DataError("A test of trend needs the rate of every unit that had a repair.")
    with quietly():
        end = np.fmin(histories.end, usage_limit / histories.rate)
    # A watch that stopped at a repair did not leave that repair's age to chance.
    stopped = np.flatnonzero(histories.age == histories.end[histories.owner])
    number = histories.number.copy()
    number[stopped[np.unique(histories.owner[stopped], return_index=True)[1]]] -= 1
    histories = replace(histories, number=np.maximum(number, 0.0))
    copies, repairs, owner = histories.copies, histories.repairs, histories.owner
    if not (total := copies @ repairs):
        raise DataError("A test of trend needs a repair before the end of observation.")
    span, since = end - histories.entry, histories.age - histories.entry[owner]
    lateness = np.bincount(owner, histories.number * (since - span[owner] / 2), len(histories))
    laplace = copies @ lateness / np.sqrt(copies @ (repairs * span**2) / 12)
    handbook = 2 * (copies[owner] * histories.number) @ np.log(span[owner] / since)
    tails = special.chdtr(2 * total, handbook), special.chdtrc(2 * total, handbook)
    rows = {
        "Laplace": [laplace, np.nan, 2 * special.ndtr(-abs(laplace))],
        "MIL-HDBK-189": [handbook, 2 * total, 2 * min(tails)],
    }
    if copies @ (repairs > 0) >= _FEWEST and lateness.any():
        robust = copies @ lateness / np.sqrt(copies @ lateness**2)
        rows["Laplace, robust"] = [robust, np.nan, 2 * special.ndtr(-abs(robust))]
    columns = dict(zip(("statistic", "df", "pvalue"), np.array([*rows.values()]).T, strict=True))
    rising = [laplace > 0, tails[0] < 0.5, laplace > 0][: len(rows)]
    columns["direction"] = np.where(rising, "rising", "falling")
    return pd.DataFrame(columns, pd.Index(list(rows), name="test"))


class UnitCounts:
    """Rows of `copies` like units, or pools of them, that had `repairs` against those `expected`.

    Each unit's rate has a gamma multiplier with a mean of 1, so its count is negative binomial.
    """

    def __init__(self, repairs: Array, expected: Array, copies: Array, pooled: Array) -> None:
        used = expected > 0
        self.repairs, self.expected = repairs[used], expected[used]
        self.copies, self.pooled = copies[used], pooled[used]

    def gain(self, variances: Array) -> Array:
        """The log-likelihood at each variance of the multipliers, less that of equal units."""
        # The gamma functions are costly, and the pairs of a count and a pool are few.
        pairs, kind = np.unique(self.repairs + 1j * self.pooled, return_inverse=True)
        counts, k = pairs.real, pairs.imag / variances[:, None]
        terms = special.gammaln(k + counts) - special.gammaln(k) - counts * np.log(k)
        each = self.expected / self.pooled
        rest = [
            self.copies @ (self.expected - (self.pooled / v + self.repairs) * np.log1p(v * each))
            for v in variances
        ]
        return terms @ np.bincount(kind, self.copies) + rest

    def differ(self) -> bool:
        """Whether a likelihood-ratio test plainly rejects equal units, by enough to matter."""
        if self.copies.sum() < 2:
            return False
        with quietly():
            squares = self.copies @ (self.expected**2 / self.pooled)
            excesses = np.geomspace(1e-2, 1e4, 61)  # of the total's variance, over Poisson's
            gains = self.gain(excesses * (self.copies @ self.expected) / squares)
        inflation = 1 + excesses[gains.argmax()]
        return gains.max() > special.ndtri(_PVALUE) ** 2 / 2 and inflation > _INFLATION
