"""Errors that wander: a random walk in age, beside the independent noise of the readings.

A unit's residuals from its own line do not depend on its rate. Along the eigenvectors of the
walk's covariance they are independent, which gives the restricted likelihood of the walk's size.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.numerics import Array, cumsum_within
from wsurv.errors import DataError, warn
from wsurv.models.degradation.readings import WearReadings

#: The most units, and the most readings of each, from which the walk's size is estimated.
_UNITS, _READINGS = 1000, 30
#: The walk's variance at the reference age, over the noise's. The first is no walk.
_RATIOS = np.append(0.0, np.exp(np.linspace(-8, 8, 129)))
_PVALUE, _FEWEST_DF = 0.001, 3


class Wander:
    """The evidence of a walk, in paths of this `power` from one `start`, or None if it varies."""

    def __init__(
        self, readings: WearReadings, copies: Array, power: float, start: float | None
    ) -> None:
        self.readings, self.power = readings, power
        counts = readings.total()
        firsts, units = np.cumsum(counts) - counts, np.flatnonzero((copies > 0) & (counts > 1))
        if len(units) > _UNITS:
            units = np.random.default_rng(0).choice(units, _UNITS, replace=False)
        sizes = np.minimum(counts[units], _READINGS)
        self.df, self.squares, log_determinant = 0.0, 0 * _RATIOS, 0 * _RATIOS
        for size in np.unique(sizes):
            some = units[sizes == size]
            rows = firsts[some, None] + np.arange(size) * (counts[some, None] - 1) // (size - 1)
            age = readings.time[rows, None] / readings.reference  # (units, readings, 1)
            design = age**power if start is not None else np.dstack([age**power, age**0])
            residual = np.eye(size) - design @ np.linalg.pinv(design, 1e-10)
            walk = residual @ np.minimum(age, age.swapaxes(1, 2)) @ residual
            spreads, axes = np.linalg.eigh(walk)
            errors = (readings.value[rows] - (start or 0.0))[:, None] @ residual @ axes
            variances, weights = 1 + np.outer(_RATIOS, spreads), copies[some].repeat(size)
            self.df += copies[some] @ np.trace(residual, axis1=1, axis2=2).round()
            self.squares += (1 / variances) @ (weights * errors.ravel() ** 2)
            log_determinant += np.log(variances) @ weights
        #: The restricted log-likelihood at each ratio, with the noise profiled out.
        self.loglike = -(log_determinant + special.xlogy(self.df, self.squares)) / 2

    def warn_if_plain(self) -> None:
        """Warn if a likelihood-ratio test plainly rejects independent errors."""
        gain = self.loglike.max() - self.loglike[0]
        if self.df >= _FEWEST_DF and gain > special.ndtri(_PVALUE) ** 2 / 2:
            warn(
                "A unit's readings stay on one side of its path for longer than chance explains, "
                "so these intervals are too narrow. If plot_residuals() shows a bow, choose "
                "another path=. If it does not, pass errors_wander=True."
            )

    def noise_variances(self, share: Array, crossing: Array) -> Array:
        """For each unit, the independent noise that would leave its age of `crossing` as uncertain.

        `share` is each unit's `level_weight`. The prior is even in ratio / (1 + ratio).
        """
        if self.df < _FEWEST_DF:
            raise DataError("errors_wander=True needs more units with three or more readings.")
        ratios = _RATIOS[1:]
        chances = special.softmax(self.loglike[1:] + np.log(ratios / (1 + ratios) ** 2))
        noise = chances * self.squares[1:] / self.df
        readings, owner = self.readings, self.readings.owner
        lines = readings.lines(self.power)
        pivot, clock = (1 - share) * lines.mean_clock, readings.clock(readings.time, self.power)
        # The fitted level at the crossing is a weighted sum of the readings, through the slope
        # and through the start. Independent noise of 1 would give that sum the variance `white`.
        weights = clock - pivot[owner]
        precision = readings.total(weights * clock)
        lever = np.maximum(readings.clock(crossing, self.power), lines.mean_clock) - pivot
        by_start = np.where(precision > 0, precision / lever * (1 - share) / lines.count, 0.0)
        weights, white = weights + by_start[owner], precision * (1 + by_start / lever)
        # Each step of the walk enters all the readings from then on.
        later = readings.total(weights)[owner] - cumsum_within(weights, owner) + weights
        first = np.diff(owner, prepend=-1) > 0
        steps = np.where(first, readings.time, np.diff(readings.time, prepend=0.0))
        walked = np.where(precision > 0, readings.total(steps * later**2) / white, 0.0)
        return noise.sum() + noise @ ratios * walked / readings.reference
