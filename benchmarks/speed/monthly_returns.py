"""Time and memory of fits to simulated totals, and of a forecast for a million survivors.

python -m benchmarks.speed.monthly_returns
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import wsurv
from benchmarks.speed.measures import peak_megabytes


def simulate(periods: int) -> pd.DataFrame:
    """Growing shipments, of which the oldest is 30% failed by the end."""
    rng = np.random.default_rng(periods)
    shipped = rng.poisson(np.linspace(1000, 3000, periods))
    chances = -np.diff(np.exp(-((np.arange(periods + 1) / (2 * periods)) ** 1.5)))
    returns = np.zeros(periods, int)
    for first, units in enumerate(shipped):
        returns[first:] += rng.multinomial(units, [*chances[: periods - first], 0])[:-1]
    return pd.DataFrame({"shipped": shipped, "returns": returns})


def median_seconds(call: Callable[[], Any], repeats: int) -> float:
    """The median time of a call, after one to warm up."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def main() -> None:
    """Print the time and memory of each case."""
    for periods, repeats in ((120, 21), (3650, 5)):

        def fit(df: pd.DataFrame = simulate(periods)) -> Any:  # noqa: B008
            return wsurv.IntervalCensoredEM.from_formula("returns ~ 1", df, shipped="shipped").fit()

        took = 1000 * median_seconds(fit, repeats)
        print(f"{periods:,} periods: {took:,.0f} ms, {peak_megabytes():.0f} MB")
    rng = np.random.default_rng(0)
    x, age = rng.normal(size=1_050_000), rng.uniform(1, 24, 1_050_000)
    life = np.exp(5 + 0.3 * x) * rng.weibull(1.5, len(x))
    df = pd.DataFrame({"age": np.minimum(life, age), "failed": life <= age, "x": x})
    res = wsurv.WeibullAFT.from_formula("age ~ x", df, status="failed").fit()
    took = 1000 * median_seconds(lambda: res.forecast(range(1, 13)), 3)
    print(f"12 steps for {(~df['failed']).sum():,} survivors, all different: {took:,.0f} ms")


if __name__ == "__main__":
    main()
