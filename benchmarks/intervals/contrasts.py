"""How often the 95% intervals of averages, contrasts and ratios miss on each side.

python -m benchmarks.intervals.contrasts [SAMPLES]
"""

from __future__ import annotations

import sys
import warnings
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


def main(samples: int) -> None:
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
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
