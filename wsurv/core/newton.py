"""A safeguarded Newton method that climbs many likelihoods at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.linalg import lapack

from wsurv.core.numerics import Array, quietly

#: Maps a stack of points, and which members of the batch they are, to values, gradients and
#: Hessians. The coordinates should be scaled so that 1 is a large change.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

#: A location's coordinates, and the position of its single log sigma.
Pair = tuple[slice, int]

MAXITER = 300


class Status(IntEnum):
    """How a climb ended."""

    UNFINISHED = 0
    CONVERGED = 1
    #: The likelihood rises, or has levelled off, while the point keeps moving.
    RUNAWAY = 2
    #: The top is a ridge or a saddle, not a peak.
    FLAT = 3
    #: The likelihood is not finite at the start.
    UNDEFINED = 4
    #: The climb went up a spike, where the likelihood is high or unbounded and means nothing.
    SPIKE = 5


@dataclass
class Optimum:
    """Where each member of the batch ended, with the likelihood's derivatives there."""

    theta: Array
    value: Array
    gradient: Array
    hessian: Array
    status: Array
    iterations: Array


def ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Newton's step, bent uphill where the curvature is wrong, and the least scaled curvature."""
    scale = np.sqrt(np.abs(hessian.diagonal(axis1=-2, axis2=-1)))
    scale = np.maximum(scale, 1e-12 * scale.max(axis=-1, keepdims=True) + 1e-150)
    roots, vectors = np.linalg.eigh(-hessian / (scale[..., :, None] * scale[..., None, :]))
    along = ((gradient / scale)[..., None, :] @ vectors)[..., 0, :]
    along /= np.maximum(np.abs(roots), 1e-14)
    return (vectors @ along[..., None])[..., 0] / scale, roots[..., 0]


def maximize(
    objective: Objective,
    start: Array,
    *,
    pairs: Sequence[Pair] = (),
    maxiter: int = MAXITER,
    tolerance: float = 1e-7,
    callback: Callable[[Array], object] | None = None,
) -> Optimum:
    """Climb from each row of `start` until Newton's step is below `tolerance`.

    A small gradient does not end the climb, since it also occurs on the way to infinity. For
    each of `pairs` the steps are straight in (location / sigma, 1 / sigma), where the likelihood
    of censored data from a log-concave family is concave.
    """
    theta = np.array(start, dtype=float)
    count = len(theta)
    if count == 1 and theta.size:
        with quietly():
            return _maximize_one(objective, theta, pairs, maxiter, tolerance, callback)
    members = np.arange(count)
    best = Optimum(theta, *objective(theta, members), np.zeros(count, int), np.zeros(count, int))
    best.status[~_finite(best.value, best.gradient, best.hessian)] = Status.UNDEFINED
    if theta.shape[1] == 0:
        best.status[best.status == Status.UNFINISHED] = Status.CONVERGED
    radius, idle = np.full(count, 4.0), np.zeros(count, int)
    # A likelihood that rises towards 1 gains in proportion to its logarithm for ever.
    floor = np.minimum(np.abs(best.value), 1.0) / 100
    with quietly():
        while len(members := np.flatnonzero((best.status == 0) & (best.iterations <= maxiter))):
            gradient, value = best.gradient[members], best.value[members]
            step, least = ascent(gradient, _bent(best.hessian[members], gradient, pairs))
            size, gain = np.abs(step).max(axis=1), (gradient * step).sum(axis=1)
            noise = 1e-13 * (np.abs(value) + np.abs(best.hessian[members]).max(axis=(1, 2)))
            idle[members] = np.where(gain <= noise + 1e-13 * floor[members], idle[members] + 1, 0)
            stuck = (idle[members] > 5) | (radius[members] < 1e-10)
            # Rounding can keep the step from shrinking further when the peak is broad.
            arrived = (size <= tolerance) | (stuck & (size <= 1e-4))
            ended = arrived | stuck | _escaped(theta[members] - start[members], pairs)
            if ended.any():
                status = np.where(least > 1e-11, Status.CONVERGED, Status.FLAT)
                best.status[members[ended]] = np.where(arrived, status, Status.RUNAWAY)[ended]
                theta[members[arrived]] += step[arrived]
                best.value[members[arrived]] += gain[arrived] / 2
            going = ~ended & (best.iterations[members] < maxiter)
            best.iterations[members[~ended]] += 1
            if not going.all():
                members, step, size, gain, value, noise = (
                    a[going] for a in (members, step, size, gain, value, noise)
                )
                if not len(members):
                    continue
            fraction = np.minimum(1.0, radius[members] / size)
            for _, place in pairs:
                fraction = np.minimum(fraction, 0.75 / np.maximum(step[:, place], 1e-9))
            trial = _moved(theta[members], step * fraction[:, None], pairs)
            found = objective(trial, members)
            good = _finite(*found) & (found[0] - value >= 1e-4 * fraction * gain - 10 * noise)
            taken = fraction * size
            radius[members] = np.where(good, np.maximum(radius[members], 3 * taken), taken / 3)
            winners = members[good]
            theta[winners] = trial[good]
            best.value[winners], best.gradient[winners], best.hessian[winners] = (
                part[good] for part in found
            )
            if callback is not None and good[0]:
                callback(theta[0])
    best.iterations = np.minimum(best.iterations, maxiter)
    return best


def _maximize_one(
    objective: Objective,
    start: Array,
    pairs: Sequence[Pair],
    maxiter: int,
    tolerance: float,
    callback: Any,
) -> Optimum:
    """The same steps for a batch of one, whose bookkeeping is five times faster in scalars."""

    def at(point: Array) -> tuple[float, Array, Array, float]:
        value, gradient, hessian = objective(point[None], members)
        steepest = float(np.abs(hessian).max())
        finite = math.isfinite(value[0] + sum(gradient[0].tolist()) + steepest)
        return float(value[0]), gradient[0], hessian[0], steepest if finite else math.nan

    theta, members = start[0], np.zeros(1, int)
    value, gradient, hessian, steepest = at(theta)
    status = Status.UNDEFINED if math.isnan(steepest) else Status.UNFINISHED
    radius, idle, steps, floor = 4.0, 0, 0, min(abs(value), 1.0) / 100
    while status == Status.UNFINISHED:
        bent = _bent(hessian.copy(), gradient, pairs)
        root, step, failed = lapack.dposv(-bent, gradient)
        if failed or (root.diagonal() ** 2 / bent.diagonal()).max() > -1e-6:
            step = ascent(gradient, bent)[0]
        size, gain = float(np.abs(step).max()), float(gradient @ step)
        noise = 1e-13 * (abs(value) + steepest)
        idle = idle + 1 if gain <= noise + 1e-13 * floor else 0
        stuck = idle > 5 or radius < 1e-10
        if size <= tolerance or (stuck and size <= 1e-4):
            status = Status.CONVERGED if ascent(gradient, bent)[1] > 1e-11 else Status.FLAT
            theta, value = theta + step, value + gain / 2
        elif stuck or _escaped(theta - start[0], pairs):
            status = Status.RUNAWAY
        if status != Status.UNFINISHED or steps == maxiter:
            break
        steps += 1
        fraction = min(1.0, radius / size, *(0.75 / max(step[place], 1e-9) for _, place in pairs))
        found = at(trial := _moved(theta, step * fraction, pairs))
        if found[0] - value >= 1e-4 * fraction * gain - 10 * noise and not math.isnan(found[3]):
            theta, (value, gradient, hessian, steepest) = trial, found
            radius = max(radius, 3 * fraction * size)
            if callback is not None:
                callback(theta)
        else:
            radius = fraction * size / 3
    return Optimum(
        *(np.array([own]) for own in (theta, value, gradient, hessian, int(status), steps))
    )


def _finite(value: Array, gradient: Array, hessian: Array) -> Array:
    with quietly():
        return np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))


def _bent(hessian: Array, gradient: Array, pairs: Sequence[Pair]) -> Array:
    """Add the curvature of the paths that `_moved` follows."""
    for location, place in pairs:
        hessian[..., location, place] += gradient[..., location]
        hessian[..., place, location] += gradient[..., location]
        hessian[..., place, place] += gradient[..., place]
    return hessian


def _moved(theta: Array, step: Array, pairs: Sequence[Pair]) -> Array:
    for location, place in pairs:
        step[..., location] /= 1 - step[..., place, None]
        step[..., place] = -np.log1p(-step[..., place])
    return theta + step


def _escaped(travel: Array, pairs: Sequence[Pair]) -> Array:
    travel = np.abs(travel).T
    escaped = travel.max(axis=0) > 1e9
    for _, place in pairs:
        escaped |= travel[place] > 25
    return escaped
