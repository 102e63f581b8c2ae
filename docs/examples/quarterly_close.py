"""From a ledger export to the report of a quarter's close. Both exports are simulated."""

import pandas as pd
from scipy.stats import gamma, lognorm

import wsurv

sales, claims, _ = wsurv.datasets.simulate_claims(
    [1500] * 30, delay=gamma(2, 0, 10), cost=lognorm(0.7, 0, 150), rng=0)  # fmt: skip
sales.assign(product=["A", "B", "B"] * 15_000).to_csv("simulated_sales.csv", index=False)
paid_on = claims["reported"] + pd.to_timedelta(claims["paid"] // 5, "D")  # dear claims wait longer
lines = claims.assign(number=claims.index, labour=60, paid_on=paid_on)
lines.loc[paid_on > "2024-12-31", ["paid", "labour", "paid_on"]] = None  # still open
credits = lines.dropna().iloc[::25].assign(paid=0, labour=-30)
pd.concat([lines, credits]).to_csv("simulated_ledger.csv", index=False)

res = wsurv.WarrantyClaims.from_formula(
    "~ 1", "simulated_sales.csv", claims="simulated_ledger.csv", unit="serial", start="sold",
    failed_at="failed", reported_at="reported", claim="number", cost=["paid", "labour"],
    paid_at="paid_on", warranty="24 months", observed_until="2024-12-31").fit()  # fmt: skip
last_close = res.as_of("2024-09-30")
print(res.rollforward(last_close))
print("Wrote", res.report("close.html", since=last_close, title="Q4 (simulated)", currency="$"))
