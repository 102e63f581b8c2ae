"""The log-rank test of whether groups share one distribution of life."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.diagnostics.ties import distinct_ages
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError
from wsurv.formula.shortcuts import float_table


def logrank(data: Observations, group: Array, labels: pd.Index) -> FitTest:
    """The test for exact and running units, of which each is in the `group` of that number.

    statsmodels' `survdiff` gives the same, but cannot take counts of units.
    """
    if len(labels) < 2:
        raise DataError("The log-rank test compares groups, and by= has only one.")
    if not data.weight[data.failed].any():
        raise DataError("The log-rank test needs a failure.")
    ends = np.r_[data.lower, data.entry] if data.left_truncated else data.lower
    places = distinct_ages(np.maximum(ends, 0.0))[1]
    step, entry = places[: len(data)], places[len(data) :]
    # Only the ages of failures matter. A unit is at risk from the first after its entry.
    failed = data.weight * data.failed
    failures = np.bincount(step, failed)
    fatal = failures > 0
    failures, passed = failures[fatal], np.cumsum(fatal)
    stop, size = passed[step], passed[-1] + 1
    # A unit that fails as it enters is at risk then, as it is in Kaplan and Meier's estimate.
    start = np.minimum(passed[entry], stop - data.failed) if len(entry) else 0
    changes = np.bincount(group * size + start, data.weight, len(labels) * size)
    np.subtract.at(changes, group * size + stop, data.weight)
    changes = changes.reshape(-1, size)
    at_risk = np.cumsum(changes, axis=1, out=changes)[:, :-1]  # (groups, ages)
    units = at_risk.sum(axis=0)
    share = np.divide(at_risk, units, out=at_risk)
    observed, expected = np.bincount(group, failed), share @ failures
    spread = share * (failures * (units - failures) / np.where(units > 1, units - 1, np.inf))
    sizes, axes = np.linalg.eigh(np.diag(spread.sum(axis=1)) - spread @ share.T)
    kept = sizes > 1e-10 * max(sizes.max(), 1.0)
    if not kept.any():
        raise DataError("No two groups had units at risk at a failure, so they cannot be compared.")
    statistic = float((((observed - expected) @ axes[:, kept]) ** 2 / sizes[kept]).sum())
    columns = {"units": np.bincount(group, data.weight), "observed": observed, "expected": expected}
    df = int(kept.sum())
    pvalue = float(special.chdtrc(df, statistic))
    return FitTest("Log-rank test", statistic, pvalue, df, float_table(columns, labels))
