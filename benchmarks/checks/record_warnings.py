"""How often the readers' warnings fire, on simulated records that are sound and that are flawed.

python -m benchmarks.checks.record_warnings [samples]
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from wsurv.datasets import simulate_fleet
from wsurv.records.running import check_running_totals
from wsurv.warranty import InversePower

END = 730
ORIGIN = np.datetime64("2023-01-01")
SOUND = ["plain", "season", "batches", "ramp", "weak", "monthly", "weekdays", "discontinued"]
FLAWED = ["late 35", "late 10", "stock", "stock, weekdays", "stock, monthly"]


def fleet(kind: str, size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two years of shipments, with a shape from 0.7 to 2.5 and 6% failing in two years."""
    power = 1 / 3 if kind == "ramp" else 1
    shipped = np.floor(rng.random(size) ** power * (400 if kind == "discontinued" else END))
    if "weekdays" in kind:
        shipped = (np.busday_offset(ORIGIN + shipped.astype(int), 0, "forward") - ORIGIN).astype(
            int
        )
    if kind == "stock, monthly":
        shipped = ((ORIGIN + shipped.astype(int)).astype("M8[M]") - ORIGIN).astype(int)
    shipped = np.minimum(shipped, END)
    start = shipped + np.floor(rng.gamma(2, 45, size)) * kind.startswith("stock")
    level = rng.lognormal(0, 0.3, 25)[(shipped // 30.5).astype(int)] if kind == "batches" else 1
    level *= 1.5 if kind == "season" else 1
    life = END * (rng.exponential(size=size) / (0.062 * level)) ** (1 / rng.uniform(0.7, 2.5))
    if kind == "weak":
        life = np.where(rng.random(size) < 0.05, rng.exponential(60, size), np.inf)
    day = np.floor(start + life)
    seen = day + (rng.gamma(2, int(kind[5:]) / 2, size) if kind.startswith("late") else 0) < END + 1
    if kind == "season":  # three times as many failures at the peak as in the trough
        season = 1 + 0.5 * np.cos(2 * np.pi * (day / 365 + rng.random()))
        seen &= rng.random(size) < season / 1.5
    sold = ORIGIN + np.where(seen, start, shipped).astype(int)
    failed = ORIGIN + day[seen].astype(int)
    if kind == "monthly":
        sold, failed = sold.astype("M8[M]"), failed.astype("M8[M]")
    return (
        pd.DataFrame({"serial": np.arange(size), "sold": sold.astype("M8[s]")}),
        pd.DataFrame({"serial": np.flatnonzero(seen), "failed": failed.astype("M8[s]")}),
    )


def warns(call: Callable[..., object], *args: object, **keywords: object) -> bool:
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*args, **keywords)
    return any(w.category is wsurv.DataWarning for w in caught)


def returns(periods: int, units: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A chart in which 3% fail; batches differ by 20%, and in half the charts sales lag."""
    shipped = np.round(units * rng.uniform(0.7, 1.3, periods))
    shape = np.exp(rng.uniform(np.log(0.7), np.log(3)))
    chance = np.diff(-np.expm1(-0.03 * (np.arange(periods + 1) / periods) ** shape))
    if rng.random() < 0.5:
        chance = np.convolve(chance, rng.dirichlet([3, 4, 2, 1]))
    cells = np.zeros((periods, periods))
    for k in range(periods):
        cells[k, k:] = rng.poisson(shipped[k] * rng.lognormal(0, 0.2) * chance[: periods - k])
    return cells, shipped


def bad_batch(shape: float, covered: bool, rng: np.random.Generator) -> pd.DataFrame:
    """2,000 units watched for 200 to 1,100 days, of which a tenth fail."""
    watched = rng.integers(200, 1100, 2000)
    if covered:  # all can fail, but only the first year's failures are listed
        life = 365 * (rng.exponential(size=2000) / 0.105) ** (1 / shape)
        listed = life <= 365
    else:  # only the weak can fail, and their failures end by themselves
        life, listed = 150 * rng.weibull(shape, 2000), rng.random(2000) < 0.1
    sold = pd.Series(ORIGIN + END - watched, dtype="M8[s]")
    failed = sold + pd.to_timedelta(np.ceil(np.minimum(life, 2000)), "D")
    return pd.DataFrame({"sold": sold, "failed_on": failed.where(listed & (life <= watched))})


def warns_of_usage(limit: float, size: int, rng: np.random.Generator) -> bool:
    """Cover ends at 5 years or a usage of 10, and the model is told that it is `limit`."""
    usage, ages = stats.gamma(4, scale=0.5), rng.uniform(1, 7, size)
    limits = {"age_limit": 5, "usage_limit": 10}
    rows = simulate_fleet(InversePower(5, 1.2, 2), 2, usage, ages, **limits, rng=rng)
    keys = {"unit": "unit", "status": "repair", "rate": "rate", "usage": usage, "age_limit": 5}
    return warns(wsurv.WeibullIntensity.from_formula, "age ~ 1", rows, usage_limit=limit, **keys)


def head(*names: str) -> None:
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def row(label: object, *outcomes: list[bool]) -> None:
    print(
        f"| {label} | " + " | ".join(f"{np.mean(own):.1%}" for own in outcomes) + " |", flush=True
    )


def main(samples: int) -> None:
    rng, tries = np.random.default_rng(0), range(samples)
    head("Periods", "Chart, own counts", "Chart, running", "Totals, own counts", "Totals, running")
    for periods in (3, 4, 6, 12):
        charts = [returns(periods, n, rng) for n in (2_000, 50_000) for _ in range(2 * samples)]
        outcomes = (
            [warns(check_running_totals, way(view(x)), n, "") for x, n in charts]
            for view in (lambda x: x, lambda x: x.sum(axis=0))
            for way in (lambda x: x, lambda x: x.cumsum(axis=-1))
        )
        row(periods, *outcomes)
    keys = {"start": "sold", "observed_until": ORIGIN + END}
    head("Shape", "A bad batch and no warranty", "A warranty that was not given")
    for shape in (1, 3, 5, 10):
        outcomes = (
            [
                warns(wsurv.life_data, bad_batch(shape, own, rng), failed_at="failed_on", **keys)
                for _ in tries
            ]
            for own in (False, True)
        )
        row(shape, *outcomes)
    head("Units", "The right limit", "Miles against a limit in km")
    for size in (100, 1000):
        row(size, *([warns_of_usage(limit, size, rng) for _ in tries] for limit in (10, 16.09)))
    keys |= {"unit": "serial", "failed_at": "failed", "warranty": "24 months"}
    head("Records", "7,200 units", "72,000 units")
    for kind in SOUND + FLAWED:
        outcomes = (
            [warns(wsurv.life_data, *fleet(kind, n, rng), **keys) for _ in range(times)]
            for n, times in ((7_200, samples), (72_000, samples // 2))
        )
        row(kind, *outcomes)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
