"""What would it cost to extend a one-year warranty on a $15 sensor to two years?

The data are the grouped field returns of Mondal, Pal and Manna: 296 failures among 4,406 units.
"""

import pandas as pd

import wsurv
from wsurv.warranty import FreeReplacement, MinimalRepair, ProRata, RenewingFreeReplacement

sensors = wsurv.datasets.load_sensors()
res = wsurv.RenewingWarrantyCost.from_formula(
    "lower ~ 1", sensors, upper="upper", freq_weights="count", unit_cost=15
).fit()

bootstrap = {"method": "bootstrap", "n_boot": 10_000, "rng": 0}
print(res.summary(periods=[365, 547, 730], **bootstrap))

print("\nThe increase over one year's cost, in percent")
print((100 * res.cost_increase(365, [547, 730], **bootstrap)).round(1))

print("\nThe longest warranty, in days, that $2 a unit pays for")
print(res.warranty_period(2).round())

print("\nThe reserve for 50,000 units with two years' cover")
print(res.reserve(730, 50_000).round())

print("\nTwo years under other terms, per unit sold")
policies = {
    "renewing replacement": RenewingFreeReplacement(15),
    "replacement": FreeReplacement(15),
    "repair for $6": MinimalRepair(6),
    "pro-rata refund": ProRata(15),
}
costs = {name: wsurv.warranty_cost(res, policy, 730).iloc[0] for name, policy in policies.items()}
print(pd.DataFrame(costs).T.round(2))

res.plot_cost().savefig("extend_warranty.png")
