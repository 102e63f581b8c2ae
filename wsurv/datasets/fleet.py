"""Simulated repair histories under an age-and-usage warranty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.costs.amounts import amount, amounts
from wsurv.costs.two_limits import check_limits, checked_scale
from wsurv.costs.usage import as_usage
from wsurv.errors import DataError

_MOST_REPAIRS = 20_000_000


def simulate_fleet(
    scale: Any,
    shape: float,
    usage: Any,
    ages: Any,
    *,
    age_limit: float | None = None,
    usage_limit: float | None = None,
    hide_rates: bool = False,
    rng: Any = None,
) -> pd.DataFrame:
    """Simulate the warranty repairs of a fleet, in the rows that `WeibullIntensity` takes.

    Parameters
    ----------
    scale, shape, usage
        As in `wsurv.warranty.expected_claims`.
    ages : array_like
        The age of each unit when the data are drawn.
    age_limit, usage_limit : float, optional
        No repair past either limit is recorded.
    hide_rates : bool, default False
        Leave `rate` empty for the units that never claimed, as real files do.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        `unit`, `age`, `repair` and `rate`: a row with `repair` 1 for each repair, and one with
        `repair` 0 for each unit's present age.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.datasets import simulate_fleet
    >>> from wsurv.warranty import InversePower
    >>> fleet = simulate_fleet(InversePower(9, 1), 2, stats.uniform(0, 4), [5] * 100, rng=0)
    >>> int((fleet["repair"] == 0).sum())
    100
    """
    rng, usage = np.random.default_rng(rng), as_usage(usage)
    ages, shape = amounts(ages, "ages"), amount(shape, "shape", positive=True)
    if ages.ndim != 1:
        raise DataError("ages must hold one age for each unit, such as [5] * 1000.")
    longest = amount(np.inf if age_limit is None else age_limit, "age_limit", infinite=True)
    ends, most = check_limits(np.minimum(ages, longest), usage_limit)
    rate = usage.quantile(rng.random(len(ages)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        covered = np.fmin(ends, most / rate)
        expected = (covered / checked_scale(scale, usage)(rate)) ** shape
    if not expected.sum() <= _MOST_REPAIRS:
        raise DataError(f"That fleet would have over {_MOST_REPAIRS:,} repairs. Raise the scale.")
    repairs = rng.poisson(expected)
    units = np.arange(len(ages))
    owner = np.repeat(units, repairs)
    if hide_rates:
        rate = np.where(repairs > 0, rate, np.nan)
    unit = np.r_[owner, units]
    rows = {
        "unit": unit,
        "age": np.r_[covered[owner] * rng.random(len(owner)) ** (1 / shape), ages],
        "repair": np.repeat([1, 0], [len(owner), len(units)]),
        "rate": rate[unit],
    }
    return pd.DataFrame(rows).sort_values(["unit", "age"], ignore_index=True)
