"""The reserves of 40 parts of very unequal size on simulated fleets: errors and 95% intervals.

python -m benchmarks.reserve.parts [--fleets 100] [--out parts.csv] [scenario ...]

The scenarios take turns, and each fleet is added to the file as it ends. A run that is stopped
goes on from where it was; `--fleets 0` only prints the table.
"""

from __future__ import annotations

import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.reserve.flawed_records import DELAYS, LAGS, SEASONS, fit, weibull
from benchmarks.running import command_line, resume
from wsurv.datasets import simulate_claims

RANK = np.arange(1, 41)
NAMES = [f"part {rank}" for rank in RANK]
#: The share of each part that fails in the two years of cover: from 3% down to 0.008%.
FAILING = 0.03 * RANK**-1.6
SCENARIOS = ["plain", "flawed records", "rare fail early", "rare wear out", "own batches"]
LIMITS, COSTS = ["expected", "lower", "upper"], ["cost", "cost_lower", "cost_upper"]


def simulate(name: str, k: int) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The simulator's keywords, and the sales, claims and claims to come of the k-th fleet."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), k])
    # The model takes the shapes for a sample from one law. In two scenarios they go with size.
    shapes = {
        "rare fail early": np.where(RANK <= 8, 2.0, 0.8),
        "rare wear out": np.where(RANK <= 8, 1.0, 2.5),
    }.get(name, rng.choice([0.7, 1.0, 1.4, 1.8, 2.5], 40, p=[0.15, 0.25, 0.3, 0.2, 0.1]))
    spare = 4 if name == "own batches" else 1
    prices = (stats.lognorm(0.5, scale=price) for price in rng.lognormal(5, 0.7, 40))
    setting = {
        "life": dict(zip(NAMES, map(weibull, spare * FAILING, shapes), strict=True)),
        "cost": dict(zip(NAMES, prices, strict=True)),
        "after_claim": "repaired" if spare > 1 else "ends",
    }
    if name == "flawed records":
        setting |= {"lag": LAGS[k % 4], "registered": 0, "delay": DELAYS[k % 5]}
        setting |= {"season": SEASONS[k % 3], "batches": 0.2, "after_claim": "replaced"}
    sales, *tables = simulate_claims(**setting, rng=rng)
    if spare > 1:
        # The model gives all parts one factor a batch. Thinning gives each part its own.
        factors, batch = rng.lognormal(-0.045, 0.3, (40, 24)), np.arange(len(sales)) // 3000
        for j, table in enumerate(tables):
            own = factors[pd.Index(NAMES).get_indexer(table["part"]), batch[table["serial"] - 1]]
            tables[j] = table[spare * rng.random(len(table)) < own]
    return setting, sales, *tables


def trial(name: str, k: int) -> pd.DataFrame:
    """A row for the total and for each part: its claims so far, the forecast and the truth."""
    setting, sales, claims, future = simulate(name, k)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        res = fit(sales, claims, setting)
        parts, total = res.reserve(by="part"), res.reserve().loc[["total"]]
    sums = parts[["expected", "cost"]].sum()
    np.testing.assert_allclose(sums, total[sums.index].iloc[0], rtol=1e-9)
    table = pd.concat([total, parts]).reindex(["total", *NAMES]).rename_axis("part")
    past, later = (pd.concat([own, own.assign(part="total")]) for own in (claims, future))
    table["claims"] = past["part"].value_counts()
    table[["actual", "paid"]] = later.groupby("part")["paid"].agg(["size", "sum"])
    table = table.fillna({"claims": 0, "actual": 0, "paid": 0}).reset_index()
    return table.assign(warnings=len(raised))


def summarise(cell: pd.DataFrame, truth: str, columns: list[str]) -> list[str]:
    """The error is that of the sum. Fleets are independent, and the parts of one are not."""
    actual, (expected, lower, upper) = cell[truth], (cell[column] for column in columns)
    errors = (expected - actual).groupby(cell["fleet"]).sum()
    errors /= actual.sum() / len(errors)
    below, above = (actual < lower).mean(), (actual > upper).mean()
    return [
        f"{len(cell):,}",
        f"{errors.mean():+.1%} ± {errors.sem():.1%}",
        *(f"{share:.1%}" for share in (1 - below - above, below, above)),
        f"{((upper - lower) / expected).median():.0%}",
    ]


def report(table: pd.DataFrame) -> None:
    """Print a Markdown table for the counts, and one for the costs."""
    size = pd.cut(table["claims"], [0, 9, np.inf], labels=["under 10 claims", "10 or more"])
    table["size"] = size.astype(object).where(table["part"] != "total", "total")
    for what, truth, columns in (("claims", "actual", LIMITS), ("cost", "paid", COSTS)):
        print(f"| scenario | {what} of | intervals | error | held | below | above | width |")
        print("|---" * 8 + "|")
        for name, own in table.groupby("scenario", sort=False):
            for size, cell in own.groupby("size", sort=False):
                print(f"| {' | '.join([name, size, *summarise(cell, truth, columns)])} |")
        print()
    for name, own in table.groupby("scenario", sort=False):
        total, unseen = own[own["part"] == "total"], own[own["claims"] == 0]
        print(
            f"{name}: {total['claims'].mean():,.0f} claims a fleet, and "
            f"{(total['warnings'] > 0).sum()} fleets with a warning. "
            f"{len(unseen) / len(total):.1f} parts a fleet have no claim yet, and make "
            f"{unseen['actual'].sum() / total['actual'].sum():.1%} of the claims to come."
        )


def main() -> None:
    """Run the fleets that the file lacks, and print the tables."""
    parser = command_line(__doc__, SCENARIOS)
    parser.add_argument("--fleets", type=int, default=100, help="fleets in each scenario")
    parser.add_argument("--out", type=Path, default=Path("parts.csv"), help="a row for each part")
    options = parser.parse_args()
    report(resume(trial, options.names, options.fleets, options.out))


if __name__ == "__main__":
    main()
