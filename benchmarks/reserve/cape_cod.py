"""chainladder-python's Cape Cod, for business_changes.py. It needs chainladder, and not wsurv.

Reads a JSON list of [units, chart] from standard input, and prints each chart's reserve by month of
shipment. A chart has a row for each month of shipment and a column for each month of report.

The exposure is the units shipped, the link ratios are weighted by volume, and the weight of other
months in a month's expected rate decays by 0.75 a year. The oldest shipments have run off, so there
is no tail.
"""

from __future__ import annotations

import json
import sys
import warnings

import chainladder as cl
import numpy as np
import pandas as pd


def reserve(units: np.ndarray, chart: np.ndarray) -> list[float]:
    """What each month of shipment still has to bring."""
    origin, report = np.triu_indices(len(units))
    months = pd.date_range("2022-01-01", periods=len(units), freq="MS")
    cells = pd.DataFrame({"origin": months[origin], "report": months[report]})
    # Months before the claims file begins get the rate that later shipments had at the same age.
    rate = pd.Series(chart[origin, report] / units[origin])
    rate = rate.fillna(rate.groupby(report - origin).transform("mean"))
    # chainladder reads a zero as a missing cell, which would bias the first link ratios.
    cells["claims"] = rate * units[origin] + 1e-6
    cells["units"] = np.where(origin == report, units[origin], 0)
    triangle = cl.Triangle(
        cells, origin="origin", development="report", columns=["claims", "units"], cumulative=False
    ).incr_to_cum()
    model = cl.CapeCod(decay=0.75 ** (1 / 12)).fit(
        cl.Development(average="volume").fit_transform(triangle["claims"]),
        sample_weight=triangle["units"].latest_diagonal,
    )
    return np.nan_to_num(model.ibnr_.values.ravel()).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    charts = json.load(sys.stdin)
    json.dump([reserve(np.array(units), np.array(chart)) for units, chart in charts], sys.stdout)
