"""From a file of shipments and a file of claims to a reserve. Both files are simulated."""

import tempfile
from pathlib import Path

from scipy import stats

import wsurv

# The pumps wait for a buyer, claims arrive late, and a failed pump is swapped for a new one.
sales, claims, future = wsurv.datasets.simulate_claims(
    [1000] * 24,
    life=stats.weibull_min(1.4, scale=2500),
    lag=stats.gamma(2, scale=45),
    registered=0,
    delay=stats.gamma(2, scale=17.5),
    season=0.3,
    after_claim="replaced",
    cost=stats.lognorm(0.8, scale=150),
    rng=3,
)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    sales[["serial", "shipped"]].to_csv(folder / "shipments.csv", index=False)
    claims.to_csv(folder / "claims.csv", index=False)
    model = wsurv.WarrantyClaims.from_formula(
        "~ 1",
        folder / "shipments.csv",
        claims=folder / "claims.csv",
        unit="serial",
        shipped_at="shipped",
        start="sold",
        failed_at="failed",
        reported_at="reported",
        observed_until="2024-12-31",
        warranty="24 months",
        after_claim="replaced",
        cost="paid",
    )

res = model.fit()
print(res.summary(), end="\n\n")

total = res.reserve().loc["total"]
print(
    f"The pumps shipped so far will make about {total['expected']:,.0f} more claims. Set aside "
    f"{total['cost']:,.0f}; the 95% interval is {total['cost_lower']:,.0f} to "
    f"{total['cost_upper']:,.0f}.\nIn the simulation they made {len(future):,}, which cost "
    f"{future['paid'].sum():,.0f}.",
    end="\n\n",
)

print("The next six months, with 1,000 more pumps shipped in each:")
print(res.forecast(months=6, shipments=1000)[["expected", "lower", "upper", "cost"]].round())
print(f"\nA forecast from the records of half a year ago:\n{res.backtest('2024-06-30')}")

res.plot_forecast(shipments=1000).savefig("claims.png")
print("\nThe plot is in claims.png.")
