"""The CPU time to fit, reserve and monitor hundreds of parts on a million simulated units.

python -m benchmarks.speed.parts
"""

from __future__ import annotations

import numpy as np

from benchmarks.reserve.flawed_records import COSTS, DELAYS, LAGS, fit, weibull
from benchmarks.speed.measures import timed
from wsurv.datasets import simulate_claims

SHAPES = [1.4, 0.7, 1.8, 1.0, 2.5]
FLAWS = {"lag": LAGS[0], "registered": 0, "delay": DELAYS[0], "season": 0.3, "batches": 0.2}
CASES = [("clean", {}, 200), ("clean", {}, 500), ("lag, delay, season and batches", FLAWS, 200)]


def main() -> None:
    """Print a Markdown table, in seconds of CPU."""
    print("| records | parts | claims | read and fit | reserve by part | together | monitor |")
    print("|---" * 7 + "|")
    for name, flaws, parts in CASES:
        shapes = enumerate(np.resize(SHAPES, parts), 1)
        lives = {f"part {k}": weibull(0.03 * k**-1.2, shape) for k, shape in shapes}
        sales, claims, _ = simulate_claims([41_667] * 24, life=lives, cost=COSTS, **flaws, rng=0)
        res, fitting = timed(fit, sales, claims, flaws)
        table, reserving = timed(res.reserve, by="part")
        seconds = fitting, reserving, fitting + reserving, timed(res.monitor, ["part", "batch"])[1]
        figures = " | ".join(f"{value:.1f}" for value in seconds)
        print(f"| {name} | {len(table)} | {len(claims):,} | {figures} |")


if __name__ == "__main__":
    main()
