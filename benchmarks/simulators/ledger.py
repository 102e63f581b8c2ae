"""Simulated costs, payments and goodwill for the fleets of simulators/business.py.

No code of wsurv is used. Unless a scenario says otherwise, costs are lognormal with a standard
deviation of 0.8 in the log, do not change, and are known when a claim is reported.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.simulators.business import COVER_DAYS, Fleet

YEAR = pd.Timedelta(days=365.25)


@dataclass(frozen=True)
class Costs:
    """What happens to the costs, on fleets of the scenario `business`."""

    business: str = "nothing"
    inflation: float = 0
    ageing: float = 0  # the rise with each year of a unit's age
    mean_wait: float = 0  # for payment, of a claim at the median; dearer ones wait in proportion
    extra_spread: float = 0  # a further standard deviation of the log of a cost
    goodwill: str | None = None  # "fading", or "window"
    lines: bool = False  # parts and labour on separate lines, with credits and reversals
    keywords: tuple[tuple[str, Any], ...] = ()
    rows: tuple[str, ...] = ("total",)  # those of the reserve that are judged


SCENARIOS = {
    "constant": Costs(),
    "constant, inflation=0": Costs(keywords=(("inflation", 0),)),
    "inflation": Costs(inflation=0.08),
    "ageing": Costs(ageing=0.5),
    "paid late": Costs(mean_wait=45, rows=("total", "open")),
    "heavy tail": Costs(extra_spread=1.4),
    "goodwill, fading": Costs(goodwill="fading", rows=("goodwill",)),
    "goodwill, window": Costs(goodwill="window", rows=("goodwill",)),
    "all costs": Costs(inflation=0.08, ageing=0.5, mean_wait=45, lines=True),
    "everything": Costs("several", inflation=0.08, ageing=0.5, mean_wait=45, lines=True),
}


class Books(NamedTuple):
    """The keywords of `WarrantyClaims.from_formula`, and what each row of the reserve came to."""

    keywords: dict[str, Any]
    outcome: dict[str, float]


def _goodwill(book: Fleet, policy: str, rng: np.random.Generator) -> pd.DataFrame:
    """Failures after the cover that are paid: half of them for six months, or ever fewer."""
    until = pd.Timestamp(book.scenario.until)
    sales = book.sales[~book.sales["serial"].isin([*book.claims["serial"], *book.future["serial"]])]
    in_stock = until + pd.to_timedelta(rng.exponential(30, len(sales)).round() + 1, "D")
    sold = sales["sold"].fillna(pd.Series(in_stock, sales.index))
    age = COVER_DAYS * (1 + rng.exponential(size=len(sales)) / 0.062) ** (1 / 1.4)
    past = age - COVER_DAYS
    paid = rng.random(len(age)) < (
        0.5 * (past < 183) if policy == "window" else np.exp(-past / 120)
    )
    failed = sold[paid] + pd.to_timedelta(np.ceil(age[paid]) + 1, "D")
    return pd.DataFrame(
        {"serial": sales["serial"][paid], "sold": sold[paid], "failed": failed}
    ).assign(
        reported=failed + pd.to_timedelta(rng.gamma(2, 10, paid.sum()).round(), "D"),
        paid=rng.lognormal(np.log(90), 0.8, paid.sum()),
        goodwill=True,
    )


def _as_lines(claims: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Two lines a claim. One paid claim in ten was overcharged and credited, and some are void."""
    claims = claims.assign(number=np.arange(len(claims)))
    settled = claims[claims["settled"].notna()]
    over = settled.sample(frac=0.1, random_state=rng).assign(paid=50.0)
    void = settled.sample(frac=0.03, random_state=rng).assign(number=lambda t: -1 - t["number"])
    charges = [claims.assign(paid=0.6 * claims["paid"]), over, void]
    parts = pd.concat([*charges, *(t.assign(paid=-t["paid"]) for t in (over, void))])
    labour = claims.assign(paid=np.nan, labour=0.4 * claims["paid"])
    return pd.concat([parts, labour], ignore_index=True)


def books(book: Fleet, costs: Costs, seed: int) -> Books:
    """The records of a fleet with these costs."""
    rng, until = np.random.default_rng([24, seed]), pd.Timestamp(book.scenario.until)
    claims = pd.concat([book.claims, book.future]).assign(goodwill=False)
    keywords = book.keywords | dict(costs.keywords)
    if costs.goodwill:
        claims = pd.concat([claims, _goodwill(book, costs.goodwill, rng)])
        keywords["goodwill"] = "goodwill"
    claims = claims.reset_index(drop=True)
    claims["paid"] *= (
        (1 + costs.inflation) ** ((claims["failed"] - until) / YEAR)
        * (1 + costs.ageing) ** ((claims["failed"] - claims["sold"]) / YEAR)
        * rng.lognormal(-(costs.extra_spread**2) / 2, costs.extra_spread, len(claims))
    )
    wait = costs.mean_wait * np.minimum(claims["paid"] / claims["paid"].median(), 5)
    claims["settled"] = claims["reported"] + pd.to_timedelta(rng.gamma(2, wait / 2).round(), "D")
    owed, on_file = claims["settled"] > until, claims["reported"] <= until
    rows = {
        "total": owed,
        "open": owed & on_file & ~claims["goodwill"],
        "goodwill": owed & claims["goodwill"],
    }
    outcome = {row: claims["paid"][chosen].sum() for row, chosen in rows.items()}
    claims.loc[owed, ["paid", "settled"]] = np.nan
    keywords["claims"] = claims[on_file]
    if costs.mean_wait:
        keywords["paid_at"] = "settled"
    if costs.lines:
        keywords |= {"claims": _as_lines(claims[on_file], rng), "claim": "number"}
        keywords["cost"] = ["paid", "labour"]
    return Books(keywords, outcome)
