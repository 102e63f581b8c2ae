"""The cost of a policy under a fitted life, with its interval."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_amounts
from wsurv.base.lifetime.combined.analysis import for_pricing
from wsurv.base.lifetime.combined.lives import Life, as_life
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.lifetime.results import LifetimeResults
from wsurv.base.signatures.keywords import LifeIntervalKeywords
from wsurv.core.numerics import Array
from wsurv.costs.policies import TOO_LARGE, Policy
from wsurv.errors import DataError, warn
from wsurv.formula.columns import refuse_durations
from wsurv.inference.intervals import Method
from wsurv.records.cover import mean_days


def warranty_cost(
    res: Any,
    policy: Any = None,
    periods: Any = None,
    exog: Any = None,
    *,
    alpha: float = 0.05,
    method: Method = "wald",
    **options: Unpack[LifeIntervalKeywords],
) -> pd.DataFrame:
    """The expected cost of a warranty per unit sold, with its interval.

    Parameters
    ----------
    res : results, system or frozen SciPy distribution
        The fit of any life model, or any life that `series` takes.
    policy : wsurv.warranty.Policy
        What the warranty pays, such as ``FreeReplacement(15)``. For `WarrantyClaims` with costs it
        may be left out, as in ``warranty_cost(res, "24 months")``. The table is then that of
        ``res.accrual``, with each part at its fitted cost.
    periods : float or array_like
        The lengths of warranty, in the unit of the ages that were fitted. For `WarrantyClaims`,
        also terms such as ``"24 months"``.
    exog : DataFrame or dict, optional
        The covariates. By default, each distinct pattern in the data, sorted.
    alpha : float
        One minus the confidence level.
    method : {"wald", "profile", "calibrated", "bootstrap", "bca", "fractional"}
        How the interval is built. Wald intervals are built on the log of the cost.
    **options
        ``side``, ``n_boot`` and ``rng``, as for any life quantity. With competing modes, ``mode``
        prices one mode alone, and ``without`` the product with some modes removed.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`, by covariates and then by `period`. A level without
        failures costs 0, and its `upper` is a one-sided bound. A cost too large to represent is
        inf, with a warning.

    Examples
    --------
    >>> import wsurv
    >>> sensors = wsurv.datasets.load_sensors()
    >>> res = wsurv.WeibullAFT.from_formula(
    ...     "lower ~ 1", sensors, upper="upper", freq_weights="count"
    ... ).fit()
    >>> wsurv.warranty_cost(res, wsurv.warranty.FreeReplacement(15), [365, 730]).round(2)
            estimate    se  lower  upper
    period
    365.0       1.04  0.06   0.93   1.17
    730.0       2.19  0.16   1.90   2.51
    """
    if hasattr(res, "dist"):
        res = as_life(res)
    if not isinstance(res, LifetimeResults | Life):
        hint = " Price a repair process with res.cost()." * hasattr(res, "expected_claims")
        raise DataError(
            "res must be what fit() returns for a life model, a system or a frozen SciPy "
            f"distribution, not {type(res).__name__}.{hint}"
        )
    if hasattr(res, "accrual"):
        if not isinstance(policy, Policy) and (policy is None) != (periods is None):
            periods = periods if policy is None else policy
            return _fitted_cost(res, periods, exog, alpha, method, options)
        periods = _in_days(periods)
    if not isinstance(policy, Policy):
        raise DataError(
            "policy must be a policy with its amount, such as wsurv.warranty.FreeReplacement(15), "
            f"or an instance of your own subclass of wsurv.warranty.Policy; got {policy!r:.60}."
        )

    def cost(life: Any, period: Array) -> Array:
        costs = np.asarray(policy.cost(life, period), dtype=float)
        if (costs < 0).any():
            raise DataError(f"{policy!r:.60} gave a negative cost, {costs[costs < 0].flat[0]:g}.")
        return costs

    if periods is None:
        raise DataError("Give periods, the lengths of warranty.")
    fit: LifetimeFit = res._fit
    given = {"period": read_amounts(periods, "periods")}
    if fit.spec.in_periods:
        refuse_durations(periods, "A warranty")
    query = fit.ask(exog, alpha, method, options)
    table = (for_pricing(query) if isinstance(res, Life) else query).quantity(cost, given, "log")
    warn_of_overflow(table)
    return table


def _in_days(periods: Any) -> Any:
    """The periods, with terms such as "24 months" as their mean days."""
    if isinstance(periods, str | pd.DateOffset):
        return mean_days(periods)
    return [_in_days(term) for term in periods] if isinstance(periods, list | tuple) else periods


def _fitted_cost(
    res: Any, periods: Any, exog: Any, alpha: float, method: str, options: Mapping[str, Any]
) -> pd.DataFrame:
    """The accrual under each length of cover."""
    if exog is not None or method != "wald" or options.keys() - {"rng"}:
        raise DataError(
            "With the fitted costs, warranty_cost takes only alpha and rng. For parts or levels, "
            "use res.accrual(by=..., warranty=...); or give a policy."
        )
    days = np.unique(read_amounts(_in_days(periods), "periods")).tolist()
    # Terms go on in their own words, since a bare number may be queried as a slip for months.
    terms = periods if isinstance(periods, list | tuple) else [periods]
    worded = {mean_days(term): term for term in terms if isinstance(term, str)}
    tables = [res.accrual(warranty=worded.get(day, day), alpha=alpha, **options) for day in days]
    return pd.concat(tables).drop(columns="claims").set_axis(pd.Index(days, name="period"))


def warn_of_overflow(table: pd.DataFrame) -> None:
    """Say why a table has an infinite cost."""
    if np.isinf(table["estimate"]).any():
        warn(TOO_LARGE, RuntimeWarning)
