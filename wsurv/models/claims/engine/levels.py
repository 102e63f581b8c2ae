"""The levels of the columns in `groups`, as random effects on the hazard.

A column with few levels splits the patterns, and has a block of the likelihood. One with many would
multiply the tables, so it is fitted afterwards, on each level's observed and expected claims.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.inference.effects.bases import SizePrior
from wsurv.inference.effects.levels import LevelFactors
from wsurv.models.claims.engine.residuals import cox_snell
from wsurv.models.claims.engine.solution import Solution


def fit_levels(solution: Solution, columns: Sequence[Any]) -> Solution:
    """The solution with factors for these columns, each given those of the others."""
    if not columns:
        return solution
    settings, units = solution.exposure.settings.groups, solution.exposure.records.units
    observed, expected = _claims_by_group(solution)
    codes = {column: units.code(column)[0] for column in columns}
    factors, levels = dict.fromkeys(columns, np.ones(len(expected))), {}
    for column in [*columns] * (settings.rounds if len(columns) > 1 else 1):
        others = np.prod([expected, *(factors[c] for c in columns if c != column)], axis=0)
        seen, due = (np.bincount(codes[column], claims) for claims in (observed, others))
        levels[column] = LevelFactors.fit(seen, due, SizePrior(*settings.prior))
        factors[column] = levels[column].factors()[codes[column]]
    return replace(solution, levels=levels)


def _claims_by_group(solution: Solution) -> tuple[Array, Array]:
    """The claims so far and those expected: first claims only, unless units are repaired."""
    exposure, met = solution.exposure, cox_snell(solution)
    groups, claims, first = exposure.groups, exposure.records.claims, exposure.starts.first
    size = len(groups.batch)
    if exposure.records.after_claim == "repaired":
        observed = np.bincount(claims.group, claims.count, size)
        expected = met[:size] * exposure.records.units.count
    else:
        observed = np.bincount(claims.group[first], claims.count[first], size)
        expected = met[:size] * groups.unclaimed.clip(0)
        expected += np.bincount(claims.group[first], met[size:] * claims.count[first], size)
    if by_part := solution.evaluation.part_batches:
        # The residuals leave out the factors of one part in one batch.
        shares = (
            np.bincount(claims.part, claims.count)[by_part.component.parts] / claims.count.sum()
        )
        expected *= (1 + shares @ by_part.excess)[groups.batch]
    return observed, expected
