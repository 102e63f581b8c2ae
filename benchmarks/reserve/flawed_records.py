"""The errors of WarrantyClaims on simulated fleets, and how often its 95% intervals hold.

python -m benchmarks.reserve.flawed_records [--fleets 120] [--out claims.csv] [scenario ...]

The scenarios take turns, and each fleet is added to the file as it ends. A run that is stopped
goes on from where it was; `--fleets 0` only prints the table.
"""

from __future__ import annotations

import time
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.running import command_line, resume
from wsurv.datasets import simulate_claims

UNTIL, AHEAD = pd.Timestamp("2024-12-31"), pd.Timestamp("2025-06-30")


def weibull(failing: float, shape: float = 1.4) -> Any:
    """The life of which that share fails in two years."""
    return stats.weibull_min(shape, scale=730.5 / (-np.log1p(-failing)) ** (1 / shape))


def _even(*stretches: tuple[int, int, float]) -> np.ndarray:
    """A sample with the given share spread evenly over each stretch of days."""
    return np.concatenate([np.linspace(a, b, round(2000 * share)) for a, b, share in stretches])


# Successive fleets take the shapes in turn: smooth, a spike at zero, lumpy, and an abrupt end.
DELAYS = [
    stats.gamma(2, scale=17.5),
    _even((0, 0, 0.3), (5, 60, 0.5), (60, 130, 0.2)),
    _even((7, 7, 0.25), (28, 32, 0.45), (58, 62, 0.22), (88, 92, 0.08)),
    _even((10, 60, 1)),
    stats.lognorm(0.8, scale=25),
]
LAGS = [
    stats.gamma(2, scale=45),
    _even((0, 0, 0.25), (30, 210, 0.75)),
    _even((10, 30, 0.45), (110, 130, 0.4), (200, 240, 0.15)),
    _even((0, 180, 1)),
]
SEASONS = [
    0.4,
    np.array([1, 1, 1, 1, 1, 1.8, 1.8, 1.8, 1, 1, 1, 1]) / 1.2,
    np.array([0.7, 0.7, 0.8, 0.9, 1.0, 1.2, 1.4, 1.6, 1.3, 0.9, 0.8, 0.7]),
]
WAVE = np.exp(0.4 * np.cos((np.arange(12) - 6) * np.pi / 6)) / np.i0(0.4)
RATES = [stats.lognorm(0.6, scale=50), stats.gamma(3, scale=20)]
LIFE, SHORT_LIFE = weibull(0.06), weibull(0.25)
COSTS = stats.lognorm(0.8, scale=150)


def scenarios(k: int) -> dict[str, dict[str, Any]]:
    """The simulator's keywords for the k-th fleet of each scenario."""
    delay, season = {"delay": DELAYS[k % 5]}, {"season": SEASONS[k % 3]}
    lag = {"lag": LAGS[k % 4], "registered": 0}
    usage = {"usage_rates": RATES[k // 4 % 2], "usage_limit": 50_000}
    four = delay | lag | season | usage
    quarter = {"life": SHORT_LIFE, "shipments": [1000] * 24}
    # In a short record it matters which months were seen, so the season's peak moves round.
    shifted = {"season": np.roll(WAVE if k % 3 == 0 else SEASONS[k % 3], k // 3)}
    return {
        "clean": {},
        "delay": delay,
        "lag": lag,
        "season": season,
        "usage": usage,
        "batches": {"batches": 0.3},
        "four": four,
        "replaced": quarter | {"after_claim": "replaced"},
        "all": four | quarter | {"batches": 0.3, "after_claim": "replaced"},
        "young": delay | lag | shifted | {"shipments": [9000] * 8},
        "15 months": delay | lag | shifted | {"shipments": [3000] * 15},
        "few": delay | lag | {"shipments": [125] * 24},
        "repaired": quarter | delay | {"after_claim": "repaired"},
        "renewed": quarter | delay | {"after_claim": "renewed"},
        "registered": lag | {"registered": [0.3, 1][k // 4 % 2]},
        "bad batch": delay | lag | {"batches": 1 + 2 * (np.arange(24) == k % 24)},
        "drift": {"drift": 0.08},
        "drift, turned on": {"drift": 0.08},
        "ten": delay | lag | {"shipments": [30] * 24},
        "ten, drift": delay | lag | {"shipments": [30] * 24, "drift": 0.25},
    }


def fit(sales: pd.DataFrame, claims: pd.DataFrame, setting: dict[str, Any], **keywords: Any) -> Any:
    """The fit with default settings, given only the columns that the scenario needs."""
    keywords["after_claim"] = setting.get("after_claim", "ends")
    if "lag" in setting:
        keywords["shipped_at"] = "shipped"
    if "delay" in setting:
        keywords["reported_at"] = "reported"
    if "usage_limit" in setting:
        keywords |= {"usage": "usage", "usage_limit": setting["usage_limit"]}
    if "part" in claims:
        keywords["part"] = "part"
    model = wsurv.WarrantyClaims.from_formula(
        "~ 1",
        sales,
        claims=claims,
        unit="serial",
        start="sold",
        failed_at="failed",
        observed_until=UNTIL,
        warranty="24 months",
        cost="paid",
        **keywords,
    )
    return model.fit()


def trial(name: str, k: int) -> pd.DataFrame:
    """A row for each quantity: the truth, the estimate and its limits."""
    setting = scenarios(k)[name]
    sales, claims, future = simulate_claims(
        **{"cost": COSTS, "life": LIFE} | setting, rng=[zlib.crc32(name.encode()), k]
    )
    soon = (future["reported"] <= AHEAD).sum()
    began, limits = time.process_time(), ["expected", "lower", "upper"]
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            res = fit(sales, claims, setting, drift=name.endswith("turned on") or "auto")
            total = res.reserve().loc["total"]
            seconds = time.process_time() - began
            rows = {
                "reserve": [len(future), *total[limits]],
                "cost": [future["paid"].sum(), *total[["cost", "cost_lower", "cost_upper"]]],
                "6 months": [soon, *res.forecast([AHEAD])[limits].iloc[0]],
            }
            # In these the life that is estimated is an average, with no true value to match.
            if "drift" not in setting and name != "bad batch":
                failing = res.failure_probability(730.5)[["estimate", "lower", "upper"]].iloc[0]
                rows["F(warranty)"] = [setting.get("life", LIFE).cdf(730.5), *failing]
        except (wsurv.NoEstimateError, np.linalg.LinAlgError):
            rows, seconds = {"no estimate": [np.nan] * 4}, time.process_time() - began
    if name == "clean":
        lives = wsurv.life_data(
            sales,
            claims,
            unit="serial",
            start="sold",
            failed_at="failed",
            observed_until=UNTIL,
            warranty="24 months",
        )
        plain = wsurv.WeibullAFT.from_formula("life ~ 1", lives, status="failed").fit()
        table = plain.forecast((AHEAD - UNTIL).days, warranty=730.5)
        rows["6 months, WeibullAFT"] = [soon, *table[limits].iloc[0]]
    table = pd.DataFrame(rows, ["actual", *limits]).T.rename_axis("quantity").reset_index()
    warned = str(raised[0].message)[:60] if raised else ""
    return table.assign(claims=len(claims), seconds=seconds, warned=warned)


def summarise(cell: pd.DataFrame) -> dict[str, str]:
    """The error is that of the mean. A width is relative to the estimate."""
    errors = (cell["expected"] - cell["actual"]) / cell["actual"].mean()
    below, above = cell["actual"] < cell["lower"], cell["actual"] > cell["upper"]
    return {
        "fleets": str(len(cell)),
        "error": f"{errors.mean():+.1%} ± {errors.sem():.1%}",
        "held": f"{1 - below.mean() - above.mean():.1%}",
        "below": f"{below.mean():.1%}",
        "above": f"{above.mean():.1%}",
        "width": f"{((cell['upper'] - cell['lower']) / cell['expected']).median():.1%}",
        "warned": f"{cell['warned'].notna().mean():.0%}",
        "seconds": f"{cell['seconds'].median():.2f}",
    }


def main() -> None:
    """Print a Markdown table, a row for each scenario and quantity."""
    parser = command_line(__doc__, scenarios(0))
    parser.add_argument("--fleets", type=int, default=120, help="fleets in each scenario")
    parser.add_argument(
        "--out", type=Path, default=Path("claims.csv"), help="a row for each result"
    )
    options = parser.parse_args()
    table = resume(trial, options.names, options.fleets, options.out)
    whole = table[table["quantity"].isin(["reserve", "cost", "6 months"])]
    table = pd.concat([table, whole.assign(scenario="together")])
    for i, (key, cell) in enumerate(table.groupby(["scenario", "quantity"], sort=False)):
        figures = summarise(cell)
        if not i:
            print(f"| scenario | quantity | {' | '.join(figures)} |\n{'|---' * 10}|")
        print(f"| {' | '.join([*key, *figures.values()])} |")


if __name__ == "__main__":
    main()
