"""The false alarms and the power of WarrantyClaims' monitor, on simulated fleets.

python benchmarks/claims_monitor.py [--years 200] [--runs 300] [--out monitor.csv]

A year is twelve monthly looks at a sound fleet, each a new fit to what the records then held.
A run is one look, three months after the end of a month with three times the hazard.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from coverage_claims import DELAYS, LAGS, SEASONS, UNTIL
from scipy import stats

import wsurv
from wsurv.datasets import simulate_claims

#: Weak units that fail early, and wear-out later: a life that no Weibull follows.
BATHTUB = stats.rv_histogram(
    ([0.015, 0.005, 0.01, 0.03, 0.94], [0, 45, 200, 450, 731, 9000]), density=False
)


def sound(k: int) -> dict[str, dict[str, Any]]:
    """The simulator's keywords for the k-th year of each kind of sound fleet."""
    flaws = {"lag": LAGS[k % 4], "registered": 0, "delay": DELAYS[k % 5], "season": SEASONS[k % 3]}
    return {
        "clean": {},
        "lag, delay and season": flaws,
        "a bathtub life": {"life": BATHTUB},
        "300 units a month": {"shipments": [300] * 24},
    }


def look(sales: pd.DataFrame, claims: pd.DataFrame, day: pd.Timestamp, flawed: bool) -> Any:
    """The monitor's table from the tables as they stood on that day."""
    keywords = {"shipped_at": "shipped", "reported_at": "reported"} if flawed else {}
    with warnings.catch_warnings(action="ignore", category=wsurv.DataWarning):
        model = wsurv.WarrantyClaims.from_formula(
            "~ 1",
            sales[sales["shipped"] <= day],
            claims=claims[claims["reported"] <= day],
            unit="serial",
            start="sold",
            failed_at="failed",
            observed_until=day,
            warranty="24 months",
            **keywords,
        )
        return model.fit().monitor()


def year(name: str, k: int) -> dict[str, Any]:
    """Whether any of a year's looks raised an alarm."""
    setting = sound(k)[name]
    sales, claims, _ = simulate_claims(**setting, rng=[list(sound(0)).index(name), k])
    days = pd.date_range(end=UNTIL, periods=12, freq=pd.offsets.MonthEnd())
    return {"alarm": any(look(sales, claims, d, "lag" in setting)["alarm"].any() for d in days)}


def run(before: int, k: int) -> dict[str, Any]:
    """Whether the bad month, which follows `before` sound ones, is in alarm; and its excess."""
    factors = [1] * before + [3, 1, 1, 1]
    sales, claims, _ = simulate_claims([3000] * len(factors), batches=factors, rng=[9, before, k])
    row = look(sales, claims, UNTIL, False).iloc[before]
    return {"alarm": row["alarm"], **row[["excess", "excess_lower", "excess_upper"]]}


def true_excess() -> float:
    """The mean claims still to come from the bad month, over those of a sound one."""
    spent = -np.log(0.94) * (np.array([np.arange(92.5, 122), np.full(30, 730.5)]) / 730.5) ** 1.4
    return 3000 * float(np.diff(np.exp(-spent) - np.exp(-3 * spent), axis=0).mean())


def main() -> None:
    """Print the share of years or runs with an alarm."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=200, help="of each kind of sound fleet")
    parser.add_argument("--runs", type=int, default=300, help="of each kind of bad month")
    parser.add_argument("--out", type=Path, default=Path("monitor.csv"), help="a row for each")
    options = parser.parse_args()
    rows = pd.read_csv(options.out).to_dict("records") if options.out.exists() else []
    done = {(row["case"], row["k"]) for row in rows}
    for k in range(max(options.years, options.runs)):
        cases: list[Any] = [(name, year, name) for name in sound(0) if k < options.years]
        cases += [(f"a bad month after {n}", run, n) for n in (6, 20) if k < options.runs]
        for case, trial, setting in cases:
            if (case, k) not in done:
                rows.append({"case": case, "k": k, **trial(setting, k)})
                pd.DataFrame(rows).to_csv(options.out, index=False)
    table, truth = pd.DataFrame(rows), true_excess()
    print(table.groupby("case", sort=False)["alarm"].agg(["count", "sum", "mean"]).round(3))
    flagged = table.dropna(subset="excess")
    print(
        f"The true excess is {truth:.0f}. The mean estimate is {flagged['excess'].mean():.0f}; the "
        f"truth is below its limits in {(truth < flagged['excess_lower']).mean():.1%} of alarms, "
        f"and above them in {(truth > flagged['excess_upper']).mean():.1%}."
    )


if __name__ == "__main__":
    main()
