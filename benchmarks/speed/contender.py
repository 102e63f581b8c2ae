"""Time one Python tool on one workload, in a process of its own, and print a line of JSON.

Each function goes from a DataFrame to standard errors. It returns the log-likelihood, and the
estimate and standard error of the formula's last term.
"""

from __future__ import annotations

import gc
import json
import re
import sys
import time
import warnings
from contextlib import suppress
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.workloads import WORKLOADS, simulate, terms

Answer = tuple[float, float, float]


def _right(kind: str) -> str:
    return " + ".join(f"C({term})" if term in "gh" else term for term in terms(kind))


def wsurv(module: Any, kind: str, data: pd.DataFrame) -> Answer:
    if kind == "sensors":
        res = module.WeibullAFT.from_formula("life ~ 1", data, status="failed").fit()
        row = res.quantile(0.05, method="bootstrap", n_boot=10_000, rng=0).iloc[0]
        return res.llf, row["estimate"], row["se"]
    if kind == "parts":
        fits = module.fit_groups(module.WeibullAFT, "life ~ 1", data, by="part", status="failed")
        b10 = fits.quantile(0.1)
        return fits.llf.sum(), b10["estimate"].iloc[-1], b10["se"].iloc[-1]
    formula = f"life ~ {_right(kind)}"
    if kind == "modes":
        model = module.CompetingWeibull.from_formula(formula, data, mode="mode", censored="running")
    else:
        keywords = {"upper": "upper"} if kind == "interval" else {"status": "failed"}
        model = module.WeibullAFT.from_formula(formula, data, **keywords)
    res = model.fit()
    return res.llf, res.params.iloc[-2], res.bse.iloc[-2]


def survival(module: Any, kind: str, data: pd.DataFrame) -> Answer:
    left = "Surv(life, upper, type='interval2')" if kind == "interval" else "Surv(life, failed)"
    fit = module.survreg(f"{left} ~ {' + '.join(terms(kind))}", data)
    errors = np.sqrt(np.diag(np.asarray(module.vcov(fit))))
    return float(np.ravel(fit.loglik)[-1]), list(module.coef(fit))[len(errors) - 2], errors[-2]


def lifelines(module: Any, kind: str, data: pd.DataFrame) -> Answer:
    fit = module.WeibullAFTFitter()
    if kind == "interval":
        fit.fit_interval_censoring(data, "life", "upper", formula=_right(kind))
    else:
        fit.fit(data, "life", "failed", formula=_right(kind))
    return fit.log_likelihood_, fit.params_.iloc[-2], fit.standard_errors_.iloc[-2]


def surpyval(module: Any, kind: str, data: pd.DataFrame) -> Answer:
    formula = " + ".join(terms(kind))
    if kind == "interval":
        running = np.isinf(data["upper"])
        data = data.assign(upper=data["upper"].mask(running, data["life"]), c=2 - running)
        columns = {"xl_col": "life", "xr_col": "upper"}
    else:
        data, columns = data.assign(c=1 - data["failed"]), {"x_col": "life"}
    fit = module.WeibullAFT.fit_from_df(data, c_col="c", formula=formula, **columns)
    # Its coefficients speed life up, where the others' slow it down.
    return -fit.neg_ll(), -fit.params[-1], np.ravel(fit.standard_errors())[-1]


def _megabytes(field: str) -> float:
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6
    return np.nan


def main(tool: str, workload: str, seconds: float, warm: bool) -> None:
    """Repeat for about `seconds`. Peak memory is that of the first fit, and is known on Linux."""
    warnings.simplefilter("ignore")
    module, fit = import_module(tool), globals()[tool]
    kind, rows = WORKLOADS[workload]
    data = simulate(kind, rows)
    fit(module, kind, simulate(kind, 1000))
    gc.collect()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    before, peak, times = _megabytes("VmRSS"), np.nan, []
    while sum(times) < seconds and len(times) < 200:
        start = time.perf_counter()
        answer = fit(module, kind, data)
        times.append(time.perf_counter() - start)
        peak = _megabytes("VmHWM") - before if len(times) == 1 else peak
        if not warm:
            gc.collect()
    version = getattr(module, "__version__", None) or metadata.version(tool)
    found = {"answer": list(map(float, answer)), "times": times, "peak": peak, "version": version}
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), sys.argv[4] == "warm")
