"""How often the readers' warnings fire, on simulated records that are sound and that are flawed.

Run as ``python benchmarks/record_warnings.py [samples]``.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import wsurv
from wsurv.records.running import check_running_totals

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


def main(samples: int) -> None:
    rng = np.random.default_rng(0)
    print("running totals: warned of own counts / of running totals")
    for periods in (3, 4, 6, 12):
        charts = [returns(periods, n, rng) for n in (2_000, 50_000) for _ in range(2 * samples)]
        for name, view in (("chart", lambda x: x), ("totals", lambda x: x.sum(axis=0))):
            own, running = (
                np.mean([warns(check_running_totals, way(view(x)), n, "") for x, n in charts])
                for way in (lambda x: x, lambda x: x.cumsum(axis=-1))
            )
            print(f"{periods:3} periods, {name:7}{own:7.1%}{running:7.1%}", flush=True)
    print("life_data: share warned, of 7,200 and of 72,000 units")
    keys = {"unit": "serial", "start": "sold", "failed_at": "failed", "warranty": "24 months"}
    for kind in SOUND + FLAWED:
        shares = [
            np.mean(
                [
                    warns(
                        wsurv.life_data, *fleet(kind, n, rng), observed_until=ORIGIN + END, **keys
                    )
                    for _ in range(samples)
                ]
            )
            for n in (7_200, 72_000)
        ]
        print(f"{kind:16}{shares[0]:7.1%}{shares[1]:7.1%}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
