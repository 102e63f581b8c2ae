"""The log-likelihood of each row, with its derivatives in the row's linear predictors.

A kernel maps the predictors to a list of arrays: the value, the K first derivatives, and then
the second derivatives in the order of `pairs(K)`. All have the shape (stack, rows). A kernel whose
value alone is much cheaper has that function as its attribute `value`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from wsurv.core.families import Derivatives, Family
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import STENCIL, Array, curvature, log1mexp, quietly, slope
from wsurv.core.observations import Kind, Observations

Terms = list[Array]
Kernel = Callable[[Sequence[Array]], Terms]

# Below this gap in log probability between an interval's ends, the midpoint rule errs less than
# the subtraction does. Both then err by about 1e-11.
_NARROW = 2e-5
#: The step of a finite difference, as a share of a large change; and the most values at a time.
_STEP, _CELLS = 3e-3, 1 << 13


@cache
def pairs(size: int) -> tuple[tuple[int, int], ...]:
    """The order of a kernel's second derivatives."""
    return tuple(combinations_with_replacement(range(size), 2))


def location_scale_kernel(family: Family, kind: Kind, lower: Array, upper: Array) -> Kernel:
    """The analytic kernel of one kind of event, in (location, log sigma)."""
    transform = np.log if family.log_time else np.asarray
    if kind == "between":
        width = np.log1p((upper - lower) / lower) if family.log_time else upper - lower
        start = transform(lower)
        return lambda eta: _between(family, start, width, eta[0], eta[1])
    y = transform(upper if kind == "below" else lower)
    standard = {
        "exact": family.logpdf_derivatives,
        "above": family.logsf_derivatives,
        "below": family.logcdf_derivatives,
    }[kind]

    def kernel(eta: Sequence[Array]) -> Terms:
        rate = np.exp(-eta[1])
        z = (y - eta[0]) * rate
        terms = chain(standard(z), z, rate)
        if kind == "exact":
            terms[0] = terms[0] - (eta[1] + y if family.log_time else eta[1])
            terms[2] -= 1
        return terms

    return kernel


def chain(derivatives: Derivatives, z: Array, rate: Array) -> Terms:
    """Turn derivatives in z = (y - location) * rate into those in location and log sigma."""
    value, first, second = derivatives
    tilt = z * first
    mixed = z * second
    mixed += first
    np.negative(tilt, out=tilt)
    return [value, first * -rate, tilt, second * (rate * rate), mixed * rate, mixed * z]


def subtract(large: Terms, small: Terms, size: int) -> Terms:
    """The terms of log(exp(large) - exp(small)), for `size` predictors."""
    gap = large[0] - small[0]
    odds = 1 / np.expm1(gap)
    gone = odds == 0
    moves = [odds * (a - b) for a, b in zip(large[1:], small[1:], strict=True)]
    if gone.any():
        moves = [np.where(gone, 0.0, move) for move in moves]
    terms = [large[0] - np.log1p(odds)]
    terms += [a + move for a, move in zip(large[1:], moves, strict=True)]
    spread = np.where(gone, 0.0, 1 + 1 / odds)
    for place, (j, k) in enumerate(pairs(size), start=1 + size):
        terms[place] -= spread * moves[j] * moves[k]
    return terms


def _between(
    family: Family, start: Array, width: Array, location: Array, log_sigma: Array
) -> Terms:
    rate = np.exp(-log_sigma)
    low = (start - location) * rate
    high = low + width * rate
    # Subtract in the nearer tail, where both probabilities keep their digits.
    upper_half = low + high > 2 * family.ppf(np.array(0.5))
    ends = []
    for z in (np.where(upper_half, low, high), np.where(upper_half, high, low)):
        tails = np.empty((3, z.size))
        for mask, tail in (
            (upper_half, family.logsf_derivatives),
            (~upper_half, family.logcdf_derivatives),
        ):
            where = np.flatnonzero(mask)
            for row, values in zip(tails, tail(z.ravel()[where]), strict=True):
                row[where] = values
        ends.append(chain(tuple(tails.reshape(3, *z.shape)), z, rate))
    terms = subtract(ends[0], ends[1], 2)
    narrow = ends[0][0] - ends[1][0] < _NARROW
    if narrow.any():
        z = (low + high) / 2
        middle = chain(family.logpdf_derivatives(z), z, rate)
        middle[0] = middle[0] + np.log(width) - log_sigma
        middle[2] -= 1
        terms = [np.where(narrow, a, b) for a, b in zip(middle, terms, strict=True)]
    return terms


def survival_kernel(
    survival: Callable[[Array], Kernel],
    density: Callable[[Array], Kernel],
    kind: Kind,
    lower: Array,
    upper: Array,
) -> Kernel:
    """The kernel of any kind of event, from those of the log survival and log density at ages."""
    if kind in ("exact", "above"):
        return (density if kind == "exact" else survival)(lower)
    start, end = survival(lower) if kind == "between" else None, survival(upper)

    def kernel(eta: Sequence[Array]) -> Terms:
        small = end(eta)
        large = [np.zeros_like(small[0])] * len(small) if start is None else start(eta)
        terms = subtract(large, small, len(eta))
        narrow = large[0] - small[0] < _NARROW * np.minimum(-large[0], 1.0)
        if narrow.any():
            middle = density((lower + upper) / 2)(eta)
            middle[0] = middle[0] + np.log(upper - lower)
            terms = [np.where(narrow, a, b) for a, b in zip(middle, terms, strict=True)]
        return terms

    return kernel


def log_probability(life: Lifetime, kind: Kind, lower: Array, upper: Array) -> Array:
    """The log-likelihood of one kind of event under any distribution of life."""
    if kind == "below":
        return log1mexp(-life.cumulative_hazard(upper))
    survival = -life.cumulative_hazard(lower)
    if kind == "above":
        return survival
    if kind == "exact":
        return survival + life.log_hazard(lower)
    cum_hazard = life.cumulative_hazard(upper) + survival
    narrow = upper - lower < 1e-4 * np.abs(upper)
    if narrow.any():
        # Simpson's rule, since the difference has lost its digits.
        rates = life.hazard(lower) + 4 * life.hazard((lower + upper) / 2) + life.hazard(upper)
        cum_hazard = np.where(
            narrow & (cum_hazard < 1e-2 * -survival), rates * (upper - lower) / 6, cum_hazard
        )
    return survival + log1mexp(-cum_hazard)


def total_log_probability(life_of: Callable[[Array], Lifetime], seen: Observations) -> Any:
    """The log-likelihood of independent units, summed over the last axis of `life_of(rows)`."""
    total: Any = 0.0
    with quietly():
        for kind, rows, lower, upper, sign in seen.events():
            terms = log_probability(life_of(rows), kind, lower[rows], upper[rows])
            total = total + sign * terms @ seen.weight[rows]
    return total


def numerical_kernel(
    value: Callable[[Sequence[Array]], Array],
    directions: Array,
    spreads: Sequence[int | None],
) -> Kernel:
    """A kernel from its value alone, by differences along `directions` (predictors, free ones).

    Each direction is a large change. A predictor that none of them moves gets derivatives of 0.
    `spreads[k]` is the position of the predictor that is the log of predictor k's unit, as log
    sigma is for a location, or None if that unit is 1.
    """
    size, count = directions.shape
    first, second = np.triu_indices(count, 1)
    lines = _STEP * np.vstack([directions.T, directions.T[first] + directions.T[second]])
    shifts = np.multiply.outer(STENCIL, lines).reshape(-1, size)
    free = directions.any(axis=1)
    back = np.zeros((count, size))
    back[:, free] = np.linalg.inv(_STEP * directions[free])
    # From the curvatures along the lines to those among the directions, and so the predictors.
    among: Any = np.zeros((len(lines), count, count))
    among[range(count), range(count), range(count)] = 1.0
    for line, (j, k) in enumerate(zip(first, second, strict=True), start=count):
        among[[line, j, k], j, k] = among[[line, j, k], k, j] = 0.5, -0.5, -0.5
    turn = (back.T @ among @ back)[:, *np.triu_indices(size)]

    def kernel(eta: Sequence[Array]) -> Terms:
        units = [1.0 if s is None else np.exp(eta[s]) for s in spreads]
        centre = value(eta)
        around = np.empty((len(shifts), *centre.shape))
        # Few rows are moved in many ways by one call, since the calls are then the cost.
        stride = max(1, _CELLS // around[0].size)
        for start in range(0, len(shifts), stride):
            some = shifts[start : start + stride, :, None, None]
            moved = [e + some[:, k] * units[k] for k, e in enumerate(eta)]
            values = value([m.reshape(-1, m.shape[-1]) for m in moved])
            around[start : start + stride] = values.reshape(len(some), *centre.shape)
        around = around.reshape(4, len(lines), -1)
        slopes = back.T @ slope(around[:, :count], 1.0)
        curvatures = turn.T @ curvature(around, centre.ravel(), 1.0)
        terms = [centre, *(term.reshape(centre.shape) for term in (*slopes, *curvatures))]
        for place, moves in enumerate([*zip(range(size)), *pairs(size)], start=1):
            for k in (k for k in moves if spreads[k] is not None):
                terms[place] /= units[k]
        return terms

    kernel.value = value  # type: ignore[attr-defined]
    return kernel
