"""Freeze chainladder-python's answers: python -P tests/reference/chain_ladder.py

The claims are simulated, a row for each month of sale and of report. Needs chainladder, not wsurv.
"""

import json
from pathlib import Path

import chainladder as cl
import numpy as np
import pandas as pd

rng, months = np.random.default_rng(0), pd.period_range("2023-07", "2024-12", freq="M")
rows = [
    (str(months[batch]), str(months[batch + age]), count, round(count * rng.gamma(20, 6), 2))
    for batch in range(len(months))
    for age in range(min(len(months) - batch, 12))
    for count in [1 + int(rng.poisson(4 + age))]
]
table = pd.DataFrame(rows, columns=["sold", "failed", "claims", "cost"])
answers = {"version": cl.__version__, "cells": table.to_dict("list")}
for name in ("claims", "cost"):
    triangle = cl.Triangle(table, "sold", "failed", name, cumulative=False).incr_to_cum()
    fit = cl.Chainladder().fit(triangle)
    answers[name] = {
        "factors": fit.ldf_.values.ravel()[:11].tolist(),
        "reserves": np.nan_to_num(fit.ibnr_.values.ravel()).tolist(),
    }
Path(__file__).with_suffix(".json").write_text(json.dumps(answers) + "\n")
