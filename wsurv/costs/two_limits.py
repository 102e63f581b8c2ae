"""Expected claims under a warranty with an age limit and a usage limit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wsurv.costs.amounts import amount, amounts
from wsurv.costs.relations import LinearIntensity, Relation
from wsurv.costs.usage import OfRate, Usage, as_usage
from wsurv.errors import DataError, warn


def expected_claims(
    scale: Any,
    shape: float | None = None,
    usage: Any = None,
    age_limit: Any = None,
    usage_limit: Any = None,
) -> Any:
    """Return the expected claims per unit sold under an age-and-usage warranty.

    A unit used at the rate r is covered until the age ``min(age_limit, usage_limit / r)``,
    and needs ``(t / scale(r)) ** shape`` minimal repairs by the age t, on average.

    Parameters
    ----------
    scale : callable, float or LinearIntensity
        `InverseLinear`, `InverseExponential`, `InversePower`, `Eyring`, any function of the
        rate, or a constant. A `LinearIntensity` stands for both the scale and the shape.
    shape : float
        The shape of the Weibull intensity.
    usage : frozen scipy.stats distribution or array_like
        The distribution of usage rates, in usage per unit of age, or a sample of them.
    age_limit, usage_limit : float or array_like
        The limits; they broadcast together. Leave one out, or give inf, for no limit.

    Returns
    -------
    float or ndarray
        The expected claims, to a relative error under 1e-6.

    Raises
    ------
    DataError
        If a limit or a rate is negative, or the scale is not positive at every rate.

    Examples
    --------
    Five years or 100,000 miles, with usage in units of 10,000 miles:

    >>> from scipy import stats
    >>> from wsurv.warranty import InverseLinear, expected_claims
    >>> claims = expected_claims(
    ...     InverseLinear(0.5, 4), shape=2, usage=stats.uniform(0, 4), age_limit=5, usage_limit=10
    ... )
    >>> round(claims, 6)
    2.409246
    """
    usage = as_usage(usage)
    limits = check_limits(age_limit, usage_limit)
    if isinstance(scale, LinearIntensity):
        if shape is not None:
            raise DataError("A LinearIntensity has no shape. Leave shape out.")
        cumulative = scale.cumulative
    else:
        power, scale_at = amount(shape, "shape", positive=True), checked_scale(scale, usage)

        def cumulative(age: Any, rate: Any) -> Any:
            return (age / scale_at(rate)) ** power

    claims = average_claims(cumulative, usage, *limits, limits[0].shape)
    warn_of_infinite_claims(claims)
    return claims if claims.ndim else float(claims)


def average_claims(
    cumulative: Callable[[np.ndarray, np.ndarray], np.ndarray],
    usage: Usage,
    age_limit: np.ndarray,
    usage_limit: np.ndarray,
    shape: tuple[int, ...],
) -> np.ndarray:
    """Average ``cumulative(age, rate)`` at the age when each unit's cover ends."""
    with np.errstate(all="ignore"):
        kink = np.where(age_limit > 0, usage_limit / age_limit, np.inf)
        return usage.average(
            lambda rate: cumulative(
                np.minimum(age_limit, np.minimum(usage_limit / rate, 1e305)), rate
            ),
            kink,
            shape,
        )


def check_limits(age_limit: Any, usage_limit: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the two limits in one shape, with inf for a limit that is left out."""
    age, use = (
        amounts(np.inf if value is None else value, name, infinite=True)
        for value, name in ((age_limit, "age_limit"), (usage_limit, "usage_limit"))
    )
    try:
        age, use = np.broadcast_arrays(age, use)
    except ValueError:
        raise DataError(
            f"age_limit has {age.size} values and usage_limit has {use.size}. "
            "Give them in pairs, or one value for either."
        ) from None
    if (np.isinf(age) & np.isinf(use)).any():
        raise DataError("The warranty never ends. Give an age_limit, a usage_limit or both.")
    return age, use


def checked_scale(scale: Any, usage: Usage) -> OfRate:
    """Return the scale as a function of arrays that refuses a value that is not positive."""
    if isinstance(scale, type):
        raise DataError(f"Give the coefficients of the scale too: {scale.__name__}(a0, a1).")
    if not callable(scale):
        constant = amount(scale, "scale", positive=True)
        return lambda rate: np.full(rate.shape, constant)

    def scale_at(rate: np.ndarray) -> np.ndarray:
        try:
            # A function of one number may take an array of one, with a warning.
            scales = scale(rate) if rate.size != 1 else one_scale(rate.item())
            values = np.broadcast_to(np.asarray(scales, dtype=float), rate.shape)
        except (TypeError, ValueError):
            values = np.vectorize(one_scale, otypes=[float])(rate)
        # Zero is a fair limit at a rate of zero or infinity, and comes early by underflow.
        bad = ~(values > 0) & ~((values == 0) & ((rate > 1e30) | (rate < 1e-30)))
        if bad.any():
            first = np.argmax(bad)
            raise DataError(
                f"The scale must be positive at every usage rate, but is {values.flat[first]:g} "
                f"at the rate {rate.flat[first]:g}. Change the scale, or narrow the usage "
                "distribution to the rates at which it holds."
            )
        return values

    def one_scale(rate: float) -> float:
        try:
            return scale(rate)
        except OverflowError:
            return np.inf

    ends = np.clip(usage.ends, 1e-300, 1e300)
    with np.errstate(all="ignore"):
        scale_at(ends if isinstance(scale, Relation) else ends[ends == usage.ends])
    return scale_at


def warn_of_infinite_claims(claims: Any) -> None:
    """Say why an average over the usage rates is infinite."""
    if np.isinf(claims).any():
        warn(
            "The expected claims are infinite: they grow without bound in a tail of the usage "
            "distribution. Use a distribution with a bounded range, or set both limits.",
            RuntimeWarning,
        )
