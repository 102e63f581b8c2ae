"""What would 7 years or 150,000 miles cost, in place of 5 years or 100,000?

The fleet is simulated. As in a real claims file, only the vehicles that claimed have a mileage.
"""

import numpy as np
from scipy import stats

import wsurv
from wsurv.warranty import InversePower, expected_claims

# Ages are in years and rates in miles a year. In practice the rates come from a survey of owners.
usage = stats.beta(3, 9, scale=80_000)
warranty = {"age_limit": 5, "usage_limit": 100_000}
truth = InversePower(8, 1.2, r0=20_000)
rng = np.random.default_rng(0)
ages = rng.integers(12, 73, 10_000) / 12
fleet = wsurv.datasets.simulate_fleet(truth, 2, usage, ages, **warranty, hide_rates=True, rng=rng)

columns = {"unit": "unit", "status": "repair", "rate": "rate"}
fits = {
    name: wsurv.WeibullIntensity.from_formula(
        "age ~ 1", fleet, **columns, usage_model=name, usage=usage, r0=20_000, **warranty
    ).fit()
    for name in ("inverse_linear", "inverse_exponential", "inverse_power", "eyring")
}
table = wsurv.compare_models(fits)
# Relations that fit about equally well cannot be told apart: see how far their prices differ.
table["cost of 7/150,000"] = [
    fit.cost(7, 150_000, unit_cost=400)["estimate"].item() for fit in fits.values()
]
print(table[["AIC", "delta_AIC", "cost of 7/150,000"]].round(1), end="\n\n")

res = fits[table["AIC"].idxmin()]
print(res.summary())

years, miles = [5, 7, 5, 7], [100_000, 100_000, 150_000, 150_000]
costs = res.cost(years, miles, unit_cost=400)
costs["true"] = 400 * expected_claims(truth, 2, usage, years, miles)
print("\nThe cost per vehicle sold, at $400 a repair")
print(costs.round(1))

res.plot_mean_cumulative().savefig("mean_cumulative.png")
res.plot_cost_contours(unit_cost=400).savefig("cost_contours.png")
