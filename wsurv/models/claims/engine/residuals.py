"""The claims against the fit: unit by unit, and by age."""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.fitting import Fit
from wsurv.models.claims.records import NEVER


def cox_snell(fit: Fit) -> Array:
    """The hazard met so far by each group's units without a claim, then by each first claim."""
    book, now = fit.likelihood.book, fit.state.evaluation
    units, claims, first = book.records.units, book.records.claims, book.first
    sold = units.start if book.lag else units.origin + (units.span - 1) // 2
    group = np.r_[np.arange(len(sold)), claims.group[first]]
    start = np.r_[sold, book.start[first]]
    end = np.r_[np.minimum(sold + units.term, units.ended) + 1, claims.failed[first] + 0.5]
    table, spent = now.tables.unit.ravel(), np.zeros(len(group))
    origin, before = (book.first_tables + book.patterns[group]) * book.width, 0.0
    for edge, factor in zip(book.edges[1:], now.factor * now.seen[:, None], strict=True):
        age = np.clip(np.minimum(edge, end) - start, 0, book.width - 1)
        after = np.interp(origin + age, np.arange(len(table)), table)
        spent += (after - before) * factor[book.batch[group]]
        before = after
    if book.lag and len(vague := np.flatnonzero(sold == NEVER)):
        quiet, unsure = (
            fit.likelihood.place_stock(fit.point, own)[1] for own in (now.quiet, 1 + 0 * now.quiet)
        )
        keys = (
            book.kind[vague] * NEVER + units.origin[vague],
            book.stock_kind * NEVER + book.shipped,
        )
        spent[vague] = np.interp(*keys, np.log(unsure / quiet))
    return spent


def by_age(fit: Fit, shares: Array) -> tuple[Array, Array, Array]:
    """Bands of age, cut at these shares of the claims expected: first days, seen and expected."""
    book, daily = fit.likelihood.book, fit.by_age()[1].sum(axis=0)
    claims, last = book.records.claims, len(daily) - 1
    cuts = np.searchsorted(np.cumsum(daily), shares * daily.sum()) + 1
    edges = np.unique(np.r_[0, cuts.clip(max=last)])
    seen = np.bincount(np.clip(claims.failed - book.born, 0, last), claims.count, len(daily))
    return edges, np.add.reduceat(seen, edges), np.add.reduceat(daily, edges)
