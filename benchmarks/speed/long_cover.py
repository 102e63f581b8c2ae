"""The CPU time of WarrantyClaims under a long cover that is renewed, and on a long history.

python -m benchmarks.speed.long_cover
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from scipy import stats

import wsurv
from benchmarks.reserve.flawed_records import COSTS
from benchmarks.speed.measures import timed
from wsurv.datasets import simulate_claims

#: It fails 6% of the units in two years, and 41% in ten.
LIFE = stats.weibull_min(1.3, scale=6000)
COLUMNS = {"unit": "serial", "start": "sold", "failed_at": "failed", "cost": "paid"}
#: The years of sales and of cover, what follows a claim, and whether to write a report.
CASES = [(3, 10, "replaced", False), (3, 10, "renewed", False), (20, 2, "ends", True)]


def fit(sales: Any, claims: Any, terms: dict[str, str]) -> Any:
    """The fit with default settings."""
    return wsurv.WarrantyClaims.from_formula("~ 1", sales, claims=claims, **COLUMNS, **terms).fit()


def main() -> None:
    """Print a Markdown table, in seconds of CPU, for 18,000 simulated units."""
    print("| years of sales | of cover | after a claim | fit | reserve | monitor | report |")
    print("|---" * 7 + "|")
    for years, cover, after, reported in CASES:
        terms = {"warranty": f"{12 * cover} months", "after_claim": after}
        terms["observed_until"] = "2024-12-31"
        shipments = [1500 // years] * (12 * years)
        sales, claims, _ = simulate_claims(shipments, life=LIFE, cost=COSTS, **terms, rng=0)
        res, fitting = timed(fit, sales, claims, terms)
        seconds = [fitting, timed(res.reserve)[1], timed(res.monitor)[1]]
        if reported:
            with tempfile.TemporaryDirectory() as folder:
                seconds.append(timed(res.report, Path(folder, "report.html"))[1])
        figures = " | ".join(f"{value:.1f}" for value in seconds)
        print(f"| {years} | {cover} | {after} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
