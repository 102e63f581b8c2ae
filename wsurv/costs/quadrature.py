"""Adaptive integration of a whole array of integrands at once.

SciPy's ``quad_vec`` visits one node at a time, which is too slow inside a profile likelihood.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from wsurv.errors import warn

# Numbers held at once by one evaluation of an integrand.
BLOCK = 500_000

_EDGES = np.array([-32.0, -20, -12, -7, -3.5, -1.5, 0, 1.5, 3.5, 7, 12, 20, 32])
_FURTHEST = 512.0
_TOLERANCE = 1e-9
_MOST_PANELS = 20_000


def _clenshaw_curtis(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = -np.cos(np.pi * np.arange(order + 1) / order)
    moments = np.zeros(order + 1)
    moments[::2] = 2 / (1 - np.arange(0, order + 1, 2) ** 2)
    return nodes, np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, order).T, moments)


# A closed rule sees a jump however near it lies to the end of a panel. Its difference from
# the rule on every second node bounds its error.
_NODES, _WEIGHTS = _clenshaw_curtis(16)
_ERROR = _WEIGHTS.copy()
_ERROR[::2] -= _clenshaw_curtis(8)[1]


def integrate(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """Integrate ``function(u, 1 - u)`` over u from 0 to 1.

    The nodes come on a leading axis, before `shape`, and are shared by all the integrands.
    They are placed in logit(u), so singular ends cost little. An integral that diverges is inf.
    """

    def values(x: np.ndarray) -> np.ndarray:
        u = special.expit(x).reshape(-1, *[1] * len(shape))
        rest = special.expit(-x).reshape(u.shape)
        return np.broadcast_to(function(u, rest) * (u * rest), (x.size, *shape))

    def panels(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half = (right - left) / 2
        x = (left + half)[:, None] + half[:, None] * _NODES
        step = max(1, BLOCK // (_NODES.size * size))
        parts = [
            np.stack([_WEIGHTS, _ERROR]) @ values(block).reshape(*block.shape, size)
            for block in (x[i : i + step] for i in range(0, len(x), step))
        ]
        both = np.concatenate(parts) * half[:, None, None]
        return both[:, 0], np.abs(both[:, 1])

    size = int(np.prod(shape))
    if size == 0:
        return np.zeros(shape)
    total = np.zeros(size)
    left, right, ends = _EDGES[:-1], _EDGES[1:], _EDGES[[0, -1]]
    heavy = np.zeros((2, size), dtype=bool)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        for round_ in range(60):
            area, error = panels(left, right)
            allowed = _TOLERANCE * np.abs(total + area.sum(axis=0)) + 1e-300
            split = (error > allowed).any(axis=1)
            total += area[~split].sum(axis=0)
            middle = (left + right)[split] / 2
            left, right = np.r_[left[split], middle], np.r_[middle, right[split]]
            if round_ == 0 or heavy.any():
                heavy = np.abs(values(ends)).reshape(2, size) > allowed / 100
                for side in np.flatnonzero(heavy.any(axis=1) & (np.abs(ends) < _FURTHEST)):
                    near, far = ends[side], 2 * ends[side]
                    left, right = np.r_[left, min(near, far)], np.r_[right, max(near, far)]
                    ends[side] = far
            if left.size == 0 or left.size > _MOST_PANELS:
                break
        if left.size:
            warn("An integral did not settle: its integrand is too rough.", RuntimeWarning)
            total += area[split].sum(axis=0)
    return np.where(heavy.any(axis=0), np.inf, total).reshape(shape)


def present_value(
    cumulative: Callable[[np.ndarray], np.ndarray], period: np.ndarray, rate: float
) -> np.ndarray:
    """Integrate exp(-rate t) d cumulative(t) up to `period`, by parts so as to need no density."""
    final = np.asarray(cumulative(period), dtype=float)
    if rate == 0:
        return final
    decay = rate * period
    earlier = integrate(lambda u, _: np.exp(-decay * u) * cumulative(period * u), final.shape)
    return np.exp(-decay) * final + decay * earlier
