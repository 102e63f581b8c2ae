"""The ratio of the life at a reference, such as the use condition, to that under stress."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_fractions
from wsurv.base.lifetime.fit import Query
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.inference.intervals import Target, named_scale


def acceleration_table(query: Query, reference: Any, p: Any) -> pd.DataFrame:
    """The table of `acceleration_factor`."""
    fit, cases, make = query.fit.for_life, query.cases, query.make
    if not cases.columns:
        raise DataError("The model has no stress. Put one in its formula, as 'hours ~ volts' does.")
    base = fit.cases(reference)
    if len(base) != 1:
        raise DataError(f"reference must be one row of covariates, not {len(base):,}.")
    if not query.example.positive:
        raise DataError("A life that can be negative has no ratio. Fit a model of log time.")
    stressed, usual = fit.predictors(cases), fit.predictors(base)

    def log_ratio(params: Array, rows: Array, p: Array) -> Array:
        logs = np.log(make(usual(params)).quantile(p) / make(stressed(params, rows)).quantile(p))
        # At the reference itself the ratio is 1 for certain, not 1 give or take rounding.
        return np.where(np.abs(logs) < 1e-11, 0.0, logs)

    levels = np.array([1e-6, 1e-3, 0.5]) if p is None else read_fractions(p)
    # Away from the estimate too, since two shapes may be equal there only by chance.
    around = fit.point + np.vstack([0 * fit.point, np.nan_to_num(fit.root.T)])
    with quietly():
        ratios = np.array([log_ratio(around, np.arange(len(cases)), level) for level in levels])
    if (unknown := ~np.isfinite(ratios[: 1 if p is None else None, 0]).all(axis=0)).any():
        raise DataError(
            f"The life at {cases.describe(int(unknown.argmax()))} or at the reference has no "
            "estimate, for lack of failures. Enter the stress as a number, and not as a factor."
        )
    if p is None and (np.isfinite(ratios) & (np.abs(ratios - ratios[0]) > 1e-8)).any():
        raise DataError(
            "In this model stress changes more than the scale of life, so the ratio differs from "
            "one quantile to another. Say which with p=, as p=0.1 does for the B10 life."
        )
    levels = levels[:1] if p is None else levels

    def value(params: Array, items: Array) -> Array:
        return log_ratio(params, items // len(levels), levels[items % len(levels)])

    target = Target(len(cases) * len(levels), value, named_scale("log"))
    index = cases.table_index({} if p is None else {"p": levels})
    return fit.intervals(target, query.options, index)
