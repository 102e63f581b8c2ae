"""The bootstrap: resampled weights, replicates solved together, and limits read from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from wsurv.core.newton import Pair, Status, maximize
from wsurv.core.numerics import Array, FloatOrArray
from wsurv.errors import DataError, warn
from wsurv.inference.progress import progress

METHODS = ("bootstrap", "bca", "fractional")
#: Rows times replicates solved at a time.
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Scheme:
    """How to resample a data set.

    `draw(count)` gives a row of `width` numbers for each replicate, which `likelihood(theta, rows)`
    takes in place of the data's own. `influence(theta)` gives the score of each kind of unit that
    is resampled, and how many units there are of each kind. `on_edge(theta)` says of each
    replicate that ran off whether it reached an edge of the model, which is an estimate too.
    """

    likelihood: Callable[[Array, Array], tuple[Array, Array, Array]]
    draw: Callable[[int], Array]
    width: int
    influence: Callable[[Array], tuple[Array, Array]]
    on_edge: Callable[[Array], Array] = lambda theta: np.zeros(len(theta), bool)


@dataclass(frozen=True)
class Replicates:
    """The estimates from resampled data, a row each, and how many resamples had none.

    `influence()` gives the units' scores along the columns of `root`, and their counts.
    """

    params: Array  # (replicates, parameters)
    failed: int
    root: Array  # (parameters, coordinates)
    influence: Callable[[], tuple[Array, Array]]

    def acceleration(self, gradients: Array) -> Array:
        """BCa's constant, from the skewness of the units' influence on each quantity."""
        scores, counts = self.influence()
        moments = np.zeros((2, gradients.shape[1]))
        for start in range(0, len(scores), 1024):
            effect = scores[start : start + 1024] @ gradients
            moments += counts[start : start + 1024] @ np.stack([effect**2, effect**3])
        return np.nan_to_num(moments[1] / (6 * moments[0] ** 1.5))


def generator(rng: Any) -> np.random.Generator:
    """A generator from a seed, a generator, a RandomState or None."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(0, 2**31, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise DataError(f"rng must be a seed or a numpy Generator, not {rng!r}.") from error


def resample_counts(counts: Array, method: str, rng: np.random.Generator) -> Callable[[int], Array]:
    """A function that draws new counts for kinds of units, given how many there are of each."""
    total = counts.sum()
    units = round(total)
    if units < 2:
        raise DataError("The bootstrap resamples units, and the counts add up to fewer than 2.")

    def draw(size: int) -> Array:
        if method != "fractional":
            return rng.multinomial(units, counts / total, size) * (total / units)
        # The sum of k exponential weights is a gamma, so equal units need only one draw.
        weights = rng.standard_gamma(counts, (size, len(counts)))
        return weights * (total / weights.sum(axis=1, keepdims=True))

    return draw


def refit(
    scheme: Scheme, theta: Array, pairs: Sequence[Pair], n_boot: int, method: str, tolerance: float
) -> Array:
    """The estimate from each of `n_boot` resamples that has one, starting from `theta`."""
    size = max(1, min(_CHUNK // scheme.width, (1 << 20) // max(1, len(theta)) ** 2))
    batches = []
    with progress(n_boot, "Bootstrap", " replicates") as advance:
        for start in range(0, n_boot, size):
            data = scheme.draw(min(size, n_boot - start))

            def objective(points: Array, members: Array, data: Array = data) -> Any:
                return scheme.likelihood(
                    points, data if len(members) == len(data) else data[members]
                )

            optimum = maximize(
                objective, np.tile(theta, (len(data), 1)), pairs=pairs, tolerance=tolerance
            )
            ran_off = np.isin(optimum.status, (Status.RUNAWAY, Status.FLAT))
            ended = ran_off & scheme.on_edge(optimum.theta)
            batches.append(optimum.theta[ended | (optimum.status == Status.CONVERGED)])
            advance(len(data))
    estimates = np.concatenate(batches)
    if failed := n_boot - len(estimates):
        mend = "method='profile'" if method == "fractional" else "method='profile' or 'fractional'"
        warn(
            f"{failed:,} of {n_boot:,} bootstrap replicates failed: they had no finite estimate, "
            "as when a resample loses all the failures of a level. The interval rests on the "
            f"others, so it may be too narrow. Consider {mend}."
        )
    return estimates


def percentile_limits(
    values: Array, tail: float, centre: Array | None, skew: FloatOrArray
) -> Array:
    """The limits (2, items) from `values` (replicates, items), bias-corrected about a `centre`."""
    count = len(values)
    levels = np.array([[tail], [1 - tail]]) * np.ones(values.shape[1])
    if centre is not None:
        # A tie is judged against the replicates' spread, so that the units do not matter.
        gaps = np.abs(values - centre)
        spread = np.nan_to_num(np.sort(gaps, axis=0)[3 * count // 4], nan=1.0, posinf=1.0)
        tied = (values == centre) | (gaps <= 1e-6 * spread)
        below = ((values < centre) & ~tied).mean(axis=0) + tied.mean(axis=0) / 2
        bias = special.ndtri(np.clip(below, 0.5 / count, 1 - 0.5 / count))
        z = bias + special.ndtri(levels)
        levels = special.ndtr(bias + z / np.maximum(1 - skew * z, 1e-9))
    # Whole order statistics, since interpolation would turn an infinite replicate into NaN.
    ranks = np.clip(np.rint((count + 1) * levels).astype(int) - 1, 0, count - 1)
    limits = np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
    return np.where(np.isnan(values).any(axis=0), np.nan, limits)
