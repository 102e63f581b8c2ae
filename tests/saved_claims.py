"""Freeze the booked reserves that no folder of tests/saved has yet: python tests/saved_claims.py

Between them these fits use every option and effect. No fixture is ever rewritten.
"""

import gzip
import json
import pickle
import warnings

import numpy as np
import pandas as pd
from dated_claims import DELAY, LAG, RATES, fleet, model, weibull
from saved_fits import FORMAT, SAVED
from scipy import stats

import wsurv

COST = stats.lognorm(0.7, scale=120)
WAITS = {"lag": LAG, "registered": 0.4, "delay": DELAY, "cost": COST}
USAGE = {"usage_rates": RATES, "usage_limit": 20_000}
PARTS = {"pump": weibull(0.12, 2), "seal": weibull(0.08, 0.8), "wire": weibull(0.004)}


def fits():
    """Each fixture's name and model. All data are simulated."""
    survey = RATES.ppf(np.linspace(0.002, 0.998, 300))
    moving = {"season": 0.4, "batches": 0.25, "drift": 0.1}
    on = {"season": True, "batch_effects": True, "drift": True}

    sales, _, keywords = fleet([500] * 20, 1, life=PARTS, after_claim="replaced", **WAITS, **USAGE)
    yield "parts-survey-replaced", model(sales, keywords, usage_rates=survey)

    sales, _, keywords = fleet([600] * 26, 2, **WAITS, **USAGE, **moving)
    sales["plant"] = np.where(sales["serial"] % 3, "north", "south")
    yield "every-effect-ends", model(sales, keywords, "~ plant", **on)

    sales, _, keywords = fleet([400] * 18, 3, after_claim="renewed", **WAITS, **USAGE)
    keywords["claims"].loc[lambda claims: claims["serial"] % 5 == 0, "usage"] = np.nan
    yield "renewed", model(sales, keywords, life=wsurv.LogNormalAFT)

    sales, _, keywords = fleet([400] * 18, 4, after_claim="repaired", delay=DELAY, cost=COST)
    gone = ~sales["serial"].isin(keywords["claims"]["serial"]) & (sales["serial"] % 9 == 0)
    ended = sales["sold"] + pd.Timedelta(days=100)
    sales["ended"] = ended.where(gone & (ended < keywords["observed_until"]))
    sales["load"] = np.random.default_rng(4).normal(size=len(sales))
    yield "repaired-clustered", model(sales, keywords, "~ load", ended_at="ended")

    sales, _, keywords = fleet([600] * 18, 5, batches=[1] * 11 + [3] + [1] * 6, **WAITS)
    keywords["claims"].loc[lambda claims: claims["serial"] % 4 == 0, "sold"] = pd.NaT
    yield "bad-batch", model(sales, keywords)

    sales, _, keywords = fleet([8] * 16, 1, delay=DELAY, cost=COST)
    unclaimed = ~sales["serial"].isin(keywords["claims"]["serial"]) & (sales["serial"] > 115)
    yield "few-claims", model(sales.assign(new=unclaimed), keywords, "~ new")

    yield "ledger", ledger()

    sales, _, keywords = fleet([300] * 16, 7, life=PARTS, delay=DELAY, cost=COST)
    serial, claims = sales["serial"], keywords["claims"]
    sales = sales.assign(model=serial % 3, dealer=serial % 41, fixed=serial > 3000)
    dead = sales.loc[~serial.isin(claims["serial"]) & (serial % 90 == 0), ["serial", "sold"]]
    dead = dead.assign(failed=dead["sold"], reported=dead["sold"], part="seal", paid=30.0)
    more = {"groups": ["model", "dealer"], "part_formulas": {"pump": "~ fixed"}}
    yield "groups-dead-on-arrival", model(sales, keywords, claims=pd.concat([claims, dead]), **more)

    sales, _, keywords = fleet([300] * 20, 8, **WAITS)
    claims = keywords["claims"].query("failed >= '2024-01-01'")
    by_month = {"claims": claims, "resolution": "month", "observed_from": "2024-01-01"}
    yield "by-month-late-file", model(sales, keywords | by_month)


def ledger():
    """Lines, credits, open claims, goodwill and a campaign, with a cost formula and an index."""
    sales, _, keywords = fleet([300] * 26, 6, life=PARTS, delay=DELAY, cost=COST)
    sales["region"] = np.where(sales["serial"] % 3, "north", "south")
    late = sales["sold"] + pd.to_timedelta(366 + sales["serial"] % 97, "D")
    gifts = sales.assign(failed=late, reported=late, paid=40.0 + sales["serial"] % 50, gift=True)
    recall = sales.iloc[:50].assign(reported=pd.Timestamp("2024-06-03"), paid=25.0, recall="R1")
    lines = pd.concat([keywords["claims"], gifts[late <= "2024-12-31"].iloc[::9], recall])
    lines = lines.drop(columns="region").reset_index(drop=True).rename_axis("number").reset_index()
    lines["settled"] = lines["reported"] + pd.to_timedelta(lines["paid"] // 6, "D")
    credits = lines.iloc[::40].assign(paid=lambda t: -t["paid"] / (1 + t["number"] % 3))
    lines = pd.concat([lines.assign(labour=15.0 * (lines["number"] % 40 > 0)), credits])
    months = pd.period_range("2022-11", "2024-10", freq="M")
    columns = {"claim": "number", "paid_at": "settled", "goodwill": "gift", "campaign": "recall"}
    return model(
        sales,
        keywords | columns,
        claims=lines,
        cost=["paid", "labour"],
        cost_formula="~ region + age",
        inflation=pd.Series(100 + 0.4 * np.arange(24), months),
    )


def tables(res):
    """The figures that a file must still give when it is opened, limits and all."""
    plan = 500 if len(res.params) < 3 or "level[wire]" in res.params else None
    plan = None if any(":" in name for name in res.params.index) else plan
    by = "part" if "level[wire]" in res.params else "batch"
    figures = {
        "fit": [*res.params, *res.bse, res.llf, res.aic],
        "reserve": res.reserve(),
        "discounted": res.reserve(discount=0.05, alpha=0.2, rng=3),
        "by": res.reserve(by=by),
        "reported": res.forecast(months=6, shipments=plan),
        "failed": res.forecast(months=2, basis="failed"),
        "monitor": res.monitor().drop(columns="since"),
        "life": res.failure_probability(365).iloc[:3],
        "effects": [factor for effect in res.random_effects.values() for factor in effect],
        "residuals": res.resid_cox_snell.iloc[::97],
    }
    if "open" in figures["reserve"].index:
        figures["accrual"] = res.accrual(by="region", warranty="9 months")
        figures["severity"] = [*res.severity.params, *res.severity.bse]
        figures["triangle"] = res.triangle("cost").reserves
    return figures


def answers(res):
    return {name: np.ravel(values).astype(float).tolist() for name, values in tables(res).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    (folder := SAVED / f"reserves-{FORMAT}").mkdir(exist_ok=True)
    for name, claims_model in fits():
        if not (path := folder / f"{name}.pickle.gz").exists():
            res = claims_model.fit()
            path.write_bytes(gzip.compress(pickle.dumps(res, protocol=4), mtime=0))
            (folder / f"{name}.json").write_text(json.dumps(answers(res)) + "\n")
