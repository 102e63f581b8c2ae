"""How often the 95% intervals of warranty costs hold the truth, on simulated data.

python -m benchmarks.intervals.warranty_costs [--samples 2000]
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.intervals.two_sided import main
from wsurv.datasets import simulate_fleet
from wsurv.warranty import FreeReplacement, InversePower, ProRata, expected_claims

#: A quantity, a method, a table row with `lower` and `upper`, and the truth.
Trials = Iterator[tuple[str, str, pd.Series, float]]

SENSOR = stats.weibull_min(1.1081, scale=4048.5532)
COST = {days: 15 * SENSOR.cdf(days) / SENSOR.sf(days) for days in (365, 730)}
OTHERS = {"non-renewing": (FreeReplacement(15), 2.230472), "pro-rata": (ProRata(15), 1.015641)}
SCALE, USAGE = InversePower(6, 1.2, r0=2), stats.lognorm(0.5, scale=2)
BETA = stats.beta(1, 3, loc=1, scale=4)


def sensors(units: int, rng: np.random.Generator) -> Trials:
    """Sensors watched for a year, at the paper's estimates."""
    life = SENSOR.rvs(units, random_state=rng)
    res = wsurv.RenewingWarrantyCost(np.minimum(life, 365), status=life <= 365, unit_cost=15).fit()
    for method in ("wald", "bootstrap") if units > 1000 else ("wald",):
        for days, row in res.cost([365, 730], method=method, n_boot=199, rng=rng).iterrows():
            yield f"renewing cost, {days:.0f} days", method, row, COST[days]
    if units > 1000:
        row = res.cost(730, method="profile").iloc[0]
        yield "renewing cost, 730 days", "profile", row, COST[730]
    increase = res.cost_increase(365, 730).iloc[0]
    yield "increase from 365 to 730 days", "wald", increase, COST[730] / COST[365] - 1
    yield "period for a budget", "wald", res.warranty_period(COST[730]).iloc[0], 730
    total = 15 * rng.negative_binomial(5000, SENSOR.sf(730))
    yield "reserve for 5,000 units", "wald", res.reserve(730, 5000).iloc[0], total
    for name, (policy, true) in OTHERS.items() if units > 1000 else ():
        yield f"{name} cost, 730 days", "wald", wsurv.warranty_cost(res, policy, 730).iloc[0], true


@cache
def true_claims() -> float:
    return expected_claims(SCALE, 2, USAGE, 7, 15)


def hidden_rates(units: int, rng: np.random.Generator) -> Trials:
    """A fleet under 5 years or 100,000 miles, whose rates are known only after a claim."""
    limits = {"age_limit": 5, "usage_limit": 10}
    rows = simulate_fleet(
        SCALE, 2, USAGE, rng.integers(1, 7, units), **limits, hide_rates=True, rng=rng
    )
    usage = {"rate": "rate", "usage_model": SCALE, "usage": USAGE, **limits}
    model = wsurv.WeibullIntensity.from_formula(
        "age ~ 1", rows, unit="unit", status="repair", **usage
    )
    res = model.fit()
    row = res.expected_claims(7, 15).iloc[0]
    yield "claims, 7 years or 150,000 miles", "wald", row, true_claims()
    yield "power of the rate", "wald", res.conf_int().loc["a1"].set_axis(["lower", "upper"]), 1.2


def known_rates(units: int, rng: np.random.Generator) -> Trials:
    """The third model of the two-dimensional paper. The units' own rates stand for the fleet's."""
    limits = {"age_limit": 5, "usage_limit": 10}
    rows = simulate_fleet(InversePower(2.5, 2, 2), 2, BETA, [5] * units, **limits, rng=rng)
    columns = {"unit": rows["unit"], "status": rows["repair"], "rate": rows["rate"]}
    res = wsurv.WeibullIntensity(rows["age"], **columns, usage_model=InversePower, **limits).fit()
    yield "claims, 5 years or 100,000 miles", "wald", res.expected_claims().iloc[0], 4.131362


def unequal_units(units: int, rng: np.random.Generator) -> Trials:
    """Units that differ in a way the model is not told of: their rates are left out."""
    rows = simulate_fleet(InversePower(5, 1), 1.5, USAGE, rng.integers(1, 7, units), rng=rng)
    model = wsurv.WeibullIntensity(rows["age"], unit=rows["unit"], status=rows["repair"])
    true = 2**1.5 * np.exp((1.5 * 0.5) ** 2 / 2)  # the mean of rate ** 1.5
    row = model.fit(cov_type="cluster").expected_claims(5).iloc[0]
    yield "repairs in 5 years", "wald, clustered", row, true


SCENARIOS = {
    "4,406 sensors, about 296 failures": (sensors, 4406),
    "600 sensors, about 40 failures": (sensors, 600),
    "800 vehicles, rates hidden without a claim": (hidden_rates, 800),
    "300 unequal repairable units": (unequal_units, 300),
    "200 vehicles, all rates known": (known_rates, 200),
}


def run(samples: int) -> pd.DataFrame:
    """The coverage, in percent, of each interval over this many simulated data sets."""
    hits = defaultdict(list)
    for seed, (scenario, (trials, units)) in enumerate(SCENARIOS.items()):
        rng = np.random.default_rng(seed)
        for _ in range(samples):
            for quantity, method, row, true in trials(units, rng):
                hits[scenario, quantity, method].append(row["lower"] <= true <= row["upper"])
    rows = [(*cell, 100 * np.mean(held), len(held)) for cell, held in hits.items()]
    return pd.DataFrame(rows, columns=["scenario", "quantity", "method", "coverage", "samples"])


if __name__ == "__main__":
    main(run, __doc__)
