"""How often `WarrantyClaims` warns on sound records, from simulated businesses of many sizes.

python -m benchmarks.checks.sound_businesses [--businesses 500] [--first-seed 0] [--jobs 2]
"""

from __future__ import annotations

import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.running import command_line, positive

UNTIL = pd.Timestamp("2024-12-31")
SIZES = [0, 20, 100, 1000, np.inf]


def business(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any], float]:
    """The sales, the keywords that describe the records truly, and the cost still to come."""

    def sometimes(share: float) -> bool:
        return rng.random() < share

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    months, cover = rng.integers(12, 61), rng.choice([12, 24, 36])
    shipments = np.rint(between(100, 10_000) * rng.uniform(0.98, 1.03) ** np.arange(months))
    failing = between(0.01, 0.1) * rng.dirichlet(np.full(rng.choice([1, 1, 3, 6]), 2))
    shapes = rng.uniform(0.7, 2.5, len(failing))
    lives = {
        f"part {k}": stats.weibull_min(shape, scale=30.44 * cover / share ** (1 / shape))
        for k, (share, shape) in enumerate(zip(failing, shapes, strict=True))
    }
    keywords = {
        "warranty": f"{cover} months",
        "after_claim": rng.choice(["ends", "replaced", "repaired"]).item(),
        "observed_until": UNTIL,
    }
    lag, delay = (between(10, high) * sometimes(0.7) for high in (90, 60))
    sales, claims, future = wsurv.datasets.simulate_claims(
        shipments,
        life=lives if len(lives) > 1 else lives["part 0"],
        lag=lag and stats.gamma(2, scale=lag / 2),
        registered=rng.choice([1, 1, 0.4, 0]) if lag else 1,
        delay=delay and stats.gamma(2, scale=delay / 2),
        season=0.3 * sometimes(0.5),
        batches=0.2 * sometimes(0.5),
        cost=stats.lognorm(rng.uniform(0.3, 1), scale=150),
        rng=rng,
        **keywords,
    )
    keywords |= {"unit": "serial", "start": "sold", "failed_at": "failed", "cost": "paid"}
    keywords |= {"shipped_at": "shipped"} if lag else {}
    keywords |= {"reported_at": "reported"} if delay else {}
    keywords |= {"part": "part"} if "part" in claims else {}
    growth = rng.uniform(0, 0.08)
    for table in (claims, future):
        table["paid"] *= np.exp(growth * (table["failed"] - UNTIL).dt.days / 365.25)
    owed = future["paid"].sum()
    if sometimes(0.4):  # a ledger, with open claims and credits
        waits = pd.to_timedelta(rng.exponential(30, len(claims)).round(), "D")
        claims = claims.assign(number=claims.index, settled=claims["reported"] + waits)
        owed += claims["paid"][is_open := claims["settled"] > UNTIL].sum()
        claims.loc[is_open, ["paid", "settled"]] = None
        credits = claims[~is_open].sample(frac=0.05, random_state=rng)
        claims = pd.concat([claims, credits.assign(paid=-credits["paid"] / 5)], ignore_index=True)
        keywords |= {"claim": "number", "paid_at": "settled"}
    if sometimes(0.25):  # dates by month
        for table in (sales, claims):
            for name in table.select_dtypes("datetime"):
                table[name] = table[name].dt.to_period("M").dt.start_time
    return sales, keywords | {"claims": claims}, owed


def close(seed: int) -> dict[str, Any]:
    """One business's quarterly close, with all that it was told."""
    sales, keywords, owed = business(np.random.default_rng(seed))
    row = {"seed": seed, "units": len(sales), "claims": len(keywords["claims"]), "owed": owed}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            res = wsurv.WarrantyClaims.from_formula("~ 1", sales, **keywords).fit()
            row |= res.reserve().loc["total"].to_dict()
            res.forecast(months=3), res.accrual(), res.monitor(), res.summary()
        except (wsurv.DataError, wsurv.NoEstimateError) as error:
            row["refused"] = str(error)
    return row | {"warnings": [str(warning.message) for warning in caught]}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--businesses", type=positive, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=positive, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        table = pd.DataFrame(pool.map(close, given.first_seed + np.arange(given.businesses)))
    table["warned"] = table["warnings"].str.len() > 0
    print(f"From {table['units'].min():,} to {table['units'].max():,} units.")
    groups = table.groupby(pd.cut(table["claims"], SIZES, right=False), observed=True)
    print("| Claims | Businesses | Warned | Refused | Error | Below | Above | Width |")
    print("|---" * 8 + "|")
    for label, rows in [*groups, ("all", table)]:
        fitted = rows.dropna(subset="cost")
        below, above = fitted["owed"] < fitted["cost_lower"], fitted["owed"] > fitted["cost_upper"]
        width = ((fitted["cost_upper"] - fitted["cost_lower"]) / fitted["cost"]).median()
        error = (fitted["cost"] / fitted["owed"]).median() - 1
        print(
            f"| {label} | {len(rows)} | {rows['warned'].mean():.1%} | {len(rows) - len(fitted)} | "
            f"{error:+.1%} | {below.mean():.1%} | {above.mean():.1%} | {width:.0%} |"
        )
    told = pd.concat([table["warnings"].explode(), table.get("refused")]).dropna()
    kinds = told.map(lambda text: re.sub(r"\d[\d,.-]*", "N", text)[:70])
    for kind, seeds in table["seed"][told.index].groupby(kinds.to_numpy()):
        print(f"{kind}... seeds {seeds.tolist()}")


if __name__ == "__main__":
    main()
