"""The reserve of WarrantyClaims when the business changes, on simulated fleets.

python -m benchmarks.reserve.business_changes [scenario ...] [--fleets 40] [--first-seed 0]
    [--processes 1] [--cape-cod PYTHON] [--out changes.csv]

simulators/business.py has the scenarios. The error is that of the mean over the fleets, with its
standard error. "Below" and "above" say where the outcome fell when the 95% interval missed it, and
the width is the median, relative to the reserve. The seconds are CPU time for a fit and its
reserve.
"""

from __future__ import annotations

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wsurv
from benchmarks.running import command_line, positive
from benchmarks.simulators.business import SCENARIOS, Fleet, Target, fleet

LIMITS = ["expected", "lower", "upper"]
COLUMNS = {"count": LIMITS, "cost": ["cost", "cost_lower", "cost_upper"]}


def fit(book: Fleet, **keywords: Any) -> Any:
    """The results, with `keywords` added to the scenario's."""
    table = wsurv.NevadaChart(*book.chart()) if book.scenario.dates == "chart" else book.sales
    return wsurv.WarrantyClaims.from_formula(book.formula, table, **book.keywords | keywords).fit()


def trial(name: str, seed: int, **keywords: Any) -> pd.DataFrame:
    """A row for each of the scenario's targets: the outcome, the reserve and its limits."""
    book, seconds = fleet(name, seed), np.nan
    rows = {target: dict.fromkeys(LIMITS, np.nan) for target in book.scenario.targets}
    began, refusal = time.process_time(), ""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            reserve = cache(fit(book, **keywords).reserve)
            reserve(by=None)
            seconds = time.process_time() - began
            for target, row in rows.items():
                figures = reserve(by=target.by).loc[target.row, COLUMNS[target.measure]]
                row.update(zip(LIMITS, figures, strict=True))
        except Exception as error:  # A crash is a refusal too, and is named under the table.
            refusal = f"{type(error).__name__}: {error}"
    table = pd.DataFrame(
        {"scenario": name, "seed": seed, "target": str(target), "actual": book.outcome(target)}
        | row
        for target, row in rows.items()
    )
    return table.assign(
        claims=len(book.claims),
        seconds=seconds,
        warning=str(raised[0].message) if raised else "",
        refusal=np.where(table["expected"].isna(), refusal or "the reserve is NaN", ""),
    )


def trials(
    names: Iterable[str], seeds: Iterable[int], processes: int = 1, **keywords: Any
) -> Iterator[pd.DataFrame]:
    """Each fleet's rows as it ends. The scenarios take turns."""
    jobs = zip(*[(name, seed) for seed in seeds for name in names], strict=True)
    if processes == 1:
        yield from map(partial(trial, **keywords), *jobs)
    else:
        with ProcessPoolExecutor(processes) as pool:
            yield from pool.map(partial(trial, **keywords), *jobs)


def _share_of_units(book: Fleet, target: Target) -> Any:
    """The share of each month's shipments that belongs to the target."""
    if target.by is None:
        return 1
    month = book.sales["shipped"].dt.to_period("M")
    return (book.sales[target.by] == target.row).groupby(month).mean().to_numpy()


def cape_cod(names: Iterable[str], seeds: Iterable[int], python: str) -> pd.DataFrame:
    """Cape Cod's reserves for the same fleets, from an interpreter that has chainladder.

    A product or a dealer gets its share of each month's reserve. A triangle by month of shipment
    has no figure for the unreported, nor for records that end in the middle of a month.
    """
    keys, charts, shares = [], [], []
    for name, seed in [(name, seed) for seed in seeds for name in names]:
        book = fleet(name, seed)
        for target in book.scenario.targets:
            if target.row != "unreported" and pd.Timestamp(book.scenario.until).is_month_end:
                keys.append((name, seed, str(target)))
                charts.append([table.to_numpy().tolist() for table in book.chart(target.measure)])
                shares.append(_share_of_units(book, target))
    command = [python, "-m", "benchmarks.reserve.cape_cod"]
    by_month = json.loads(subprocess.check_output(command, input=json.dumps(charts), text=True))
    reserves = [np.sum(np.array(row) * share) for row, share in zip(by_month, shares, strict=True)]
    return pd.DataFrame(keys, columns=["scenario", "seed", "target"]).assign(cape_cod=reserves)


def _error(reserve: pd.Series, actual: pd.Series) -> str:
    errors = (reserve - actual) / actual.mean()
    return f"{errors.mean():+.1%} ± {errors.sem():.1%}" if errors.notna().any() else ""


def summarise(rows: pd.DataFrame) -> dict[str, str]:
    """The figures of one scenario and target. Refused fits count only as refused."""
    fitted = rows[rows["refusal"] == ""]
    actual, expected, lower, upper = (fitted[name] for name in ["actual", *LIMITS])
    figures = {
        "fleets": str(len(rows)),
        "error": _error(expected, actual),
        "held": f"{actual.between(lower, upper).mean():.0%}",
        "below": f"{(actual < lower).mean():.0%}",
        "above": f"{(actual > upper).mean():.0%}",
        "width": f"{((upper - lower) / expected).median():.1%}",
        "warned": f"{(fitted['warning'] != '').mean():.0%}",
        "refused": str(len(rows) - len(fitted)),
        "seconds": f"{fitted['seconds'].median():.2f}",
    }
    if "cape_cod" in rows:
        figures["Cape Cod"] = _error(rows["cape_cod"], rows["actual"])
    return {name: "" if text.startswith("nan") else text for name, text in figures.items()}


def report(table: pd.DataFrame) -> str:
    """A Markdown table, and then each scenario's commonest warning and refusal."""
    cells = table.groupby(["scenario", "target"], sort=False)
    rows = [{"scenario": name, "target": key} | summarise(cell) for (name, key), cell in cells]
    lines = [f"| {' | '.join(rows[0])} |", "|---" * len(rows[0]) + "|"]
    lines += [*(f"| {' | '.join(row.values())} |" for row in rows), ""]
    for column in ("refusal", "warning"):
        for name, texts in table[table[column] != ""].groupby("scenario", sort=False)[column]:
            commonest = texts.str.replace(r"\d[\d,.]*", "#", regex=True).str[:110].mode()[0]
            lines.append(f"- {name}, {column}: {commonest}")
    return "\n".join(lines)


def main() -> None:
    """Print a row for each scenario and target."""
    parser = command_line(__doc__, SCENARIOS)
    parser.add_argument("--fleets", type=positive, default=40, help="fleets in each scenario")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument(
        "--cape-cod",
        nargs="?",
        const=sys.executable,
        metavar="PYTHON",
        help="add Cape Cod, run by this interpreter or by another that has chainladder",
    )
    parser.add_argument("--out", type=Path, help="write each fleet's rows to this file as it ends")
    options = parser.parse_args()
    names = options.names
    seeds = range(options.first_seed, options.first_seed + options.fleets)
    peer = cape_cod(names, seeds, options.cape_cod) if options.cape_cod else None
    done = []
    for rows in trials(names, seeds, options.processes):
        done.append(rows if peer is None or peer.empty else rows.merge(peer, how="left"))
        if options.out:
            first = len(done) == 1
            done[-1].to_csv(options.out, mode="w" if first else "a", header=first, index=False)
    print(report(pd.concat(done, ignore_index=True)))


if __name__ == "__main__":
    main()
