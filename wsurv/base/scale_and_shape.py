"""A location and log sigma as the eta and shape that engineers know."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.fit import Fit
from wsurv.base.summary import Block, block, row_labels
from wsurv.core import families
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options, named_scale


def scale_and_shape(
    fit: Fit, cases: Cases, options: Options, family: families.Family, prefix: str = ""
) -> pd.DataFrame:
    """The table of `weibull_params` for the predictors behind `prefix`, in the family's terms."""
    location, sigma = f"{prefix}location", f"{prefix}log_sigma"
    if isinstance(family, families.Weibull):
        columns = {
            "eta": (lambda predictors: predictors[location], "log"),
            "shape": (lambda predictors: -predictors[sigma], "log"),
        }
    else:
        name, scale = ("scale", "log") if family.log_time else ("location", "identity")
        columns = {
            name: (lambda predictors: predictors[location], scale),
            "sigma": (lambda predictors: predictors[sigma], "log"),
        }
    return side_by_side(fit, columns, {}, cases, options, strict=list(columns)[1])


def side_by_side(
    fit: Fit,
    columns: Mapping[str, Any],
    arguments: Mapping[str, Array],
    cases: Cases,
    options: Options,
    strict: str | None = None,
) -> pd.DataFrame:
    """Several quantities, each a function and its scale, and then their ends.

    The column named `strict` is NaN wherever it has no estimate.
    """
    # One seed, so that all columns come from the same bootstrap replicates.
    options = replace(options, rng=int(generator(options.rng).integers(2**62)))
    tables = {
        name: fit.table(function, arguments, cases, named_scale(scale), options, name == strict)
        for name, (function, scale) in columns.items()
    }
    estimates = {name: table["estimate"] for name, table in tables.items()}
    estimates |= {f"{n}_{end}": t[end] for n, t in tables.items() for end in ("lower", "upper")}
    index = next(iter(tables.values())).index
    return pd.DataFrame({name: column.to_numpy() for name, column in estimates.items()}, index)


def parameter_block(
    fit: Fit, options: Options, family: families.Family, prefix: str = "", title: str | None = None
) -> list[Block]:
    """The summary's table of eta and shape: by level if there are few, else the common shape."""
    spec, cases = fit.spec, fit.spec.few_patterns()
    title = title or f"{family.name} parameters, with {options}"
    if cases is not None:
        table = scale_and_shape(fit, cases, options, family, prefix)
        table = table.iloc[:, [0, 2, 3, 1, 4, 5]]
        table.columns = [name.rpartition("_")[2] for name in table.columns]
        return [
            block(title, table, [cases.describe(row) or "all units" for row in range(len(cases))])
        ]
    sigma = spec.by_name[f"{prefix}log_sigma"]
    if not spec.is_common(sigma):
        return []
    sign = -1 if isinstance(family, families.Weibull) else 1
    place = spec.slices[sigma.name]
    table = fit.function_table(
        lambda params: np.exp(sign * (params[place].sum() + sigma.fixed)), "log", options
    )
    return [block(title, table, ["shape" if sign < 0 else "sigma"])]


def predictor_block(fit: Fit, name: str, title: str, options: Options) -> list[Block]:
    """The summary's table of a predictor that is a log, if it has few values."""
    if not fit.spec.designs[name].uniform and fit.spec.few_patterns() is None:
        return []
    table = fit.predictor_table(name, None, "log", options)
    return [block(title, table, row_labels(table.index))]


def weibull_table(fit: Fit, exog: Any, options: Options) -> pd.DataFrame:
    """The table of `weibull_params`, for a model with a `family`."""
    family = fit.spec.model.family
    if not isinstance(family, families.Weibull):
        raise DataError(
            f"The {family.name} family has no Weibull parameters. See params, or "
            "get_distribution()."
        )
    return scale_and_shape(fit, fit.cases(exog), options, family)


def parameter_notes(fit: Fit) -> list[str]:
    """The summary's notes on `parameter_block`."""
    notes = []
    if (shape := fit.spec.model.fixed_shape) is not None:
        notes.append(f"The shape is fixed at {shape:g}, not estimated.")
    if "location" in fit.limits:
        notes.append("Where there are no failures, the lower end is a one-sided Weibayes bound.")
    return notes
