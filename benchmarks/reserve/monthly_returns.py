"""The forecast of monthly totals, by default and with drift=False, at steady and wandering rates.

python -m benchmarks.reserve.monthly_returns [SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import wsurv
from benchmarks.intervals.monthly_returns import AHEAD, MONTHS, PLANNED, SHAPE, SHIPPED


def wandering_returns(rng: np.random.Generator, failed: float, step: float) -> np.ndarray:
    """Returns by month, past and future, under a log hazard that takes a random `step` monthly."""
    size, shipped = MONTHS + AHEAD, np.r_[SHIPPED, PLANNED, PLANNED]
    hazard = -np.log1p(-failed) * np.diff((np.arange(size + 1) / MONTHS) ** SHAPE)
    running, returns = np.zeros(size, int), np.zeros(size)
    running[: len(shipped)] = shipped
    for month, factor in enumerate(np.exp(rng.normal(0, step, size).cumsum())):
        back = rng.binomial(running[: month + 1], -np.expm1(-factor * hazard[month::-1]))
        running[: month + 1] -= back
        returns[month] = back.sum()
    return returns


def compare_forecasts(samples: int) -> pd.DataFrame:
    """For the next six months' returns, in percent: the error, each side's misses, the width."""
    rows = []
    for seed, (failed, step) in enumerate([(0.05, 0.0), (0.9, 0.0), (0.05, 0.08)]):
        rng = np.random.default_rng([6, seed])
        for _ in range(samples):
            returns = wandering_returns(rng, failed, step)
            actual = returns[MONTHS:].sum()
            for drift in ("auto", False):
                with warnings.catch_warnings(action="ignore"):
                    model = wsurv.IntervalCensoredEM(returns[:MONTHS], shipped=SHIPPED, drift=drift)
                    table = model.fit().forecast([1, AHEAD], shipments=PLANNED)
                expected, lower, upper = table.iloc[-1, 3:] / actual
                rows.append(
                    [failed, step, str(drift), expected - 1, lower > 1, upper < 1, upper - lower]
                )
    keys = ["failed", "step", "drift"]
    table = pd.DataFrame(rows, columns=[*keys, "error", "below", "above", "width"])
    return 100 * table.groupby(keys, sort=False).mean()


if __name__ == "__main__":
    print(compare_forecasts(int(sys.argv[1]) if sys.argv[1:] else 100).round(1))
