"""Units of the sales, as a plan of shipments."""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.costs.cost_model import CostModel
from wsurv.models.claims.costs.kinds import kinds_of
from wsurv.models.claims.engine.exposure.grid import merge, term_band
from wsurv.models.claims.engine.projection.at_risk import Plan
from wsurv.models.claims.groups.breakdown import Breakdown


def as_lots(
    breakdown: Breakdown, units: Array, pattern: Array, day: Array, costs: CostModel | None
) -> Plan:
    """So many `units` of each subgroup as lots, given each group's `pattern` and `day`.

    The lots name the columns of `by`, of `groups` and of the `costs` that will price them.
    """
    solution, sales = breakdown.projection.solution, breakdown.records.units
    exposure, member = solution.exposure, np.flatnonzero(units)
    group, units = breakdown.records.finest[0][member], units[member]
    grouped = [*solution.likelihood.lives.levels, *solution.levels]
    priced = [name for name in (costs and costs.columns) or () if name in sales.frame]
    codes = [pattern, day, term_band(sales.term, exposure.settings.grid)]
    codes += [*(sales.code(name)[0] for name in grouped), kinds_of(exposure, priced)]
    (level, pattern, day, *_), lot = merge(breakdown.level[member], *(c[group] for c in codes))
    example = group[np.unique(lot, return_index=True)[1]]
    frame = sales.frame[list(dict.fromkeys(grouped + priced))].iloc[example].reset_index(drop=True)
    for k, name in enumerate(breakdown.names):
        labels = (breakdown.labels[row] for row in level)
        frame[name] = [label[k] if len(breakdown.names) > 1 else label for label in labels]
    count = np.bincount(lot, units)
    terms = np.rint(np.bincount(lot, units * sales.term[group]) / count).astype(int)
    return Plan(pattern, day, count, frame, terms)
