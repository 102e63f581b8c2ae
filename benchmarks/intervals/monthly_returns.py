"""How often the 95% intervals of fits to monthly totals, and of forecasts, cover the truth.

python -m benchmarks.intervals.monthly_returns [--samples 2000]

The totals are fitted with drift=False. reserve/monthly_returns.py measures the default.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import wsurv
from benchmarks.intervals.two_sided import main

MONTHS, AHEAD, SHAPE = 24, 6, 1.5
SHIPPED = np.linspace(1000, 2000, MONTHS).round().astype(int)
PLANNED = 2000
#: A quantity, the method of its interval, and whether that held the truth.
Trial = Iterator[tuple[str, str, bool]]


def _held(table: Any, truth: float, prefix: str = "") -> bool:
    return bool(table[f"{prefix}lower"].iloc[-1] <= truth <= table[f"{prefix}upper"].iloc[-1])


def chart(rng: np.random.Generator, eta: float, lag: Any = (1,), warranty: float = np.inf) -> Any:
    """Simulated returns by month of shipment and of return, running on into the future."""
    size = MONTHS + AHEAD
    failed = -np.expm1(-((np.minimum(np.arange(size + 1), warranty) / eta) ** SHAPE))
    chances = np.convolve(np.diff(failed), lag)
    cells = np.zeros((size, size))
    for month, units in enumerate([*SHIPPED, PLANNED, PLANNED]):
        cells[month, month:] = rng.multinomial(units, [*chances[: size - month], 0])[:-1]
    return cells


def totals(
    rng: np.random.Generator, failed: float, profile: bool = False, messy: bool = False
) -> Trial:
    """Totals by month, of which the share `failed` of the oldest cohort has failed."""
    eta = MONTHS / (-np.log1p(-failed)) ** (1 / SHAPE)
    keywords: dict[str, Any] = {"sales_lag": [0.5, 0.3, 0.2], "warranty": 12} if messy else {}
    cells = chart(rng, eta, *keywords.values())
    returns = cells.sum(axis=0)
    if messy:
        returns[[7, 15]] = np.nan
        keywords["known"] = rng.binomial(cells[:MONTHS, :MONTHS].astype(int), 0.2)
    res = wsurv.IntervalCensoredEM(returns[:MONTHS], shipped=SHIPPED, drift=False, **keywords).fit()
    for method in ("wald", "profile") if profile else ("wald",):
        lower, upper = res.conf_int(method=method).T
        truth = np.log([eta, 1 / SHAPE])
        for name, held in zip(("eta", "shape"), (lower <= truth) & (truth <= upper), strict=True):
            yield name, method, held
    table = res.forecast([1, AHEAD], shipments=PLANNED)
    yield "next month's returns", "forecast", _held(table[:1], returns[MONTHS])
    yield (
        "next six months' returns",
        "forecast",
        _held(table, returns[MONTHS:].sum(), "cumulative_"),
    )


def life_data(rng: np.random.Generator, failures: float, modes: bool = False) -> Trial:
    """2,000 units of known ages from 1 to 24 months, of which about `failures` have failed."""
    ages = np.arange(1.0, MONTHS + 1).repeat(84)[:2000]
    shapes = np.array([0.8, 3.0] if modes else [SHAPE])[:, None]
    etas = ((ages**shapes).sum(axis=1, keepdims=True) * len(shapes) / failures) ** (1 / shapes)
    lives = etas * rng.weibull(shapes, (len(shapes), len(ages)))
    life, cause = lives.min(axis=0), lives.argmin(axis=0)
    time, failed = np.minimum(life, ages), life <= ages
    coming = ~failed & (life <= ages + AHEAD)
    if modes:
        mode = np.where(failed, np.array(["early", "wear"])[cause], None)
        table = wsurv.CompetingWeibull(time, mode=mode).fit().forecast(AHEAD, mode="wear")
        yield "next six months' wear-out returns", "forecast", _held(table, cause[coming].sum())
    else:
        table = wsurv.WeibullAFT(time, status=failed).fit().forecast(AHEAD)
        yield "next six months' returns", "forecast", _held(table, coming.sum())


SCENARIOS: dict[str, Callable[[np.random.Generator], Trial]] = {
    "totals, 5% of the oldest cohort failed": partial(totals, failed=0.05, profile=True),
    "totals, 90% of the oldest cohort failed": partial(totals, failed=0.9, profile=True),
    "totals with lag, warranty, gaps and tracing": partial(totals, failed=0.3, messy=True),
    "known ages, 10 failures": partial(life_data, failures=10),
    "known ages, 200 failures": partial(life_data, failures=200),
    "two modes, 200 failures": partial(life_data, failures=200, modes=True),
}


def run(samples: int) -> pd.DataFrame:
    """The coverage in percent. A sample without an estimate is not counted in `samples`."""
    rows = []
    for seed, (scenario, trial) in enumerate(SCENARIOS.items()):
        rng = np.random.default_rng([5, seed])
        for _ in range(samples):
            with warnings.catch_warnings(action="ignore"):
                try:
                    rows += [(scenario, *found) for found in trial(rng)]
                except wsurv.NoEstimateError:
                    continue
    table = pd.DataFrame(rows, columns=["scenario", "quantity", "method", "held"])
    held = table.groupby(["scenario", "quantity", "method"], sort=False)["held"]
    return pd.DataFrame({"coverage": 100 * held.mean(), "samples": held.size()}).reset_index()


if __name__ == "__main__":
    main(run, __doc__)
