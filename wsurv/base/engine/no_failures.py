"""Levels without failures: finding them, naming them, and bounding their life."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine.cases import Cases, describe
from wsurv.base.engine.layout import PredictorLayout, Predictors
from wsurv.base.engine.linear_predictors import LinearPredictor
from wsurv.base.engine.problem import Estimate, Sample
from wsurv.core.existence import Limit, alike, separate, unseen
from wsurv.core.numerics import Array, quietly, solve_increasing
from wsurv.errors import NoEstimateError, NoFailuresWarning, name_rows, warn
from wsurv.formula.columns import distinct


def find_limits(
    sample: Sample,
    predictor: LinearPredictor,
    pinned: Array,
    above: Array,
    below: Array,
    what: str = "failures",
) -> dict[str, Limit]:
    """The infinite limits of a location and of its followers. A warning names the levels.

    The masks say which rows hold the location from both sides, would have it larger, and would
    have it smaller. An infinite estimate that is not a level without failures is refused.
    """
    layout = sample.layout
    if layout.is_uniform(predictor) and (pinned.any() or (above.any() and below.any())):
        _warn_of_shapes(sample, predictor, pinned | below, above, what)
        return {}
    matrix, bases = layout.matrix(predictor), sample.bases
    rows, null = separate(matrix, bases[predictor.name], pinned, above, below)
    running = above.copy()
    running[rows] = False
    _warn_of_shapes(sample, predictor, pinned | below, running, what)
    if not len(rows):
        return {}
    if len(early := rows[below[rows]]):
        where = name_levels(sample, predictor, early) or name_rows(layout.frame.index[early])
        raise NoEstimateError(
            f"There is no finite estimate: every unit had failed when first seen ({where}), so the "
            "life there runs to 0. Add earlier inspections, or merge or drop those units."
        )
    levels = name_levels(sample, predictor, rows)
    if levels is None:
        raise NoEstimateError(
            f"There is no finite estimate: the {what} all lie at one edge of the covariates, with "
            f"only survivors beyond it ({name_rows(layout.frame.index[rows])}), so a slope runs to "
            "infinity. Drop the term, give its effect as an offset=, or make it a factor with C()."
        )
    limits = {predictor.name: Limit.of(bases[predictor.name], null, matrix[rows])}
    kept = pinned | above | below
    kept[rows] = False
    for other in layout.linear_predictors:
        if other.follows == predictor.name and other.names:
            lost = unseen(layout.matrix(other), bases[other.name], np.flatnonzero(kept))
            if lost.size:
                limits[other.name] = Limit(bases[other.name], lost, np.zeros((0, lost.shape[1])))
    shapeless = predictor.spread in limits if predictor.spread else len(limits) > 1
    if shapeless and not kept.any():
        mend = "Give fixed_shape= a value from experience"
        if "log_sigma" not in layout.slices and predictor.name == "location":
            mend = "Fit WeibullAFT, with a fixed_shape= from experience"
        raise NoEstimateError(
            f"There are no {what}, so neither life nor shape can be estimated. {mend}, to get "
            "a lower (Weibayes) bound on the life."
        )
    borrowed = " Its shape is unknown too; the bound assumes the others' mean." * shapeless
    warn(
        f"No {what} yet in {levels}: the life there has no finite estimate and no Wald p-value, "
        f"only a one-sided (Weibayes) lower bound.{borrowed}",
        NoFailuresWarning,
    )
    return limits


def _warn_of_shapes(
    sample: Sample, predictor: LinearPredictor, failed: Array, running: Array, what: str
) -> None:
    """Warn of levels with a shape of their own that only the `running` units speak for."""
    layout = sample.layout
    sigma = layout.by_name.get(predictor.spread or "")
    if sigma is None or layout.is_common(sigma):
        return
    matrix, basis = layout.matrix(sigma), sample.bases[sigma.name]
    lost = unseen(matrix, basis, np.flatnonzero(failed))
    rows = np.flatnonzero(running & Limit(basis, lost, lost[:0]).project(matrix).any(axis=1))
    if len(rows) and (levels := name_levels(sample, sigma, rows)):
        warn(
            f"No {what} yet in {levels}, which has a shape of its own. Any shape fitted there only "
            "explains the survivors away, and means nothing. Put the level in the main formula "
            "too, for a lower bound on its life, or leave it out of sigma_formula.",
            NoFailuresWarning,
        )


def name_levels(sample: Sample, predictor: LinearPredictor, rows: Array) -> str | None:
    """The levels that hold these rows and no others, or None if they are not whole levels."""
    cases, used, design = sample.layout.cases(), sample.used, sample.layout.designs[predictor.name]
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


def weibayes(
    layout: PredictorLayout,
    estimate: Estimate,
    predictor: LinearPredictor,
    cases: Cases,
    exposure: Callable[[dict[str, Array], Array], Array],
    alpha: float,
) -> Array:
    """How far each case's location lies from its finite stand-in, at its lower confidence bound.

    At the bound, the level's own survivors had only the chance `alpha` of all surviving.
    `exposure(predictors, rows)` gives the failures expected of those rows of the data. A case like
    no row of the data has no bound: -inf. Nor has a life that runs to 0 an upper bound: inf.
    """
    limit, matrix = estimate.limits[predictor.name], cases.matrices[predictor.name]
    drift = limit.drift(matrix)
    if not (layout.has_data and drift.any()):
        return np.where(drift, lacking_data() if drift.any() else 0.0, 0.0)
    fitted = Predictors(layout, layout.cases(), {}).at(estimate.point)
    unit = float(np.exp(fitted[predictor.spread].mean())) if predictor.spread else 1.0
    projections = limit.project(layout.matrix(predictor))
    rows = np.flatnonzero(projections.any(axis=1))
    members, group = alike(np.vstack([projections[rows], limit.project(matrix)]))
    row_level, wanted = group[: len(rows)], group[len(rows) :]

    def log_expected(x: Array) -> Array:
        shifted = {name: column[rows] for name, column in fitted.items()}
        shifted[predictor.name] = shifted[predictor.name] + unit * x[row_level]
        return np.log(np.bincount(row_level, exposure(shifted, rows), len(members)))

    def excess(x: Array) -> tuple[Array, Array]:
        here = log_expected(x)
        return np.log(-np.log(alpha)) - here, (here - log_expected(x + 1e-6)) / 1e-6

    with quietly():
        shift = unit * solve_increasing(excess, np.zeros(len(members)))[wanted]
    return np.where(drift > 0, shift, np.where(drift, np.inf, 0))


def lacking_data() -> float:
    """The value of a bound whose data were removed."""
    warn("The bounds at an infinite estimate need the data, which were removed.")
    return np.nan
