"""How often the report of dated claims says that the model fails a check, if it is right or wrong.

python -m benchmarks.checks.report [case ...] [--fleets 16]

Each case is a simulated business and the keywords of its fit. The reserve's error and misses show
how much the wrong model matters.
"""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.reserve.flawed_records import UNTIL, weibull
from benchmarks.running import command_line, positive

BATHTUB = {"early": weibull(0.015, 0.5), "wear": weibull(0.045, 3)}
#: 2% of the units are found faulty at a service, within a month of their first birthday.
SERVICE = stats.rv_histogram(([0.02, 0, 0.98], [350, 380, 9000, 9001]), density=False)
#: The keywords of the simulator, and those of the fit. The first two fits are right.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "weibull": ({}, {}),
    "bathtub": ({"life": BATHTUB}, {}),
    "bathtub-unfitted": ({"life": BATHTUB}, {"age_effects": False}),
    "service": ({"life": {"wear": weibull(0.04), "service": SERVICE}}, {}),
    "drift-unfitted": ({"drift": 0.15}, {"drift": False}),
}
DATES = {"unit": "serial", "start": "sold", "failed_at": "failed", "reported_at": "reported"}
VERDICTS = ("too many misses", "do not vary with age", "fails a check")


def trial(name: str, seed: int, path: Path) -> list[float]:
    """Whether the report gives each verdict, whether the reserve missed, and its error."""
    business, keywords = CASES[name]
    sales, claims, future = wsurv.datasets.simulate_claims(
        [1000] * 24, **business, delay=stats.expon(scale=25), rng=seed
    )
    # A unit's first failure ends its cover, whatever the part.
    both = pd.concat([claims, future]).sort_values("failed").drop_duplicates("serial")
    known = both["reported"] <= UNTIL
    res = wsurv.WarrantyClaims.from_formula(
        "~ 1",
        sales,
        claims=both[known],
        observed_until=UNTIL,
        warranty="24 months",
        **DATES,
        **keywords,
    ).fit()
    book = openpyxl.load_workbook(res.report(path))
    said = " ".join(str(row[0]) for row in book["Answer"].values)
    expected, lower, upper = res.reserve().loc["total", ["expected", "lower", "upper"]]
    actual = (~known).sum()
    missed = not lower <= actual <= upper
    return [*(words in said for words in VERDICTS), missed, expected / actual - 1]


def main() -> None:
    """Print a Markdown table of counts of fleets."""
    parser = command_line(__doc__, CASES)
    parser.add_argument("--fleets", type=positive, default=16, help="fleets in each case")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| case | back-test fails | claims by age fail | either | reserve missed |", end=" ")
    print("missed with no caution | median size of its error |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.names:
            rows = [
                trial(name, seed, Path(folder, "report.xlsx")) for seed in range(options.fleets)
            ]
            backtest, by_age, either, missed, error = np.transpose(rows)
            flags = backtest, by_age, either, missed, missed * (1 - either)
            counts = " | ".join(f"{flag.sum():.0f}" for flag in flags)
            print(f"| {name} | {counts} | {np.median(np.abs(error)):.0%} |", flush=True)


if __name__ == "__main__":
    main()
