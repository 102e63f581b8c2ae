"""How long a warranty can we give? One set of real field data, and one simulated study."""

import wsurv

# Real data: 4,406 truck sensors in their first year, with the failures counted by month.
sensors = wsurv.datasets.load_sensors()
res = wsurv.WeibullAFT.from_formula("lower ~ 1", sensors, upper="upper", freq_weights="count").fit()
print(res.summary(title="Truck sensors (real field data)"))
days, _, lower, upper = res.quantile(0.05, method="profile").iloc[0]
print(
    f"\nWarranty period for 5% returns: {days:.0f} days (95% interval {lower:.0f} to {upper:.0f})\n"
)

# Simulated data: computers in four combinations of brand and warranty.
computers = wsurv.datasets.load_computers()
ladder = wsurv.model_ladder(wsurv.WeibullAFT, "life ~ C(combination)", computers, status="failed")
print("Computers (simulated data). Do the combinations differ, and do they share a shape?")
print(ladder.table[["-2logL", "parameters", "LR", "pvalue"]].round(3))
print(
    f"Selected: {ladder.selected}\n\nWarranty period for 5% returns, in days, with 95% intervals:"
)
print(ladder.fits[ladder.selected].quantile(0.05, method="profile").round())
