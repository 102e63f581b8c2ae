"""CPU seconds of comparisons, systems, repairable fleets and degradation, beside any peer.

python -m benchmarks.speed.engineering [part of a name]

It needs surpyval and reliability. Each time is the least of up to five runs, from arrays to the
answer.
"""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import surpyval
from reliability import Distributions, Other_functions, Repairable_systems
from scipy import stats

import wsurv
from benchmarks.speed.measures import timed

RNG = np.random.default_rng(0)
QUIET = {"print_results": False, "show_plot": False}


def seconds(call: Callable[[], Any]) -> float:
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        with contextlib.redirect_stdout(io.StringIO()):
            times.append(timed(call)[1])
        plt.close("all")
    return min(times)


def row(name: str, ours: Callable[[], Any], **peers: Callable[[], Any]) -> None:
    if "".join(sys.argv[1:]) not in name:
        return
    taken, others = seconds(ours), {peer: seconds(call) for peer, call in peers.items()}
    cells = [
        f"{others[peer]:.2g}" if peer in others else "" for peer in ("surpyval", "reliability")
    ]
    ratio = f"{min(others.values()) / taken:.2g}" if others else ""
    print("| " + " | ".join([name, f"{taken:.2g}", *cells, ratio]) + " |", flush=True)


def comparisons() -> None:
    pair = stats.weibull_min(2, scale=100), stats.lognorm(0.3, scale=200)
    theirs = (
        Distributions.Weibull_Distribution(alpha=100, beta=2),
        Distributions.Lognormal_Distribution(mu=np.log(200), sigma=0.3),
    )
    row(
        "`outlives`, of two distributions",
        lambda: wsurv.outlives(*pair),
        reliability=lambda: Other_functions.stress_strength(*theirs, **QUIET),
    )
    ages = 100 * RNG.weibull(2, 30)
    row(
        "Fit and contour plot, 30 failures",
        lambda: wsurv.WeibullAFT(ages).fit().plot_contour(),
        surpyval=lambda: surpyval.plot_likelihood_contour(surpyval.Weibull.fit(ages)),
    )
    for size in (100, 100_000):
        ages, by = RNG.weibull(2, size), np.arange(size) % 3
        row(
            f"Log-rank test, {size:,} units",
            lambda ages=ages, by=by: wsurv.logrank_test(ages, by=by),
            surpyval=lambda ages=ages, by=by: surpyval.logrank(ages, by),
        )


def systems() -> None:
    fits = [wsurv.WeibullAFT(1000 * RNG.weibull(2, 30)).fit() for _ in range(100)]
    policy = wsurv.warranty.FreeReplacement(1)
    for name, needed, age in (("100 in series", 100, 30), ("50 out of 100", 50, 770)):
        calls: dict[str, Callable[[Any], Any]] = {
            "reliability": lambda system, age=age: system.reliability(age),
            "quantile": lambda system: system.quantile(0.1),
            "mttf": lambda system: system.mttf(),
            "importance": lambda system, age=age: system.importance(age),
            "warranty_cost": lambda system, age=age: wsurv.warranty_cost(system, policy, age),
        }
        for quantity, call in calls.items():
            row(
                f"{name}: `{quantity}`",
                lambda call=call, needed=needed: call(wsurv.parallel(*fits, needed=needed)),
            )


def repairs(units: int) -> None:
    end = RNG.uniform(400, 900, units)
    unit = np.repeat(np.arange(units), RNG.poisson((end / 300) ** 1.5))
    ages = np.r_[end[unit] * RNG.random(len(unit)) ** (1 / 1.5), end]
    status, unit = (np.arange(len(ages)) < len(unit)).astype(int), np.r_[unit, np.arange(units)]
    lists = [sorted(ages[unit == k]) for k in range(units)]

    def fitted() -> Any:
        return wsurv.WeibullIntensity(ages, unit=unit, status=status).fit()

    row(
        f"`mean_cumulative`, {units:,} units",
        lambda: wsurv.mean_cumulative(ages, status, unit=unit),
        surpyval=lambda: surpyval.NonParametricCounting.fit(ages, unit, 1 - status).mcf_cb(400),
        reliability=lambda: Repairable_systems.MCF_nonparametric(lists, **QUIET),
    )
    row(
        f"Fit and forecast of repairs, {units:,} units",
        lambda: fitted().forecast(100),
        surpyval=lambda: surpyval.forecast(
            surpyval.CrowAMSAA.fit(ages, unit, 1 - status), end, 100
        ),
    )
    res = fitted()
    row(
        f"Tests of trend, {units:,} units",
        res.trend_test,
        surpyval=lambda: [
            test(ages, unit, c=1 - status)
            for test in (surpyval.recurrent.laplace, surpyval.recurrent.mil_hdbk_189c)
        ],
    )


def degradation(units: int, path: str = "linear", peer: bool = True) -> None:
    unit, age = np.arange(10 * units) // 10, np.tile(np.linspace(0.4, 4, 10), units)
    wear = RNG.normal(1, 0.3, units)[unit] + RNG.lognormal(0, 0.3, units)[unit] * age
    wear += RNG.normal(0, 0.2, len(unit))

    def ours() -> Any:
        model = wsurv.DegradationLife(wear, unit=unit, time=age, threshold=10, path=path)
        return model.fit().reliability(7)

    def theirs() -> Any:
        return surpyval.DegradationAnalysis.fit(age, wear, unit, 10, path).cb(7)

    row(
        f"Degradation, {path}, {len(unit):,} readings",
        ours,
        **({"surpyval": theirs} if peer else {}),
    )


if __name__ == "__main__":
    plt.switch_backend("Agg")
    print("| Work | wsurv | surpyval | reliability | Times as fast |\n" + "|---" * 5 + "|")
    with warnings.catch_warnings(action="ignore"):
        comparisons()
        systems()
        repairs(40)
        repairs(2000)
        degradation(15)
        degradation(2000)
        degradation(100_000, peer=False)
        degradation(100_000, "power", peer=False)
