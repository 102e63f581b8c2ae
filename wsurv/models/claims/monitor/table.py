"""The table of ``monitor``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.inference.progress import progress
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.monitor.excess import excess
from wsurv.models.claims.monitor.watch import Watch


def monitor(fit: ClaimsFit, by: Any, false_alarms: float, alpha: float) -> pd.DataFrame:
    """Each row against its peers, and for those in alarm what that will come to."""
    for name, value in (("false_alarms", false_alarms), ("alpha", alpha)):
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    watch = Watch(fit, by)
    now = watch.contrast(last := len(watch.months) - 1)
    table = pd.DataFrame({"actual": now.claims.sum(axis=1).astype(np.int64)}, watch.index)
    table["expected"], compared = now.expected(), now.information() > 1e-9
    ratios = np.where(compared[:, None], now.ratios(alpha).T, [np.nan, 0, np.inf])
    table[["ratio", "lower", "upper"]] = ratios
    alarm, since = watch.alarms(false_alarms, last)
    table["alarm"], table["since"] = alarm, watch.months[since].where(alarm).astype(object)
    costs = fit.mean_costs(watch.projection)
    names = ["excess"] if costs is None else ["excess", "excess_cost"]
    values = np.full((len(table), 3 * len(names)), np.nan)
    with progress(int(alarm.sum()), "Excess", "alarm") as advance:
        for row in np.flatnonzero(alarm).tolist():
            values[row] = excess(watch, now, row, costs, alpha)
            advance(1)
    table[[name + end for name in names for end in ("", "_lower", "_upper")]] = values
    table = table[watch.rows(watch.units) > 0]
    return table.reorder_levels(watch.by).sort_index() if len(watch.by) > 1 else table
