"""A safeguarded Newton method that maximises many likelihoods at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from wsurv.core.numerics import Array, FloatOrArray, quietly

#: Maps points (stack, k), and which members of the batch they are, to values (stack,), gradients
#: (stack, k) and Hessians (stack, k, k). The coordinates are scaled so that 1 is a large change.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

#: A location's coordinates, and the position of its single log sigma.
Pair = tuple[slice, int]

_Number = TypeVar("_Number", float, Array)

MAXITER = 300
#: The greatest share of 1 / sigma that one step may take away, which keeps it positive.
MAX_SHRINK = 0.75
#: The trust radius at the start, and the factor by which it follows the steps' lengths.
_RADIUS, _RADIUS_FACTOR = 4.0, 3
#: Rounding can keep the step from shrinking below this when the maximum is broad.
_STALLED_STEP = 1e-4
#: The least eigenvalue of the scaled information at a strict maximum.
_DEFINITE = 1e-11


class Status(IntEnum):
    """How a maximisation ended."""

    UNFINISHED = 0
    CONVERGED = 1
    #: The likelihood rises, or has levelled off, while the point keeps moving.
    RUNAWAY = 2
    #: The Hessian at the end is singular or indefinite: a ridge or a saddle.
    FLAT = 3
    #: The likelihood is not finite at the start.
    UNDEFINED = 4
    #: The iterates went up a spike, where the likelihood is high or unbounded and means nothing.
    SPIKE = 5


@dataclass
class Optimum:
    """Where each member of the batch ended, with the likelihood's derivatives there.

    The first axis of each field is the batch's. It is absent once the best member has been picked.
    """

    theta: Array  # (batch, k)
    value: Array
    gradient: Array  # (batch, k)
    hessian: Array  # (batch, k, k)
    status: Array
    iterations: Array


def ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Newton's step with the absolute eigenvalues, and the scaled information's least one."""
    scale = np.sqrt(np.abs(hessian.diagonal(axis1=-2, axis2=-1)))
    scale = np.maximum(scale, 1e-12 * scale.max(axis=-1, keepdims=True) + 1e-150)
    roots, vectors = np.linalg.eigh(-hessian / (scale[..., :, None] * scale[..., None, :]))
    along = ((gradient / scale)[..., None, :] @ vectors)[..., 0, :]
    along /= np.maximum(np.abs(roots), 1e-14)
    return (vectors @ along[..., None])[..., 0] / scale, roots[..., 0]


def newton_step(gradient: Array, hessian: Array) -> Array:
    """The step at one point: by Cholesky if the Hessian is clearly definite, else by `ascent`."""
    root, step, failed = lapack.dposv(-hessian, gradient)
    if failed or (root.diagonal() ** 2 / hessian.diagonal()).max() > -1e-6:
        return ascent(gradient, hessian)[0]
    return step


# The rules of the trust region. Each takes numbers, or arrays with one for each member of a batch.


def _noise(value: _Number, largest_curvature: _Number) -> _Number:
    """The rounding error of a log-likelihood."""
    return 1e-13 * (abs(value) + largest_curvature)


def _negligible(noise: _Number, start_size: _Number) -> _Number:
    """The gain below which a step is idle. `start_size` is the first |log-likelihood|, up to 1.

    Without that, a likelihood that rises towards 1 would gain in proportion to its log for ever.
    """
    return noise + 1e-13 * (start_size / 100)


def _required_rise(fraction: _Number, gain: _Number, noise: _Number) -> _Number:
    """Armijo's condition: the least rise that accepts this fraction of a step."""
    return 1e-4 * fraction * gain - 10 * noise


def _stalled(idle: int | Array, radius: FloatOrArray) -> bool | Array:
    """Whether so many idle steps in a row, or so small a radius, end the search."""
    return (idle > 5) | (radius < 1e-10)


def maximize(
    objective: Objective,
    start: Array,
    *,
    pairs: Sequence[Pair] = (),
    maxiter: int = MAXITER,
    tolerance: float = 1e-7,
    callback: Callable[[Array], object] | None = None,
) -> Optimum:
    """Maximise from each row of `start` (batch, k) until Newton's step is below `tolerance`.

    A small gradient does not end the search, since it also occurs on the way to infinity. For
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
    radius, idle = np.full(count, _RADIUS), np.zeros(count, int)
    start_size = np.minimum(np.abs(best.value), 1.0)
    with quietly():
        while len(members := np.flatnonzero((best.status == 0) & (best.iterations <= maxiter))):
            gradient, value = best.gradient[members], best.value[members]
            step, least = ascent(
                gradient, _with_path_curvature(best.hessian[members], gradient, pairs)
            )
            size, gain = np.abs(step).max(axis=1), (gradient * step).sum(axis=1)
            noise = _noise(value, np.abs(best.hessian[members]).max(axis=(1, 2)))
            is_idle = gain <= _negligible(noise, start_size[members])
            idle[members] = np.where(is_idle, idle[members] + 1, 0)
            stuck = _stalled(idle[members], radius[members])
            arrived = (size <= tolerance) | (stuck & (size <= _STALLED_STEP))
            ended = arrived | stuck | _escaped(theta[members] - start[members], pairs)
            if ended.any():
                status = np.where(least > _DEFINITE, Status.CONVERGED, Status.FLAT)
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
                fraction = np.minimum(fraction, MAX_SHRINK / np.maximum(step[:, place], 1e-9))
            trial = _moved(theta[members], step * fraction[:, None], pairs)
            evaluated = objective(trial, members)
            good = _finite(*evaluated) & (
                evaluated[0] - value >= _required_rise(fraction, gain, noise)
            )
            taken = fraction * size
            grown = np.maximum(radius[members], _RADIUS_FACTOR * taken)
            radius[members] = np.where(good, grown, taken / _RADIUS_FACTOR)
            winners = members[good]
            theta[winners] = trial[good]
            best.value[winners], best.gradient[winners], best.hessian[winners] = (
                array[good] for array in evaluated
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

    def evaluate(point: Array) -> tuple[float, Array, Array, float]:
        value, gradient, hessian = objective(point[None], members)
        steepest = float(np.abs(hessian).max())
        finite = math.isfinite(value[0] + sum(gradient[0].tolist()) + steepest)
        return float(value[0]), gradient[0], hessian[0], steepest if finite else math.nan

    theta, members = start[0], np.zeros(1, int)
    value, gradient, hessian, steepest = evaluate(theta)
    status = Status.UNDEFINED if math.isnan(steepest) else Status.UNFINISHED
    radius, idle, steps, start_size = _RADIUS, 0, 0, min(abs(value), 1.0)
    while status == Status.UNFINISHED:
        path_hessian = _with_path_curvature(hessian.copy(), gradient, pairs)
        step = newton_step(gradient, path_hessian)
        size, gain = float(np.abs(step).max()), float(gradient @ step)
        noise = _noise(value, steepest)
        idle = idle + 1 if gain <= _negligible(noise, start_size) else 0
        stuck = _stalled(idle, radius)
        if size <= tolerance or (stuck and size <= _STALLED_STEP):
            status = (
                Status.CONVERGED if ascent(gradient, path_hessian)[1] > _DEFINITE else Status.FLAT
            )
            theta, value = theta + step, value + gain / 2
        elif stuck or _escaped(theta - start[0], pairs):
            status = Status.RUNAWAY
        if status != Status.UNFINISHED or steps == maxiter:
            break
        steps += 1
        fraction = min(
            1.0, radius / size, *(MAX_SHRINK / max(step[place], 1e-9) for _, place in pairs)
        )
        evaluated = evaluate(trial := _moved(theta, step * fraction, pairs))
        finite = not math.isnan(evaluated[3])
        if finite and evaluated[0] - value >= _required_rise(fraction, gain, noise):
            theta, (value, gradient, hessian, steepest) = trial, evaluated
            radius = max(radius, _RADIUS_FACTOR * fraction * size)
            if callback is not None:
                callback(theta)
        else:
            radius = fraction * size / _RADIUS_FACTOR
    return Optimum(
        *(np.array([field]) for field in (theta, value, gradient, hessian, int(status), steps))
    )


def _finite(value: Array, gradient: Array, hessian: Array) -> Array:
    with quietly():
        return np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))


def _with_path_curvature(hessian: Array, gradient: Array, pairs: Sequence[Pair]) -> Array:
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
