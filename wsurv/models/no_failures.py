"""Levels without failures: finding them, naming them, and bounding their life."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.existence import Limit, alike, separate, unseen
from wsurv.core.numerics import Array, quietly, solve_increasing
from wsurv.errors import NoEstimateError, NoFailuresWarning, name_rows, warn
from wsurv.formula.columns import distinct
from wsurv.models.parts import Part, describe


def find_limits(
    model: Any, part: Part, pinned: Array, above: Array, below: Array, what: str = "failures"
) -> dict[str, Limit]:
    """The limit of a location and of the parts that follow it. A warning names the levels.

    The masks say which rows hold the location from both sides, would have it larger, and would
    have it smaller. An infinite estimate that is not a level without failures is refused.
    """
    if model._is_uniform(part) and (pinned.any() or (above.any() and below.any())):
        return {}
    matrix, bases = model._matrix(part), model._sample.bases
    rows, null = separate(matrix, bases[part.name], pinned, above, below)
    if not len(rows):
        return {}
    if len(early := rows[below[rows]]):
        where = _name_levels(model, part, early) or name_rows(model._frame.index[early])
        raise NoEstimateError(
            f"There is no finite estimate: every unit had failed when first seen ({where}), so the "
            "life there runs to 0. Add earlier inspections, or merge or drop those units."
        )
    levels = _name_levels(model, part, rows)
    if levels is None:
        raise NoEstimateError(
            f"There is no finite estimate: the {what} all lie at one edge of the covariates, with "
            f"only survivors beyond it ({name_rows(model._frame.index[rows])}), so a slope runs to "
            "infinity. Drop the term, give its effect as an offset=, or make it a factor with C()."
        )
    limits = {part.name: Limit.of(bases[part.name], null, matrix[rows])}
    kept = pinned | above | below
    kept[rows] = False
    for other in model._parts:
        if other.follows == part.name and other.names:
            lost = unseen(model._matrix(other), bases[other.name], np.flatnonzero(kept))
            if lost.size:
                limits[other.name] = Limit(bases[other.name], lost, np.zeros((0, lost.shape[1])))
    if part.spread in limits and not kept.any():
        raise NoEstimateError(
            f"There are no {what}, so neither life nor shape can be estimated. Give fixed_shape= a "
            "value from experience, to get a lower (Weibayes) bound on the life."
        )
    borrowed = " Its shape is unknown too; the bound assumes the others' mean." * (
        part.spread in limits
    )
    warn(
        f"No {what} yet in {levels}: the life there has no finite estimate and no Wald p-value, "
        f"only a one-sided (Weibayes) lower bound.{borrowed}",
        NoFailuresWarning,
    )
    return limits


def _name_levels(model: Any, part: Part, rows: Array) -> str | None:
    """The levels that hold these rows and no others, or None if they are not whole levels."""
    cases, used, design = model._cases(), model._informative, model._designs[part.name]
    chosen = np.zeros(len(cases), bool)
    chosen[rows] = True
    if not (used & ~chosen).any():
        return "the data"
    factors = {
        factor.code: factor.values(cases.columns, cases.index)
        if factor.kept is None
        else factor.kept
        for factor in getattr(design, "factors", {}).values()
        if factor.levels is not None
    }
    two_valued = [c for c in design.columns if len(pd.unique(cases.columns[c])) == 2]
    keys = factors | {name: cases.columns[name] for name in two_valued if name not in factors}
    labels: dict[str, None] = {}
    left = chosen.copy()
    for names in [*([name] for name in keys), list(keys)]:
        members, level = distinct([keys[name] for name in names], len(cases))
        whole = np.bincount(level, used & ~chosen) == 0
        for row in members[whole & (np.bincount(level, left) > 0)]:
            words = (_label(design, name, keys[name][row], name in factors) for name in names)
            labels[" and ".join(words)] = None
        left &= ~whole[level]
    more = f" and {len(labels) - 10} more levels" if len(labels) > 10 else ""
    return None if left.any() else "; ".join(list(labels)[:10]) + more


def _label(design: Any, name: str, value: Any, is_factor: bool) -> str:
    if not is_factor:
        return describe({name: value})
    factor = design.factors[name]
    return f"{factor.columns[0] if factor.simple else name} = {factor.levels[value]}"


def weibayes_shift(
    limit: Limit,
    data: Array,
    cases: Array,
    exposure: Callable[[Array, Array], Array],
    unit: float,
    alpha: float,
) -> Array:
    """How far each case's location lies from its finite stand-in, at its lower confidence bound.

    At the bound, the level's own survivors had only the chance `alpha` of all surviving. `data`
    and `cases` are design matrices. `exposure(rows, shift)` gives the failures expected of those
    data rows when their locations are shifted. A case like no row of the data has no bound: -inf.
    """
    parts = limit.part(data)
    rows = np.flatnonzero(parts.any(axis=1))
    members, group = alike(np.vstack([parts[rows], limit.part(cases)]))
    own, wanted = group[: len(rows)], group[len(rows) :]

    def log_expected(x: Array) -> Array:
        return np.log(np.bincount(own, exposure(rows, unit * x[own]), len(members)))

    def excess(x: Array) -> tuple[Array, Array]:
        here = log_expected(x)
        return np.log(-np.log(alpha)) - here, (here - log_expected(x + 1e-6)) / 1e-6

    with quietly():
        return unit * solve_increasing(excess, np.zeros(len(members)))[wanted]
