"""What to book for each unit that is shipped."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.errors import DataError
from wsurv.models.claims import tables
from wsurv.models.claims.close.lots import as_lots
from wsurv.models.claims.engine.projection.cover import under_cover
from wsurv.models.claims.engine.projection.draws import Predicted, Steps
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.projection.horizon import last_day
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.breakdown import Breakdown, label_index, read_by
from wsurv.models.claims.money.owed import Owed
from wsurv.models.claims.records import first_day, month_of

#: So many units are projected that chance plays no part in the cost of one.
_MANY = 1e8


def accrual(fit: ClaimsFit, by: Any, warranty: Any, alpha: float, rng: Any) -> pd.DataFrame:
    """The table of `accrual`, from a batch that is shipped in the next calendar month."""
    records, exposure = fit.spec.records, fit.solution.exposure
    if records.claims.cost is None:
        raise DataError("An accrual is an amount of money. Give the model cost=, or cost=1.")
    if "batch" in read_by(records, by) and "batch" not in records.units.frame:
        raise DataError('An accrual is for the next batch, so by cannot hold "batch".')
    term, day = tables.read_cover(fit, warranty), int(first_day(month_of(records.until) + 1)) + 15
    so_far = Breakdown(Projection(fit.solution, np.array([records.until + 1])), by)
    (group, count, _), level = records.finest, so_far.level
    batch = exposure.groups.batch[group]
    latest = pd.Series(batch).groupby(level).transform("max").to_numpy()
    units = count * (batch > latest - exposure.settings.costs.recent_months)
    units *= _MANY / np.bincount(level, units)[level]
    plan = as_lots(so_far, units, exposure.groups.pattern, 0 * records.units.count + day, fit.costs)
    plan = plan if term is None else plan._replace(term=np.full(len(plan.day), term))

    def view(solution: Solution) -> tuple[Projection, Steps]:
        solution = solution if term is None else under_cover(solution, term)
        last = last_day(solution) + day - records.until
        projection = Projection(solution, np.array([last]), plan, only_plan=True)
        whole_cover = np.ones((1, len(projection.month)))
        return projection, Steps(whole_cover, None, np.ones(1), np.ones((1, 1)), chance=False)

    def with_goodwill(breakdown: Breakdown) -> Callable[..., Predicted]:
        owed = Owed(fit, breakdown)

        def added(row: int, claims: Predicted, errors: Any, rng: np.random.Generator) -> Predicted:
            if owed.goodwill is None:
                return claims
            return claims.plus(owed.goodwill_of(row, claims.counts.shape[1], rng, among=False))

        return added

    rows = {}
    for label, predicted in tables.predictions(fit, view, by, alpha, rng, with_goodwill):
        claims, _, _, cost, lower, upper = predicted.columns(alpha)[0]
        # From the middle 68% of the draws, as a rare and very bad batch would rule their variance.
        se = np.ptp(predicted.columns(2 * special.ndtr(-1))[0, 4:]) / 2
        rows[label] = np.array([cost, se, lower, upper, claims]) / _MANY
    index = pd.RangeIndex(1) if by is None else label_index(list(rows), by)
    return pd.DataFrame(list(rows.values()), index, ["estimate", "se", "lower", "upper", "claims"])
