"""Back-tests of the default forecasts on real records, beside those of a spreadsheet.

python -m benchmarks.real.scoreboard FOLDER [fleets] [totals] [delays] [running]
    [--fleet NAME ...]

The folder holds disks.csv, titan_gpus.csv, disks_quarterly.csv and vehicle_complaints.csv.

fleets   WarrantyClaims on drives and GPUs that were watched from new, 6, 12 and 24 months ahead
totals   IntervalCensoredEM on quarterly totals, a year ahead, given that year's installations
delays   reporting_delay on vehicle complaints: how many are yet to be received
running  as fleets, on the drives that were already running when records began

A forecast is its point and its 50, 80 and 95% limits. Its score is their weighted interval score on
the scale of log(1 + count), and lower is better. The spreadsheet carries last year's failure rate
forward, give or take 35%. For delays it is a chain ladder on the last year, give or take 12%. Spans
in which many units were retired are no cases, because a retirement is planned and not forecast.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.running import command_line

PROBABILITIES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
DRAWS = 40_000


@dataclass(frozen=True)
class Case:
    """The records of one fleet on one day, and what followed."""

    study: str
    fleet: str
    cutoff: str
    table: pd.DataFrame
    keywords: dict[str, Any]
    outcomes: dict[int, int]  # by the months ahead; a delay's horizon is 0
    spreadsheet: dict[int, np.ndarray]  # likewise, at PROBABILITIES
    shipments: tuple[int, ...] = ()  # those of the quarters to come, for totals


def _uncertain_rate(failures: float, exposure: float, rng: np.random.Generator) -> np.ndarray:
    """Draws of a Poisson rate under Jeffreys' prior, each moved by a change of about 35%."""
    return rng.gamma(failures + 0.5, size=DRAWS) / exposure * rng.lognormal(0, 0.35, DRAWS)


def _disks(folder: Path, already_running: bool) -> dict[str, pd.DataFrame]:
    """The models of drive with at least 40 failures."""
    disks = pd.read_csv(folder / "disks.csv", parse_dates=["installed", "first_seen", "ended"])
    disks = disks[(disks["installed"] < disks["first_seen"]) == already_running]
    failures = disks[disks["outcome"] == "failed"].groupby("model")["count"].sum()
    return {model: disks[disks["model"] == model] for model in failures.index[failures >= 40]}


def _gpus(folder: Path) -> dict[str, pd.DataFrame]:
    gpus = pd.read_csv(folder / "titan_gpus.csv", parse_dates=["installed", "ended"])
    gpus.loc[gpus["outcome"].isin(["dbe", "otb", "both"]), "outcome"] = "failed"
    gpus["first_seen"] = gpus["installed"]
    return {f"Titan, {batch}": units for batch, units in gpus.groupby("batch")}


def _dated_case(study: str, name: str, whole: pd.DataFrame, cutoff: pd.Timestamp) -> Case | None:
    """The case of that day, unless there is too little to go by or the fleet is being retired."""
    units = whole[whole["first_seen"] <= cutoff]
    year_ago = cutoff - pd.offsets.MonthEnd(12)

    def ended(outcome: str, after: pd.Timestamp, until: pd.Timestamp) -> int:
        within = units["ended"].between(after, until, inclusive="right")
        return int(units["count"][within & (units["outcome"] == outcome)].sum())

    in_service = units["count"][units["ended"] > cutoff].sum()
    if in_service < 100 or ended("failed", pd.Timestamp("1970"), cutoff) < 10:
        return None
    if ended("removed", year_ago, cutoff) > 0.15 * in_service:
        return None
    horizons = {months: cutoff + pd.offsets.MonthEnd(months) for months in (6, 12, 24)}
    outcomes = {
        months: ended("failed", cutoff, end)
        for months, end in horizons.items()
        if end <= whole["ended"].max() and ended("removed", cutoff, end) < 0.15 * in_service
    }
    if not outcomes:
        return None

    rng = np.random.default_rng(0)
    watched = units["ended"].clip(upper=cutoff) - units["first_seen"].clip(lower=year_ago)
    unit_months = units["count"] @ watched.dt.days.clip(lower=0) / 30.44
    rate = _uncertain_rate(ended("failed", year_ago, cutoff), unit_months, rng)
    spreadsheet = {
        months: np.quantile(rng.binomial(in_service, 1 - np.exp(-rate * months)), PROBABILITIES)
        for months in outcomes
    }

    table = units[["installed", "count"]].copy()
    for outcome in ("failed", "removed"):
        table[outcome] = units["ended"][(units["outcome"] == outcome) & (units["ended"] <= cutoff)]
    keywords = {"start": "installed", "failed_at": "failed", "ended_at": "removed"}
    keywords |= {"count": "count", "observed_until": cutoff, "warranty": None}
    if study == "running":
        table["first_seen"], keywords["observed_from"] = units["first_seen"], "first_seen"
    return Case(study, name, str(cutoff.date()), table, keywords, outcomes, spreadsheet)


def _dated_cases(study: str, fleets: dict[str, pd.DataFrame]) -> Iterator[Case]:
    for name, units in fleets.items():
        for cutoff in pd.date_range("2013-09-30", "2024-09-30", freq="6ME"):
            if case := _dated_case(study, name, units, cutoff):
                yield case


def fleet_cases(folder: Path) -> Iterator[Case]:
    """Units that were watched from new, at the end of each March and September."""
    return _dated_cases("fleets", _disks(folder, already_running=False) | _gpus(folder))


def running_cases(folder: Path) -> Iterator[Case]:
    """Drives that came into the records at some age. Those that failed before it are unknown."""
    return _dated_cases("running", _disks(folder, already_running=True))


def total_cases(folder: Path) -> Iterator[Case]:
    """Quarterly totals, at every second quarter from the end of the first year."""
    for name, quarters in pd.read_csv(folder / "disks_quarterly.csv").groupby("model"):
        quarters = quarters.reset_index(drop=True)
        for known in range(4, len(quarters) - 3, 2):
            past, year = quarters.iloc[:known], quarters.iloc[known : known + 4]
            removed = past["removed"].sum() + year["removed"].sum()
            if past["failed"].sum() < 10 or removed > 0.1 * past["installed"].sum():
                continue
            # A unit serves half of the quarter in which it is installed.
            installed = quarters["installed"].to_numpy()[: known + 4]
            lost = np.r_[past["failed"], np.zeros(4)]
            in_service = np.cumsum(installed - lost) - installed / 2
            rng = np.random.default_rng(0)
            rate = _uncertain_rate(lost[-8:-4].sum(), in_service[-8:-4].sum(), rng)
            spreadsheet = np.quantile(rng.poisson(rate * in_service[-4:].sum()), PROBABILITIES)
            yield Case(
                "totals",
                name,
                past["quarter"].iloc[-1],
                past,
                {"shipped": "installed"},
                {12: int(year["failed"].sum())},
                {12: spreadsheet},
                tuple(year["installed"].tolist()),
            )


def _chain_ladder(known: pd.DataFrame, cutoff: pd.Period) -> float:
    """The unreported, by link ratios from the last twelve months of receipts."""
    incident, received = (pd.PeriodIndex(known[name]).asi8 for name in ("incident", "received"))
    months = cutoff.ordinal - incident.min() + 1
    triangle = np.zeros((months, months))  # the month of the incident by the months of delay
    np.add.at(triangle, (incident - incident.min(), received - incident), known["count"])
    triangle = triangle.cumsum(axis=1)
    to_ultimate, unreported = 1.0, 0.0
    for delay in range(months - 1, 0, -1):
        latest = triangle[: months - delay][-12:]
        to_ultimate *= latest[:, delay].sum() / latest[:, delay - 1].sum()
        unreported += triangle[months - delay, delay - 1] * (to_ultimate - 1)
    return unreported


def delay_cases(folder: Path) -> Iterator[Case]:
    """Vehicle complaints, at the end of each quarter."""
    complaints = pd.read_csv(folder / "vehicle_complaints.csv")
    for name in ("incident", "received"):
        complaints[name] = pd.PeriodIndex(complaints[name], freq="M")
    keywords = {"failed_at": "incident", "reported_at": "received", "count": "count"}
    for quarter in pd.period_range("2018Q2", "2021Q4", freq="Q"):
        cutoff = quarter.asfreq("M", "end")
        received = complaints["received"] <= cutoff
        late = complaints["count"][~received & (complaints["incident"] <= cutoff)]
        guess = _chain_ladder(complaints[received], cutoff)
        yield Case(
            "delays",
            "vehicle complaints",
            str(cutoff),
            complaints[received],
            keywords | {"observed_until": cutoff.end_time.normalize()},
            {0: int(late.sum())},
            {0: stats.lognorm.ppf(PROBABILITIES, 0.12, scale=guess)},
        )


STUDIES = {
    "fleets": fleet_cases,
    "totals": total_cases,
    "delays": delay_cases,
    "running": running_cases,
}


def fit(case: Case, **keywords: Any) -> Any:
    """The study's model, fitted with `keywords` added to the case's."""
    keywords = case.keywords | keywords
    if case.study == "delays":
        return wsurv.reporting_delay(case.table, **keywords)
    if case.study == "totals":
        return wsurv.IntervalCensoredEM.from_formula("failed ~ 1", case.table, **keywords).fit()
    return wsurv.WarrantyClaims.from_formula("~ 1", case.table, **keywords).fit()


def _limits(case: Case, results: Any, alpha: float) -> np.ndarray:
    """A row of the point, the lower and the upper limit for each horizon of the case."""
    if case.study == "delays":
        return results.unreported(alpha=alpha).loc[["total"], ["expected", "lower", "upper"]]
    if case.study == "totals":
        table = results.forecast([1, 2, 3, 4], shipments=list(case.shipments), alpha=alpha, rng=0)
        rows = [-1]
    else:
        table = results.forecast(months=max(case.outcomes), alpha=alpha, rng=0)
        rows = [months - 1 for months in case.outcomes]
    return table[["cumulative", "cumulative_lower", "cumulative_upper"]].iloc[rows]


def forecast(case: Case, results: Any = None) -> dict[int, np.ndarray]:
    """The quantiles at each horizon, from `results` or else from the default fit."""
    results = fit(case) if results is None else results
    wide, middle, narrow = (np.asarray(_limits(case, results, a), float) for a in (0.05, 0.2, 0.5))
    columns = [wide[:, 1], middle[:, 1], narrow[:, 1], wide[:, 0]]
    columns += [narrow[:, 2], middle[:, 2], wide[:, 2]]
    return dict(zip(case.outcomes, np.column_stack(columns), strict=True))


def score(quantiles: np.ndarray, outcome: float) -> float:
    """The weighted interval score, which is twice the mean pinball loss."""
    miss = np.log1p(outcome) - np.log1p(quantiles)
    return float(2 * np.mean(miss * (PROBABILITIES - (miss < 0))))


def evaluate(
    cases: Iterable[Case], forecaster: Callable[[Case], dict[int, np.ndarray]] = forecast
) -> pd.DataFrame:
    """A row for each case and horizon, with the forecaster's quantiles and the spreadsheet's."""
    rows = []
    for case in cases:
        began, quantiles, refusal = time.process_time(), {}, ""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            try:
                quantiles = forecaster(case)
            except (wsurv.DataError, wsurv.NoEstimateError) as error:
                refusal = str(error)
        about = {"fleet": case.fleet, "cutoff": case.cutoff, "refusal": refusal}
        about |= {"warned": bool(raised), "seconds": time.process_time() - began}
        for months, outcome in case.outcomes.items():
            row = {"wsurv": quantiles.get(months), "spreadsheet": case.spreadsheet[months]}
            rows.append(about | {"months": months, "actual": outcome} | row)
    return pd.DataFrame(rows)


def summarise(rows: pd.DataFrame, forecaster: str = "wsurv") -> dict[str, float]:
    """The figures of one forecaster. Both are judged on the forecasts that wsurv gave."""
    given = rows[rows["refusal"] == ""]
    figures = {"forecasts": len(given), "refused": len(rows) - len(given)}
    if given.empty:
        return figures
    logs = np.log1p(np.stack(given[forecaster])) - np.log1p(given[["actual"]].to_numpy(float))
    return figures | {
        "score": np.mean(list(map(score, given[forecaster], given["actual"]))),
        "median error": np.expm1(np.median(logs[:, 3])),
        "below 95%": np.mean(logs[:, 0] > 0),
        "above 95%": np.mean(logs[:, 6] < 0),
        "within 50%": np.mean((logs[:, 2] <= 0) & (logs[:, 4] >= 0)),
        "upper / lower": np.exp(np.median(logs[:, 6] - logs[:, 0])),
    }


def board(rows: pd.DataFrame, by: str | None = None) -> pd.DataFrame:
    """wsurv's figures and then the spreadsheet's, overall or by "months" or "fleet"."""
    figures = {}
    for level, some in rows.groupby(by) if by else [("all", rows)]:
        figures |= {(level, name): summarise(some, name) for name in ("wsurv", "spreadsheet")}
    return pd.DataFrame.from_dict(figures, orient="index")


def main() -> None:
    """Print each study's figures: overall, by horizon and by fleet."""
    parser = command_line(__doc__, STUDIES, folder=True)
    parser.add_argument(
        "--fleet", nargs="+", default=[""], help="only fleets whose names hold these"
    )
    options = parser.parse_args()
    for study in options.names:
        cases = STUDIES[study](options.folder)
        rows = evaluate(c for c in cases if any(name in c.fleet for name in options.fleet))
        if rows.empty:
            print(f"\n{study}: no fleet has such a name")
            continue
        splits = [by for by in ("months", "fleet") if rows[by].nunique() > 1]
        table = pd.concat([board(rows), *(board(rows, by) for by in splits)])
        fits = rows.drop_duplicates(["fleet", "cutoff"])
        print(f"\n{study}: {len(fits)} fits, of which {fits['warned'].sum()} warned;", end=" ")
        print(f"{fits['seconds'].sum():.0f} s of CPU\n{table.round(3).to_string()}")
        for refused in fits[fits["refusal"] != ""].itertuples():
            print(f"refused {refused.fleet} at {refused.cutoff}: {refused.refusal[:120]}")


if __name__ == "__main__":
    main()
