"""What the units' counts of repairs say of how much their rates differ."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.numerics import Array, quietly
from wsurv.errors import warn

#: A warning needs so small a p-value, and a variance of the total so many times Poisson's.
_PVALUE, _INFLATION = 0.001, 1.2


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

    def warn_if_unequal(self) -> None:
        """Warn if a likelihood-ratio test plainly rejects equal units, by enough to matter."""
        if self.copies.sum() < 2:
            return
        with quietly():
            squares = self.copies @ (self.expected**2 / self.pooled)
            excesses = np.geomspace(1e-2, 1e4, 61)  # of the total's variance, over Poisson's
            gains = self.gain(excesses * (self.copies @ self.expected) / squares)
        inflation = 1 + excesses[gains.argmax()]
        if gains.max() > special.ndtri(_PVALUE) ** 2 / 2 and inflation > _INFLATION:
            warn(
                "The units differ in their repairs by more than chance explains, so this interval "
                "is too narrow. Fit with cov_type='cluster' and use_t=True, or add what sets them "
                "apart to the formula. unit_residuals() shows which they are."
            )
