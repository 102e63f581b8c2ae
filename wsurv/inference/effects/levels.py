"""Random factors for many levels, from each one's observed and expected events.

The factors have a gamma distribution, so given its size and mean each level's posterior is a gamma
too, however few its events. The size is averaged over on the grid of its prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from wsurv.core.numerics import Array
from wsurv.inference.effects.bases import SizePrior

#: The size that stands for none.
_TINY = 1e-4


class LevelFactors(NamedTuple):
    """The posterior of the factors on the `expected` events of each level.

    `sizes` are coefficients of variation. Each has its posterior `chance`, and the `mean` of the
    factors that goes with it.
    """

    observed: Array
    expected: Array
    sizes: Array
    chance: Array
    mean: Array

    @classmethod
    def fit(cls, observed: Array, expected: Array, prior: SizePrior) -> LevelFactors:
        """The posterior, with a flat prior on the log of the mean."""
        shape = np.maximum(prior.sizes, _TINY)[:, None] ** -2.0
        expected = np.maximum(expected, 1e-12)
        mean = np.full(shape.shape, observed.sum() / expected.sum())
        for _ in range(200):
            # (size, level)
            weight = shape / (shape + mean * expected)
            information = (weight * mean * expected).sum(axis=1, keepdims=True)
            step = (weight * (observed - mean * expected)).sum(axis=1, keepdims=True) / information
            mean *= np.exp(np.clip(step, -1, 1))
            if np.abs(step).max() < 1e-10:
                break
        ratio = mean * expected / shape
        terms = special.gammaln(shape + observed) - special.gammaln(shape)
        terms += observed * np.log(ratio) - (shape + observed) * np.log1p(ratio)
        with np.errstate(divide="ignore"):
            logs = terms.sum(axis=1) - np.log(information[:, 0]) / 2 + np.log(prior.chances)
        return cls(observed, expected, prior.sizes, special.softmax(logs), mean[:, 0])

    def _gammas(self, new: int) -> tuple[Array, Array]:
        """The posteriors' shapes and rates (size, level), with so many `new` levels last."""
        shape = np.maximum(self.sizes, _TINY)[:, None] ** -2.0
        observed, expected = (np.pad(v, (0, new)) for v in (self.observed, self.expected))
        return shape + observed, shape / self.mean[:, None] + expected

    def factors(self, new: int = 0) -> Array:
        """The posterior means, and then those of so many `new` levels."""
        shape, rate = self._gammas(new)
        return self.chance @ (shape / rate)

    def draw(self, new: int, size: int, rng: np.random.Generator) -> Array:
        """Draws of the factors (level, draw), given the events expected of all levels together."""
        drawn = np.searchsorted(np.cumsum(self.chance)[:-1], rng.random(size))
        shape, rate = self._gammas(new)
        factors = rng.standard_gamma(shape[drawn])
        factors /= rate[drawn]
        total = factors[:, : len(self.expected)] @ self.expected
        factors *= self.factors() @ self.expected / total[:, None]
        return factors.T
