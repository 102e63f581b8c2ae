"""WarrantyClaims and reporting_delay on real records.

python -m benchmarks.real.case_studies FOLDER [titan] [field] [aids] [hus]

The folder holds titan_gpus.csv, field_data.csv, aids_delay.csv and hus_delay.csv, which
docs/validation/claims.md describes.
"""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wsurv
from benchmarks.running import command_line


def titan(folder: Path) -> None:
    """Half-yearly back-tests of each batch, 6 and 12 months ahead."""
    gpus = pd.read_csv(folder / "titan_gpus.csv")
    gpus["failed"] = gpus["ended"].where(gpus["outcome"].isin(["dbe", "otb", "both"]))
    gpus["removed"] = gpus["ended"].where(gpus["outcome"] == "removed")
    for batch, first in (("old", "2015-07-01"), ("new", "2017-01-01")):
        res = wsurv.WarrantyClaims.from_formula(
            "~ 1",
            gpus[gpus["batch"] == batch],
            start="installed",
            failed_at="failed",
            ended_at="removed",
            count="count",
            observed_until="2019-08-01",
        ).fit()
        cutoffs = pd.date_range(first, "2019-01-01", freq="6MS")
        tests = {6: res.backtest(cutoffs), 12: res.backtest(cutoffs[:-1], months=12)}
        table = pd.concat({k: test.table for k, test in tests.items()}, names=["months"])
        errors = np.log(table[["expected", "naive"]].div(table["actual"], axis=0)).abs().median()
        print(f"\nTitan, the {batch} batch\n{table.round(1)}")
        print(f"held {table['held'].sum()} of {len(table)}; median |log ratio|", end=" ")
        print(f"{errors['expected']:.2f}, and {errors['naive']:.2f} for the period before")


def field(folder: Path) -> None:
    """The vehicles straight from their dates, against a fit to the ages that the file gives."""
    path = folder / "field_data.csv"
    res = wsurv.WarrantyClaims.from_formula(
        "~ 1",
        path,
        shipped_at="production_date",
        start="registration_date",
        failed_at="repair_date",
        reported_at="report_date",
        observed_until="2015-12-31",
    ).fit()
    plain = wsurv.WeibullAFT.from_formula("time ~ 1", pd.read_csv(path), status="status").fit()
    for name, fit in (("the dates", res), ("the file's ages", plain)):
        print(f"\nfield_data, from {name}\n{fit.weibull_params().round(2)}")
        print(fit.failure_probability([365, 730]).round(4))
    print(res.backtest(["2015-03-31", "2015-06-30", "2015-09-30"], months=3))


def _nowcast(claims: pd.DataFrame, day: pd.Timestamp) -> pd.Series:
    """The unreported cases as estimated on that day, beside the outcome."""
    known = claims["reported"] <= day
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        delay = wsurv.reporting_delay(
            claims[known], failed_at="failed", reported_at="reported", observed_until=day, count="n"
        )
    actual = claims["n"][~known & (claims["failed"] <= day)].sum()
    warned = "; ".join(str(warning.message)[:27] for warning in raised)
    return pd.Series(
        {**delay.unreported().loc["total"].round(2), "actual": actual, "warned": warned}
    )


def aids(folder: Path) -> None:
    """The whole triangle, and the earlier days whose cases have all been reported since."""
    cases = pd.read_csv(folder / "aids_delay.csv").query("dud == 0")
    quarters = pd.period_range("1983Q3", "1992Q4", freq="Q").end_time.normalize()
    start = cases["time"].to_numpy() - 1
    claims = pd.DataFrame({"failed": quarters[start], "n": cases["y"].to_numpy()})
    claims["reported"] = quarters[start + (cases["delay"].to_numpy() + 1) // 3]
    days = [*quarters[15:24:2], quarters[-1]]
    table = pd.DataFrame({day: _nowcast(claims, day) for day in days}).T
    table.loc[quarters[-1], "actual"] = np.nan
    print(f"\nAIDS; the chain ladder gives 985.02 on the last day\n{table.to_string()}")


def hus(folder: Path) -> None:
    """Four days of the outbreak."""
    claims = pd.read_csv(folder / "hus_delay.csv", parse_dates=[0, 1])
    claims.columns = ["failed", "reported", "n"]
    days = pd.to_datetime(["2011-05-30", "2011-06-02", "2011-06-06", "2011-06-15"])
    print(f"\nHUS\n{pd.DataFrame({day: _nowcast(claims, day) for day in days}).T.to_string()}")


def main() -> None:
    """Print each study's table."""
    studies = {study.__name__: study for study in (titan, field, aids, hus)}
    parser = command_line(__doc__, studies, folder=True)
    options = parser.parse_args()
    for name in options.names:
        studies[name](options.folder)


if __name__ == "__main__":
    main()
