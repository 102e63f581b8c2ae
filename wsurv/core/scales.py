"""How far a function's arguments must move to matter, found by moving them.

Finite differences and Newton's trust region both need to know what a large change is. For a life
that a user has written, only its own behaviour can say.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import STENCIL, Array, quietly, slope

#: Maps shifts of the arguments (stack, arguments) to the changes in some values (stack, values).
#: A change of 1 in a value is large.
Response = Callable[[Array], Array]

#: The lengths that are tried first, and those for a direction that they do not settle.
_LADDERS = 2.0 ** np.arange(-8, 6), 2.0 ** np.arange(-120, 121)


class Scales(NamedTuple):
    """The size of a large change in each argument, and directions in which to take differences.

    The columns of `directions` (arguments, arguments) are large changes whose effects on the values
    are uncorrelated. `rounding` is the noise in the values.
    """

    units: Array
    directions: Array
    rounding: float

    def resembles(self, directions: Array, factor: float) -> bool:
        """Whether other directions are, in every combination, within a factor of these."""
        stretches = np.linalg.svd(np.linalg.solve(self.directions, directions), compute_uv=False)
        return bool(stretches[0] < factor and stretches[-1] > 1 / factor)


def measure_scales(response: Response, size: int) -> Scales:
    """The scales of a function of `size` arguments."""
    with quietly():
        units = _lengths(response, np.eye(size))
        shifts = 1e-3 * STENCIL[:, None, None] * np.diag(units)
        around = response(shifts.reshape(-1, size)).reshape(4, size, -1)
        around = np.where(np.isfinite(around).all(axis=0), around, 0.0)
    # A smooth function's fourth difference over so short a step is nothing but rounding.
    fourth = around[0] + around[3] - 4 * (around[1] + around[2])
    rounding = float(np.sqrt(np.mean(fourth**2, axis=1).max() / 70))
    slopes = slope(around, 1e-3)
    felt = np.flatnonzero(np.abs(slopes).max(axis=1) > 1e-5)
    axes = np.eye(size)
    if len(felt) < 2:
        return Scales(units, axes * units, rounding)
    axes[np.ix_(felt, felt)] = np.linalg.svd(slopes[felt], len(felt) > slopes.shape[1])[0]
    axes *= units[:, None]
    with quietly():
        return Scales(units, axes * _lengths(response, axes), rounding)


def _lengths(response: Response, directions: Array) -> Array:
    """How far each column can be followed before the change is large, or far from polynomial.

    It is 1 for a direction that changes nothing.
    """
    lengths, unsettled = np.ones(directions.shape[1]), np.arange(directions.shape[1])
    for ladder in _LADDERS:
        shifts = np.multiply.outer(np.outer([-1, 1], ladder), directions.T[unsettled])
        changes = response(shifts.reshape(-1, len(directions))).reshape(*shifts.shape[:3], -1)
        change = np.sqrt(np.mean(changes**2, axis=3)).max(axis=0)  # (rungs, directions)
        # A doubled step doubles a linear change, and quadruples a quadratic one.
        growth = change[1:] / change[:-1]
        too_far = ~(change <= 1)
        too_far[1:] |= (change[1:] > 1e-5) & (growth > 5) | (change[1:] > 1e-3) & (growth < 1.2)
        rung = too_far.argmax(axis=0)
        lengths[unsettled[rung > 0]] = ladder[rung[rung > 0] - 1]
        if not len(unsettled := unsettled[rung == 0]):
            break
    return lengths
