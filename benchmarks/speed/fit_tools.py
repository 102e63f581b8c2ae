"""The CPU time of the tools on a fit, on 100,000 simulated rows.

python -m benchmarks.speed.fit_tools [model ...]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import wsurv
from benchmarks.intervals.contrasts import AGE, covariates, fit, watched
from benchmarks.speed.measures import timed


def tools(res: Any, data: pd.DataFrame) -> dict[str, Callable[[], Any]]:
    """A call of each tool."""
    both = {"exog": data.assign(treated=1), "versus": data.assign(treated=0), "average": True}
    return {
        "lr_test_terms": res.lr_test_terms,
        "sequential": lambda: res.lr_test_terms("sequential"),
        "time_ratios": res.time_ratios,
        "hazard_ratios": res.hazard_ratios,
        "average reliability": lambda: res.reliability(AGE, average=True),
        "average quantile": lambda: res.quantile(0.1, average=True),
        "average mttf": lambda: res.mttf(average=True),
        "average remaining life": lambda: res.remaining_life(AGE, average=True),
        "contrast of restricted means": lambda: res.mttf(upto=AGE, **both),
        "the same, by profile": lambda: res.mttf(upto=AGE, method="profile", **both),
        "contrast of each row": lambda: res.reliability(AGE, **both | {"average": False}),
        "restricted mean of each row": lambda: res.mttf(data, upto=AGE),
        "get_influence": lambda: res.get_influence().summary_frame(),
        "simulate": lambda: res.simulate(rng=0),
        "concordance": res.concordance,
        "loglike_of": lambda: res.loglike_of(data),
        "summary2": res.summary2,
    }


def main(names: list[str]) -> None:
    """Print the seconds that each tool takes, beside those of the fit. NaN is a refusal."""
    rng = np.random.default_rng(0)
    data, seconds = watched(covariates(100_000, rng), rng), {}
    for name in names or ["WeibullAFT", "LogLogisticAFT", "GompertzPH"]:
        res, fitting = timed(fit, getattr(wsurv, name), data)
        seconds[name] = {"fit": fitting}
        for tool, call in tools(res, data).items():
            try:
                seconds[name][tool] = timed(call)[1]
            except wsurv.DataError:
                seconds[name][tool] = np.nan
    print(pd.DataFrame(seconds).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", wsurv.FewFailuresWarning)
    main(sys.argv[1:])
