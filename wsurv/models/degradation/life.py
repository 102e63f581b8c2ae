"""The time at which a path reaches the threshold."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.families import Family
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, quietly

_SCORES = np.linspace(-9, 9, 37)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


def crossing_time(
    family: Family,
    location: Array,
    log_sigma: Array,
    distance: Array,
    distance_sd: Array | None,
    log_power: Array,
    reference: float,
) -> Lifetime:
    """The life of paths that have a normal `distance` to go, or all the same one."""
    if distance_sd is not None or not family.log_time:
        spread = 0.0 * distance if distance_sd is None else np.abs(distance_sd)
        return CrossingLife(family, location, log_sigma, distance, spread, log_power, reference)
    with quietly():
        log_clock = np.log(distance / reference) - location
        log_life = np.log(reference) + log_clock * np.exp(-log_power)
    return LocationScaleLifetime(family, log_life, log_sigma - log_power)


class CrossingLife(Lifetime):
    """A life that ends when rate times clock exceeds the distance."""

    def __init__(
        self,
        family: Family,
        location: Array,
        log_sigma: Array,
        distance: Array,
        distance_sd: Array,
        log_power: Array,
        reference: float,
    ) -> None:
        self.family, self.location, self.reference = family, location, reference
        self.distance, self.distance_sd = distance, distance_sd
        with quietly():
            self.sigma, self.power = np.exp(log_sigma), np.exp(log_power)

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            clock = self.reference * (np.maximum(t, 0.0) / self.reference) ** self.power
            if self.family.log_time:
                failed, working = self._averaged(np.log(clock) + self.location)
                return np.where(failed < 0.5, 0.0 - np.log1p(-failed), -np.log(working))
            clock = np.minimum(clock, 1e150)
            spread = np.hypot(self.sigma * clock, self.distance_sd)
            return 0.0 - special.log_ndtr((self.distance - self.location * clock) / spread)

    def _averaged(self, log_wear: Array) -> Array:
        """The chances of having crossed and of not, averaged over whichever varies the less."""
        log_wear, sigma, distance, sd = np.broadcast_arrays(
            log_wear, self.sigma, self.distance, self.distance_sd
        )
        chances, narrow = np.empty((2, *log_wear.shape)), sd <= sigma * np.abs(distance)
        if narrow.any():
            left = distance[narrow, None] + sd[narrow, None] * _SCORES
            z = (log_wear[narrow, None] - np.log(left)) / sigma[narrow, None]
            log_sf = self.family.logsf(np.where(left > 0, z, np.inf))
            chances[:, narrow] = -np.expm1(log_sf) @ _WEIGHTS, np.exp(log_sf) @ _WEIGHTS
        if (wide := ~narrow).any():
            w = self.family.inverse_logsf(special.log_ndtr(-_SCORES))
            wear = np.exp(log_wear[wide, None] - sigma[wide, None] * w)
            z = (wear - distance[wide, None]) / sd[wide, None]
            chances[:, wide] = special.ndtr(z) @ _WEIGHTS, special.ndtr(-z) @ _WEIGHTS
        return chances

    def _link(self, cum_hazard: Array) -> Array:
        return self.family.inverse_logsf(-cum_hazard)

    def inverse_link(self, value: Array) -> Array:
        with quietly():
            return 0.0 - self.family.logsf(value)
