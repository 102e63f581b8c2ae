"""The tools on a fit: their CPU time on 100,000 simulated rows, and their coverage.

python benchmarks/tools.py speed [model ...]
python benchmarks/tools.py coverage [samples]
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize

import wsurv

SHAPE, EFFECT, AGE = 1.5, 0.4, 60.0


def covariates(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """A treatment, a factor of three levels, and two numbers that differ on every row."""
    columns = {"treated": rng.integers(0, 2, size), "plant": rng.choice(list("abc"), size)}
    return pd.DataFrame(columns | {"x": rng.normal(size=size), "z": rng.uniform(-1, 1, size)})


def eta(rows: pd.DataFrame) -> np.ndarray:
    """The true characteristic life."""
    terms = EFFECT * rows["treated"] + 0.3 * (rows["plant"] == "b") + 0.4 * rows["x"]
    return 100 * np.exp(terms).to_numpy()


def watched(rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Weibull lives, of which about half are censored."""
    life, end = eta(rows) * rng.weibull(SHAPE, len(rows)), rng.uniform(20, 230, len(rows))
    return rows.assign(time=np.minimum(life, end), failed=life <= end)


def fit(Model: Any, data: pd.DataFrame) -> Any:
    """The fit of all four covariates."""
    return Model.from_formula("time ~ treated + plant + x + z", data, status="failed").fit()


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


def speed(names: list[str]) -> None:
    """Print the seconds that each tool takes, beside those of the fit. NaN is a refusal."""
    rng = np.random.default_rng(0)
    data, seconds = watched(covariates(100_000, rng), rng), {}
    for name in names or ["WeibullAFT", "LogNormalAFT", "LogLogisticAFT"]:
        start = time.process_time()
        res = fit(getattr(wsurv, name), data)
        seconds[name] = {"fit": time.process_time() - start}
        for tool, call in tools(res, data).items():
            start = time.process_time()
            try:
                call()
                seconds[name][tool] = time.process_time() - start
            except wsurv.DataError:
                seconds[name][tool] = np.nan
    print(pd.DataFrame(seconds).round(2))


def coverage(samples: int) -> None:
    """Print how often 95% Wald intervals miss on each side, on 200 units."""
    rng = np.random.default_rng(1)
    rows = covariates(200, rng)
    on, off = rows.assign(treated=1), rows.assign(treated=0)

    def alive(t: float, population: pd.DataFrame) -> float:
        return float(np.exp(-((t / eta(population)) ** SHAPE)).mean())

    areas = [integrate.quad(alive, 0, AGE, (population,))[0] for population in (on, off)]
    both = {"exog": on, "versus": off, "average": True}
    cases = {
        "average reliability": (lambda res: res.reliability(AGE, average=True), alive(AGE, rows)),
        "average B10": (
            lambda res: res.quantile(0.1, average=True),
            optimize.brentq(lambda t: alive(t, rows) - 0.9, 1, 200),
        ),
        "difference in reliability": (
            lambda res: res.reliability(AGE, **both),
            alive(AGE, on) - alive(AGE, off),
        ),
        "ratio of restricted means": (
            lambda res: res.mttf(upto=AGE, contrast="ratio", **both),
            areas[0] / areas[1],
        ),
        "time ratio": (lambda res: res.time_ratios().loc[["treated"]], np.exp(EFFECT)),
        "hazard ratio": (lambda res: res.hazard_ratios().loc[["treated"]], np.exp(-EFFECT * SHAPE)),
    }
    ends = np.empty((samples, len(cases), 2))
    for sample in ends:
        res = fit(wsurv.WeibullAFT, watched(rows, rng))
        sample[:] = [ask(res).iloc[0, 2:] for ask, _ in cases.values()]
    truth = np.array([value for _, value in cases.values()])
    table = {
        "truth": truth,
        "% below lower": 100 * (truth < ends[..., 0]).mean(axis=0),
        "% above upper": 100 * (truth > ends[..., 1]).mean(axis=0),
        "median width": np.median(ends[..., 1] - ends[..., 0], axis=0),
    }
    print(pd.DataFrame(table, list(cases)).round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", wsurv.FewFailuresWarning)
    if sys.argv[1:2] == ["coverage"]:
        coverage(int(sys.argv[2]) if sys.argv[2:] else 1000)
    else:
        speed(sys.argv[2:])
