"""How often CompetingWeibull's 95% Wald intervals cover the truth, in simulation.

python -m benchmarks.intervals.failure_modes [--samples 2000]

Each sample has 400 units of three modes, watched for 12 to 36 months. The true values come from
SciPy, not from wsurv.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import wsurv
from benchmarks.intervals.two_sided import main

UNITS, AGE = 400, 24.0
MODES = np.array(["early", "random", "wear"], dtype=object)
SHAPES, ETAS = np.array([0.7, 1.2, 3.0]), np.array([150.0, 70.0, 34.0])
#: The fraction of causes that are unknown, and whether ages are known only to the month.
SCENARIOS = {
    "modes, 30% of causes unknown": (0.3, False),
    "modes, monthly intervals": (0.0, True),
}


def simulate(rng: np.random.Generator, unknown: float, monthly: bool) -> pd.DataFrame:
    """One simulated fleet."""
    lives = ETAS * rng.standard_exponential((UNITS, 3)) ** (1 / SHAPES)
    life, watch = lives.min(axis=1), rng.integers(12, 37, UNITS)
    failed = life <= watch
    mode = np.where(failed & (rng.random(UNITS) >= unknown), MODES[lives.argmin(axis=1)], None)
    lower, upper = (np.floor(life), np.floor(life) + 1) if monthly else (life, life)
    ends = {"lower": np.where(failed, lower, watch), "upper": np.where(failed, upper, np.inf)}
    fleet = pd.DataFrame({**ends, "mode": mode})
    return fleet.value_counts(dropna=False, sort=False).reset_index()


def quantities() -> dict[str, tuple[float, Any]]:
    """Each quantity's true value, and the function that estimates it."""
    modes = stats.weibull_min(SHAPES, scale=ETAS)
    wear = stats.weibull_min(SHAPES[2], scale=ETAS[2])
    return {
        "system F(24)": (1 - modes.sf(AGE).prod(), lambda r: r.failure_probability(AGE)),
        "system B10": (
            optimize.brentq(lambda t: modes.sf(t).prod() - 0.9, 0, 100),
            lambda r: r.quantile(0.1),
        ),
        "system MTTF": (
            integrate.quad(lambda t: modes.sf(t).prod(), 0, 200)[0],
            lambda r: r.mttf(),
        ),
        "F(24) without wear": (
            1 - modes.sf(AGE)[:2].prod(),
            lambda r: r.failure_probability(AGE, without="wear"),
        ),
        "incidence of wear by 24": (
            integrate.quad(lambda t: wear.pdf(t) * modes.sf(t)[:2].prod(), 0, AGE)[0],
            lambda r: r.cumulative_incidence(AGE, mode="wear"),
        ),
        "B10 of wear": (wear.ppf(0.1), lambda r: r.quantile(0.1, mode="wear")),
        "shape of early": (
            SHAPES[0],
            lambda r: r.weibull_params(mode="early")[["shape", "shape_lower", "shape_upper"]],
        ),
    }


def run(samples: int) -> pd.DataFrame:
    """The coverage in percent, and the median estimate over the truth, for every cell."""
    rows, wanted = [], quantities()
    for seed, (scenario, design) in enumerate(SCENARIOS.items()):
        rng = np.random.default_rng([4, seed])
        for _ in range(samples):
            res = wsurv.CompetingWeibull.from_formula(
                "lower ~ 1",
                simulate(rng, *design),
                upper="upper",
                mode="mode",
                freq_weights="count",
            ).fit()
            for quantity, (truth, estimate) in wanted.items():
                found = estimate(res).to_numpy()[0]
                covered = 100.0 * (found[-2] <= truth <= found[-1])
                rows.append((scenario, quantity, "wald", covered, found[0] / truth))
    cells = ["scenario", "quantity", "method"]
    table = pd.DataFrame(rows, columns=[*cells, "covered", "ratio"]).groupby(cells, sort=False)
    return table.agg(
        coverage=("covered", "mean"), samples=("covered", "size"), recovery=("ratio", "median")
    ).reset_index()


if __name__ == "__main__":
    main(run, __doc__)
