"""The renewal function M(t) = F(t) + integral of M(t - x) dF(x), for any lifetime.

Each life is moved to the two nearest points of a grid in the proportions that keep its mean.
That needs only averages of F over the cells, and its error is of order h**2 even where the
density is infinite at zero. The equation on the grid is solved by FFT, and Richardson's
extrapolation over three grids removes the leading error and measures what is left.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft

from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.costs.quadrature import BLOCK, integrate, present_value

_FEWEST_CELLS = 128
_MOST_CELLS = 2**19
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

Cdf = Callable[[np.ndarray], np.ndarray]


def renewal_function(life: Lifetime, period: np.ndarray, rate: float = 0.0) -> np.ndarray:
    """The expected number of replacements by `period`, each discounted at `rate`."""
    first = present_value(life.failure_probability, period, rate)
    periods = np.broadcast_to(period, first.shape).ravel()
    result = first.ravel().copy()
    pending = np.flatnonzero(result > 0)
    # Other lives are evaluated whole for each part, so theirs are few and large.
    block_size = BLOCK if type(life) is LocationScaleLifetime else 8 * BLOCK
    cells = _FEWEST_CELLS
    while pending.size and cells <= _MOST_CELLS:
        unsettled = []
        for part in np.array_split(
            pending, min(pending.size, 1 + pending.size * cells // block_size)
        ):
            cdf = _members(life, first.shape, part)
            later, settled = _later_renewals(cdf, periods[part], rate, cells, result[part])
            result[part[settled]] += later[settled]
            unsettled.append(part[~settled])
        pending = np.concatenate(unsettled)
        cells *= 2
    result[pending] = np.inf
    return result.reshape(first.shape)


def _members(life: Lifetime, shape: tuple[int, ...], chosen: np.ndarray) -> Cdf:
    """The distribution function of some members of `life`, which lie along the last axis."""
    if type(life) is LocationScaleLifetime:
        parameters = (
            np.broadcast_to(p, shape).flat[chosen] for p in (life.location, life.log_sigma)
        )
        return LocationScaleLifetime(life.family, *parameters).failure_probability
    size = int(np.prod(shape))

    def cdf(t: np.ndarray) -> np.ndarray:
        rows = []
        for block in np.array_split(t, min(len(t), 1 + len(t) * size // BLOCK)):
            ages = np.ones((len(block), size))
            ages[:, chosen] = block
            every = life.failure_probability(ages.reshape(len(block), *shape))
            rows.append(every.reshape(ages.shape)[:, chosen])
        return np.concatenate(rows)

    return cdf


def _later_renewals(
    cdf: Cdf, period: np.ndarray, rate: float, cells: int, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The renewals after the first, and whether this grid is fine enough for them."""
    width = period / cells
    starts = np.arange(cells + 4.0)[:, None]
    rule = zip(_NODES, _WEIGHTS, strict=True)
    terms = (weight / 2 * cdf(width * (starts + (1 + node) / 2)) for node, weight in rule)
    means = reduce(np.add, terms)
    means[0] = integrate(lambda u, _: cdf(width * u), period.shape)
    grids = [means.reshape(-1, step, period.size).mean(axis=1) for step in (1, 2, 4)]
    with np.errstate(divide="ignore", invalid="ignore"):
        fine, middle, coarse = (
            _on_grid(grid[: cells // step + 1], rate * width * step)
            for grid, step in zip(grids, (1, 2, 4), strict=True)
        )
        best, second = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
        total = first + best
        allowed = 2e-6 * np.minimum(total, 1) + 1e-8 * total
        # Grids too coarse to see the steps of a steep life can agree after extrapolation.
        settled = (np.abs(best - second) <= allowed) & (np.abs(fine - middle) <= 50 * allowed)
        if cells == _MOST_CELLS:
            # Past some thousands of renewals only a relative error can be promised.
            settled |= np.abs(fine - middle) <= 5e-6 * total
    return np.maximum(best, 0), settled


def _on_grid(cdf: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Sum p**2 / (1 - p), the generating function of the later renewals, up to the last point.

    `cdf` is (grid points, lives), and `decay` is each life's discount rate per cell.
    """
    cells = len(cdf) - 1
    points = np.arange(cells + 1)
    # Damping by exp(-6) a period leaves exp(-24) of what wraps round the padded FFT.
    damping = 6 * points / cells
    mass = np.diff(cdf, axis=0, prepend=0) * np.exp(-damping[:, None] - points[:, None] * decay)
    transform = fft.rfft(mass.T, 4 * cells)
    counted = np.exp(damping)
    counted[-1] /= 2
    return fft.irfft(transform**2 / (1 - transform))[:, : cells + 1] @ counted
