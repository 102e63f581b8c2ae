"""The life of a series system: the first of several independent Weibull failure modes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from wsurv.core.families import Weibull
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, FloatOrArray, quietly

WEIBULL = Weibull()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES[:, None] + 1) / 2, _WEIGHTS[:, None] / 2
_MOST_PANELS = 400
#: Integrals taken at a time, so that their nodes stay in the processor's cache.
_CHUNK = 2048


def log_sum(logs: Array) -> tuple[Array, Array]:
    """The log of a sum over the first axis, from the terms' logs, and each term's share."""
    largest = logs.max(axis=0)
    scaled = np.exp(logs - np.where(np.isfinite(largest), largest, 0.0))
    total = scaled.sum(axis=0)
    return np.where(np.isfinite(largest), largest + np.log(total), largest), scaled / total


def log_width(start: Array, end: Array) -> Array:
    """log(end / start), accurate for close ends, and infinite from age 0."""
    width = np.where(end > 2 * start, np.log(end) - np.log(start), np.log1p((end - start) / start))
    return np.where(start > 0, width, np.inf)


class SurvivalIntegral:
    """The integral of t^(power - 1) R(t) / R(start) from `start` to `end`, for a series system.

    With a mode's shape for the power it leads to that mode's share of the failures, and with 1 to
    the mean life. `location` and `shape` have a row for each mode and a column for each integral.

    On log age the integrand is smooth for any shapes, even from age 0. Gauss-Legendre panels run
    down from the upper end, each as wide as the modes that still matter there allow.
    """

    def __init__(
        self, location: Array, shape: Array, power: Array, start: Array, end: Array
    ) -> None:
        self._shape, self._power = shape, power
        ratio = power / shape
        # Once one mode has added this much cumulative hazard, what is left is below rounding.
        enough = np.log(36 + ratio + 9 * np.sqrt(ratio))
        low = np.log(np.maximum(start, 0.0))
        max_width = (np.logaddexp(0.0, enough - (low - location) * shape) / shape).min(axis=0)
        self._width = np.where(start > 0, np.minimum(log_width(start, end), max_width), np.inf)
        from_new = np.minimum(np.log(np.maximum(end, 0.0)), (location + enough / shape).min(axis=0))
        #: The log age at which the panels begin.
        self.log_end = np.where(start > 0, low + self._width, from_new)
        self._z = np.where(np.isposinf(location), -np.inf, (self.log_end - location) * shape)
        #: The integral over exp(power * log_end), once the panels have been run through.
        self.total = np.where(np.isposinf(self.log_end), np.inf, 0.0)

    def panels(self) -> Iterator[tuple[Array, Array, Array]]:
        """The integrals still open, z at their nodes, and the weights, panel by panel.

        z is each mode's standardised log age, (modes, nodes, open). The weights are (nodes, open).
        """
        items = np.flatnonzero(np.isfinite(self.log_end) & (self._width > 0))
        depth = np.zeros(len(items))
        for _ in range(_MOST_PANELS):
            if not len(items):
                return
            shape, power = self._shape[:, items], self._power[items]
            z, left = self._z[:, items] - shape * depth, self._width[items] - depth
            curvature = shape * (1 / (4 - np.minimum(z, 0.0)) + np.exp(z) / 16)
            step = np.minimum(1 / (curvature.sum(axis=0) + power / 24), left)
            down = step * _NODES
            z = z[:, None] - shape[:, None] * down
            cum_hazard = (np.exp(z) * -np.expm1(shape[:, None] * (down - left))).sum(axis=0)
            weight = step * _WEIGHTS * np.exp(-power * (depth + down) - cum_hazard)
            self.total[items] += weight.sum(axis=0)
            yield items, z, weight
            depth = depth + step
            unfinished = (step < left) & (
                np.exp(-power * depth) > 1e-15 * power * self.total[items]
            )
            # An integral that underflowed is unknown, not 0.
            self.total[items[~unfinished & (self.total[items] == 0)]] = np.nan
            items, depth = items[unfinished], depth[unfinished]
        self.total[items] = np.nan

    def log_total(self) -> Array:
        """The log of `total`."""
        for _ in self.panels():
            pass
        return np.log(self.total)


class SeriesLifetime(Lifetime):
    """The life that ends with the first of several independent Weibull modes.

    It takes a location and a log sigma for each mode, all of which broadcast together. A mode
    with an infinite location never strikes. `modes` holds each mode's own life.
    """

    def __init__(self, locations: Sequence[Array], log_sigmas: Sequence[Array]) -> None:
        both = np.broadcast_arrays(*locations, *log_sigmas)
        self.modes = [
            LocationScaleLifetime(WEIBULL, location, log_sigma)
            for location, log_sigma in zip(both, both[len(locations) :], strict=False)
        ]

    def cumulative_hazard(self, t: Array) -> Array:
        """Minus the log of the probability of outliving t."""
        return reduce(np.add, (mode.cumulative_hazard(t) for mode in self.modes))

    def log_hazard(self, t: Array) -> Array:
        """The log of the failure rate at t."""
        with quietly():
            return log_sum(np.array([mode.log_hazard(t) for mode in self.modes]))[0]

    def shares(self, t: Array) -> Array:
        """The probability of each mode, along a new first axis, given a failure at the age t."""
        with quietly():
            return log_sum(np.array([mode.log_hazard(t) for mode in self.modes]))[1]

    def _stacked(self, *arguments: FloatOrArray) -> list[Array]:
        """The modes' locations and shapes along a first axis, and the arguments, all broadcast."""
        size = np.broadcast_shapes(self.modes[0].location.shape, *map(np.shape, arguments))
        location = np.array([np.broadcast_to(mode.location, size) for mode in self.modes])
        sigma = np.array([np.broadcast_to(mode.sigma, size) for mode in self.modes])
        return [location, 1 / sigma, *(np.broadcast_to(a, size).astype(float) for a in arguments)]

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        """The age at which the cumulative hazard reaches `spent`."""
        with quietly():
            location, shape, target = self._stacked(np.log(spent))
            # The log cumulative hazard is convex in log age, so Newton's steps from the first
            # mode to get there alone come down to the answer without overshooting.
            y = (location + target / shape).min(axis=0)
            open_ = np.isfinite(y)
            for _ in range(100):
                total, shares = log_sum((y - location) * shape)
                step = np.where(open_, (total - target) / (shares * shape).sum(axis=0), 0.0)
                y = y - step
                if not (step * shape.max(axis=0) > 1e-8).any():
                    break
            return np.where(spent == 0, 0.0, np.exp(y))

    def _log_integral(self, mode: int | None, start: FloatOrArray, end: FloatOrArray) -> Array:
        """The log of the integral of R(t) / R(start), times a mode's hazard if one is given."""
        with quietly():
            location, shape, start, end = self._stacked(start, end)
            location, shape = (a.reshape(len(a), -1) for a in (location, shape))
            values = np.empty(start.size)
            for chunk in (slice(i, i + _CHUNK) for i in range(0, start.size, _CHUNK)):
                power = np.ones(len(values[chunk])) if mode is None else shape[mode, chunk]
                whole = SurvivalIntegral(
                    location[:, chunk], shape[:, chunk], power, start.flat[chunk], end.flat[chunk]
                )
                origin = 0.0 if mode is None else location[mode, chunk]
                value = np.log(power) + power * (whole.log_end - origin) + whole.log_total()
                values[chunk] = np.where(np.isposinf(origin), -np.inf, value)
            return values.reshape(start.shape)

    def incidence(self, mode: int, end: Array, start: FloatOrArray = 0.0) -> Array:
        """The probability that a unit of age `start` fails by the age `end`, from one mode.

        `mode` is a position in `modes`. Over all modes these add up to 1 - R(end) / R(start).
        """
        return np.exp(self.log_incidence(mode, end, start))

    def log_incidence(self, mode: int, end: Array, start: FloatOrArray = 0.0) -> Array:
        """The log of `incidence`."""
        values = self._log_integral(mode, start, end)
        return np.where(np.less_equal(end, start), -np.inf, np.minimum(values, 0.0))

    def mean(self) -> Array:
        """The mean life."""
        return self.remaining_life(np.zeros(()))

    def remaining_life(self, age: Array) -> Array:
        """The mean further life of a unit that has reached `age`."""
        with quietly():
            return np.exp(self._log_integral(None, age, np.inf))

    def _link(self, cum_hazard: Array) -> Array:
        # A system of one mode gets the interval of that mode's family.
        first, *others = self.modes
        with quietly():
            return super()._link(cum_hazard) if others else first.family.inverse_logsf(-cum_hazard)

    def inverse_link(self, value: Array) -> Array:
        """The cumulative hazard that a value of `link` stands for."""
        return super().inverse_link(value) if self.modes[1:] else self.modes[0].inverse_link(value)
