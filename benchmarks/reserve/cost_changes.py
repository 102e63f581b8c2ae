"""The cost in the reserve of WarrantyClaims when costs change, on simulated fleets.

python -m benchmarks.reserve.cost_changes [scenario ...] [--fleets 40] [--first-seed 0]
    [--units 2000] [--out money.csv]

simulators/ledger.py has the scenarios, and business_changes.py explains the columns. "Count" is the
error in the number of claims, which no cost can change. Only the first scenario of a business fits
the life, so only its seconds are those of a whole fit.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import wsurv
from benchmarks.reserve.business_changes import COLUMNS, LIMITS, report
from benchmarks.running import command_line, positive
from benchmarks.simulators.business import fleet
from benchmarks.simulators.ledger import SCENARIOS, books


def trials(names: list[str], seed: int, units: int) -> Iterator[dict[str, Any]]:
    """A row for each scenario. Those of one business share their fleet."""
    for business in dict.fromkeys(SCENARIOS[name].business for name in names):
        book, solution = fleet(business, seed, units_a_month=units), None
        for name in (name for name in names if SCENARIOS[name].business == business):
            keywords, outcome = books(book, costs := SCENARIOS[name], seed)
            began = time.process_time()
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always")
                model = wsurv.WarrantyClaims.from_formula(book.formula, book.sales, **keywords)
                # Costs have no part in the fit of the life, which is therefore made only once.
                model._spec.saved = solution
                results = model.fit()
                reserve, solution = results.reserve(), results._fit.settings["top"]
            for row in costs.rows:
                yield dict(zip(LIMITS, reserve.loc[row, COLUMNS["cost"]], strict=True)) | {
                    "scenario": name,
                    "seed": seed,
                    "target": row,
                    "actual": outcome[row],
                    "claims": reserve.loc[["unreported", "future"], "expected"].sum(),
                    "actual_claims": len(book.future),
                    "seconds": time.process_time() - began,
                    "warning": str(raised[0].message) if raised else "",
                }


def main() -> None:
    """Print a row for each scenario."""
    parser = command_line(__doc__, SCENARIOS)
    parser.add_argument("--fleets", type=positive, default=40, help="fleets in each scenario")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--units", type=int, default=2000, help="units shipped in each month")
    parser.add_argument("--out", type=Path, help="write each fleet's rows to this file")
    options = parser.parse_args()
    rows: list[dict[str, Any]] = []
    for seed in range(options.first_seed, options.first_seed + options.fleets):
        rows += trials(options.names, seed, options.units)
        if options.out:
            pd.DataFrame(rows).to_csv(options.out, index=False)
    table = pd.DataFrame(rows).assign(refusal="")
    print(report(table))
    counts = table.groupby("scenario", sort=False)[["claims", "actual_claims"]].sum()
    for name, error in (counts["claims"] / counts["actual_claims"] - 1).drop_duplicates().items():
        print(f"Count, on the fleets of {name!r}: {error:+.1%}")


if __name__ == "__main__":
    main()
