"""A posterior distribution as weighted points, by quadrature or by importance sampling.

Both rules work in coordinates that are near standard normal, and lay their points in a sequence
of which each block is an even rule in its own right. The blocks' disagreement measures the error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from wsurv.core.numerics import Array, quietly

#: Maps a stack of points to the log of the posterior density, up to a constant.
LogDensity = Callable[[Array], Array]
#: Maps points of the unit cube to points of the posterior's space, and the log of their volumes.
Rule = Callable[[Array], tuple[Array, Array]]

#: A rank-1 lattice by Cools, Kuo and Nuyens, good for any power of 2 from 2**10 to 2**20 points.
_LATTICE = np.array([1, 182667, 469891])
_PILOT, _BLOCKS = 1024, 8
#: The error at which no more points are added, the greatest that is accepted, and the most points.
_AIM, MAX_ERROR, _MOST = 2e-4, 0.004, 1 << 15
#: The mass that may lie at the edge of the quadrature's box, and how far the box may grow.
_EDGE, _FURTHEST = 1e-5, 14.0
_DEGREES = 5


@dataclass(frozen=True)
class Posterior:
    """Points, a row each, with weights that sum to 1.

    `error` is the greatest standard error of the probability below any parameter's 2.5%, 50% or
    97.5% point, scaled to that of a 2.5% tail.
    """

    points: Array  # (points, parameters)
    weights: Array
    method: str
    error: float

    @property
    def effective(self) -> float:
        """The number of equally weighted points that these are worth."""
        return float(1 / (self.weights @ self.weights))

    def first(self, count: int) -> Posterior:
        """A coarser rule of at most `count` points."""
        weights = self.weights[:count]
        return replace(self, points=self.points[:count], weights=weights / weights.sum())

    def quantiles(self, values: Array, levels: Any) -> Array:
        """The weighted quantiles (levels, quantities) of `values` (points, quantities)."""
        quantiles = np.empty((values.shape[1], len(levels)))
        for row, column in zip(quantiles, np.ascontiguousarray(values.T), strict=True):
            order = np.argsort(column)
            row[:] = column[order[np.searchsorted(np.cumsum(self.weights[order])[:-1], levels)]]
        return np.where(self.weights @ np.isnan(values) > _EDGE, np.nan, quantiles.T)

    def draws(self, count: int) -> Array:
        """Equally likely points that stand for these."""
        places = (np.arange(count) + 0.5) / count
        order = np.argsort(self.points[:, 0])
        return self.points[order[np.searchsorted(np.cumsum(self.weights[order])[:-1], places)]]


def integrate(
    density: LogDensity, size: int, report: Callable[[Array], Array], enough: int
) -> Posterior:
    """The posterior of `report(z)`, where z has `size` coordinates.

    It takes more than `enough` points, a power of 2, only where their error is near the limit.
    """
    if size <= len(_LATTICE):
        method, cube, rule = "quadrature", _lattice(size, _MOST), _box(density, size)
    else:
        method, cube, rule = "importance sampling", _sobol(size, _MOST), _student(density, size)
    points, logs = np.empty((0, size)), np.empty(0)
    while True:
        z, log_jacobian = rule(cube[len(logs) : max(2 * len(logs), enough // 4)])
        with quietly():
            points, logs = np.vstack([points, report(z)]), np.r_[logs, density(z) + log_jacobian]
        posterior = Posterior(points, _weights(logs), method, 0.0)
        error = _error(posterior)
        if error < (_AIM if len(logs) < enough else 0.75 * MAX_ERROR) or len(logs) == _MOST:
            break
    order = np.argsort(posterior.weights)
    kept = np.sort(order[np.cumsum(posterior.weights[order]) > 1e-7])
    return Posterior(points[kept], _weights(logs[kept]), method, error)


def _weights(logs: Array) -> Array:
    with quietly():
        return special.softmax(logs)


def _error(posterior: Posterior) -> float:
    levels = np.array([0.025, 0.5, 0.975])[:, None]
    below = posterior.points[:, None] <= posterior.quantiles(posterior.points, levels[:, 0])
    excess = (below - levels) * posterior.weights[:, None, None]
    blocks = excess.reshape(_BLOCKS, -1, *excess.shape[1:]).sum(axis=1)
    errors = blocks.std(axis=0, ddof=1) * np.sqrt(_BLOCKS * 0.025 * 0.975 / (levels * (1 - levels)))
    # No rule resolves a probability more finely than by half of its heaviest point.
    return float(max(errors.max(), posterior.weights.max() / 2))


def _lattice(size: int, count: int) -> Array:
    # In the order of van der Corput, every aligned block of 2**k points is a shifted lattice.
    first = stats.qmc.Sobol(1, scramble=False).random(count)
    return (first * _LATTICE[:size] + 0.5 / count) % 1


def _sobol(size: int, count: int) -> Array:
    return np.clip(stats.qmc.Sobol(size + 1, seed=0).random(count), 1e-12, 1 - 1e-12)


class HeavyTailError(ArithmeticError):
    """The posterior does not die away."""


def _box(density: LogDensity, size: int) -> Rule:
    """The trapezoid rule in t, where z = sinh(t), on a box that holds all the mass."""
    ends, cube = np.outer([-2.4, 2.4], np.ones(size)), _lattice(size, _PILOT << size - 1)

    def rule(cube: Array) -> tuple[Array, Array]:
        t = ends[0] + (ends[1] - ends[0]) * cube
        return np.sinh(t), np.log(np.cosh(t)).sum(axis=1)

    while True:
        z, log_jacobian = rule(cube)
        weights, t = _weights(density(z) + log_jacobian), np.arcsinh(z)
        open_ = np.array([weights @ (np.abs(t - end) < 0.2) for end in ends]) > _EDGE
        if not open_.any():
            return rule
        ends += open_ * np.maximum(0.15 * np.abs(ends), 0.3) * np.sign(ends)
        if np.abs(ends).max() > _FURTHEST:
            raise HeavyTailError


def _student(density: LogDensity, size: int) -> Rule:
    """Draws from a multivariate t, whose centre and spread are learnt from pilot runs."""
    centre, root, cube = np.zeros(size), np.eye(size), _sobol(size, 2 * _PILOT)

    def rule(cube: Array) -> tuple[Array, Array]:
        squares = 2 * special.gammaincinv(_DEGREES / 2, cube[:, :1])
        t = special.ndtri(cube[:, 1:]) * np.sqrt(_DEGREES / squares)
        return centre + t @ root.T, (_DEGREES + size) / 2 * np.log1p((t * t).sum(axis=1) / _DEGREES)

    for _ in range(5):
        z, log_jacobian = rule(cube)
        weights = _weights(density(z) + log_jacobian)
        effective = 1 / (weights @ weights)
        if not effective < len(z) / 2:
            break
        # A pilot that rests on a few points moves the proposal only part of the way.
        trust, mean = effective / (effective + 5 * size), weights @ z
        spread = (z - mean).T * weights @ (z - mean)
        centre = centre + trust * (mean - centre)
        root = np.linalg.cholesky(trust * spread + (1 - trust) * root @ root.T)
    return rule
