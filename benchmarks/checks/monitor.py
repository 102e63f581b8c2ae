"""The false alarms and the power of WarrantyClaims' monitor, on simulated fleets.

python -m benchmarks.checks.monitor [--runs 300] [--refit 0] [--out monitor.csv] [case ...]

A sound fleet is looked at twelve times, a month apart. The looks are replayed from one fit at the
year's end; in the first `--refit` years, each is also a new fit to what the records then held. A
fleet with a fault is looked at once. A run that is stopped goes on from where it was.
"""

from __future__ import annotations

import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.reserve.flawed_records import COSTS, DELAYS, LAGS, SEASONS, UNTIL, weibull
from benchmarks.running import command_line
from wsurv.datasets import simulate_claims
from wsurv.models.claims.monitor.contrast import Contrast, threshold
from wsurv.models.claims.monitor.watch import Watch

#: Weak units that fail early, and wear-out later: a life that no Weibull follows.
BATHTUB = stats.rv_histogram(
    ([0.015, 0.005, 0.01, 0.03, 0.94], [0, 45, 200, 450, 731, 9000]), density=False
)
PARTS = {f"part {j + 1}": weibull(0.03 / 2**j, (1.4, 0.8, 2)[j % 3]) for j in range(8)}
FAULTS = ["a bad month after 20", "a bad month after 6", "a part doubles", "a worse plant"]


def sound(k: int) -> dict[str, dict[str, Any]]:
    """The simulator's keywords for the k-th year of each kind of sound fleet."""
    flaws = {"lag": LAGS[k % 4], "registered": 0, "delay": DELAYS[k % 5], "season": SEASONS[k % 3]}
    return {
        "clean": {},
        "lag, delay and season": flaws,
        "a bathtub life": {"life": BATHTUB},
        "300 units a month": {"shipments": [300] * 24},
        "8 parts, delay and season": {"life": PARTS} | {n: flaws[n] for n in ("delay", "season")},
    }


def fit(sales: pd.DataFrame, claims: pd.DataFrame, day: pd.Timestamp = UNTIL) -> Any:
    """The default fit to the tables as they stood on that day."""
    wanted = {
        "shipped_at": "shipped" if sales["sold"].isna().any() else None,
        "reported_at": "reported" if (claims["reported"] > claims["failed"]).any() else None,
        "part": "part" if "part" in claims else None,
        "cost": "paid" if "paid" in claims else None,
    }
    with warnings.catch_warnings(action="ignore", category=wsurv.DataWarning):
        return wsurv.WarrantyClaims.from_formula(
            "~ plant" if "plant" in sales else "~ 1",
            sales[sales["shipped"] <= day],
            claims=claims[claims["reported"] <= day],
            unit="serial",
            start="sold",
            failed_at="failed",
            observed_until=day,
            warranty="24 months",
            **wanted,
        ).fit()


def year(case: str, k: int, refit: bool, rng: Any) -> list[dict[str, Any]]:
    """For each `by`, whether any of a year's looks raised an alarm."""
    sales, claims, _ = simulate_claims(**sound(k)[case], rng=rng)
    groups: list[Any] = ["part", ["part", "batch"]] if "part" in claims else ["batch"]
    if case == "300 units a month":
        sales["plant"], groups = rng.choice(list("AAABBC"), len(sales)), ["batch", "plant"]
    days = pd.date_range(end=UNTIL, periods=12 if refit else 1, freq=pd.offsets.MonthEnd())
    fits, rows = [fit(sales, claims, day) for day in days], []
    for by in groups:
        watch = Watch(fits[-1]._fit, by)
        alarm = any(watch.alarms(0.05, look)[0].any() for look in range(12, 24))
        anew = any(res.monitor(by)["alarm"].any() for res in fits) if refit else np.nan
        rows.append({"by": " and ".join(watch.by), "alarm": 1.0 * alarm, "refitted": 1.0 * anew})
    return rows


def redrawn(units: int, years: int = 3000) -> pd.Series:
    """Whether each of many years has an alarm, with only the counts of one fit drawn afresh."""
    watch = Watch(fit(*simulate_claims([units] * 24, rng=3)[:2])._fit, "batch")
    seen = np.random.default_rng(0).poisson(watch.fitted[0, 0], (years, 24, 24))
    watch.seen, alarm = watch.fitted, np.zeros(years, bool)
    for look in range(12, 24):
        now, old = watch.contrast(look), watch.contrast(look - 1)
        live, own = now.information() > 1e-9, seen * (watch.month <= look)
        least = threshold(np.sqrt(old.information()[live] / now.information()[live]), 0.05)
        both, spread = own.sum(axis=1), now.share * (1 - now.share)
        # Only rows that are 2.5 standard deviations high can be in alarm.
        high = own.sum(axis=2) - both @ now.share.T > 2.5 * np.sqrt(both @ spread.T)
        k, row = np.nonzero(high & live)
        alarm[k[Contrast(own[k, row], both[k], now.share[row]).evidence() > least]] = True
    return pd.Series(alarm)


def spent(life: Any, factor: float, ages: Any) -> float:
    """The mean chance that a unit with this factor on its hazard fails between each age and 731."""
    return float(np.mean(life.sf(ages) ** factor - life.sf(731) ** factor))


def fault(case: str, rng: Any) -> list[dict[str, Any]]:
    """Whether the row with the fault is in alarm, and its excess beside the true one."""
    life, everyone = weibull(0.06), np.arange(731) + 0.5
    if case.startswith("a bad month"):
        factors = [1] * int(case.split()[-1]) + [3, 1, 1, 1]
        sales, claims, _ = simulate_claims(
            [3000] * len(factors), batches=factors, cost=COSTS, rng=rng
        )
        by, row, ages = "batch", "2024-09", everyone[92:122]
        truth = 3000 * (spent(life, 3, ages) - spent(life, 1, ages))
    elif case == "a part doubles":
        # Half of that part's claims are taken out, up to the last three months.
        sales, claims, _ = simulate_claims(life=PARTS, cost=COSTS, rng=rng)
        early = (claims["part"] == "part 1") & (claims["failed"] < "2024-10-01")
        claims = claims[~early | (rng.random(len(claims)) < 0.5)]
        by, row, truth = "part", "part 1", 72_000 * spent(PARTS["part 1"], 1, everyone) / 2
    else:
        # The other two plants keep four in five of their claims.
        sales, claims, _ = simulate_claims(cost=COSTS, rng=rng)
        sales["plant"] = np.array(list("ABC"))[sales["serial"] % 3]
        claims = claims[(claims["serial"] % 3 == 0) | (rng.random(len(claims)) < 0.8)]
        by, row, truth = "plant", "A", 24_000 * spent(life, 1, everyone) / 5
    found = fit(sales, claims).monitor(by).loc[row]
    figures = found.filter(like="excess") / np.repeat([truth, truth * COSTS.mean()], 3)
    return [{"by": by, "alarm": 1.0 * found["alarm"], **figures}]


def share(flags: pd.Series) -> str:
    """A count and its share, with exact 95% limits."""
    if not (size := flags.count()):
        return ""
    low, high = stats.binomtest(hits := int(flags.sum()), size).proportion_ci()
    return f"{hits} of {size}: {hits / size:.1%} ({low:.1%} to {high:.1%})"


def report(table: pd.DataFrame) -> None:
    """Print a Markdown table of the sound fleets, and one of the faults."""
    faulty = table["case"].isin(FAULTS)
    print("| fleet | by | years with an alarm | with new fits | replayed, in those years |")
    print("|---" * 5 + "|")
    for (case, by), own in table[~faulty].groupby(["case", "by"], sort=False):
        same = own["alarm"][own["refitted"].notna()]
        print(
            f"| {case} | {by} | {share(own['alarm'])} | {share(own['refitted'])} | {same.sum():g} |"
        )
    print(
        "\n| fault | flagged | figure | error | held | below | above | width |\n" + "|---" * 8 + "|"
    )
    for case, own in table[faulty].groupby("case", sort=False):
        for name in ("excess", "excess_cost"):
            value, lower, upper = (own[name + end].dropna() for end in ("", "_lower", "_upper"))
            below, above = (lower > 1).mean(), (upper < 1).mean()
            print(
                f"| {case} | {share(own['alarm'])} | {name} | {value.mean() - 1:+.1%} ± "
                f"{value.sem():.1%} | {1 - below - above:.1%} | {below:.1%} | {above:.1%} | "
                f"{((upper - lower) / value).median():.0%} |"
            )


def main() -> None:
    """Run what the file lacks, and print the tables."""
    cases = [*sound(0), *FAULTS]
    parser = command_line(__doc__, cases)
    parser.add_argument("--runs", type=int, default=300, help="fleets of each case")
    parser.add_argument("--refit", type=int, default=0, help="years with a new fit at each look")
    parser.add_argument("--out", type=Path, default=Path("monitor.csv"), help="a row for each")
    options = parser.parse_args()
    rows = pd.read_csv(options.out).to_dict("records") if options.out.exists() else []
    done = {(row["case"], row["k"]) for row in rows}
    for k in range(options.runs):
        for case in (case for case in options.names if (case, k) not in done):
            rng = np.random.default_rng([zlib.crc32(case.encode()), k])
            found = fault(case, rng) if case in FAULTS else year(case, k, k < options.refit, rng)
            rows += [{"case": case, "k": k, **row} for row in found]
        pd.DataFrame(rows).to_csv(options.out, index=False)
    report(pd.DataFrame(rows))
    for units in (3000, 300) * (options.names == cases):
        print(f"\nCounts redrawn, {units:,} units a month: {share(redrawn(units))}")


if __name__ == "__main__":
    main()
