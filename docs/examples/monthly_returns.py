"""Life and a returns forecast from nothing but each month's shipments and returns.

The data are those of Karen Mohan (Relex), "A Practical Solution for Using Incomplete Warranty Data
for Failure Analysis".
"""

import wsurv

LIFE = ["eta", "shape", "shape_lower", "shape_upper"]

chart = wsurv.datasets.load_calculator_chart()
print(chart)

print("\nFive months, with every return traced to its shipment:")
ages = chart.to_life_data()
traced = wsurv.WeibullAFT.from_formula("lower ~ 1", ages, upper="upper", freq_weights="count").fit()
print(traced.weibull_params()[LIFE].round(2))

print("\nThe same months from their totals alone: nearly the same life, but less certain:")
model = wsurv.IntervalCensoredEM.from_formula("returns ~ 1", chart.totals(), shipped="shipped")
paper = model.fit(method="em")
print(paper.weibull_params()[LIFE].round(2))
print("\nThe paper's iterations, and the chart that they estimate:")
print(paper.history.loc[[0, 1, 50], ["eta", "shape"]].round(4))
print(paper.nevada_chart())

print("\nAll ten months:")
df = wsurv.datasets.load_calculators()
res = wsurv.IntervalCensoredEM.from_formula(
    "returns ~ 1", df, shipped="shipped", period="month"
).fit()
print(res.summary())
print("\nThe share that fails within a year:")
print(res.failure_probability(12, method="profile").round(3))

print("\nThe next six months, shipping 1,700 a month under a 12-month warranty, at 20 a return:")
ahead = res.forecast(range(1, 7), shipments=1700, warranty=12, unit_cost=20)
print(ahead[["expected", "lower", "upper", "reserve", "reserve_lower", "reserve_upper"]].round())
