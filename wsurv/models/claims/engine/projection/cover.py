"""The same fit under another length of cover."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wsurv.models.claims.engine.exposure.spells import RiskSpells
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import NEVER


def under_cover(solution: Solution, term: int) -> Solution:
    """The solution for projections in which every unit's cover lasts to that age."""
    exposure = solution.exposure
    records, survivors, usage = exposure.records, exposure.survivors, exposure.usage
    units, claims = records.units, records.claims
    reach = usage.reach if usage and usage.capped else np.full(len(claims.group), NEVER)

    def extended(spells: RiskSpells) -> RiskSpells:
        claim = spells.source
        since = spells.born if records.after_claim == "renewed" else exposure.starts.start[claim]
        last = np.minimum(since + np.minimum(term, reach[claim]), units.ended[claims.group[claim]])
        return spells._replace(end=last + 1)

    histories, kinds = exposure.histories, survivors.kinds
    covered = replace(
        exposure,
        records=replace(records, units=replace(units, term=np.full(len(units.term), term))),
        survivors=replace(survivors, kinds=kinds._replace(term=np.full(len(kinds.term), term))),
        histories=replace(
            histories,
            open_units=extended(histories.open_units),
            open_parts=extended(histories.open_parts),
        ),
    )
    return replace(solution, covered=covered)
