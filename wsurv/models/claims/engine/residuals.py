"""The hazard that each unit met before its first claim, or has met so far without one."""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.fitting import Fit
from wsurv.models.claims.records import NEVER


def cox_snell(fit: Fit) -> Array:
    """For each group's units without a claim, and then for each first claim."""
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
