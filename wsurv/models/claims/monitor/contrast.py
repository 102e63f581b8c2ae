"""The comparison of a row's claims with its peers', and the evidence that raises an alarm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

#: The looks in a year.
LOOKS = 12
_FAR = 20.0  # a log ratio that stands for 0 or infinity


@dataclass(frozen=True)
class Contrast:
    """The `claims` of each row, and `both` those of it and its peers, by row and stratum.

    `share` is the row's part of the exposure.
    """

    claims: np.ndarray
    both: np.ndarray
    share: np.ndarray

    def expected(self) -> np.ndarray:
        """Each row's claims at the peers' rate."""
        log_ratio = self.estimate()
        # Claims at ages that no peer has reached cannot be scaled by a ratio of 0.
        alone = (self.share == 1) & (log_ratio < 1 - _FAR)[:, None]
        expected = (self.both * self.share / np.where(alone, 1, self._scale(log_ratio))).sum(axis=1)
        return np.where(log_ratio > _FAR - 1, 0.0, expected)

    def _scale(self, log_ratio: np.ndarray) -> np.ndarray:
        return (1 - self.share) + self.share * np.exp(log_ratio)[:, None]

    def loglike(self, log_ratio: np.ndarray) -> np.ndarray:
        """Given the strata's totals; 0 at a ratio of 1."""
        terms = self.claims * log_ratio[:, None] - self.both * np.log(self._scale(log_ratio))
        return terms.sum(axis=1)

    def information(self) -> np.ndarray:
        """The variance of each row's claims, were it like its peers."""
        return (self.both * self.share * (1 - self.share)).sum(axis=1)

    def estimate(self) -> np.ndarray:
        """The log of the ratio."""

        def falling(x: np.ndarray) -> np.ndarray:
            fitted = self.both * (self.share * np.exp(x)[:, None] / self._scale(x))
            return (self.claims - fitted).sum(axis=1) <= 0

        far = np.where(self.information() > 1e-9, _FAR, 0)
        return _bisect(falling, -far, far)

    def ratios(self, alpha: float) -> np.ndarray:
        """The ratio, and its two likelihood-ratio limits."""
        best = self.estimate()
        floor = self.loglike(best) - special.ndtri(alpha / 2) ** 2 / 2
        ends = [
            _bisect(lambda x: self.loglike(x) < floor, best, np.full(len(best), end))
            for end in (-_FAR, _FAR)
        ]
        logs = np.array([best, *ends])
        return np.where(logs > _FAR - 1, np.inf, np.where(logs < 1 - _FAR, 0, np.exp(logs)))

    def evidence(self) -> np.ndarray:
        """The signed root of the likelihood ratio, which is about standard normal."""
        best = self.estimate()
        return np.sign(best) * np.sqrt(2 * np.maximum(self.loglike(best), 0))


def _bisect(past: Callable[[np.ndarray], Any], near: np.ndarray, far: np.ndarray) -> np.ndarray:
    for _ in range(36):
        middle = (near + far) / 2
        beyond = past(middle)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return (near + far) / 2


def threshold(correlation: np.ndarray, false_alarms: float) -> float:
    """The evidence that sound rows reach, in a year of looks, with that chance at most.

    This is Hunter's bound: each row is above it at the first look, or rises past it at a later
    one. `correlation` is that of each row's evidence at successive looks.
    """
    slope = np.sqrt((1 - correlation) / (1 + correlation))

    def surplus(z: float) -> float:
        rises = 2 * (LOOKS - 1) * special.owens_t(z, slope)
        return float((special.ndtr(-z) + rises).sum() - false_alarms)

    return 0.0 if surplus(0) <= 0 else optimize.brentq(surplus, 0, 40)
