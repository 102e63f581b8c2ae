"""The change in estimate over 24 monthly closes of a stable business, on simulated fleets.

python -m benchmarks.reserve.monthly_closes [--fleets 4] [--first-seed 0] [--out closes.csv]

The fleet is "nothing" of simulators/business.py, run on for a fourth year, and the closes are those
of the last two. The change is the sum of the roll-forward's experience, frequency and severity, as
a share of the opening reserve. The "true model" has one Weibull life, no effects and one mean cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import wsurv
from benchmarks.running import command_line, positive
from benchmarks.simulators import business

CLOSES = pd.period_range("2023-12", "2025-12", freq="M").to_timestamp(how="end").normalize()
NO_EFFECTS = dict.fromkeys(
    ["season", "batch_effects", "drift", "age_effects", "delay_drift"], False
)
ONE_COST = {"inflation": 0, "cost_formula": "~ 1"}
LIVES = {
    "": {"default": {}, "default, inflation=0": {"inflation": 0}},
    "plain": {"true model": ONE_COST, "true life, default costs": {}},
}


def changes(seed: int) -> Iterator[dict[str, Any]]:
    """A row for each model and close. Each close is fitted to the extract of its own day."""
    business.MONTHS = 48
    book, booked = business.fleet("nothing", seed, until=f"{CLOSES[-1]:%Y-%m-%d}"), {}
    for day in CLOSES:
        sales = book.sales[book.sales["shipped"] <= day]
        extract = {"claims": book.claims[book.claims["reported"] <= day], "observed_until": day}
        for plain, models in LIVES.items():
            solution = None
            for name, keywords in models.items():
                keywords = book.keywords | extract | keywords | (NO_EFFECTS if plain else {})
                model = wsurv.WarrantyClaims.from_formula("~ 1", sales, **keywords)
                # Costs have no part in the fit of the life, which is therefore made only once.
                model._spec.saved = solution
                results = model.fit()
                solution = results._fit.settings["top"]
                if name in booked:
                    cost = results.rollforward(booked[name])["cost"]
                    shares = cost[["experience", "frequency", "severity"]] / cost["opening"]
                    yield {"model": name, "seed": seed, "close": day, **shares}
                booked[name] = results


def report(table: pd.DataFrame) -> str:
    """A Markdown table. The mean's standard error treats the closes as independent."""
    change = table[["experience", "frequency", "severity"]].sum(axis=1).groupby(table["model"])
    lines = [
        "| model | closes | mean | spread | times the true model's | largest |",
        "|---" * 6 + "|",
    ]
    lines += [
        f"| {name} | {len(c)} | {c.mean():+.2%} ± {c.sem():.2%} | {c.std():.2%} | "
        f"{c.std() / change.std()['true model']:.2f} | {c.abs().max():.1%} |"
        for name, c in change
    ]
    return "\n".join(lines)


def main() -> None:
    """Print a row for each model."""
    parser = command_line(__doc__)
    parser.add_argument("--fleets", type=positive, default=4)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="write each close's row to this file")
    options = parser.parse_args()
    rows: list[dict[str, Any]] = []
    for seed in range(options.first_seed, options.first_seed + options.fleets):
        rows += changes(seed)
        if options.out:
            pd.DataFrame(rows).to_csv(options.out, index=False)
    print(report(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
