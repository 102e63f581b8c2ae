"""What the units' counts of repairs say of how much their rates differ."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.numerics import Array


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
