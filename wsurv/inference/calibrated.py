"""Likelihood-ratio limits that keep their level on each side, by Barndorff-Nielsen's r*.

With few failures the signed root r of the likelihood ratio is far from standard normal, while
r* = r + log(q / r) / r is very close to it. q measures the same distance as r in the canonical
parameter of the exponential family nearest to the model. That parameter is the covariance of the
log-likelihood with the score, over the data that might have been seen (Skovgaard's approximation).
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array, differentiate, quietly
from wsurv.inference.profile import Function, Stop, Surface, profile_end

#: The finite-difference step, in standard errors.
_STEP = 5e-4
#: Values computed at a time.
_CHUNK = 1 << 18
#: Closer to the estimate than this, r* is 0 / 0 to rounding. Its correction hardly changes there.
_NEAR = 0.05


class Outcomes(NamedTuple):
    """What might have happened to each independent unit: all that calibration needs of a model.

    `chance` has a row for each outcome and a column for each kind of unit, and holds the
    probabilities at the estimate. `weight` counts the units of each kind. `loglike` maps a stack
    of parameter vectors to a stack of such tables, with the outcomes' log-likelihoods; a term that
    all of a unit's outcomes share may be left out. If `counted`, the number of failures is left to
    chance, and the first outcome is that of no failure. `pivot` is like `loglike`, and its slopes
    stand in for the scores.
    """

    loglike: Function
    chance: Array  # (outcomes, kinds of unit)
    weight: Array
    counted: bool = True
    pivot: Function | None = None


class Calibration:
    """The correction r* - r at any point of a profile of this surface."""

    def __init__(self, surface: Surface, outcomes: Outcomes) -> None:
        # A correction is wanted where the profile has just stopped.
        known = lru_cache(4)(lambda u: surface.evaluate(np.array(u)))
        self.surface = surface._replace(evaluate=lambda u: known(tuple(u)))
        self.outcomes, self._across = outcomes, lru_cache(2)(self._near)
        origin, chance = np.zeros(surface.root.shape[1]), outcomes.chance
        with quietly():
            scores = _slopes(lambda u: self._at(outcomes.pivot or outcomes.loglike, u), origin)
            scores -= (scores * chance).sum(axis=1, keepdims=True)
            self._scores = (scores * chance * outcomes.weight).reshape(len(origin), -1).T
            self._at_estimate = self._at(outcomes.loglike, origin[None])[0]
            slopes = _slopes(self._canonical, origin)
            # Too few kinds of outcome cannot tell all the parameters apart.
            full = np.isfinite(slopes).all() and np.linalg.cond(slopes) < 1e7
            self._slogdet = np.linalg.slogdet(slopes) if full else (np.nan, np.nan)

    def _at(self, function: Function, u: Array) -> Array:
        values = function(self.surface.point + u @ self.surface.root.T)
        return np.where(self.outcomes.chance > 0, values, 0.0)

    def _canonical(self, u: Array) -> Array:
        """The canonical parameter at each point, as a difference from that at the estimate."""
        size = max(1, _CHUNK // self._at_estimate.size)
        blocks = (self._at(self.outcomes.loglike, u[i : i + size]) for i in range(0, len(u), size))
        return np.vstack(
            [(block - self._at_estimate).reshape(len(block), -1) @ self._scores for block in blocks]
        )

    def correction(self, function: Function, u: Array, r: float) -> float:
        """r* - r at u, the best point with its value of `function`; NaN where the formula fails.

        r is positive on the side of the estimate where the limit is sought.
        """
        shift = self._first(function, u, r)
        if self.outcomes.pivot is None or np.isnan(shift):
            return shift
        # Without censoring, r has the density phi(r) r / q, of whose tail r* is an expansion that
        # fails with few units to a parameter. If log(r / q) is a r + b r^2, the density is normal.
        side = int(np.sign(np.diff(function(np.array([u, 0 * u])))[0]))
        depth, near = self._across(function, side)
        b = np.minimum((-np.sign(r) * near - shift) / (r + np.sign(r) * depth), 0.49)
        a, narrowing = -shift - b * r, np.sqrt(1 - 2 * b)
        return shift if np.isnan(b) else r * narrowing - a / narrowing - r

    def _near(self, function: Function, side: int) -> tuple[float, float]:
        """r and r* - r just beside the estimate."""
        path: list[Stop] = []
        gradient = differentiate(function, np.zeros(self.surface.root.shape[1]))[1]
        ridge = self.surface._replace(rivals=())
        if not np.isfinite(profile_end(ridge, function, gradient, side, _NEAR, np.inf, path)):
            return np.nan, np.nan
        return path[-1].depth, self._first(function, path[-1].u, path[-1].depth)

    def _first(self, function: Function, u: Array, r: float) -> float:
        """log(q / r) / r."""
        _, gradient, hessian = self.surface.evaluate(u)
        _, normal, constraint_hessian = differentiate(function, u)
        with quietly():
            multiplier = (gradient @ normal) / (normal @ normal)
            if not np.isfinite(multiplier + constraint_hessian.sum()):
                return np.nan
            along = np.linalg.svd(normal[None])[2][1:]
            curvatures = np.linalg.eigvalsh(
                along @ (multiplier * constraint_hessian - hessian) @ along.T
            )
            moved = np.vstack([self._canonical(u[None]), along @ _slopes(self._canonical, u)])
            sign, size = np.linalg.slogdet(moved)
            sign *= self._slogdet[0] * np.sign(np.linalg.det(np.vstack([-gradient, along])))
            # The information at the estimate is the identity in these coordinates.
            log_q = size - self._slogdet[1] - np.log(curvatures).sum() / 2
            shift = (log_q - np.log(sign * abs(r)) + self._continuity(u, r)) / r
        return shift if np.isfinite(shift) else np.nan

    def _continuity(self, u: Array, r: float) -> float:
        """What to add to log q where the evidence comes in whole steps, as a count's does.

        r* alone gives a count its mid-p value, which misses too often for some truths. Daniels'
        continuity correction gives the whole tail. It is weighted by how nearly the likelihood
        ratio lies on a lattice: by the squared modulus of its characteristic function there.
        """
        loglike, chance, weight, counted, _ = self.outcomes
        if not counted:
            return 0.0
        ratios = self._at_estimate - self._at(loglike, u[None])[0]
        jumps = ratios - ratios[0]
        mass = weight * chance * chance[0] * np.abs(jumps)
        step = np.sign(r) * (mass * np.abs(jumps)).sum() / mass.sum()
        if not np.isfinite(step):
            return 0.0
        waves = np.abs((chance * np.exp(2j * np.pi * jumps / step)).sum(axis=0))
        return np.exp(2 * weight @ np.log(waves)) * np.log(-np.expm1(-step) / step)


def _slopes(function: Function, u: Array) -> Array:
    """The derivatives of a function of a stack of points, a coordinate a row."""
    moves = _STEP * np.eye(len(u))
    ahead, behind = np.split(function(np.vstack([u + moves, u - moves])), 2)
    return (ahead - behind) / (2 * _STEP)


def calibrated_end(
    calibration: Calibration,
    function: Function,
    gradient: Array,
    sign: int,
    critical: float,
    reach: float,
) -> float:
    """The value of `function`, on the side `sign`, at which r* is `critical`.

    It is infinite if the profile has no end at a depth that is tried, and NaN if r* fails.
    """
    surface = calibration.surface
    # The formula holds on the estimate's own ridge. Any others are searched to the same depth.
    ridge, paths = surface._replace(rivals=()), {1: list[Stop](), -1: list[Stop]()}

    def end(on: Surface, r: float) -> float:
        direction = sign if r > 0 else -sign
        return profile_end(on, function, gradient, direction, abs(r), reach, paths[direction])

    r, low, high = critical, -np.inf, np.inf
    before, steepness = None, 1.0
    for _ in range(30):
        probe = np.copysign(max(abs(r), _NEAR), r)
        limit, miss = end(ridge, probe), np.nan
        if np.isinf(limit) and r > 0:
            return limit
        if np.isfinite(limit):
            stop = paths[sign if probe > 0 else -sign][-1]
            miss = (
                r - critical + calibration.correction(function, stop.u, np.sign(probe) * stop.depth)
            )
        if np.isnan(miss):
            break
        if abs(miss) < 1e-5 or high - low < 1e-5:
            return end(surface, r) if len(surface.rivals) or probe != r else limit
        low, high = (r, high) if miss < 0 else (low, r)
        if before is not None:
            steepness = max((miss - before[1]) / (r - before[0]), 0.2)
            if abs(miss) < min(1e-3, 1e-5 / abs(before[1]), abs(before[1]) / 10) and r > _NEAR:
                # The secant's error is near the product of the last two misses.
                if len(surface.rivals):
                    return end(surface, r - miss / steepness)
                return limit - miss * (limit - before[2]) / (miss - before[1])
        before, r = (r, miss, limit), r - np.clip(miss / steepness, -2, 2)
        if not low < r < high:
            r = (low + high) / 2
    return np.nan
