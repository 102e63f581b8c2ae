"""Mixes of `WarrantyClaims`' keywords that hold every pair, and simulated records for each."""

from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dated_claims import DELAY, LAG, RATES, fleet, model, weibull
from scipy import stats

import wsurv

TERM, LIMIT, FILE_BEGINS = 365, 20_000, pd.Timestamp("2024-02-01")
INDEX = pd.Series(
    [100, 104, 115, 150], pd.to_datetime(["2023-01-10", "2024-02-20", "2024-04-05", "2033-01-15"])
)
EFFECTS = ("season", "batch_effects", "drift", "age_effects", "delay_drift")
CHOICES = {
    "after_claim": ("ends", "replaced", "repaired", "renewed"),
    "until": ("2024-12-31", "2024-12-13"),
    "parts": (None, "three", "part_formulas"),
    "life": ("WeibullAFT", "LogNormalAFT"),
    "registered": (None, 0, 0.4, 1),  # None: there is no lag
    "delay": (None, "smooth", "lumpy"),
    "usage": (None, "readings", "survey", "both"),
    "levels": (None, "formula", "few groups", "many groups"),
    "ended": (False, True),
    "dates": ("day", "week", "month", "failures by month"),
    "observed_from": (None, "date", "column"),
    "costs": ("flat", "column", "lines", "paid late"),
    "flags": (None, "goodwill", "campaign"),
    "inflation": ("auto", 0.05, "index"),
    "cost_formula": (None, "~ plant + age"),
    **dict.fromkeys(EFFECTS, ("auto", True, False)),
}
#: The pairs that have no meaning, and are refused.
REFUSED = [
    {"costs": "flat", "cost_formula": "~ plant + age"},
]


def pairs(mix):
    return set(combinations(mix.items(), 2))


def allowed(mix):
    return not any(refused.items() <= mix.items() for refused in REFUSED)


def every_pair():
    return {
        ((a, x), (b, y))
        for a, b in combinations(CHOICES, 2)
        for x, y in product(CHOICES[a], CHOICES[b])
        if allowed({a: x, b: y})
    }


def covering_mixes(seed):
    """Each mix starts from a pair that is still missing, and takes in as many more as it can."""
    rng, missing, mixes = np.random.default_rng(seed), every_pair(), []
    while missing:
        chosen = dict(min(missing, key=str))
        for name in rng.permutation([name for name in CHOICES if name not in chosen]).tolist():
            values = [value for value in CHOICES[name] if allowed(chosen | {name: value})]
            gains = [
                sum(
                    bool({(item, (name, v)), ((name, v), item)} & missing)
                    for item in chosen.items()
                )
                for v in values
            ]
            chosen[name] = values[np.argmax(gains + rng.random(len(values)))]
        mixes.append({name: chosen[name] for name in CHOICES})
        missing -= pairs(mixes[-1])
    return mixes


class Records(NamedTuple):
    """The arguments of `WarrantyClaims.from_formula`."""

    formula: str
    sales: pd.DataFrame
    keywords: dict[str, Any]

    def fit(self, sales=None, **changes):
        sales = self.sales if sales is None else sales
        return model(sales, self.keywords, self.formula, **changes).fit()


def records(mix, rng):
    """A fleet with the flaws that a mix names, and the keywords that describe it."""
    sales, claims, keywords = _fleet(mix, rng)
    keywords |= {name: mix[name] for name in EFFECTS}
    keywords |= {"observed_until": mix["until"], "life": getattr(wsurv, mix["life"])}
    keywords["groups"] = {"few groups": "plant", "many groups": "dealer"}.get(mix["levels"])
    if mix["usage"] in ("survey", "both"):
        keywords |= {"usage_rates": RATES} | ({"usage": None} if mix["usage"] == "survey" else {})
    if mix["parts"] == "part_formulas":
        keywords["part_formulas"] = {"pump": "~ redesigned"}
    if mix["flags"]:
        flagged = _flagged(mix, sales, rng)[[*claims, "flag"]]
        claims = pd.concat([claims, flagged], ignore_index=True)
        keywords[mix["flags"]] = "flag"
    if mix["observed_from"]:
        if mix["observed_from"] == "column" and mix["after_claim"] == "ends":
            sales = sales[~sales["serial"].isin(claims["serial"][claims["failed"] < FILE_BEGINS])]
        claims = claims[(claims["failed"] >= FILE_BEGINS) & claims["serial"].isin(sales["serial"])]
        sales = sales.assign(entered=FILE_BEGINS)
        keywords["observed_from"] = "entered" if mix["observed_from"] == "column" else FILE_BEGINS
    claims, money = _ledger(mix, claims, rng)
    sales, claims = (_coarsened(table, mix["dates"]) for table in (sales, claims))
    formula = "~ plant" if mix["levels"] == "formula" else "~ 1"
    return Records(formula, sales, keywords | money | {"claims": claims})


def _fleet(mix, rng):
    lives = {"pump": weibull(0.2, 1.8), "seal": weibull(0.1, 0.8), "wire": weibull(0.01)}
    setting = {
        "life": lives if mix["parts"] else weibull(0.25),
        "after_claim": mix["after_claim"],
        "cost": stats.gamma(2, scale=50),
        "observed_until": mix["until"],
        "season": 0.4 * bool(mix["season"]),
        "batches": 0.3 * bool(mix["batch_effects"]),
        "drift": 0.1 * bool(mix["drift"]),
    }
    if mix["registered"] is not None:
        setting["lag"] = LAG
    if mix["delay"]:
        setting["delay"] = DELAY if mix["delay"] == "smooth" else [0, 30, 30, 60]
    if mix["usage"]:
        setting |= {"usage_rates": RATES, "usage_limit": LIMIT}
    sales, _, keywords = fleet([150] * 16, rng, **setting)
    claims, size = keywords.pop("claims"), len(sales)
    unit = claims["serial"].to_numpy() - 1
    sales["plant"] = rng.choice(["north", "south"], size)
    sales["dealer"] = [f"dealer {k:02}" for k in rng.integers(30, size=size)]
    sales["firm"] = "ours"
    sales["redesigned"] = sales["shipped"] >= "2024-03-01"
    # The south's units fail less often.
    kept = ((sales["plant"] == "north") | (rng.random(size) < 0.6)).to_numpy()[unit]
    if mix["ended"]:
        gone = sales["sold"] + pd.to_timedelta(rng.exponential(600, size).astype(int), "D")
        kept &= claims["failed"].to_numpy() <= gone.to_numpy()[unit]
        if mix["after_claim"] == "ends" and not mix["parts"]:
            gone.iloc[unit[kept]] = pd.NaT  # These units left by failing.
        sales["ended"], keywords["ended_at"] = gone.where(gone <= mix["until"]), "ended"
    claims = claims[kept]
    if mix["registered"] is not None:
        # The same share with and without a claim. A chance excess would be taken for hindsight.
        watched = claims["serial"][claims["failed"] >= FILE_BEGINS]
        order = np.lexsort([sales["serial"].isin(some) for some in (claims["serial"], watched)])
        sales.loc[order[np.arange(size) % 5 >= 5 * mix["registered"]], "sold"] = pd.NaT
    # Two failures of a part on one day would be taken for one that was entered twice.
    claims = claims.drop_duplicates([*claims.filter(["serial", "part", "failed"])])
    return sales, claims, keywords


def _flagged(mix, sales, rng):
    """Goodwill after the cover, or recall work within it."""
    units = sales.sample(frac=0.2, random_state=rng)
    sold = units["sold"].fillna(units["shipped"] + pd.Timedelta(days=60))
    age = rng.exponential(60, len(units)).astype(int) + TERM * (mix["flags"] == "goodwill") + 1
    failed = sold + pd.to_timedelta(age, "D")
    flagged = units[["serial", "sold"]].assign(
        failed=failed,
        reported=failed + pd.Timedelta(days=10 * bool(mix["delay"])),
        part="seal",
        usage=30.0 * age,
        paid=rng.gamma(2, 30, len(units)).round(2),
        flag=True,
    )
    if mix["ended"]:
        flagged = flagged[~(units["ended"] < failed)]
    return flagged[flagged["reported"] <= mix["until"]]


def _ledger(mix, claims, rng):
    """The claims with their money, and its keywords."""
    inflation = INDEX if mix["inflation"] == "index" else mix["inflation"]
    keywords = {"inflation": inflation, "cost_formula": mix["cost_formula"]}
    if mix["costs"] in ("flat", "column"):
        return claims, keywords | {"cost": 120 if mix["costs"] == "flat" else "paid"}
    claims = claims.assign(number=np.arange(len(claims)), labour=40.0, settled=claims["reported"])
    if mix["costs"] == "paid late":
        claims["settled"] += pd.to_timedelta(claims["paid"] // 4, "D")
        claims.loc[claims["settled"] > mix["until"], ["paid", "labour", "settled"]] = None
        keywords["paid_at"] = "settled"
    credits = claims.dropna(subset="settled").sample(frac=0.1, random_state=rng)
    claims = pd.concat([claims, credits.assign(paid=0.0, labour=-30.0)], ignore_index=True)
    return claims, keywords | {"claim": "number", "cost": ["paid", "labour"]}


def _coarsened(table, dates):
    """The table with dates moved to the first days of their periods."""
    if dates == "day":
        return table
    names = (
        ["failed"] if dates == "failures by month" else ["shipped", "sold", "failed", "reported"]
    )
    period = "W-SUN" if dates == "week" else "M"
    return table.assign(
        **{name: table[name].dt.to_period(period).dt.start_time for name in table.filter(names)}
    )
