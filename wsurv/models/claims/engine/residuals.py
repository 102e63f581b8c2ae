"""The claims against the fit: unit by unit, and by age."""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import NEVER


def cox_snell(solution: Solution) -> Array:
    """The hazard met so far by each group's units without a claim, then by each first claim."""
    exposure, evaluation = solution.exposure, solution.evaluation
    units, claims, first = exposure.records.units, exposure.records.claims, exposure.starts.first
    groups, axes, sold = exposure.groups, exposure.axes, exposure.groups.start
    group = np.r_[np.arange(len(sold)), claims.group[first]]
    start = np.r_[sold, exposure.starts.start[first]]
    end = np.r_[np.minimum(sold + units.term, units.ended) + 1, claims.failed[first] + 0.5]
    table, cum_hazard = evaluation.tables.unit.ravel(), np.zeros(len(group))
    origin = (axes.first_claims + groups.pattern[group]) * axes.width
    factors = evaluation.factor * evaluation.reported[:, None]
    since, unwatched = units.watched_from[group] - start, np.zeros(len(group))
    at_since = table[origin + np.clip(since, 0, axes.width - 1)]
    before = table[origin]
    for edge, factor in zip(exposure.calendar.edges[1:], factors, strict=True):
        age = np.clip(np.minimum(edge, end) - start, 0, axes.width - 1)
        after = np.interp(origin + age, np.arange(len(table)), table)
        begins = np.clip(at_since, before, after)
        cum_hazard += (after - begins) * factor[groups.batch[group]]
        unwatched += (begins - before) * factor[groups.batch[group]]
        before = after
    if exposure.records.may_have_ended:
        # A unit that failed before the claims begin can bring none.
        cum_hazard = -np.log1p(np.maximum(np.exp(-unwatched) * np.expm1(-cum_hazard), 1e-16 - 1))
    if (lag := evaluation.lag) and len(undated := np.flatnonzero(sold == NEVER)):
        p_no_claim, stock = evaluation.rows.p_no_claim, lag.lag.stock
        ratio = (
            lag.place_stock(np.ones_like(p_no_claim)).no_news / lag.place_stock(p_no_claim).no_news
        )
        key = exposure.survivors.group_kind[undated] * NEVER + units.origin[undated]
        cum_hazard[undated] = np.interp(key, stock.kind * NEVER + stock.shipped, np.log(ratio))
    return cum_hazard


def claims_by_age(solution: Solution) -> Array:
    """The claims seen: (batch, age). One dated by period is shared among its ages by the fit."""
    exposure, evaluation = solution.exposure, solution.evaluation
    claims, candidates = exposure.records.claims, exposure.candidates
    seen = np.zeros((exposure.calendar.n_batches, exposure.axes.width))
    batch = exposure.groups.batch[claims.group]
    if not exposure.records.resolution:
        ages = np.clip(claims.failed - exposure.starts.born, 0, exposure.axes.width - 2)
        np.add.at(seen, (batch, ages), claims.count)
        return seen[:, :-1]
    cum_hazard = evaluation.tables.part.sum(axis=0) + 1e-9 * np.arange(exposure.axes.width)
    rate = evaluation.weights / (cum_hazard[candidates.high] - cum_hazard[candidates.low])
    np.add.at(seen, (batch[candidates.claim], candidates.low), rate)
    np.add.at(seen, (batch[candidates.claim], candidates.high), -rate)
    return np.maximum(np.cumsum(seen, axis=1)[:, :-1], 0) * np.diff(cum_hazard)


def by_age(solution: Solution, shares: Array) -> tuple[Array, Array, Array]:
    """Bands of age, cut at these shares of the claims expected: first days, seen and expected."""
    daily, seen = solution.evaluation.by_age()[1].sum(axis=0), claims_by_age(solution).sum(axis=0)
    cuts = np.searchsorted(np.cumsum(daily), shares * daily.sum()) + 1
    edges = np.unique(np.r_[0, cuts.clip(max=len(daily) - 1)])
    return edges, np.add.reduceat(seen, edges), np.add.reduceat(daily, edges)
