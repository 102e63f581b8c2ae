"""Which phone brand is the most reliable, and which failure type is worth fixing?

The data are simulated from the parameters in K. Galappaththi, "Time to Event Analysis of Multiple
Failure Modes: An Application to Mobile Phone Failures". Every phone is followed until it fails. A
real file of repairs would also need its survivors, or cutoff=.
"""

import pandas as pd

import wsurv

WARRANTY = 365


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}")


phones = wsurv.datasets.load_phones()

ladder = wsurv.model_ladder(wsurv.CompetingWeibull, "life ~ C(brand)", phones, mode="failure_type")
show("Do the brands differ, and do their shapes?", ladder.table)

res = ladder.fits["separate shapes"]
show("Each failure type's Weibull", res.weibull_params())
show("Mann's test of the Weibull", res.mann_test(n_sim=999, rng=1))
show("The brands at the end of the warranty", res.ranking(WARRANTY))
show("Days until 5%, 10% and 20% have failed", res.quantile([0.05, 0.1, 0.2]))

returns = res.cumulative_incidence(WARRANTY)["estimate"].unstack("mode")
show("The fraction of phones returned under warranty, by failure type", returns)

lives = {"as they are": res.mttf()["estimate"]}
lives |= {f"without type {mode}": res.mttf(without=mode)["estimate"] for mode in res.modes}
show("Mean life in days, if one failure type were fixed", pd.DataFrame(lives))
