"""Prediction intervals for the returns of a fleet, from both chance and the parameters' error.

The parameters' error moves the log of each unit's hazard in each step linearly, by the delta
method, so the result does not depend on how a model is parametrised. Each draw of the error gives
expected returns, about which the count is binomial with the fleet's own variance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special, stats

from wsurv.core.numerics import Array, quietly
from wsurv.inference.counts import count_quantiles
from wsurv.inference.posterior import Posterior

#: Pairs of a row and a step that are taken at a time, and that stand for a fleet in the draws.
_CHUNK, _SAMPLE = 1 << 17, 1 << 12
#: The points of a posterior over which the returns are averaged.
_POINTS = 4096
#: The finite-difference step, in standard errors.
_STEP = 1e-3


class Risk(NamedTuple):
    """The hazards of some rows of a fleet, in arrays of shape (steps, rows).

    `step_hazard` is the cumulative hazard added in the step, and `share` the fraction of its
    failures that count, or None for all. `cum_hazard` is the cumulative hazard at its end, and
    `span` the step's share of the age then: 0 for a unit out of service or past its warranty.
    """

    step_hazard: Array
    share: Array | None
    cum_hazard: Array
    span: Array


class FleetModel(Protocol):
    """Rows of identical units whose returns are to be predicted."""

    count: Array
    steps: int

    def risk(self, params: Array, rows: Array, rough: bool = False) -> Risk:
        """The risk at these parameters. If `rough`, `share` may be approximate, to save time."""

    def bound(self, alpha: float) -> Callable[[Array], Risk] | None:
        """The rows' risk with each infinite parameter at its confidence bound, if there is one."""

    def drift(self, moves: Array, point: Array) -> Array | None:
        """Each count's relative change for each move of the parameters, if it is an estimate."""

    def chance(self, variance: Array, most: Array) -> tuple[Array, Array]:
        """The counts' variance and greatest value, given those for units known to be running."""


def chances(step_hazard: Array, share: Array | None = None) -> Array:
    """The probability of a return in each step, along the first axis."""
    with quietly():
        chance = -np.expm1(-step_hazard)
        alive = np.ones_like(chance[0])
        for step in chance:
            step *= alive
            alive -= step
        return chance if share is None else chance * share


def with_sums(by_step: Array) -> Array:
    """The steps, followed by their running sums."""
    return np.concatenate([by_step, np.cumsum(by_step, axis=0)])


def _chunks(fleet: FleetModel) -> Iterator[Array]:
    size = max(256, _CHUNK // fleet.steps)
    return (np.arange(i, min(i + size, len(fleet.count))) for i in range(0, len(fleet.count), size))


def thin(chance: Array, count: Array, size: int) -> tuple[Array, Array]:
    """About `size` rows with new counts that stand for all, by importance sampling."""
    if len(count) <= size:
        return np.arange(len(count)), count
    expected = chance @ count
    importance = count * (
        1 / count.sum() + (1 / np.maximum(expected, 1e-300)) @ chance * 4 / len(chance)
    )
    # Rows that would be picked for certain are kept as they are.
    sure = np.zeros(len(count), bool)
    for _ in range(3):
        sure |= importance * (size - sure.sum()) > importance[~sure].sum()
    rest, picks = np.flatnonzero(~sure), max(size - sure.sum(), 1)
    running = np.cumsum(importance[rest])
    # One from each stretch, at random, so that no pattern in the data lines up with them.
    places = (np.arange(picks) + np.random.default_rng(0).random(picks)) * running[-1] / picks
    picked = rest[np.searchsorted(running, places)]
    counts = count[picked] / importance[picked] * running[-1] / picks
    return np.r_[np.flatnonzero(sure), picked], np.r_[count[sure], counts]


class CountPrediction:
    """The returns of a fleet in each step, and then summed up to each step.

    `root` times its transpose is the covariance of the estimate `point`. Given a `posterior`,
    the returns are averaged over that instead.
    """

    def __init__(
        self, fleet: FleetModel, point: Array, root: Array, posterior: Posterior | None = None
    ) -> None:
        self.fleet, self.point, self.root = fleet, point, root
        steps, size = fleet.steps, max(512, fleet.steps, _SAMPLE // fleet.steps)
        self._rough = len(fleet.count) > size and len(fleet.count) * steps > 1 << 18
        expected, squares, most = np.zeros((3, 2 * steps))
        kept = []
        for rows in _chunks(fleet):
            risk, count = fleet.risk(point, rows, self._rough), fleet.count[rows]
            any_cause = chances(risk.step_hazard)
            chosen, counts = thin(any_cause, count, size)
            kept.append((rows[chosen], counts, any_cause[:, chosen]))
            chance = with_sums(any_cause if risk.share is None else any_cause * risk.share)
            exposed = risk.span > 0
            expected += chance @ count
            squares += np.square(chance) @ count
            most += np.concatenate([exposed, np.logical_or.accumulate(exposed)]) @ count
        rows, counts, any_cause = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*kept, strict=True)
        )
        chosen, self._counts = thin(any_cause, counts, size)
        self._rows = rows[chosen]
        self._risk = fleet.risk(point, self._rows)
        self._plain = expected
        if self._rough and self._risk.share is not None:
            # The sample makes up for the rough shares, by amounts that cancel over the causes.
            missed = self._risk.share - fleet.risk(point, self._rows, True).share
            expected = expected + with_sums((any_cause[:, chosen] * missed) @ self._counts)
        self.expected = np.maximum(expected, 0.0)
        self._variance, self._most = fleet.chance(np.maximum(expected - squares, 0.0), most)
        self._at_point, self._posterior = self.expected, posterior and posterior.first(_POINTS)
        if self._posterior is not None:
            self._by_point = np.array([self._returns(params) for params in self._posterior.points])
            if len(self._rows) < len(fleet.count):
                # The sample gives the changes from the whole fleet's returns at the point.
                self._by_point *= self.expected / np.maximum(self._returns(point), 1e-300)
            self.expected = self._posterior.weights @ self._by_point

    def _returns(self, params: Array) -> Array:
        """The sample's expected returns at these parameters."""
        drift = self.fleet.drift((params - self.point)[None], self.point)
        counts = self._counts if drift is None else self._counts * np.exp(drift[0, self._rows])
        return with_sums(chances(*self.fleet.risk(params, self._rows)[:2]) @ counts)

    def limits(self, alphas: Array, rng: np.random.Generator | None) -> Array:
        """The lower and the upper limits, each with a row for each of `alphas`."""
        levels, tail = np.r_[alphas / 2, 1 - alphas / 2], alphas.min() / 2
        size = 2 ** int(np.clip(np.ceil(np.log2(25 / tail)), 10, 16))
        if self._posterior is not None:
            means = self._posterior.quantiles(self._by_point, (np.arange(size) + 0.5) / size)
            return self._quantiles(means, levels).reshape(2, len(alphas), -1)
        dimensions = self.root.shape[1] + 1
        shift = 0.5 / size if rng is None else rng.random(dimensions)
        uniform = (stats.qmc.Sobol(dimensions, scramble=False).random(size) + shift) % 1
        uniform = np.clip(uniform, 0.25 / size, 1 - 0.25 / size)
        means = self._centred(self._draw(special.ndtri(uniform[:, :-1])))
        ends = self._quantiles(means, levels).reshape(2, len(alphas), -1)
        if (bounded := self.fleet.bound(tail)) is not None:
            count = self.fleet.count
            returns = (chances(*bounded(rows)[:2]) @ count[rows] for rows in _chunks(self.fleet))
            edge = sum(returns, np.zeros(self.fleet.steps))
            # With no failure seen, the failure rate is as uncertain as an exponential variable.
            scale = np.log1p(-uniform[:, -1:]) / np.log(tail)
            wider = self._quantiles(means + scale * (with_sums(edge) - self._plain), levels)
            lower, upper = wider.reshape(ends.shape)
            ends = np.array([np.minimum(ends[0], lower), np.maximum(ends[1], upper)])
        return ends

    def _slopes(self) -> tuple[Array, Array]:
        """The slopes (root's columns, steps, rows) of log `step_hazard` and logit `share`."""
        risk = self._risk
        slopes = np.zeros((2, self.root.shape[1], *risk.step_hazard.shape))
        with quietly():
            for k, move in enumerate(_STEP * self.root.T):
                up, down = (self.fleet.risk(self.point + s * move, self._rows) for s in (1, -1))
                slopes[0, k] = np.log(up.step_hazard / down.step_hazard)
                if risk.share is not None:
                    slopes[1, k] = special.logit(up.share) - special.logit(down.share)
            # Differences at the level of rounding have no slope to speak of.
            slopes[0] *= risk.step_hazard > 1e-11 * risk.cum_hazard
            if risk.share is not None:
                slopes[1] *= risk.share < 1 - 1e-9
        slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0) / (2 * _STEP)
        return slopes[0], slopes[1]

    def _draw(self, normal: Array) -> Array:
        """The sample's expected returns for each row of standard normal errors."""
        hazard, odds = self._slopes()
        drift = self.fleet.drift(self.root.T, self.point)
        weight = chances(self._risk.step_hazard, self._risk.share) * self._counts
        weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        if normal.shape[1]:
            # The first coordinates are spread most evenly, so turn them to where it matters.
            normal = normal @ np.linalg.svd(((hazard + odds) * weight).sum(axis=2))[0].T
        if drift is None or not len(drift):
            return with_sums(self._means(normal, hazard, odds)).T
        # Totals fix a sum of hazards far better than its terms, any of which may be near 0 with a
        # huge error in its log. So the rows move as one, and their differences only linearly.
        common = np.broadcast_to((hazard * weight).sum(axis=2, keepdims=True), hazard.shape).copy()
        nudges = 1e-6 * np.eye(len(drift))
        rest = (self._means(nudges, hazard, odds) - self._means(nudges, common, odds)) / 1e-6
        rest += chances(self._risk.step_hazard) @ (drift[:, self._rows] * self._counts).T
        return with_sums(self._means(normal, common, odds) + rest @ normal.T).T

    def _means(self, normal: Array, hazard: Array, odds: Array) -> Array:
        """The sample's expected returns by step and by error, given the slopes."""
        risk, drawn = self._risk, []
        with quietly():
            # A hazard that has all but died out, as once the weak units are gone, falls like an
            # exponential of an exponential, and cannot rise above its own past.
            depth = np.log(risk.step_hazard / (risk.cum_hazard * risk.span))
            faded = np.isfinite(depth) & (depth < -2)
            log_hazard, size = np.log(risk.step_hazard), max(1, _CHUNK // risk.step_hazard.size)
            for errors in (normal[i : i + size] for i in range(0, len(normal), size)):
                moved = np.tensordot(errors, hazard, 1)
                moved[:, faded] = depth[faded] * np.expm1(moved[:, faded] / depth[faded])
                moved += log_hazard
                chance = chances(np.exp(moved, out=moved).swapaxes(0, 1))
                if risk.share is not None:
                    logit = special.logit(risk.share) + np.tensordot(errors, odds, 1)
                    chance *= special.expit(logit).swapaxes(0, 1)
                drawn.append(chance @ self._counts)
        return np.hstack(drawn)

    def _centred(self, means: Array) -> Array:
        """Move the draws, on the scale of odds, so that their median is the estimate.

        A sum of many uncertain terms, each lognormal, would otherwise drift upwards.
        """
        most, slack = self._most, 1e-9 * self._most + 1e-100

        def odds(mean: Array) -> Array:
            mean = np.clip(mean, 0.0, most)
            return (mean + slack) / (most - mean + slack)

        moved = odds(means) * (odds(self.expected) / odds(np.median(means, axis=0)))
        return (most + 2 * slack) * (moved / (1 + moved)) - slack

    def _quantiles(self, means: Array, levels: Array) -> Array:
        most = np.maximum(self._most, 1e-100)

        def binomial(mean: Array) -> Array:
            return mean * np.maximum(1 - mean / most, 0.0)

        means, slack = np.clip(means, 0.0, self._most), 1e-10 * most
        factor = (self._variance + slack) / (binomial(self._at_point) + slack)
        return count_quantiles(means, factor * binomial(means), levels, self._most)
