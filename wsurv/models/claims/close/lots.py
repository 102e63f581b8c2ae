"""Units of the sales, as a plan of shipments."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import merge, term_band
from wsurv.models.claims.engine.projection.at_risk import Plan
from wsurv.models.claims.groups.breakdown import Breakdown


def member_levels(breakdown: Breakdown) -> Array:
    """The level of each subgroup of the sales."""
    size = len(breakdown.records.finest[0])
    return breakdown.level[:size] if breakdown.names else np.zeros(size, int)


def as_lots(breakdown: Breakdown, units: Array, pattern: Array, day: Array) -> tuple[Plan, Array]:
    """So many `units` of each subgroup as lots, and the lots' levels. The rest are by group."""
    group, settings = breakdown.records.finest[0], breakdown.projection.exposure.settings.grid
    member = np.flatnonzero(units)
    group, units, level = group[member], units[member], member_levels(breakdown)[member]
    term = breakdown.records.units.term[group]
    solution = breakdown.projection.solution
    coded = {
        c: breakdown.records.units.code(c)
        for c in (*solution.likelihood.lives.levels, *solution.levels)
    }
    of_groups = (codes[group] for codes, _ in coded.values())
    keys, lot = merge(level, pattern[group], day[group], term_band(term, settings), *of_groups)
    count, frame = np.bincount(lot, units), pd.DataFrame(index=range(len(keys[0])))
    if breakdown.names:
        labels = [breakdown.labels[k] for k in keys[0]]
        columns = zip(*labels, strict=True) if len(breakdown.names) > 1 else [labels]
        frame = pd.DataFrame(dict(zip(breakdown.names, map(list, columns), strict=True)))
    for (column, (_, levels)), codes in zip(coded.items(), keys[4:], strict=True):
        frame[column] = levels.take(codes)
    terms = np.rint(np.bincount(lot, units * term) / count).astype(int)
    return Plan(keys[1], keys[2], count, frame, terms), keys[0]
