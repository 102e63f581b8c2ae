"""Two exports in, a report out. The exports are simulated: two parts, and one bad month."""

from scipy.stats import gamma, weibull_min

import wsurv

life = {"pump": weibull_min(1.6, 0, 4500), "board": weibull_min(1, 0, 20000)}
sales, claims, _ = wsurv.datasets.simulate_claims(
    [1500] * 24, life=life, batches=[1] * 14 + [2.5] + [1] * 9, rng=0,
    lag=gamma(2, 0, 15), delay=gamma(2, 0, 10), cost=gamma(6, 0, 40))  # fmt: skip
sales.to_csv("simulated_sales.csv", index=False)
claims.to_csv("simulated_claims.csv", index=False)

res = wsurv.WarrantyClaims.from_formula(
    "~ 1", "simulated_sales.csv", claims="simulated_claims.csv", unit="serial", part="part",
    shipped_at="shipped", start="sold", failed_at="failed", reported_at="reported", cost="paid",
    warranty="24 months", observed_until="2024-12-31").fit()  # fmt: skip
print(res.reserve().round().astype(int))
print("Wrote", res.report("warranty_report.html", title="Warranty (simulated)", currency="$"))
