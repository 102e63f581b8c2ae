"""What a unit's readings say of its own rate, with its starting level integrated out.

A reading is ``initial + rate * clock + noise``. The rate, or its log, is ``location - sigma * W``,
so that life has the family of W. Arrays are (stack, units), with any nodes on a last axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsurv.base.contract import PredictorValues
from wsurv.core.families import Family
from wsurv.core.numerics import Array
from wsurv.models.degradation.readings import UnitLines, WearReadings


class Rule(NamedTuple):
    """Nodes in standard deviations from a mode, ever further apart, and their log weights."""

    offsets: Array
    log_weights: Array

    @classmethod
    def of(cls, size: int) -> Rule:
        steps = np.linspace(-3, 3, size)
        return cls(1.5 * np.sinh(steps), np.log(1.5 * np.cosh(steps) * (steps[1] - steps[0])))


def lines_at(readings: WearReadings, predictors: PredictorValues) -> UnitLines:
    """The units' lines at each power in the stack."""
    powers = np.exp(predictors["log_power"][:, 0])
    if np.all(powers == powers[0]):
        return readings.lines(float(powers[0]))
    each = [readings.lines(float(power)) for power in powers]
    return UnitLines(*map(np.array, zip(*each, strict=True)))


def level_weight(lines: UnitLines, predictors: PredictorValues) -> Array:
    """The share of a unit's mean residual that is noise, and not its own starting level."""
    ratio = predictors["initial_sd"] * np.exp(-predictors["log_noise"])
    return 1 / (1 + lines.count * ratio**2)


def quadratic(lines: UnitLines, predictors: PredictorValues, centre: Array) -> Array:
    """The log-likelihood at the rate `centre` + d, as the coefficients of 1, d and d^2."""
    log_noise, share = predictors["log_noise"], level_weight(lines, predictors)
    precision, between = np.exp(-2 * log_noise), lines.count * share
    level = lines.mean_value - predictors["initial"] - centre * lines.mean_clock
    slope = lines.slope - centre
    squares = lines.residual_squares + lines.clock_squares * slope**2 + between * level**2
    constant = np.log(share) / 2 - lines.count * (log_noise + np.log(2 * np.pi) / 2)
    terms = (
        constant - precision * squares / 2,
        precision * (lines.clock_squares * slope + between * lines.mean_clock * level),
        -precision * (lines.clock_squares + between * lines.mean_clock**2) / 2,
    )
    return np.array(np.broadcast_arrays(*terms))


class Rates:
    """The posterior of each unit's rate: its `mode` and `scale` in W, and its rate at the mode."""

    def __init__(self, family: Family, lines: UnitLines, predictors: PredictorValues) -> None:
        self.family, self.logs = family, family.log_time
        location, sigma = predictors["location"], np.exp(predictors["log_sigma"])
        _, linear, square = quadratic(lines, predictors, np.zeros(location.shape))
        precision = -2 * square
        measured = np.where(precision > 0, linear / precision, 0.0)  # by the readings alone
        # The search starts from the two estimates of W, weighted by their precisions.
        if self.logs:
            seen = np.where(measured > 0, (location - np.log(measured)) / sigma, 0.0)
            weight = precision * (sigma * np.maximum(measured, 0.0)) ** 2
        else:
            seen, weight = (location - measured) / sigma, precision * sigma**2
        w = seen * weight / (1 + weight)
        for _ in range(100):
            rate = self._rate(location - sigma * w)
            _, first, second = family.logpdf_derivatives(w)
            fall = sigma * (rate if self.logs else 1.0)  # of the rate, as W grows
            score = precision * (rate - measured) * fall
            curvature = precision * fall**2 + np.maximum(score * sigma * self.logs, 0.0)
            curvature = curvature + np.maximum(-second, 0.1)
            step = (first + score) / curvature
            w = w + (np.clip(step, -2 / sigma, 2 / sigma) if self.logs else step)
            if not (np.abs(step) * np.sqrt(curvature) > 1e-3).any():
                break
        self.location, self.sigma = np.broadcast_arrays(location, sigma)
        self.mode, self.scale, self.rate = w, curvature**-0.5, self._rate(location - sigma * w)
        self.terms = quadratic(lines, predictors, self.rate)

    def _rate(self, value: Array) -> Array:
        return np.exp(value) if self.logs else value

    def nodes(self, rule: Rule, units: slice) -> tuple[Array, Array, Array, Array]:
        """At the nodes W, the rate's excess over the mode's, and the chance; the log-likelihood."""
        mode, scale, sigma, rate, constant, linear, square = (
            values[:, units, None]
            for values in (self.mode, self.scale, self.sigma, self.rate, *self.terms)
        )
        w, moved = mode + scale * rule.offsets, -sigma * scale * rule.offsets
        excess = rate * np.expm1(np.minimum(moved, 50.0)) if self.logs else moved
        logs = self.family.logpdf(w) + rule.log_weights + excess * (linear + square * excess)
        largest = logs.max(axis=-1, keepdims=True)
        chance = np.exp(logs - largest)
        total = chance.sum(axis=-1, keepdims=True)
        return w, excess, chance / total, (constant + largest + np.log(total * scale))[..., 0]

    def blocks(self, rule: Rule) -> list[slice]:
        """Runs of units whose nodes fit in the processor's cache."""
        stack, units = self.mode.shape
        size = max(1, 30_000 // (stack * len(rule.offsets)))
        return [slice(start, start + size) for start in range(0, units, size)]
