"""Profile-likelihood limits for any smooth function of the parameters.

The profile is traced outwards from the estimate. At each trial value of the quantity the
likelihood is maximised over the surface on which the quantity has that value.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wsurv.core.newton import Status, ascent, maximize
from wsurv.core.numerics import Array, differentiate

Function = Callable[[Array], Array]


class Fence(NamedTuple):
    """A value of `row @ params` past which the likelihood is a spike or a ridge, and is not traced.

    It falls steeply there instead, within `width`. A limit of that combination itself that reaches
    the fence is `beyond`, the end of its range.
    """

    row: Array
    bound: float
    width: float
    beyond: float


class Surface(NamedTuple):
    """The likelihood in coordinates u, where the parameters are `point + root @ u`.

    `root` is scaled so that the log-likelihood is near `llf - |u|^2 / 2`. `rivals` are points near
    other local maxima, which a trace from the estimate may not reach. `depth` is the root of the
    likelihood ratio at `point`, if that is not the peak.
    """

    point: Array
    root: Array  # (parameters, coordinates)
    llf: float
    evaluate: Callable[[Array], tuple[float, Array, Array]]
    rivals: Sequence[Array] = ()
    depth: float = 0.0
    fences: Sequence[Fence] = ()
    #: How many failed maximisations a trace puts up with.
    patience: int = 40

    def fenced(self, fence: Fence) -> Surface:
        """This surface with one more fence."""
        normal = fence.row @ self.root
        size = np.linalg.norm(normal)
        normal, stiffness = normal / size, 16 * (size / fence.width) ** 2

        def evaluate(u: Array) -> tuple[float, Array, Array]:
            past = normal @ u - (fence.bound - fence.row @ self.point) / size
            if not past > 0:
                return self.evaluate(u)
            if np.isinf(fence.beyond):
                value, gradient, hessian = self.evaluate(u)
                hessian = hessian - stiffness * np.outer(normal, normal)
                return (
                    value - stiffness * past**2 / 2,
                    gradient - stiffness * past * normal,
                    hessian,
                )
            # There is no likelihood past a spike, so it is continued from the fence.
            value, gradient, hessian = self.evaluate(u - past * normal)
            hessian = hessian - (normal @ hessian @ normal + stiffness) * np.outer(normal, normal)
            value += past * (gradient @ normal - stiffness * past / 2)
            return value, gradient + past * hessian @ normal, hessian

        return self._replace(evaluate=evaluate, fences=(*self.fences, fence))


class Stop(NamedTuple):
    """A point on the profile. `depth` is the signed root of the likelihood ratio."""

    level: float
    depth: float
    steepness: float
    u: Array
    normal: Array


def profile_end(
    surface: Surface,
    function: Function,
    gradient: Array,
    sign: int,
    depth: float,
    reach: float,
    path: list[Stop] | None = None,
) -> float:
    """The value of `function`, on the side `sign`, where the likelihood ratio is `depth` squared.

    The answer is infinite if the likelihood never falls that far, and NaN if the trace is lost.
    `path` gathers the points passed, with the end last, and a later trace starts from among them.
    """
    origin = np.zeros(len(gradient))
    centre, unit = function(origin[None])[0], sign * np.linalg.norm(gradient)
    if depth == 0:
        return centre
    farthest = min((reach - sign * centre) / abs(unit), 1e7)

    def level_of(u: Array) -> Array:
        return (function(u) - centre) / unit

    path = [] if path is None else path
    start = Stop(0.0, surface.depth, 1.0, origin, gradient / unit)
    start = max(
        [start, *(stop for stop in path if stop.depth < depth - 1e-6)], key=lambda stop: stop.level
    )
    level = _trace(surface, level_of, start, depth, farthest, path)
    for u in surface.rivals:
        fall, rival_level = 2 * (surface.llf - surface.evaluate(u)[0]), level_of(u[None])[0]
        if fall < depth**2 and rival_level > level:
            start = Stop(
                rival_level, np.sqrt(max(fall, 0.0)), 1.0, u, differentiate(level_of, u)[1]
            )
            level = (
                _trace(surface, level_of, start, depth, farthest, [])
                if rival_level < farthest
                else np.inf
            )
    for row, bound, _, beyond in surface.fences:
        normal = row @ surface.root
        if normal @ gradient / unit > (1 - 1e-9) * np.linalg.norm(normal):
            moves = np.outer(
                np.array([bound, beyond]) - row @ surface.point, normal / (normal @ normal)
            )
            if level > level_of(moves[:1])[0]:
                return function(moves[1:])[0] if np.isfinite(beyond) else sign * np.inf
    return centre + unit * level


def _trace(
    surface: Surface,
    level_of: Function,
    inside: Stop,
    depth: float,
    farthest: float,
    path: list[Stop],
) -> float:
    """The level, beyond that of `inside`, at which the profile reaches `depth`."""
    outside: Stop | None = None
    heading, stalls, losses = inside.normal / (inside.normal @ inside.normal), 0, 0
    level = min(inside.level + (depth - inside.depth) / max(inside.steepness, 0.2), farthest)
    for _ in range(120):
        near, direction = inside, heading
        if outside is not None and _joined(inside, outside):
            direction = (outside.u - inside.u) / (outside.level - inside.level)
            near = outside if outside.level - level < level - inside.level else inside
        guess = near.u + direction * (level - near.level)
        if outside is None and _unbounded(surface, level_of, guess, depth):
            return np.inf
        stop = maximize_at_level(surface, level_of, level, guess, near.normal, depth)
        if stop is None:
            losses += 1
            if losses > surface.patience:
                break
            level = inside.level + (level - inside.level) / 3
            continue
        miss = depth - stop.depth
        newton = level + miss / stop.steepness if stop.steepness > 0 else np.inf
        if abs(miss) < 1e-6 * depth and abs(newton - level) < 1e-5 * level:
            path.append(stop)
            return newton
        if miss < 0:
            outside = stop
        else:
            # Beyond a profile that has levelled off there is only rounding to find.
            flat = abs(stop.steepness) * max(level, 1.0) < 3e-3 * miss
            leap, risen = level > 1.5 * inside.level, abs(stop.depth - inside.depth)
            stalls = stalls + 1 if leap and risen < 1e-4 * miss else 0
            if flat or (outside is None and (level >= farthest or stalls >= 2)):
                return np.inf
            heading = (stop.u - inside.u) / (stop.level - inside.level)
            stride, inside = level - inside.level, stop
            path.append(stop)
        if outside is None:
            level = min(newton, 4 * level, level + 6 * stride, farthest)
        elif outside.level - inside.level < (1e-9 if _joined(inside, outside) else 1e-2) * level:
            # A jump means that the outer points lie on a lesser ridge. Approach them afresh.
            if _joined(inside, outside):
                return level
            outside, level, losses = None, 1.05 * level, losses + 5
        else:
            middle = (inside.level + outside.level) / 2
            level = newton if inside.level < newton < outside.level else middle
    return np.nan


def _joined(inside: Stop, outside: Stop) -> bool:
    """Whether the outer stop is steep enough to lie on the same ridge as the inner one."""
    rise = outside.steepness * (outside.level - inside.level)
    return outside.depth - inside.depth < max(4 * rise, 1e-3)


def _unbounded(surface: Surface, level_of: Function, u: Array, depth: float) -> bool:
    """Whether the quantity is infinite at this point, though the point is plausible."""
    return bool(
        level_of(u[None])[0] == np.inf and surface.evaluate(u)[0] >= surface.llf - depth**2 / 2
    )


def maximize_at_level(
    surface: Surface, level_of: Function, level: float, guess: Array, normal: Array, depth: float
) -> Stop | None:
    """Maximise the likelihood where the quantity is at `level`, or return None."""
    across = normal / np.linalg.norm(normal)
    along = np.linalg.svd(across[None])[2][1:].T
    size = along.shape[1]
    # The best points so far: log-likelihood, point, Lagrange multiplier and constraint's gradient.
    best: list[tuple[float, Array, float, Array]] = []

    def objective(v: Array, _members: Array) -> tuple[Array, Array, Array]:
        start = guess + along @ v[0]
        if best:
            # Keep to the tangent plane at the best point so far.
            _, anchor, _, facing = best[-1]
            start = start - across * (facing @ (start - anchor)) / (facing @ across)
        u = _reach_level(level_of, level, start, across)
        if u is None:
            return np.full(1, np.nan), np.zeros((1, size)), np.zeros((1, size, size))
        value, gradient, hessian = surface.evaluate(u)
        _, tilt, constraint_hessian = differentiate(level_of, u)
        multiplier = -(gradient @ across) / (tilt @ across)
        tangent = along - np.outer(across, tilt @ along) / (tilt @ across)
        if np.isfinite(value + multiplier) and (not best or value >= best[-1][0] - 1e-9):
            best.append((value, u, multiplier, tilt))
        curved = tangent.T @ (hessian + multiplier * constraint_hessian) @ tangent
        return np.array([value]), (gradient @ tangent)[None], curved[None]

    optimum = maximize(objective, np.zeros((1, size)), maxiter=60, tolerance=1e-5)
    if optimum.status[0] == Status.UNDEFINED or not best:
        return None
    signed_root = np.sqrt(2 * max(surface.llf - optimum.value[0], 0.0))
    if signed_root > depth and optimum.status[0] != Status.CONVERGED:
        # Short of the maximum the profile would seem too steep, and the interval too narrow.
        step, _ = ascent(optimum.gradient, optimum.hessian)
        if (step * optimum.gradient).sum() > 1e-6:
            return None
    _, u, multiplier, tilt = best[-1]
    # No lower than the estimate, this is the plateau that leads to an edge, or a higher ridge.
    unfallen = float(optimum.value[0] > surface.llf + 1e-7)
    return Stop(
        level, signed_root, multiplier / signed_root if signed_root > 1e-5 else unfallen, u, tilt
    )


def _reach_level(level_of: Function, level: float, u: Array, across: Array) -> Array | None:
    """Move from u along a line to where the quantity is at `level`."""
    offsets, last = np.array([[0.0], [-1e-4], [1e-4]]) * across, np.inf
    step = 0.0
    for _ in range(40):
        here, before, after = level_of(u + offsets)
        miss = level - here
        if not abs(miss) < last:
            if last < 1e-7 * (1 + level):
                return u - step * across
            if step == 0:
                return None
            step /= 2
            u = u - step * across
            continue
        step, last = miss * 2e-4 / (after - before), abs(miss)
        if not np.isfinite(step):
            return None
        u = u + step * across
        if abs(step) < 1e-6:
            return u
    return None
