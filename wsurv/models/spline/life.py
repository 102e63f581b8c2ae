"""The life whose log cumulative hazard is a natural cubic spline in log time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly


def basis(x: Array, knots: Array) -> tuple[list[Array], list[Array]]:
    """The truncated-power basis, x first, and its slopes, for x between the two outer `knots`."""
    values, slopes, span = [x], [np.ones_like(x)], knots[-1] - knots[0]
    first = x - knots[0]
    square = first * first
    for knot in knots[1:-1]:
        past, share = np.maximum(x - knot, 0.0), (knots[-1] - knot) / span
        values.append(past * past * past - share * square * first)
        slopes.append(3 * (past * past - share * square))
    return values, slopes


class SplineLife(Lifetime):
    """log H = sum(gammas * basis(log t)) - location. The `knots` are log ages, outer ones too."""

    def __init__(self, location: Array, gammas: Sequence[Array], knots: Array) -> None:
        self.location, self.gammas, self.knots = location, list(gammas), knots

    def _spline(self, t: Array) -> tuple[Array, Array, Array, Array]:
        """The nearest log age within the knots, log H and its slope there, and the way beyond."""
        x = np.log(np.maximum(t, 0.0))
        inside = np.clip(x, self.knots[0], self.knots[-1])
        value, slope = (sum(map(np.multiply, self.gammas, b)) for b in basis(inside, self.knots))
        return inside, value - self.location, np.asarray(slope), x - inside

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            _, value, slope, beyond = self._spline(t)
            return np.where(np.isposinf(self.location), 0.0, np.exp(value + slope * beyond))

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            inside, value, slope, beyond = self._spline(t)
            further = np.where(slope == 1, 0.0, (slope - 1) * beyond)
            rate = value - inside + np.log(slope) + further
            return np.where(np.isposinf(self.location), -np.inf, rate)

    def slope(self, t: Array) -> Array:
        """The slope of log H against log t: the shape of the Weibull that the life follows at t."""
        return self._spline(t)[2]
