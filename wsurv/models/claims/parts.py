"""The Weibull of each part."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues
from wsurv.base.scale_and_shape import side_by_side
from wsurv.core.numerics import Array
from wsurv.inference.intervals import Options
from wsurv.inference.progress import progress
from wsurv.models.claims.fit import ClaimsFit


def weibull_params(fit: ClaimsFit, exog: Any, part: Any, options: Options) -> pd.DataFrame:
    """One part's eta and shape; or with no `part` those of all, with the part leading the index."""
    spec = fit.spec
    if part is None:
        tables = []
        with progress(len(spec.named), "Intervals", "part") as advance:
            for name in spec.named:
                tables.append(weibull_params(fit, exog, name, options))
                advance(1)
        table = pd.concat(tables, keys=spec.named, names=["part"])
        return table if spec.has_covariates or exog is not None else table.droplevel(-1)
    make = spec.plain_maker(part)

    def log_shape(values: PredictorValues) -> Array:
        return values[f"tilt[{spec.named[spec.named.index(part)]}]"] - values["log_sigma"]

    def log_eta(values: PredictorValues) -> Array:
        cum_hazard = make(values).cumulative_hazard(np.array(spec.pivot))
        return np.log(spec.pivot) - np.log(cum_hazard) * np.exp(-log_shape(values))

    columns = {"eta": (log_eta, "log"), "shape": (log_shape, "log")}
    return side_by_side(fit, columns, {}, fit.cases(exog), options)
