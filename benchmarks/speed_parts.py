"""The time to fit, reserve and monitor 200 parts on a million simulated units.

python benchmarks/speed_parts.py
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from coverage_claims import COSTS, DELAYS, LAGS, fit, weibull

from wsurv.datasets import simulate_claims

SHAPES = np.resize([1.4, 0.7, 1.8, 1.0, 2.5], 200)
LIVES = {f"part {k + 1}": weibull(0.03 * (k + 1) ** -1.2, shape) for k, shape in enumerate(SHAPES)}
FLAWS = {"lag": LAGS[0], "registered": 0, "delay": DELAYS[0], "season": 0.3, "batches": 0.2}


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the seconds it took."""
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def main() -> None:
    """Print a Markdown table, in seconds."""
    print("| records | parts | claims | read and fit | reserve by part | together | monitor |")
    print("|---" * 7 + "|")
    for name, flaws in (("clean", {}), ("lag, delay, season and batches", FLAWS)):
        sales, claims, _ = simulate_claims([41_667] * 24, life=LIVES, cost=COSTS, **flaws, rng=0)
        res, fitting = timed(fit, sales, claims, flaws)
        table, reserving = timed(lambda own: own.reserve(by="part"), res)
        seconds = fitting, reserving, fitting + reserving, timed(res.monitor, ["part", "batch"])[1]
        figures = " | ".join(f"{own:.1f}" for own in seconds)
        print(f"| {name} | {len(table)} | {len(claims):,} | {figures} |")


if __name__ == "__main__":
    main()
