"""How often 95% Wald intervals miss on each side under ``family=``, in simulation.

python -m benchmarks.intervals.families [--samples 1000]

The lives and the true values come from SciPy. The last cell of each model fits the wrong family.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.running import command_line

AGE = 12
LOGNORMAL, LOGLOGISTIC = stats.lognorm(1.1, scale=60), stats.fisk(1.6, scale=50)
WEAR = stats.weibull_min(3, scale=34)


def modes(life: Any, family: str, rng: np.random.Generator) -> Any:
    """400 units with `life` beside Weibull wear, and 30% of the causes unknown."""
    lives = np.array([own.rvs(400, random_state=rng) for own in (life, WEAR)])
    age, watch = lives.min(axis=0), rng.uniform(12, 36, 400)
    known = (age <= watch) & (rng.random(400) > 0.3)
    mode = np.where(known, np.array(["early", "wear"])[lives.argmin(axis=0)], None)
    keywords = {"status": age <= watch, "mode": mode, "family": {"early": family}}
    res = wsurv.CompetingWeibull(np.minimum(age, watch), **keywords).fit()
    return res.failure_probability(AGE, mode="early")


def totals(life: Any, family: str, rng: np.random.Generator) -> Any:
    """18 months of shipments and returns, with the ages unknown."""
    shipped = rng.integers(500, 1500, 18)
    month = np.repeat(np.arange(18), shipped) + life.rvs(shipped.sum(), random_state=rng)
    returns = np.bincount(month[month < 18].astype(int), minlength=18)
    res = wsurv.IntervalCensoredEM(returns, shipped=shipped, family=family).fit()
    return res.failure_probability(AGE)


def main() -> None:
    """Print a Markdown table."""
    parser = command_line(__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="data sets in each cell")
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", wsurv.DataWarning)
    print("| model | true | fitted | lower limit too high | upper limit too low | width / truth |")
    print("|---" * 6 + "|")
    cells = [("lognormal", LOGNORMAL), ("loglogistic", LOGLOGISTIC)]
    for model in (modes, totals):
        for true, life, fitted in [*((*cell, cell[0]) for cell in cells), (*cells[0], "weibull")]:
            rng, truth = np.random.default_rng(0), life.cdf(AGE)
            found = pd.concat([model(life, fitted, rng) for _ in range(samples)])
            misses = [(found["lower"] > truth).mean(), (found["upper"] < truth).mean()]
            width = (found["upper"] - found["lower"]).median() / truth
            figures = " | ".join(f"{share:.1%}" for share in misses)
            print(f"| {model.__name__} | {true} | {fitted} | {figures} | {width:.2f} |", flush=True)


if __name__ == "__main__":
    main()
